//! The loop on a replica's thread: it gathers inputs, ends a round, and hands out the outputs.
//!
//! Whatever arrives during one sync shares the next, which is the group commit.

mod commands;
mod helpers;
mod report;
mod shutdown;

use super::auditor::Auditor;
use super::busy_signal::BusySignal;
use super::callers::{Callers, OpSet};
use super::command::{Command, ReplyTo};
use super::engine::{Engine, RoundEnd, RoundError};
use super::inbox::{Inbox, Input, Operation};
use super::monitoring::events;
use super::monitoring::meters::Meters;
use super::shared_status::SharedStatus;
use super::stop::Stop;
use super::transport::Transport;
use crate::config::{DEFAULT_COMPARE_EVERY, DEFAULT_TICK};
use crate::format::client::{EventBatch, EventQuery, Failure, NodeReport, Settlement, Side};
use crate::format::ids::{FeedId, ObjectId, ReplicaId};
use crate::format::log::CallId;
use crate::format::peer::{Message, Outbox};
use crate::object::Cause;
use crate::partition::Partition;
use crate::protocol::op::{Millis, Replies, Waiter};

use crate::protocol::{Core, EarlyOutputs, Halt, Outputs};
use crate::view::subscribers::Subscribers;
use crate::view::watchers::Watchers;
use std::collections::BTreeMap;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// The most inputs in one round, so that ticks and replies are never far off.
const ROUND_INPUTS_LIMIT: usize = 8192;

/// How long a commit index may wait for another write to share its sync. The readers of this
/// replica see the calls of other replicas and of clients this much later at most.
const LONGEST_POSTPONEMENT: Duration = Duration::from_millis(1);

/// A reader that waits for events.
type AwaitedEvents = (Box<EventQuery>, ReplyTo<Result<EventBatch, Failure>>);

pub struct Periods {
    pub tick: Duration,
    /// Between audits. Zero is never.
    pub compare: Duration,
}

impl Default for Periods {
    fn default() -> Self {
        Self { tick: DEFAULT_TICK, compare: DEFAULT_COMPARE_EVERY }
    }
}

pub struct Driver {
    /// It is first, so that the port is closed before the states are freed.
    transport: Box<dyn Transport>,
    engine: Engine,
    partition: Partition,
    phase: shutdown::Phase,

    // What other threads share.
    pub(super) inbox: Inbox,
    pub(super) callers: Callers,
    pub(super) busy_signal: Arc<BusySignal>,
    pub(super) shared_status: Arc<SharedStatus>,

    inputs: mpsc::Receiver<Input>,
    /// Those that have come during this round, and run after it.
    commands: Vec<Command>,
    callers_without_copy: OpSet,
    /// When the round that is left open must end.
    postponed_until: Option<Instant>,

    // Those who are told of changes.
    watchers: Watchers,
    subscribers: Subscribers,
    awaited_settlements: BTreeMap<(ObjectId, CallId), Vec<ReplyTo<Settlement>>>,
    /// By feed, and then by the token of the reader.
    awaited_events: BTreeMap<FeedId, BTreeMap<u128, AwaitedEvents>>,

    last_cleanup: Option<JoinHandle<()>>,
    auditor: Auditor,
    meters: Meters,
    /// As of the last round.
    leader: Option<ReplicaId>,
    /// As of the last refresh of the meters.
    last_report: Option<NodeReport>,

    tick: Duration,
    started: Instant,
    next_tick: Instant,
}

impl Driver {
    /// `queue` is what [`Inbox::new`] gave.
    pub fn new(
        cluster: &str,
        engine: Engine,
        transport: Box<dyn Transport>,
        queue: (Inbox, mpsc::Receiver<Input>),
        periods: Periods,
    ) -> Self {
        let started = Instant::now();
        let (inbox, inputs) = queue;
        Self {
            shared_status: Arc::new(SharedStatus::new(&engine.core)),
            meters: Meters::new(cluster, engine.core.identity().id),
            busy_signal: Arc::new(BusySignal::new(engine.is_on_disk.clone())),
            last_cleanup: None,
            leader: None,
            last_report: None,
            engine,
            transport,
            partition: Partition::default(),
            phase: shutdown::Phase::Serving,
            watchers: Watchers::default(),
            subscribers: Subscribers::default(),
            auditor: Auditor::new(periods.compare),
            callers: Callers::default(),
            inbox,
            inputs,
            commands: Vec::new(),
            callers_without_copy: OpSet::default(),
            postponed_until: None,
            awaited_settlements: BTreeMap::new(),
            awaited_events: BTreeMap::new(),
            tick: periods.tick,
            started,
            next_tick: started,
        }
    }

    pub(super) fn core(&self) -> &Core {
        &self.engine.core
    }

    /// Runs until the replica stops, and puts why into `announcement`. By the time it returns, the
    /// disk and the port are free.
    pub(super) fn run(mut self, announcement: &OnceLock<Stop>) {
        let id = self.core().identity().id;
        let _span = tracing::info_span!("node", id = id.0).entered();
        let stop = match panic::catch_unwind(AssertUnwindSafe(|| self.serve())) {
            Ok(Ok(())) => Stop::Shutdown,
            Ok(Err(RoundError::Halt(halt))) => Stop::of(halt, &self.core().committed().meta),
            Ok(Err(RoundError::Storage(why))) => Stop::Storage(why.to_string()),
            Err(_) => Stop::from(Halt::Diverged("its thread panicked".into())),
        };
        let stop = announcement.get_or_init(|| stop);
        let why = stop.to_string();
        self.shared_status.post_leaving();
        self.meters.mark_stopped();
        self.busy_signal.stop();
        if !matches!(stop, Stop::Shutdown) {
            tracing::error!("{id}: {why}");
        }
        let mut certain = self.engine.core.abandon(&why);
        let not_started = self.inputs.try_iter().flat_map(Input::into_operations);
        let unavailable = Err(Failure::Unavailable(Cause::Stopped, why.clone()));
        certain.extend(not_started.map(|operation| (operation.id, unavailable.clone())));
        self.answer(certain);
        self.callers.close(&Err(Failure::Unknown(Cause::Stopped, why)));
    }

    fn serve(&mut self) -> Result<(), RoundError> {
        while !self.phase.is_over() {
            self.gather();
            let now = Instant::now();
            if now >= self.next_tick {
                // One tick however late it is. If this thread was paused, making up for that would
                // look like a long silence of the leader, and start an election.
                self.next_tick = now + self.tick;
                self.engine.core.tick(self.millis(now));
            }
            let keeps_no_copy = |op| self.callers_without_copy.contains(op);
            match self.engine.end_round(self.may_postpone(now).then_some(keeps_no_copy))? {
                RoundEnd::Synced(outputs) => self.hand_out(*outputs),
                RoundEnd::Postponed(early) => {
                    self.postponed_until.get_or_insert(now + LONGEST_POSTPONEMENT);
                    self.hand_out_early(early);
                    continue;
                }
            }
            self.postponed_until = None;
            for command in mem::take(&mut self.commands) {
                self.run_command(command);
            }
            self.observe(now);
            self.advance_phase();
        }
        Ok(())
    }

    /// A command reads the core, which must then be no further than the disk.
    fn may_postpone(&self, now: Instant) -> bool {
        self.commands.is_empty()
            && self.phase.takes_calls()
            && self.postponed_until.is_none_or(|until| now < until)
    }

    fn millis(&self, at: Instant) -> Millis {
        Millis(at.saturating_duration_since(self.started).as_millis() as u64)
    }

    /// Waits for an input or the next tick, and then takes all inputs that are there.
    fn gather(&mut self) {
        let until = self.postponed_until.map_or(self.next_tick, |it| it.min(self.next_tick));
        let wait = if self.core().is_busy() { Duration::ZERO } else { until - Instant::now() };
        let Ok(first) = self.inputs.recv_timeout(wait) else { return };
        let now = Instant::now();
        let mut taken = first.count();
        self.take(first, now);
        while taken < ROUND_INPUTS_LIMIT
            && let Ok(input) = self.inputs.try_recv()
        {
            taken += input.count();
            self.take(input, now);
        }
    }

    fn start(&mut self, Operation { id, op, deadline }: Operation, now: Instant) {
        if !self.phase.takes_calls() && op.changes_objects() {
            let why = "the node is shutting down, or leaving its cluster".into();
            self.shared_status.post_leaving();
            return self.callers.answer(vec![(id, Err(Failure::Unavailable(Cause::Stopped, why)))]);
        }
        self.meters.start(&self.engine.core, id, &op, now);
        self.engine.core.submit(Waiter { op: id, deadline: self.millis(deadline) }, op);
    }

    fn take(&mut self, input: Input, now: Instant) {
        match input {
            Input::Op(operation) => {
                self.callers_without_copy.set(operation.id, false);
                self.start(operation, now);
            }
            Input::ClientCalls { calls, keeps_copy } => {
                for call in calls {
                    self.callers_without_copy.set(call.id, !keeps_copy);
                    self.start(call, now);
                }
            }
            Input::Message { from, .. } if !self.partition.allows(from.id) => {}
            // An audit needs a clock and a thread, and changes no state, so it is not the core's.
            Input::Message {
                from,
                message: message @ (Message::Audit(_) | Message::Digests(..)),
                ..
            } => {
                if self.core().committed().meta.members.is_admitted(from) {
                    self.auditor.receive(&self.engine.core, from.id, message);
                }
            }
            Input::Message { from, message, .. } => self.engine.core.receive(from, message),
            Input::JobDone(result) => self.engine.core.job_done(*result),
            Input::Command(command) => self.commands.push(*command),
        }
    }

    fn send(&mut self, mut messages: Outbox) {
        messages.retain(|&(to, _)| self.partition.allows(to));
        self.transport.send(messages);
    }

    fn hand_out_early(&mut self, EarlyOutputs { replies, messages }: EarlyOutputs) {
        // A client learns from this how far a node must be before it may serve it again.
        self.shared_status.post(self.core(), true);
        self.answer(replies);
        self.send(messages);
    }

    /// Lets the outputs of a synced round be seen.
    fn hand_out(&mut self, outputs: Outputs) {
        let Outputs {
            delta,
            settled,
            mut settled_calls,
            mut changed_feeds,
            replies,
            messages,
            jobs,
            garbage: _,
            config_changed,
            new_policies,
            releases,
        } = outputs;
        if config_changed {
            self.transport.follow(&self.engine.core.committed().meta);
            self.auditor.forget_former_members(&self.engine.core);
        }
        self.send(messages);

        // All of this comes before the answers, so that a caller who has a call's value can also see
        // its effect, at a client too.
        if config_changed || !delta.renewed.is_empty() {
            self.shared_status.post_updates(self.core());
        }
        if !(new_policies.is_empty() && delta.renewed.is_empty() && delta.deleted.is_empty()) {
            let objects = new_policies.iter().chain(&delta.renewed).chain(&delta.deleted);
            self.shared_status.post_objects(self.core(), objects.copied());
        }
        self.shared_status.post(self.core(), self.phase.takes_calls());
        self.subscribers.tell(self.engine.shown(), Side::Live, &delta);
        self.subscribers.tell(self.engine.shown(), Side::Settled, &settled);
        if releases > 0 {
            self.meters.count_recalls(releases);
        }
        if delta.is_from_snapshot {
            // A snapshot does not say which calls it has settled.
            settled_calls.extend(self.awaited_settlements.keys());
            changed_feeds.extend(self.awaited_events.keys());
        } else if !delta.deleted.is_empty() {
            settled_calls
                .extend(self.awaited_settlements.keys().filter(|it| delta.deleted.contains(&it.0)));
        }
        for feed in changed_feeds {
            for (query, reply_to) in
                self.awaited_events.remove(&feed).unwrap_or_default().into_values()
            {
                self.await_events(query, reply_to);
            }
        }
        for (object, id) in settled_calls {
            for reply_to in self.awaited_settlements.remove(&(object, id)).unwrap_or_default() {
                self.await_settlement(object, id, reply_to);
            }
        }
        self.watchers.tell(&delta);

        self.answer(replies);
        self.start_cleanup();
        jobs.into_iter().for_each(|job| self.start_job(job));
    }

    /// Does the work of monitoring that is due after a round.
    fn observe(&mut self, now: Instant) {
        let core = &self.engine.core;
        let members = core.committed().meta.members.iter().map(|(id, _)| id);
        let peers = members.filter(|&id| id != core.identity().id && self.partition.allows(id));
        self.busy_signal.note_round(core.term(), peers);
        if let Some(took) = self.engine.apply_time.take() {
            self.engine.core.note_replay_cost(took);
        }
        if let Some(took) = self.engine.sync_time {
            self.meters.count_sync(took);
        }
        let messages = self.auditor.advance(&self.engine, &self.inbox, now);
        if !messages.is_empty() {
            self.send(messages);
        }
        let leader = self.core().leader();
        if mem::replace(&mut self.leader, leader) != leader {
            tracing::info!(leader = leader.map(|id| id.0), "the leader has changed");
        }
        if self.meters.is_due(now) {
            let report = self.report();
            self.meters.refresh(&report, self.transport.certificate_expiry(), now);
            if let Some(before) = &self.last_report {
                events::report_changes(before, &report);
            }
            self.last_report = Some(report);
            self.awaited_settlements.retain(|_, waiting| waiting.iter().any(|it| !it.is_closed()));
            self.awaited_events
                .retain(|_, waiting| waiting.values().any(|(_, it)| !it.is_closed()));
        }
    }

    fn answer(&mut self, mut replies: Replies) {
        if replies.is_empty() {
            return;
        }
        self.meters.finish(&self.engine.core, &replies);
        // The protocol knows that a peer is silent. Only the transport knows why.
        for (_, answer) in &mut replies {
            if let Err(Failure::Unavailable(_, why) | Failure::Unknown(_, why)) = answer {
                why.extend(self.transport.problems().values().flat_map(|problem| ["; ", problem]));
            }
        }
        self.callers.answer(replies);
    }
}
