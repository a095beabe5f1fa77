//! The thread that runs one replica: it gathers inputs, ends a round, and hands out the outputs.
//!
//! Whatever arrives during one sync shares the next, which is the group commit.

use super::callers::Callers;
use super::engine::{Engine, Failure};
use super::inbox::{Errand, Inbox, Input};
use super::stopped::Stop;
use crate::protocol::ids::{Millis, ObjectId, ReplicaId};
use crate::protocol::ledger::Book;
use crate::protocol::message::Outbox;
use crate::protocol::op::{Op, OpId, Outcome, Waiter};
use crate::protocol::record::KeptCall;
use crate::protocol::reordering::{CallId, Fate};
use crate::protocol::settings::ELECTION_TICKS;
use crate::protocol::snapshot::Fold;
use crate::protocol::update::Update;
use crate::protocol::{Halt, Outputs};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{mem, thread};
use tokio::sync::{broadcast, oneshot};

/// The most inputs in one round, so that ticks and replies are never far off.
const ROUND_INPUTS_LIMIT: usize = 8192;
/// A watcher may fall this many batches behind before it starts over from the current state.
const WATCH_BATCHES_LIMIT: usize = 256;
const WATCH_BATCH_CALLS: usize = 1024;

/// How messages leave a replica. They come back through its [`Inbox`].
pub trait Transport: Send {
    /// Sends without waiting, and may drop.
    fn send(&mut self, messages: Outbox);

    /// Learns who the peers are now.
    fn follow(&mut self, _book: &Book) {}

    /// Why some peers cannot be reached.
    fn problems(&self) -> BTreeMap<ReplicaId, String> {
        BTreeMap::new()
    }

    /// Whether a peer at this address could ever be reached.
    fn check_new_peer(&self, address: &str) -> Result<(), String>;
}

/// The peers that this replica was told not to talk to.
#[derive(Default)]
pub struct Cuts {
    pub all: bool,
    pub peers: BTreeSet<ReplicaId>,
}

impl Cuts {
    fn allow(&self, peer: ReplicaId) -> bool {
        !self.all && !self.peers.contains(&peer)
    }
}

pub enum Phase {
    Serving,
    /// Takes no new call, and waits for the earlier ones to be logged.
    Draining {
        until: Instant,
    },
    HandingOver {
        until: Instant,
    },
    Over,
}

pub struct Driver {
    pub engine: Engine,
    pub transport: Box<dyn Transport>,
    pub cuts: Cuts,
    pub phase: Phase,
    pub callers: Callers,
    watchers: BTreeMap<ObjectId, broadcast::Sender<Arc<[KeptCall]>>>,
    inbox: Inbox,
    inputs: mpsc::Receiver<Input>,
    errands: Vec<Errand>,
    awaited_fates: BTreeMap<(ObjectId, CallId), Vec<oneshot::Sender<Fate>>>,
    tick: Duration,
    started: Instant,
    next_tick: Instant,
}

impl Driver {
    pub fn new(
        engine: Engine,
        transport: Box<dyn Transport>,
        (inbox, inputs): (Inbox, mpsc::Receiver<Input>),
        tick: Duration,
    ) -> Self {
        let started = Instant::now();
        Self {
            engine,
            transport,
            cuts: Cuts::default(),
            phase: Phase::Serving,
            watchers: BTreeMap::new(),
            callers: Callers::default(),
            inbox,
            inputs,
            errands: Vec::new(),
            awaited_fates: BTreeMap::new(),
            tick,
            started,
            next_tick: started,
        }
    }

    pub fn inbox(&self) -> &Inbox {
        &self.inbox
    }

    /// The calls that an object takes from now on. The end of the channel means: start over.
    pub fn watch(&mut self, object: ObjectId) -> broadcast::Receiver<Arc<[KeptCall]>> {
        let channel = || broadcast::Sender::new(WATCH_BATCHES_LIMIT);
        self.watchers.entry(object).or_insert_with(channel).subscribe()
    }

    fn tell_watchers(&mut self, update: &Update) {
        for &object in update.renewed.iter().chain(update.applied.keys()) {
            let Some(watchers) = self.watchers.get(&object) else { continue };
            if update.starts_over(object) || watchers.receiver_count() == 0 {
                self.watchers.remove(&object);
                continue;
            }
            let mut calls = Vec::new();
            update.applied[&object].iter().for_each(|applied| applied.add_to(&mut calls));
            for batch in calls.chunks(WATCH_BATCH_CALLS) {
                let _ = watchers.send(batch.into());
            }
        }
    }

    /// Sends what becomes of a call, once it is settled.
    pub fn await_fate(
        &mut self,
        call @ (object, id): (ObjectId, CallId),
        sender: oneshot::Sender<Fate>,
    ) {
        match self.engine.core.history(object).map_or(Fate::Forgotten, |it| it.fate(id)) {
            Fate::Unsettled => {
                let senders = self.awaited_fates.entry(call).or_default();
                senders.retain(|earlier| !earlier.is_closed());
                senders.push(sender);
            }
            fate => drop(sender.send(fate)),
        }
    }

    /// Runs until the replica stops. By the time it returns, the disk and the port are free.
    pub fn run(mut self, announcement: &OnceLock<Stop>) {
        let stop = match panic::catch_unwind(AssertUnwindSafe(|| self.serve())) {
            Ok(Ok(())) => Stop::Shutdown,
            Ok(Err(Failure::Halt(halt))) => Stop::of(halt, &self.engine.core.ledger().book),
            Ok(Err(Failure::Storage(why))) => Stop::Storage(why.to_string()),
            Err(_) => Stop::from(Halt::Diverged("its thread panicked".into())),
        };
        let stop = announcement.get_or_init(|| stop);
        let why = stop.to_string();
        if !matches!(stop, Stop::Shutdown) {
            tracing::error!("{}: {why}", self.engine.core.identity().id);
        }
        let mut certain = self.engine.core.abandon(&why);
        certain.extend(self.inputs.try_iter().filter_map(|input| match input {
            Input::Op { id, .. } => Some((id, Outcome::Unavailable(why.clone()))),
            Input::Message { .. } | Input::Folded(_) | Input::Errand(_) => None,
        }));
        self.answer(certain);
        self.callers.close(&Outcome::Unknown(why));
    }

    fn serve(&mut self) -> Result<(), Failure> {
        while !matches!(self.phase, Phase::Over) {
            self.gather();
            let now = Instant::now();
            if now >= self.next_tick {
                // One tick however late it is: a pause is no evidence against the leader.
                self.next_tick = now + self.tick;
                self.engine.core.tick(self.millis(now));
            }
            let outputs = self.engine.end_round()?;
            self.dispatch(outputs);
            for errand in mem::take(&mut self.errands) {
                errand(self);
            }
            self.wind_down();
        }
        Ok(())
    }

    fn millis(&self, at: Instant) -> Millis {
        at.saturating_duration_since(self.started).as_millis() as Millis
    }

    fn gather(&mut self) {
        let idle = !self.engine.core.is_busy();
        let patience = if idle { self.next_tick - Instant::now() } else { Duration::ZERO };
        let mut next = self.inputs.recv_timeout(patience).ok();
        let mut taken = 0;
        while let Some(input) = next {
            self.take(input);
            taken += 1;
            next = (taken < ROUND_INPUTS_LIMIT).then(|| self.inputs.try_recv().ok()).flatten();
        }
    }

    fn take(&mut self, input: Input) {
        match input {
            Input::Op { id, op: Op::Call(_) | Op::Propose(..) | Op::Create(_), .. }
                if !matches!(self.phase, Phase::Serving) =>
            {
                let refusal = Outcome::Unavailable("the node is shutting down".into());
                self.callers.answer(vec![(id, refusal)]);
            }
            Input::Op { id, op, deadline } => {
                self.engine.core.submit(Waiter { op: id, deadline: self.millis(deadline) }, op);
            }
            Input::Message { from, message, .. } if self.cuts.allow(from.id) => {
                self.engine.core.receive(from, message);
            }
            Input::Message { .. } => {}
            Input::Folded(result) => self.engine.core.folded(result),
            Input::Errand(errand) => self.errands.push(errand),
        }
    }

    fn dispatch(&mut self, outputs: Outputs) {
        let Outputs { update, settled_calls, replies, mut messages, fold, reseated, .. } = outputs;
        if reseated {
            self.transport.follow(&self.engine.core.ledger().book);
        }
        messages.retain(|&(to, _)| self.cuts.allow(to));
        self.transport.send(messages);
        let mut settled = settled_calls;
        if update.is_from_snapshot {
            settled.extend(self.awaited_fates.keys());
        }
        for call in settled {
            let senders = self.awaited_fates.remove(&call).into_iter().flatten();
            senders.for_each(|sender| self.await_fate(call, sender));
        }
        self.tell_watchers(&update);
        self.answer(replies);
        if let Some(fold) = fold {
            self.start_fold(fold);
        }
    }

    fn answer(&self, mut outcomes: Vec<(OpId, Outcome)>) {
        for (_, outcome) in &mut outcomes {
            if let Outcome::Unavailable(why) | Outcome::Unknown(why) = outcome {
                why.extend(self.transport.problems().values().flat_map(|problem| ["; ", problem]));
            }
        }
        self.callers.answer(outcomes);
    }

    fn start_fold(&mut self, fold: Fold) {
        let inbox = self.inbox.clone();
        let failed = |why: &str| Err(Halt::Diverged(format!("no snapshot could be made: {why}")));
        let spawned = thread::Builder::new().name("hamsaz-snapshot".into()).spawn(move || {
            let result = panic::catch_unwind(AssertUnwindSafe(|| fold.run()));
            inbox.push(Input::Folded(result.unwrap_or_else(|_| failed("its thread panicked"))));
        });
        if let Err(why) = spawned {
            self.engine.core.folded(failed(&why.to_string()));
        }
    }

    fn wind_down(&mut self) {
        let core = &mut self.engine.core;
        match self.phase {
            Phase::Draining { until } if core.wind_down() || Instant::now() >= until => {
                let until = Instant::now() + self.tick * ELECTION_TICKS;
                self.phase =
                    if core.hand_over_lead() { Phase::HandingOver { until } } else { Phase::Over };
            }
            Phase::HandingOver { until } => {
                let succeeded = core.leader().is_some_and(|leader| leader != core.identity().id);
                if succeeded || Instant::now() >= until {
                    self.phase = Phase::Over;
                }
            }
            Phase::Serving | Phase::Draining { .. } | Phase::Over => {}
        }
    }
}
