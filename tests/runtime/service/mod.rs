//! What surrounds the updates of objects: timers, events, atomic calls, creation and deletion.

mod atomic;
mod creation;
mod deletion;
mod events;
mod office;
mod simulated;
mod timers;

use crate::site::Site;
use hamsaz::{Cause, Client, Config, Error, Node, Replicated, Status, TypeStatus, Types};
use hamsaz_objects::bank::Bank;
use hamsaz_objects::escrow::Wallet;
use hamsaz_objects::versions::Board;
use office::Office;
use std::fmt::Debug;
use std::time::{Duration, Instant};

const ALL: [u64; 3] = [1, 2, 3];

fn types() -> Types {
    Types::new().with::<Bank>().with::<Board>().with::<Office>().with::<Wallet>()
}

async fn host(config: Config) -> Node {
    Node::host(config, types()).await.unwrap()
}

async fn three(site: &Site, tune: impl Fn(Config) -> Config) -> [Node; 3] {
    let node = |id| host(tune(site.config(id, &ALL)));
    [node(1).await, node(2).await, node(3).await]
}

fn client_of(site: &Site) -> Client {
    let client = Client::new().timeout(Duration::from_secs(20));
    ALL.iter().fold(client, |client, &id| client.node(id, site.address(id)))
}

async fn found<T: Replicated>(node: &Node, name: &str) -> T::Handle {
    node.find::<T>(name).await.unwrap().expect(name)
}

#[track_caller]
fn assert_cause<V, E: Debug>(result: Result<V, Error<E>>, expected: Cause) {
    match result.err() {
        Some(Error::Argument { cause, .. }) if cause == expected => {}
        other => panic!("{other:?} is no refusal for {expected:?}"),
    }
}

async fn await_status(node: &Node, reached: impl Fn(&Status) -> bool) -> Status {
    let started = Instant::now();
    loop {
        let status = node.status().await.unwrap();
        if reached(&status) {
            return status;
        }
        assert!(started.elapsed() < Duration::from_secs(30), "{status}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn offices(status: &Status) -> &TypeStatus {
    status.types.iter().find(|it| it.name == "Office").unwrap()
}
