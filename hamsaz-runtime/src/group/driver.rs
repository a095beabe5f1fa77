//! The thread that runs one replica: it gathers inputs, ends a round, and hands out the outputs.
//!
//! Whatever arrives during one sync shares the next, which is the group commit.

use super::auditor::Auditor;
use super::callers::Callers;
use super::engine::{Engine, RoundError};
use super::handle::ReplicaHandle;
use super::inbox::{Errand, Inbox, Input};
use super::monitoring::events;
use super::monitoring::meters::{self, Meters};
use super::shared_status::SharedStatus;
use crate::api::status::Status;
use crate::api::stopped::Stop;
use crate::config::{DEFAULT_COMPARE_EVERY, DEFAULT_TICK};
use crate::format::ids::{Millis, ObjectId, ReplicaId};
use crate::format::peer::{Message, Outbox};
use crate::protocol::committed::ClusterMeta;
use crate::protocol::op::{Op, OpId, Outcome, Waiter};
use crate::protocol::optimistic::{CallId, Settlement};
use crate::protocol::settings::ELECTION_TICKS;
use crate::protocol::snapshot::SnapshotJob;
use crate::protocol::{Halt, Outputs};
use crate::view::subscribers::{Side, Subscribers};
use crate::view::watchers::Watchers;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{mem, thread};
use tokio::sync::oneshot;

/// The most inputs in one round, so that ticks and replies are never far off.
const ROUND_INPUTS_LIMIT: usize = 8192;

/// How messages leave a replica. They come back through its [`Inbox`].
pub trait Transport: Send {
    /// Sends without waiting, and may drop.
    fn send(&mut self, messages: Outbox);

    /// Starts taking the connections of clients.
    fn serve_clients(&mut self, _port: &Arc<ReplicaHandle>) {}

    fn clients(&self) -> usize {
        0
    }

    /// Learns who the peers are now.
    fn follow(&mut self, _book: &ClusterMeta) {}

    /// Why some peers cannot be reached.
    fn problems(&self) -> BTreeMap<ReplicaId, String> {
        BTreeMap::new()
    }

    /// Whether a peer at this address could ever be reached.
    fn check_new_peer(&self, address: &str) -> Result<(), String>;
}

/// The transport of a node that has no address.
pub struct Alone;

impl Transport for Alone {
    fn send(&mut self, _: Outbox) {}

    fn check_new_peer(&self, _: &str) -> Result<(), String> {
        Err("this node has no `listen` address: restart it with one before adding others".into())
    }
}

/// The peers that this replica was told not to talk to.
#[derive(Default)]
pub struct Partition {
    pub all: bool,
    pub peers: BTreeSet<ReplicaId>,
}

impl Partition {
    pub fn allow(&self, peer: ReplicaId) -> bool {
        !self.all && !self.peers.contains(&peer)
    }
}

pub enum Phase {
    Serving,
    /// Takes no new call, as it is removing itself. If that is not done in time, it serves again.
    Retiring {
        until: Instant,
    },
    /// Takes no new call, and waits for the earlier ones to be logged.
    Draining {
        until: Instant,
    },
    HandingOver {
        until: Instant,
    },
    Over,
}

pub struct Periods {
    pub tick: Duration,
    pub compare: Duration,
}

impl Default for Periods {
    fn default() -> Self {
        Self { tick: DEFAULT_TICK, compare: DEFAULT_COMPARE_EVERY }
    }
}

pub struct Driver {
    pub engine: Engine,
    pub transport: Box<dyn Transport>,
    pub partition: Partition,
    pub phase: Phase,
    pub callers: Callers,
    pub watchers: Watchers,
    pub subscribers: Subscribers,
    pub auditor: Auditor,
    pub shared_status: Arc<SharedStatus>,
    meters: Meters,
    /// As of the last round.
    leader: Option<ReplicaId>,
    /// As of the last refresh of the meters.
    status: Option<Status>,
    inbox: Inbox,
    inputs: mpsc::Receiver<Input>,
    errands: Vec<Errand>,
    awaited_settlements: BTreeMap<(ObjectId, CallId), Vec<oneshot::Sender<Settlement>>>,
    tick: Duration,
    started: Instant,
    next_tick: Instant,
}

impl Driver {
    pub fn new(
        engine: Engine,
        transport: Box<dyn Transport>,
        (inbox, inputs): (Inbox, mpsc::Receiver<Input>),
        Periods { tick, compare }: Periods,
    ) -> Self {
        let started = Instant::now();
        Self {
            shared_status: Arc::new(SharedStatus::new(&engine.core)),
            meters: Meters::new(engine.core.identity().id),
            leader: None,
            status: None,
            engine,
            transport,
            partition: Partition::default(),
            phase: Phase::Serving,
            watchers: Watchers::default(),
            subscribers: Subscribers::default(),
            auditor: Auditor::new(compare),
            callers: Callers::default(),
            inbox,
            inputs,
            errands: Vec::new(),
            awaited_settlements: BTreeMap::new(),
            tick,
            started,
            next_tick: started,
        }
    }

    pub fn inbox(&self) -> &Inbox {
        &self.inbox
    }

    /// Sends what becomes of a call, once it is settled.
    pub fn await_settlement(
        &mut self,
        call @ (object, id): (ObjectId, CallId),
        sender: oneshot::Sender<Settlement>,
    ) {
        match self.engine.core.history(object).map_or(Settlement::Forgotten, |it| it.settlement(id))
        {
            Settlement::Unsettled => {
                let senders = self.awaited_settlements.entry(call).or_default();
                senders.retain(|earlier| !earlier.is_closed());
                senders.push(sender);
            }
            settlement => drop(sender.send(settlement)),
        }
    }

    /// Runs until the replica stops. By the time it returns, the disk and the port are free.
    pub fn run(mut self, announcement: &OnceLock<Stop>) {
        let _span = tracing::info_span!("node", id = self.engine.core.identity().id.0).entered();
        let stop = match panic::catch_unwind(AssertUnwindSafe(|| self.serve())) {
            Ok(Ok(())) => Stop::Shutdown,
            Ok(Err(RoundError::Halt(halt))) => Stop::of(halt, &self.engine.core.committed().meta),
            Ok(Err(RoundError::Storage(why))) => Stop::Storage(why),
            Err(_) => Stop::from(Halt::Diverged("its thread panicked".into())),
        };
        let stop = announcement.get_or_init(|| stop);
        let why = stop.to_string();
        self.shared_status.post_leaving();
        if !matches!(stop, Stop::Shutdown) {
            tracing::error!("{}: {why}", self.engine.core.identity().id);
        }
        let mut certain = self.engine.core.abandon(&why);
        certain.extend(self.inputs.try_iter().filter_map(|input| match input {
            Input::Op { id, .. } => Some((id, Outcome::Unavailable(why.clone()))),
            Input::Message { .. } | Input::SnapshotDone(_) | Input::Errand(_) => None,
        }));
        self.answer(certain);
        self.callers.close(&Outcome::Unknown(why));
    }

    fn serve(&mut self) -> Result<(), RoundError> {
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
            self.observe(now);
            self.wind_down();
        }
        Ok(())
    }

    fn millis(&self, at: Instant) -> Millis {
        at.saturating_duration_since(self.started).as_millis() as Millis
    }

    fn gather(&mut self) {
        let idle = !self.engine.core.is_busy();
        let timeout = if idle { self.next_tick - Instant::now() } else { Duration::ZERO };
        let mut next = self.inputs.recv_timeout(timeout).ok();
        let mut taken = 0;
        let now = Instant::now();
        while let Some(input) = next {
            self.take(input, now);
            taken += 1;
            next = (taken < ROUND_INPUTS_LIMIT).then(|| self.inputs.try_recv().ok()).flatten();
        }
    }

    fn take(&mut self, input: Input, now: Instant) {
        match input {
            Input::Op { id, op: Op::Call(_) | Op::Propose(..) | Op::Create(_), .. }
                if !matches!(self.phase, Phase::Serving) =>
            {
                let refusal = Outcome::Unavailable(
                    "the node is shutting down, or leaving its cluster".into(),
                );
                self.shared_status.post_leaving();
                self.callers.answer(vec![(id, refusal)]);
            }
            Input::Op { id, op, deadline } => {
                self.meters.start(&self.engine.core, id, &op, now);
                self.engine.core.submit(Waiter { op: id, deadline: self.millis(deadline) }, op);
            }
            Input::Message { from, .. } if !self.partition.allow(from.id) => {}
            Input::Message {
                from,
                message: message @ (Message::Audit(_) | Message::Digests(..)),
                ..
            } => {
                if self.engine.core.committed().meta.members.is_admitted(from) {
                    self.auditor.receive(&self.engine.core, from.id, message);
                }
            }
            Input::Message { from, message, .. } => self.engine.core.receive(from, message),
            Input::SnapshotDone(result) => self.engine.core.snapshot_done(result),
            Input::Errand(errand) => self.errands.push(errand),
        }
    }

    pub fn send(&mut self, mut messages: Outbox) {
        messages.retain(|&(to, _)| self.partition.allow(to));
        self.transport.send(messages);
    }

    fn dispatch(&mut self, outputs: Outputs) {
        let Outputs {
            delta,
            settled,
            settled_calls,
            replies,
            messages,
            snapshot_job,
            config_changed,
            releases,
        } = outputs;
        if config_changed {
            self.transport.follow(&self.engine.core.committed().meta);
            self.auditor.forget_former_members(&self.engine.core);
        }
        self.send(messages);
        if !delta.renewed.is_empty() {
            self.shared_status.note_objects(&self.engine.core);
        }
        // Ahead of the answers, so that a client has a call's effect by the time it has its value.
        self.shared_status.post(
            &self.engine.core,
            matches!(self.phase, Phase::Serving),
            Instant::now(),
        );
        self.subscribers.tell(&self.engine, Side::Live, &delta);
        self.subscribers.tell(&self.engine, Side::Settled, &settled);
        if releases > 0 {
            self.meters.count_recalls(releases);
        }
        let mut settled = settled_calls;
        if delta.is_from_snapshot {
            settled.extend(self.awaited_settlements.keys());
        }
        for call in settled {
            let senders = self.awaited_settlements.remove(&call).into_iter().flatten();
            senders.for_each(|sender| self.await_settlement(call, sender));
        }
        self.watchers.tell(&delta);
        self.answer(replies);
        if let Some(snapshot_job) = snapshot_job {
            self.start_snapshot_job(snapshot_job);
        }
    }

    /// Does the work of monitoring that is due after a round.
    fn observe(&mut self, now: Instant) {
        self.engine.sync_time.iter().for_each(|&took| self.meters.count_sync(took));
        let messages = self.auditor.advance(&self.engine, &self.inbox, now);
        if !messages.is_empty() {
            self.send(messages);
        }
        let leader = self.engine.core.leader();
        if mem::replace(&mut self.leader, leader) != leader {
            tracing::info!(leader = leader.map(|id| id.0), "the leader has changed");
        }
        if self.meters.is_due(now) {
            let status = Status::of(self);
            self.meters.refresh(&status, now);
            self.status.iter().for_each(|before| events::report_changes(before, &status));
            self.status = Some(status);
            self.awaited_settlements.retain(|_, senders| senders.iter().any(|it| !it.is_closed()));
        }
    }

    fn answer(&mut self, mut outcomes: Vec<(OpId, Outcome)>) {
        if outcomes.is_empty() {
            return;
        }
        self.meters.finish(&self.engine.core, &outcomes);
        for (_, outcome) in &mut outcomes {
            if let Outcome::Unavailable(why) | Outcome::Unknown(why) = outcome {
                why.extend(self.transport.problems().values().flat_map(|problem| ["; ", problem]));
            }
        }
        self.callers.answer(outcomes);
    }

    fn start_snapshot_job(&mut self, snapshot_job: SnapshotJob) {
        let inbox = self.inbox.clone();
        let id = self.engine.core.identity().id;
        let span = tracing::debug_span!("snapshot");
        let started = Instant::now();
        let failed = |why: &str| Err(Halt::Diverged(format!("no snapshot could be made: {why}")));
        let spawned = thread::Builder::new().name("hamsaz-snapshot".into()).spawn(move || {
            let result =
                panic::catch_unwind(AssertUnwindSafe(|| span.in_scope(|| snapshot_job.run())));
            meters::count_snapshot(id, started.elapsed());
            inbox.push(Input::SnapshotDone(
                result.unwrap_or_else(|_| failed("its thread panicked")),
            ));
        });
        if let Err(why) = spawned {
            self.engine.core.snapshot_done(failed(&why.to_string()));
        }
    }

    pub fn stop_retiring(&mut self) {
        if let Phase::Retiring { .. } = self.phase {
            self.phase = Phase::Serving;
            self.shared_status.post(&self.engine.core, true, Instant::now());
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
            Phase::Retiring { until } if Instant::now() >= until => self.stop_retiring(),
            Phase::Serving | Phase::Retiring { .. } | Phase::Draining { .. } | Phase::Over => {}
        }
    }
}
