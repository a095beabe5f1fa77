//! Callers outside the nodes, as the peers' are: one process, and one connection to each node it uses.

use super::Nodes;
use super::bank::Bank;
use super::workload::{Banking, Script, Turn};
use crate::host;
use crate::load::{self, Entry, Target};
use crate::side::Side;
use crate::tally::Answer;
use anyhow::Result;
use hamsaz::{CallOptions, Client, Control};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy)]
pub struct ClientLoad {
    pub banking: Banking,
    pub entry: Entry,
    pub callers: u32,
    /// Whether a free call may be answered by one node, and so cannot be retried at another.
    pub local_calls: bool,
}

struct Clients {
    banking: Banking,
    connections: Vec<Control<Bank>>,
}

impl Target for Clients {
    async fn call(&self, caller: u32) -> Result<Answer> {
        let control = &self.connections[caller as usize % self.connections.len()];
        let (method, call) = self.banking.pick(Turn { node: 0, nodes: 1, caller, number: 0 });
        let (result, path) = control.call_with_path(call, CallOptions::new()).await;
        result?;
        Ok(Answer { method, is_local: path.is_some_and(|it| it.is_local()), is_rejected: false })
    }
}

impl Nodes {
    pub fn under_clients(mut self, load: ClientLoad) -> Result<impl Side> {
        let ClientLoad { banking, entry, callers, local_calls } = load;
        let runtime = host::runtime()?;
        let file = |name: &str| self.directory.path().join(name);
        let used = if let Entry::Leader = entry { &self.workers[..1] } else { &self.workers };
        let connections = used.iter().map(|worker| {
            let id = worker.id;
            let address = worker.address.to_string();
            let [cert, key] = ["pem", "key"].map(|ending| file(&format!("node-{id}.{ending}")));
            let client = Client::new().node(id, address).tls(file("ca.pem"), cert, key);
            // A client of a peer keeps no copy of the state either.
            let client =
                client.follow(false).local_calls(local_calls).timeout(Duration::from_secs(30));
            Ok(runtime.block_on(client.connect::<Bank>())?.control())
        });
        let clients =
            Arc::new(Clients { banking, connections: connections.collect::<Result<_>>()? });
        Ok(move |length| {
            let servers = || host::cpu_time(self.workers.iter().map(|it| it.process.0.id()));
            let tally = load::generate_apart(&runtime, &clients, (callers, length), servers)?;
            self.check_agreement().map(|()| tally)
        })
    }
}
