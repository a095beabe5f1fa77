//! Clients that all ask one node for the table at once.

use hamsaz::{Client, Types, replicated};
use std::time::Duration;
use tokio::task::JoinSet;

const CLIENTS: usize = 60;
/// How much of the table they may hold together, as it arrives.
const MEMORY_BYTES: u64 = 8 << 30;

/// A type of the table's name, with other code.
#[replicated]
#[derive(Clone, Debug, Default)]
struct Table {
    is_set: bool,
}

#[replicated]
impl Table {
    pub fn set(&mut self) {
        self.is_set = true;
    }
}

/// Sixty, or as many as there is memory for.
pub fn count_for(state_bytes: u64) -> usize {
    CLIENTS.min((MEMORY_BYTES / state_bytes.max(1)).max(1) as usize)
}

/// They are sent the state, and drop it undecoded for lack of its code.
pub async fn run(address: String, count: usize) {
    let client = Client::new().node(1, address).timeout(Duration::from_secs(600));
    let connect = async |client: Client| {
        let node = client.connect_node(Types::new().with::<Table>()).await.unwrap();
        let refusal = node.find::<Table>("main").await.unwrap_err();
        assert!(refusal.to_string().contains("cannot read the object"), "{refusal}");
    };
    JoinSet::from_iter((0..count).map(|_| connect(client.clone()))).join_all().await;
}
