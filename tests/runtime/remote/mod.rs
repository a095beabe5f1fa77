//! Processes that hold a handle and are no replica.

mod failover;
mod handles;
mod large_states;
mod rights;

use crate::site::Site;
use hamsaz::Client;
use std::time::Duration;

fn client_of(site: &Site, ids: &[u64]) -> Client {
    let client = Client::new().timeout(Duration::from_secs(20));
    ids.iter().fold(client, |client, &id| client.node(id, site.address(id)))
}

/// The short timeout suits a call that is meant to fail.
fn hasty(client: Client) -> Client {
    client.timeout(Duration::from_millis(700))
}
