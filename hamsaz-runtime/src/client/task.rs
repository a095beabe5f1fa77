//! The thread of a client. It keeps a line to one fit node, and sees each question through.

use super::connection::NodeConnection;
use super::handle::ClientShared;
use super::pending::{Pending, Responder};
use super::selector::NodeSelector;
use crate::api::tokens::SessionToken;
use crate::format::client::request::{Answer, Failure, Reply, Request};
use crate::format::client::{ClientRequest, ToClient, ToNode, Welcome};
use crate::format::ids::{Frontier, ReplicaId, Vector};
use crate::group::driver::Partition;
use crate::group::shared_status::{Health, Heartbeat};
use crate::net::security::Stream;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, mem};
use tokio::sync::{mpsc, oneshot};
use tokio::time::MissedTickBehavior;

pub const SHUT_DOWN: &str = "the client was shut down";
const TICK: Duration = Duration::from_millis(25);
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// A node that times a question out says why, which is worth a short wait.
const ANSWER_GRACE: Duration = Duration::from_millis(300);
/// During an election no node is fit, so leaving one at once would gain nothing.
const NO_QUORUM_GRACE: Duration = Duration::from_millis(500);

pub enum ClientCommand {
    Ask(Pending),
    Cut(Box<dyn FnOnce(&mut Partition) + Send>, oneshot::Sender<()>),
    Close { until: Instant },
}

struct ActiveNode {
    node: ReplicaId,
    line: NodeConnection,
    heartbeat: Heartbeat,
    last_healthy: Instant,
}

pub struct ClientTask {
    shared: Arc<ClientShared>,
    selector: NodeSelector,
    connection: Option<ActiveNode>,
    partition: Partition,
    /// By id, which is the order in which they were made.
    pending: BTreeMap<u64, Pending>,
    last_id: u64,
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
            connection: None,
            partition: Partition::default(),
            pending: BTreeMap::new(),
            last_id: 0,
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
                received = receive(&mut self.connection) => match received {
                    Ok(message) => self.take(message),
                    Err(why) => self.hang_up(&format!("the connection broke: {why}")),
                },
                found = self.selector.found() => {
                    found.into_iter().for_each(|(stream, welcome)| self.consider(stream, welcome));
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
            pending.fail(Failure::Unavailable(SHUT_DOWN.into()));
        }
        self.shared.mirrors().close();
    }

    fn is_done(&self) -> bool {
        self.closing.is_some_and(|until| {
            Instant::now() >= until
                || self.pending.values().all(|it| it.question.awaits_settlement())
        })
    }

    fn run_command(&mut self, command: ClientCommand) {
        match command {
            ClientCommand::Ask(pending) if self.closing.is_some() => {
                pending.fail(Failure::Unavailable(SHUT_DOWN.into()));
            }
            ClientCommand::Ask(pending) => {
                if let Responder::WithState(object, _) = pending.responder {
                    self.shared.mirrors().expect(object);
                }
                self.last_id += 1;
                self.pending.insert(self.last_id, pending);
                self.send(self.last_id);
            }
            ClientCommand::Cut(change, _done) => {
                change(&mut self.partition);
                if self.connection.as_ref().is_some_and(|it| !self.partition.allow(it.node)) {
                    self.hang_up("this client was cut off from it");
                }
            }
            ClientCommand::Close { until } => {
                self.closing = Some(self.closing.map_or(until, |earlier| earlier.min(until)));
            }
        }
    }

    /// Asks the present node, if there is one that takes questions.
    fn send(&mut self, id: u64) {
        let connection =
            self.connection.as_ref().filter(|it| it.heartbeat.health != Health::Leaving);
        let Some((connection, pending)) = connection.zip(self.pending.get_mut(&id)) else { return };
        if pending.may_take_ticket() {
            self.nonce = self.nonce.wrapping_add(1);
            pending.stamp(self.seen.frontier.log_index, self.nonce);
        }
        if let ClientRequest::Request(Request::Flush(streams)) = &mut pending.question {
            streams.clone_from(&self.unlogged);
        }
        pending.is_sent = true;
        connection.line.ask(id, pending.question.clone(), pending.deadline);
    }

    fn take(&mut self, message: ToClient) {
        match message {
            ToClient::Heartbeat(heartbeat) => self.on_heartbeat(heartbeat),
            ToClient::Answer(id, answer) => self.on_answer(id, answer),
            ToClient::State(object, side, signature, state) => {
                self.shared.mirrors().renew((object, side), &signature, &state);
            }
            ToClient::Steps(object, side, steps) => {
                self.shared.mirrors().step((object, side), steps)
            }
        }
    }

    fn on_heartbeat(&mut self, heartbeat: Heartbeat) {
        let Some(connection) = &mut self.connection else { return };
        self.seen.frontier.log_index = self.seen.frontier.log_index.max(heartbeat.log_index);
        self.seen.cluster = self.seen.cluster.or(heartbeat.cluster);
        connection.heartbeat = heartbeat;
        if heartbeat.health == Health::Healthy {
            connection.last_healthy = Instant::now();
        }
    }

    fn on_answer(&mut self, id: u64, answer: Answer) {
        let Some(ActiveNode { node, heartbeat, .. }) = self.connection else { return };
        let Some(pending) = self.pending.get_mut(&id) else { return };
        match answer {
            Err(Failure::TooOld) if pending.may_take_ticket() => {
                pending.is_sent = false;
                return self.send(id);
            }
            Err(Failure::Unavailable(_)) if heartbeat.health == Health::Leaving => {
                return pending.is_sent = false;
            }
            Err(Failure::Unknown(_))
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
        // A refusal means that the calls are lost for good, which one flush need tell.
        if let (ClientRequest::Request(Request::Flush(streams)), Ok(_) | Err(Failure::Refused(_))) =
            (&pending.question, &answer)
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
                let opened = self.shared.mirrors().open(object).map_err(Failure::Refused);
                let _ = sender.send(opened.map(|it| (it.clone(), it.shown.get())));
            }
        }
    }

    /// The present node may lack those that were made at an earlier one.
    fn add_local_calls(&self, frontier: &mut Frontier) {
        let mut vector = self.unlogged.clone();
        for &(node, seq) in &frontier.vector {
            vector.entry(node).and_modify(|ours| *ours = seq.max(*ours)).or_insert(seq);
        }
        frontier.vector = vector.into_iter().collect();
    }

    /// Moves to a node that has answered, if it is better than the present one.
    fn consider(&mut self, stream: Stream, Welcome { node, heartbeat }: Welcome) {
        let is_better =
            self.connection.as_ref().is_none_or(|it| heartbeat.health < it.heartbeat.health);
        // The old node may have shown more while the new one was being dialled.
        let has_caught_up = heartbeat.log_index >= self.seen.frontier.log_index;
        let is_ours = self.seen.cluster.is_none_or(|ours| heartbeat.cluster == Some(ours));
        if !(is_better && has_caught_up && is_ours && self.partition.allow(node)) {
            return;
        }
        self.hang_up("it can have no call ordered");
        tracing::info!(node = node.0, "the client has connected");
        let line = NodeConnection::new(stream, self.shared.download.clone());
        if self.shared.follows {
            line.tell(ToNode::Resume(self.shared.mirrors().open_objects()));
        }
        self.shared.node.store(node.0, Relaxed);
        self.connection = Some(ActiveNode { node, line, heartbeat, last_healthy: Instant::now() });
        self.on_heartbeat(heartbeat);
        Vec::from_iter(self.pending.keys().copied()).into_iter().for_each(|id| self.send(id));
    }

    fn hang_up(&mut self, why: &str) {
        let Some(ActiveNode { node, .. }) = self.connection.take() else { return };
        self.selector.rest(node, Some(why.into()));
        for (_, pending) in self.pending.extract_if(.., |_, it| !it.lose_attempt()) {
            pending.fail(Failure::Unknown(format!("{node} was asked, and then {why}")));
        }
        self.look_further();
    }

    fn look_further(&mut self) {
        let is_content = self.connection.as_ref().is_some_and(|it| match it.heartbeat.health {
            Health::Healthy => true,
            Health::NoQuorum => it.last_healthy.elapsed() < NO_QUORUM_GRACE,
            // Its last answers are due at once, and these calls cannot be made again.
            Health::Leaving => self.pending.values().any(|it| it.is_sent && it.is_local()),
        });
        if !is_content {
            let present = self.connection.as_ref().map(|it| it.node);
            self.selector.advance(&self.seen, |id| Some(id) != present && self.partition.allow(id));
        }
    }

    fn tick(&mut self) {
        let now = Instant::now();
        let is_over = |_: &u64, it: &mut Pending| match it.is_sent {
            true => now >= it.deadline + ANSWER_GRACE,
            false => now >= it.deadline || it.is_abandoned(),
        };
        for (_, mut pending) in self.pending.extract_if(.., is_over) {
            pending.lose_attempt();
            let problems = self.selector.problems();
            pending.fail(Failure::Unavailable(format!(
                "no node served this client in time{problems}"
            )));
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
        if let Some(connection) = self.connection.as_ref().filter(|_| !unused.is_empty()) {
            connection.line.tell(ToNode::Unfollow(unused));
        }
    }
}

async fn receive(connection: &mut Option<ActiveNode>) -> io::Result<ToClient> {
    match connection {
        Some(connection) => connection.line.receive().await,
        None => std::future::pending().await,
    }
}
