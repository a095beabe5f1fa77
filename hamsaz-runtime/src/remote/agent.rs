//! The thread of a client. It keeps a line to one fit node, and sees each question through.

use super::handle::Shared;
use super::line::Line;
use super::pending::{Asker, Pending};
use super::search::Search;
use super::wire::{Question, ToClient, ToNode, Welcome};
use crate::net::security::Stream;
use crate::node::driver::Cuts;
use crate::node::request::{Answer, Failure, Reply, Request};
use crate::node::tokens::SessionFields;
use crate::node::vitals::{Fitness, Pulse};
use crate::protocol::ids::{Frontier, ReplicaId, Vector};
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
const UNFIT_PATIENCE: Duration = Duration::from_millis(500);

pub enum Command {
    Ask(Pending),
    Cut(Box<dyn FnOnce(&mut Cuts) + Send>, oneshot::Sender<()>),
    Close { until: Instant },
}

struct Connection {
    node: ReplicaId,
    line: Line,
    pulse: Pulse,
    last_fit: Instant,
}

pub struct Agent {
    shared: Arc<Shared>,
    search: Search,
    connection: Option<Connection>,
    cuts: Cuts,
    /// By id, which is the order in which they were made.
    pending: BTreeMap<u64, Pending>,
    last_id: u64,
    nonce: u128,
    seen: SessionFields,
    /// How far each node's stream must be logged for this client's local calls to be.
    unlogged: Vector,
    last_sweep: Instant,
    closing: Option<Instant>,
}

impl Agent {
    pub fn new(shared: Arc<Shared>, search: Search, nonce: u128) -> Self {
        Self {
            shared,
            search,
            connection: None,
            cuts: Cuts::default(),
            pending: BTreeMap::new(),
            last_id: 0,
            nonce,
            seen: SessionFields { cluster: None, frontier: Frontier::default() },
            unlogged: Vector::new(),
            last_sweep: Instant::now(),
            closing: None,
        }
    }

    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while !self.is_done() {
            tokio::select! {
                Some(command) = commands.recv() => self.obey(command),
                heard = hear(&mut self.connection) => match heard {
                    Ok(message) => self.take(message),
                    Err(why) => self.hang_up(&format!("the connection broke: {why}")),
                },
                found = self.search.found() => {
                    found.into_iter().for_each(|(stream, welcome)| self.consider(stream, welcome));
                    self.look_further();
                }
                _ = ticks.tick() => self.tick(),
            }
        }
        self.closing = Some(Instant::now());
        commands.close();
        while let Ok(command) = commands.try_recv() {
            self.obey(command);
        }
        for mut pending in mem::take(&mut self.pending).into_values() {
            pending.lose_attempt();
            pending.fail(Failure::Unavailable(SHUT_DOWN.into()));
        }
        self.shared.mirrors().close();
    }

    fn is_done(&self) -> bool {
        self.closing.is_some_and(|until| {
            Instant::now() >= until || self.pending.values().all(|it| it.question.is_fate())
        })
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Ask(pending) if self.closing.is_some() => {
                pending.fail(Failure::Unavailable(SHUT_DOWN.into()));
            }
            Command::Ask(pending) => {
                if let Asker::OfSight(object, _) = pending.asker {
                    self.shared.mirrors().expect(object);
                }
                self.last_id += 1;
                self.pending.insert(self.last_id, pending);
                self.send(self.last_id);
            }
            Command::Cut(change, _done) => {
                change(&mut self.cuts);
                if self.connection.as_ref().is_some_and(|it| !self.cuts.allow(it.node)) {
                    self.hang_up("this client was cut off from it");
                }
            }
            Command::Close { until } => {
                self.closing = Some(self.closing.map_or(until, |earlier| earlier.min(until)));
            }
        }
    }

    /// Asks the present node, if there is one that takes questions.
    fn send(&mut self, id: u64) {
        let connection = self.connection.as_ref().filter(|it| it.pulse.fitness != Fitness::Leaving);
        let Some((connection, pending)) = connection.zip(self.pending.get_mut(&id)) else { return };
        if pending.may_take_ticket() {
            self.nonce = self.nonce.wrapping_add(1);
            pending.stamp(self.seen.frontier.log_index, self.nonce);
        }
        if let Question::Request(Request::Flush(streams)) = &mut pending.question {
            streams.clone_from(&self.unlogged);
        }
        pending.is_sent = true;
        connection.line.ask(id, pending.question.clone(), pending.deadline);
    }

    fn take(&mut self, message: ToClient) {
        match message {
            ToClient::Pulse(pulse) => self.feel(pulse),
            ToClient::Answer(id, answer) => self.conclude(id, answer),
            ToClient::State(object, side, signature, state) => {
                self.shared.mirrors().renew((object, side), &signature, &state);
            }
            ToClient::Steps(object, side, steps) => {
                self.shared.mirrors().step((object, side), steps)
            }
        }
    }

    fn feel(&mut self, pulse: Pulse) {
        let Some(connection) = &mut self.connection else { return };
        self.seen.frontier.log_index = self.seen.frontier.log_index.max(pulse.log_index);
        self.seen.cluster = self.seen.cluster.or(pulse.cluster);
        connection.pulse = pulse;
        if pulse.fitness == Fitness::Fit {
            connection.last_fit = Instant::now();
        }
    }

    fn conclude(&mut self, id: u64, answer: Answer) {
        let Some(Connection { node, pulse, .. }) = self.connection else { return };
        let Some(pending) = self.pending.get_mut(&id) else { return };
        match answer {
            Err(Failure::TooOld) if pending.may_take_ticket() => {
                pending.is_sent = false;
                return self.send(id);
            }
            Err(Failure::Unavailable(_)) if pulse.fitness == Fitness::Leaving => {
                return pending.is_sent = false;
            }
            Err(Failure::Unknown(_))
                if pulse.fitness == Fitness::Leaving && pending.lose_attempt() =>
            {
                return;
            }
            _ => {}
        }
        let Some(pending) = self.pending.remove(&id) else { return };
        if pending.is_local() {
            self.unlogged.insert(node, pulse.own_seq);
        }
        // A refusal means that the calls are lost for good, which one flush need tell.
        if let (Question::Request(Request::Flush(streams)), Ok(_) | Err(Failure::Refused(_))) =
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
        match pending.asker {
            Asker::OfAnswer(sender) => drop(sender.send(Ok(reply))),
            Asker::OfSight(object, sender) => {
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
    fn consider(&mut self, stream: Stream, Welcome { node, pulse }: Welcome) {
        let is_better = self.connection.as_ref().is_none_or(|it| pulse.fitness < it.pulse.fitness);
        // The old node may have shown more while the new one was being dialled.
        let has_caught_up = pulse.log_index >= self.seen.frontier.log_index;
        let is_ours = self.seen.cluster.is_none_or(|ours| pulse.cluster == Some(ours));
        if !(is_better && has_caught_up && is_ours && self.cuts.allow(node)) {
            return;
        }
        self.hang_up("it can have no call ordered");
        tracing::info!(node = node.0, "the client has connected");
        let line = Line::new(stream, self.shared.download.clone());
        if self.shared.follows {
            line.tell(ToNode::Resume(self.shared.mirrors().open_objects()));
        }
        self.shared.node.store(node.0, Relaxed);
        self.connection = Some(Connection { node, line, pulse, last_fit: Instant::now() });
        self.feel(pulse);
        Vec::from_iter(self.pending.keys().copied()).into_iter().for_each(|id| self.send(id));
    }

    fn hang_up(&mut self, why: &str) {
        let Some(Connection { node, .. }) = self.connection.take() else { return };
        self.search.rest(node, Some(why.into()));
        for (_, pending) in self.pending.extract_if(.., |_, it| !it.lose_attempt()) {
            pending.fail(Failure::Unknown(format!("{node} was asked, and then {why}")));
        }
        self.look_further();
    }

    fn look_further(&mut self) {
        let is_content = self.connection.as_ref().is_some_and(|it| match it.pulse.fitness {
            Fitness::Fit => true,
            Fitness::Unfit => it.last_fit.elapsed() < UNFIT_PATIENCE,
            // Its last answers are due at once, and these calls cannot be made again.
            Fitness::Leaving => self.pending.values().any(|it| it.is_sent && it.is_local()),
        });
        if !is_content {
            let present = self.connection.as_ref().map(|it| it.node);
            self.search.advance(&self.seen, |id| Some(id) != present && self.cuts.allow(id));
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
            let problems = self.search.problems();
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
        let awaited = self.pending.values().filter_map(|pending| match pending.asker {
            Asker::OfSight(object, _) => Some(object),
            Asker::OfAnswer(_) => None,
        });
        let unused = self.shared.mirrors().sweep(&awaited.collect());
        if let Some(connection) = self.connection.as_ref().filter(|_| !unused.is_empty()) {
            connection.line.tell(ToNode::Unfollow(unused));
        }
    }
}

async fn hear(connection: &mut Option<Connection>) -> io::Result<ToClient> {
    match connection {
        Some(connection) => connection.line.hear().await,
        None => std::future::pending().await,
    }
}
