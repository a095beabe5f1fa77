//! The thread of a client. It stays connected to one healthy node, and sees each request through.

use super::connection::{DownloadProgress, NodeConnection};
use super::failover::Failover;
use super::mirrors::Mirrors;
use super::pending::{Pending, Responder};
use super::selector::NodeSelector;
use crate::format::client::{
    Answer, Failure, Health, Heartbeat, ToClient, ToNode, UNANSWERED_LIMIT, Welcome,
};
use crate::format::ids::AskId;
use crate::net::framing::Connection;
use crate::object::Cause;
use crate::partition::{Partition, PartitionChange};
use crate::protocol::code::Catalog;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};
use tokio::time::MissedTickBehavior;

pub const SHUT_DOWN: &str = "the client was shut down";
const TICK: Duration = Duration::from_millis(25);
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// During an election no node has a quorum, so leaving one at once would gain nothing.
const NO_QUORUM_GRACE: Duration = Duration::from_millis(500);

pub enum ClientCommand {
    Ask(Pending),
    /// Dropping the sender tells the caller that it is done.
    ChangePartition(PartitionChange, oneshot::Sender<()>),
    Close {
        until: Instant,
    },
}

struct ActiveNode {
    connection: NodeConnection,
    last_healthy: Instant,
}

/// What callers read without asking the task.
pub struct ClientShared {
    /// The node that it is connected to, or was last.
    pub node: std::sync::atomic::AtomicU64,
    pub download: Arc<DownloadProgress>,
    pub follows: bool,
    mirrors: Mutex<Mirrors>,
}

impl ClientShared {
    pub fn new(follows: bool, catalog: Catalog) -> Self {
        Self {
            node: 0.into(),
            download: Arc::default(),
            follows,
            mirrors: Mutex::new(Mirrors::new(catalog)),
        }
    }

    pub fn mirrors(&self) -> MutexGuard<'_, Mirrors> {
        self.mirrors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct ClientTask {
    shared: Arc<ClientShared>,
    selector: NodeSelector,
    active: Option<ActiveNode>,
    partition: Partition,
    failover: Failover,
    last_sweep: Instant,
    closing: Option<Instant>,
}

impl ClientTask {
    pub fn new(shared: Arc<ClientShared>, selector: NodeSelector, nonce: u128) -> Self {
        Self {
            shared,
            selector,
            active: None,
            partition: Partition::default(),
            failover: Failover::new(nonce),
            last_sweep: Instant::now(),
            closing: None,
        }
    }

    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<ClientCommand>) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut batch = Vec::new();
        while !self.is_done() {
            tokio::select! {
                1.. = commands.recv_many(&mut batch, UNANSWERED_LIMIT) => {
                    batch.drain(..).for_each(|command| self.run_command(command));
                }
                received = receive(&mut self.active) => match received {
                    Ok(messages) => self.take_all(messages),
                    Err(why) => self.hang_up(&format!("the connection broke: {why}")),
                },
                found = self.selector.found() => {
                    if let Some((connection, welcome)) = found {
                        self.consider(connection, welcome);
                    }
                    self.look_further();
                }
                _ = ticks.tick() => self.tick(),
            }
            self.send_asks();
        }
        self.closing = Some(Instant::now());
        commands.close();
        while let Ok(command) = commands.try_recv() {
            self.run_command(command);
        }
        self.failover.fail_all(&Failure::Unavailable(Cause::Stopped, SHUT_DOWN.into()));
        self.shared.mirrors().close();
    }

    fn is_done(&self) -> bool {
        self.closing.is_some_and(|until| {
            Instant::now() >= until || self.failover.pending().all(|it| it.request.is_long_wait())
        })
    }

    fn run_command(&mut self, command: ClientCommand) {
        match command {
            ClientCommand::Ask(pending) if self.closing.is_some() => {
                pending.fail(Failure::Unavailable(Cause::Stopped, SHUT_DOWN.into()));
            }
            ClientCommand::Ask(pending) => {
                if let Responder::WithState(object, _) = pending.responder {
                    self.shared.mirrors().expect(object);
                }
                self.failover.add(pending);
            }
            ClientCommand::ChangePartition(change, _done) => {
                self.partition.apply(change);
                if self.failover.node().is_some_and(|node| !self.partition.allows(node)) {
                    self.hang_up("this client was cut off from it");
                }
            }
            ClientCommand::Close { until } => {
                self.closing = Some(self.closing.map_or(until, |earlier| earlier.min(until)));
            }
        }
    }

    fn send_asks(&mut self) {
        let Some(active) = &self.active else { return };
        let asks = self.failover.take_asks();
        if !asks.is_empty() {
            active.connection.ask(asks);
        }
    }

    fn take_all(&mut self, messages: Vec<ToClient>) {
        for message in messages {
            // A malformed message ends the connection, and nothing after it counts.
            if self.active.is_some() {
                self.take(message);
            }
        }
    }

    fn take(&mut self, message: ToClient) {
        match message {
            ToClient::Heartbeat(heartbeat) => self.on_heartbeat(heartbeat),
            ToClient::Answer(id, answer) => self.on_answer(id, answer),
            // The connection has put fragments together, and a fragment of a fragment is nonsense.
            ToClient::Fragment { .. } | ToClient::StatePiece(_) => {
                self.hang_up("it sent a malformed message")
            }
            ToClient::State(object, side, signature, state, steps) => {
                self.shared.mirrors().renew(object, side, &signature, &state, &steps);
            }
            ToClient::Deleted(object) => self.shared.mirrors().delete(object),
            ToClient::Steps(object, side, steps) => self.shared.mirrors().step(object, side, steps),
        }
    }

    fn on_heartbeat(&mut self, heartbeat: Heartbeat) {
        self.failover.on_heartbeat(heartbeat);
        if let Some(active) = self.active.as_mut().filter(|_| heartbeat.health == Health::Healthy) {
            active.last_healthy = Instant::now();
        }
    }

    fn on_answer(&mut self, id: AskId, answer: Answer) {
        let Some((responder, reply)) = self.failover.on_answer(id, answer) else { return };
        match responder {
            Responder::WithAnswer(sender) => drop(sender.send(Ok(reply))),
            Responder::WithState(object, sender) => {
                let opened = self
                    .shared
                    .mirrors()
                    .open(object)
                    .map_err(|why| Failure::Refused(Cause::NotFound, why));
                let _ = sender.send(opened.map(|it| (it.clone(), it.shown.get())));
            }
        }
    }

    /// Moves to a node that has answered, if it is better than the present one.
    fn consider(&mut self, connection: Connection, welcome: Welcome) {
        if !(self.failover.prefers(welcome.heartbeat) && self.partition.allows(welcome.node)) {
            return;
        }
        self.hang_up("it can have no call ordered");
        tracing::info!(node = welcome.node.0, "the client has connected");
        let connection = NodeConnection::new(connection, self.shared.download.clone());
        if self.shared.follows {
            connection.tell(ToNode::Resume(self.shared.mirrors().open_objects()));
        }
        self.shared.node.store(welcome.node.0, Relaxed);
        self.active = Some(ActiveNode { connection, last_healthy: Instant::now() });
        self.failover.connect(welcome);
    }

    fn hang_up(&mut self, why: &str) {
        let Some(node) = self.failover.node() else { return };
        self.active = None;
        self.selector.rest(node, Some(why.into()));
        self.failover.disconnect(why);
        self.look_further();
    }

    fn look_further(&mut self) {
        let present = self.active.as_ref().zip(self.failover.health());
        let is_content = present.is_some_and(|(active, health)| match health {
            Health::Healthy => true,
            Health::NoQuorum => active.last_healthy.elapsed() < NO_QUORUM_GRACE,
            // A local call cannot be retried elsewhere, so it stays for the answers to those.
            Health::Leaving => self.failover.pending().any(|it| it.is_sent && it.is_local()),
        });
        if !is_content {
            let is_wanted = |id| Some(id) != self.failover.node() && self.partition.allows(id);
            self.selector.advance(self.failover.seen(), is_wanted);
        }
    }

    fn tick(&mut self) {
        let now = Instant::now();
        self.failover.expire(now, || self.selector.problems());
        if now >= self.last_sweep + SWEEP_PERIOD {
            self.last_sweep = now;
            self.sweep();
        }
        self.look_further();
    }

    fn sweep(&mut self) {
        let awaited = self.failover.pending().filter_map(|pending| match pending.responder {
            Responder::WithState(object, _) => Some(object),
            Responder::WithAnswer(_) => None,
        });
        let unused = self.shared.mirrors().sweep(&awaited.collect());
        if let Some(active) = self.active.as_ref().filter(|_| !unused.is_empty()) {
            active.connection.tell(ToNode::Unfollow(unused));
        }
    }
}

async fn receive(active: &mut Option<ActiveNode>) -> io::Result<Vec<ToClient>> {
    match active {
        Some(active) => active.connection.receive().await,
        None => std::future::pending().await,
    }
}
