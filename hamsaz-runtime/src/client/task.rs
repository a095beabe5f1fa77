//! The thread of a client. It stays connected to one healthy node, and sees each request through.

use super::connection::{DownloadProgress, NodeConnection};
use super::mirrors::Mirrors;
use super::pending::{Pending, Responder};
use super::selector::NodeSelector;
use crate::format::client::{
    Answer, ClientRequest, Failure, Health, Heartbeat, Reply, Request, SessionToken, ToClient,
    ToNode, Welcome,
};
use crate::format::ids::{AskId, Frontier, ReplicaId, Vector};
use crate::net::framing::Connection;
use crate::object::Cause;
use crate::partition::{Partition, PartitionChange};
use crate::protocol::code::Catalog;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, mem};
use tokio::sync::{mpsc, oneshot};
use tokio::time::MissedTickBehavior;

pub const SHUT_DOWN: &str = "the client was shut down";
const TICK: Duration = Duration::from_millis(25);
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// A node that times a request out says why, which is worth a short wait.
const ANSWER_GRACE: Duration = Duration::from_millis(300);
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
    node: ReplicaId,
    connection: NodeConnection,
    heartbeat: Heartbeat,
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
    /// By id, which is the order in which they were made.
    pending: BTreeMap<AskId, Pending>,
    last_id: AskId,
    nonce: u128,
    seen: SessionToken,
    /// How far each node's stream must be logged for this client's local calls to be.
    unlogged: Vector,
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
            pending: BTreeMap::new(),
            last_id: AskId::ZERO,
            nonce,
            seen: SessionToken { cluster: None, frontier: Frontier::default() },
            unlogged: Vector::new(),
            last_sweep: Instant::now(),
            closing: None,
        }
    }

    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<ClientCommand>) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while !self.is_done() {
            tokio::select! {
                Some(command) = commands.recv() => self.run_command(command),
                received = receive(&mut self.active) => match received {
                    Ok(message) => self.take(message),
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
        }
        self.closing = Some(Instant::now());
        commands.close();
        while let Ok(command) = commands.try_recv() {
            self.run_command(command);
        }
        for mut pending in mem::take(&mut self.pending).into_values() {
            pending.lose_attempt();
            pending.fail(Failure::Unavailable(Cause::Stopped, SHUT_DOWN.into()));
        }
        self.shared.mirrors().close();
    }

    fn is_done(&self) -> bool {
        self.closing.is_some_and(|until| {
            Instant::now() >= until
                || self.pending.values().all(|it| it.request.awaits_settlement())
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
                self.last_id = self.last_id.next();
                self.pending.insert(self.last_id, pending);
                self.send(self.last_id);
            }
            ClientCommand::ChangePartition(change, _done) => {
                self.partition.apply(change);
                if self.active.as_ref().is_some_and(|it| !self.partition.allows(it.node)) {
                    self.hang_up("this client was cut off from it");
                }
            }
            ClientCommand::Close { until } => {
                self.closing = Some(self.closing.map_or(until, |earlier| earlier.min(until)));
            }
        }
    }

    /// Asks the present node, if there is one that takes requests.
    fn send(&mut self, id: AskId) {
        let active = self.active.as_ref().filter(|it| it.heartbeat.health != Health::Leaving);
        let Some((active, pending)) = active.zip(self.pending.get_mut(&id)) else { return };
        if pending.may_take_ticket() {
            self.nonce = self.nonce.wrapping_add(1);
            pending.stamp(self.seen.frontier.log_index, self.nonce);
        }
        if let ClientRequest::Request(Request::Flush(streams)) = &mut pending.request {
            streams.clone_from(&self.unlogged);
        }
        pending.is_sent = true;
        active.connection.ask(id, pending.request.clone(), pending.deadline);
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
            ToClient::Steps(object, side, steps) => self.shared.mirrors().step(object, side, steps),
        }
    }

    fn on_heartbeat(&mut self, heartbeat: Heartbeat) {
        let Some(active) = &mut self.active else { return };
        self.seen.frontier.log_index = self.seen.frontier.log_index.max(heartbeat.log_index);
        self.seen.cluster = self.seen.cluster.or(heartbeat.cluster);
        active.heartbeat = heartbeat;
        if heartbeat.health == Health::Healthy {
            active.last_healthy = Instant::now();
        }
    }

    fn on_answer(&mut self, id: AskId, answer: Answer) {
        let Some(ActiveNode { node, heartbeat, .. }) = self.active else { return };
        let Some(pending) = self.pending.get_mut(&id) else { return };
        match answer {
            Err(Failure::TooOld) if pending.may_take_ticket() => {
                pending.is_sent = false;
                return self.send(id);
            }
            Err(Failure::Unavailable(..)) if heartbeat.health == Health::Leaving => {
                pending.is_sent = false;
                return;
            }
            Err(Failure::Unknown(..))
                if heartbeat.health == Health::Leaving && pending.lose_attempt() =>
            {
                return;
            }
            _ => {}
        }
        let Some(pending) = self.pending.remove(&id) else { return };
        if pending.is_local() {
            self.unlogged.insert(node, heartbeat.own_seq);
        }
        // A refused flush reports calls that are lost for good. They are forgotten like logged ones,
        // or every later flush would fail too.
        if let (
            ClientRequest::Request(Request::Flush(streams)),
            Ok(_) | Err(Failure::Refused(..)),
        ) = (&pending.request, &answer)
        {
            self.unlogged.retain(|node, seq| streams.get(node).is_none_or(|flushed| flushed < seq));
        }
        let mut reply = match answer {
            Ok(reply) => reply,
            Err(failure) => return pending.fail(failure),
        };
        if let Reply::Session(session) = &mut reply {
            self.add_local_calls(&mut session.frontier);
        }
        match pending.responder {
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

    /// Adds this client's local calls to a session. The present node may not have those that were
    /// made at an earlier one.
    fn add_local_calls(&self, frontier: &mut Frontier) {
        let mut vector = self.unlogged.clone();
        for &(node, seq) in &frontier.vector {
            vector.entry(node).and_modify(|ours| *ours = seq.max(*ours)).or_insert(seq);
        }
        frontier.vector = vector.into_iter().collect();
    }

    /// Moves to a node that has answered, if it is better than the present one.
    fn consider(&mut self, connection: Connection, Welcome { node, heartbeat }: Welcome) {
        let is_better =
            self.active.as_ref().is_none_or(|it| heartbeat.health < it.heartbeat.health);
        // The old node may have shown more while the new one was being dialled.
        let has_caught_up = heartbeat.log_index >= self.seen.frontier.log_index;
        let is_ours = self.seen.cluster.is_none_or(|ours| heartbeat.cluster == Some(ours));
        if !(is_better && has_caught_up && is_ours && self.partition.allows(node)) {
            return;
        }
        self.hang_up("it can have no call ordered");
        tracing::info!(node = node.0, "the client has connected");
        let connection = NodeConnection::new(connection, self.shared.download.clone());
        if self.shared.follows {
            connection.tell(ToNode::Resume(self.shared.mirrors().open_objects()));
        }
        self.shared.node.store(node.0, Relaxed);
        self.active =
            Some(ActiveNode { node, connection, heartbeat, last_healthy: Instant::now() });
        self.on_heartbeat(heartbeat);
        for id in Vec::from_iter(self.pending.keys().copied()) {
            self.send(id);
        }
    }

    fn hang_up(&mut self, why: &str) {
        let Some(ActiveNode { node, .. }) = self.active.take() else { return };
        self.selector.rest(node, Some(why.into()));
        for (_, pending) in self.pending.extract_if(.., |_, it| !it.lose_attempt()) {
            pending.fail(Failure::Unknown(
                Cause::Disconnected,
                format!("{node} was asked, and then {why}"),
            ));
        }
        self.look_further();
    }

    fn look_further(&mut self) {
        let is_content = self.active.as_ref().is_some_and(|it| match it.heartbeat.health {
            Health::Healthy => true,
            Health::NoQuorum => it.last_healthy.elapsed() < NO_QUORUM_GRACE,
            // A local call cannot be retried elsewhere, so it stays for the answers to those.
            Health::Leaving => self.pending.values().any(|it| it.is_sent && it.is_local()),
        });
        if !is_content {
            let present = self.active.as_ref().map(|it| it.node);
            self.selector
                .advance(&self.seen, |id| Some(id) != present && self.partition.allows(id));
        }
    }

    fn tick(&mut self) {
        let now = Instant::now();
        let is_over = |_: &AskId, it: &mut Pending| match it.is_sent {
            true => now >= it.deadline + ANSWER_GRACE,
            false => now >= it.deadline || it.is_abandoned(),
        };
        for (_, mut pending) in self.pending.extract_if(.., is_over) {
            pending.lose_attempt();
            let problems = self.selector.problems();
            pending.fail(Failure::Unavailable(
                Cause::Disconnected,
                format!("no node served this client in time{problems}"),
            ));
        }
        if now >= self.last_sweep + SWEEP_PERIOD {
            self.last_sweep = now;
            self.sweep();
        }
        self.look_further();
    }

    fn sweep(&mut self) {
        let awaited = self.pending.values().filter_map(|pending| match pending.responder {
            Responder::WithState(object, _) => Some(object),
            Responder::WithAnswer(_) => None,
        });
        let unused = self.shared.mirrors().sweep(&awaited.collect());
        if let Some(active) = self.active.as_ref().filter(|_| !unused.is_empty()) {
            active.connection.tell(ToNode::Unfollow(unused));
        }
    }
}

async fn receive(active: &mut Option<ActiveNode>) -> io::Result<ToClient> {
    match active {
        Some(active) => active.connection.receive().await,
        None => std::future::pending().await,
    }
}
