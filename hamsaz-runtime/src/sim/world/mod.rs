//! A cluster whose time, disks and network are ours. It checks each replica after each round.

mod clocks;
pub mod disk;
pub mod network;
pub mod probe;
pub mod subject;
pub mod traced;

use super::checks::history::{ClientHistory, Expectation};
use super::checks::optimistic::Settling;
use super::{Check, Coverage, Fault, Finding};
use crate::format::client::Consistency;
use crate::format::encoding::Unusable;
use crate::format::frame;
use crate::format::ids::{CodeVersion, GroupId, Identity, Incarnation, ObjectId, ReplicaId};
use crate::format::peer::{Message, Outbox};
use crate::format::snapshot::{MemberInfo, RetryLimits};
use crate::group::engine::{Engine, RoundEnd, RoundError};
use crate::planted::planted;
use crate::protocol::committed::CommittedState;
use crate::protocol::disk::Stored;
use crate::protocol::jobs::Job;
use crate::protocol::op::{Millis, Op, OpId, Replies, Submission, Waiter};
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::protocol::{Core, EarlyOutputs, Halt, Outputs};
use crate::storage::{Contents, Store};
use crate::view::shown::ReadState;
use clocks::Clocks;
use disk::{SimDisk, Unsynced};
use network::{SimNetwork, Steps};
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use subject::{Program, Subject};
use traced::{TraceId, Traced};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The steps in a tick. A message takes at least one.
pub const TICK_STEPS: Steps = 3;

pub struct Host {
    pub disk: SimDisk,
    /// `None` while it is down.
    pub engine: Option<Box<Engine>>,
    /// It is never started again.
    pub retired: bool,
    /// It runs on an empty disk under an id that is taken, and is meant to be turned away.
    pub impostor: bool,
    pub paused_until: Steps,
    /// Its pause is a slow update, during which another thread gives signs of life.
    pub is_busy: bool,
    pub program: Program,
    has_input: bool,
    /// The work of its other threads, each with the time at which it is done.
    jobs: Vec<(Steps, Job)>,
    /// The calls that it has shown, which it must go on showing.
    shown: Vec<TraceId>,
    /// The states that its readers hold on to.
    held: Vec<Arc<ReadState>>,
}

pub struct World {
    pub subject: Subject,
    pub settings: Settings,
    pub rng: fastrand::Rng,
    pub now: Steps,
    pub clocks: Clocks,
    pub hosts: BTreeMap<ReplicaId, Host>,
    pub network: SimNetwork,
    pub history: ClientHistory,
    pub settling: Settling,
    pub coverage: Coverage,
    /// A hash of every frame that was delivered.
    pub digest: u64,
    /// What the founders start from.
    pub founding: Snapshot,
    pub founders: Vec<ReplicaId>,
    /// The share of its unsynced sectors that a disk keeps when it fails. `None` draws one.
    pub kept_percent: Option<u64>,
    /// How long a snapshot or a migration may take.
    pub job_steps: Steps,
    /// Decides which jobs cannot be run, as when no thread can be started, if any fail.
    pub failing_jobs: Option<fastrand::Rng>,
    /// A directory was copied back, so the promises that rest on disks no longer hold.
    pub is_copied_back: bool,
    /// Decides which states are held across updates, if any are.
    pub readers: Option<fastrand::Rng>,
    /// Decides which of the rounds that may be postponed are, if any.
    pub postponing: Option<fastrand::Rng>,
    pub callers_without_copy: BTreeSet<OpId>,
}

impl World {
    pub fn new(
        subject: Subject,
        founders: u64,
        settings: Settings,
        limits: RetryLimits,
        seed: u64,
    ) -> Finding<Self> {
        let founder = MemberInfo { address: String::new(), incarnation: None, voter: true };
        let members = (1..=founders).map(|id| (ReplicaId(id), founder.clone())).collect();
        let mut world = Self {
            founding: Snapshot::of(&subject.blank(limits).bootstrap(
                "simulated",
                members,
                &subject.weights,
            )),
            founders: (1..=founders).map(ReplicaId).collect(),
            clocks: Clocks::new(subject.start_time, seed),
            subject,
            settings,
            rng: fastrand::Rng::with_seed(seed),
            now: 0,
            hosts: BTreeMap::new(),
            network: SimNetwork::new(),
            history: ClientHistory::default(),
            settling: Settling::default(),
            coverage: Coverage::default(),
            digest: 0,
            kept_percent: None,
            job_steps: 8,
            failing_jobs: None,
            is_copied_back: false,
            readers: None,
            postponing: None,
            callers_without_copy: BTreeSet::new(),
        };
        for id in 1..=founders {
            world.install(ReplicaId(id), &world.founding.clone())?;
        }
        Ok(world)
    }

    /// Starts a replica on a new disk.
    pub fn install(&mut self, id: ReplicaId, snapshot: &Snapshot) -> Finding {
        let identity = Identity { id, incarnation: Incarnation(self.rng.u64(..)) };
        let mut contents =
            Contents { cluster: String::new(), stored: Stored::new(identity, snapshot) };
        let disk = SimDisk::default();
        self.settling.settled_at.remove(&id);
        // Few enough that checkpoints are common, and a power failure often hits one.
        let wal_blocks = [1, 4, 16][self.rng.u8(..3) as usize];
        let store = Store::create(disk.files(), wal_blocks, &mut contents);
        let store = store.map_err(|why| unrecoverable(id, why))?;

        let program = self.hosts.values().map(|host| host.program).next().unwrap_or_default();
        self.hosts.insert(
            id,
            Host {
                disk,
                program,
                engine: None,
                retired: false,
                impostor: false,
                paused_until: 0,
                is_busy: false,
                has_input: false,
                jobs: Vec::new(),
                shown: Vec::new(),
                held: Vec::new(),
            },
        );
        self.boot(id, store, contents)
    }

    pub fn restart(&mut self, id: ReplicaId) -> Finding {
        let host = self.host(id);
        if host.engine.is_some() || host.retired {
            return Ok(());
        }
        host.disk.power_on();
        let (store, contents) =
            Store::open(host.disk.files(), 0).map_err(|why| unrecoverable(id, why))?;
        store.remove_leftovers();
        self.boot(id, store, contents)
    }

    fn boot(&mut self, id: ReplicaId, store: Store, contents: Contents) -> Finding {
        let catalog = self.subject.catalog(self.hosts[&id].program);
        let settings = self.settings.clone();
        let engine =
            Engine::new(contents.stored, catalog, settings, self.rng.u64(..)).map(|engine| {
                if planted!(NoSyncBeforeReply) {
                    engine.on(Unsynced(store))
                } else {
                    engine.on(store)
                }
            });
        if matches!(engine, Err(Unusable::Foreign(_))) && self.update_program(id) {
            return self.restart(id);
        }
        let mut engine = engine.map_err(|why| unrecoverable(id, why))?;
        engine.core.stamp_with(self.clocks.boot(id, self.now));
        let host = self.host(id);
        host.engine = Some(Box::new(engine));
        host.has_input = true;
        self.check_shown(id, true)
    }

    /// Does what an operator would for a node whose program is too old. False if there is no newer one.
    fn update_program(&mut self, id: ReplicaId) -> bool {
        let was = mem::replace(&mut self.host(id).program, Program::New);
        was == Program::Old && self.subject.new.is_some()
    }

    /// The version of the handles in a node's program.
    pub fn version_at(&self, id: ReplicaId) -> CodeVersion {
        self.subject.newest(self.hosts[&id].program).signature().version
    }

    pub fn crash(&mut self, id: ReplicaId) {
        let drawn = [0, 50, 90, 100][self.rng.u8(..4) as usize];
        let seed = self.rng.u64(..);
        let kept_percent = self.kept_percent.unwrap_or(drawn);
        self.host(id).disk.power_off(seed, kept_percent);
        self.stop(id);
    }

    /// Ends a replica's process. If its disk still has power, its database is closed cleanly.
    pub fn stop(&mut self, id: ReplicaId) {
        let host = self.host(id);
        host.disk.fail_at_next_sync(false);
        host.engine = None;
        host.jobs.clear();
        self.history.orphan(id);
    }

    pub fn host(&mut self, id: ReplicaId) -> &mut Host {
        self.hosts.get_mut(&id).unwrap_or_else(|| panic!("there is no {id}"))
    }

    pub fn core(&self, id: ReplicaId) -> Option<&Core> {
        Some(&self.hosts.get(&id)?.engine.as_ref()?.core)
    }

    pub fn running(&self) -> impl Iterator<Item = (ReplicaId, &Core)> {
        self.hosts.keys().filter_map(|&id| Some((id, self.core(id)?)))
    }

    /// The committed state that has got furthest.
    pub fn newest_state(&self) -> Option<&CommittedState> {
        self.running()
            .map(|(_, core)| core.committed())
            .max_by_key(|committed| committed.meta.index)
    }

    /// Hands an operation to a replica that is running.
    pub fn submit(
        &mut self,
        node: ReplicaId,
        op: Op,
        promise: Expectation,
        timeout_ticks: Steps,
    ) -> OpId {
        let waiter = Waiter {
            op: self.history.begin(node, promise),
            deadline: Millis(self.now + timeout_ticks * TICK_STEPS),
        };
        let host = self.host(node);
        host.engine.as_mut().unwrap_or_else(|| panic!("{node} is down")).core.submit(waiter, op);
        host.has_input = true;
        waiter.op
    }

    pub fn submit_call(
        &mut self,
        node: ReplicaId,
        id: TraceId,
        consistency: Consistency,
        timeout_ticks: Steps,
    ) -> OpId {
        let call = &self.history.calls[id as usize];
        let version = call.version;
        let method = call.method;
        let arguments = traced::tag(id, &call.arguments).into();
        let op = Op::Call(Submission {
            object: ObjectId::FIRST,
            version,
            method,
            arguments,
            consistency: consistency.clone(),
            fails_fast: false,
        });
        self.submit(node, op, Expectation::Call(id, consistency), timeout_ticks)
    }

    /// Lets one step of time pass.
    pub fn step(&mut self) -> Finding {
        self.now += 1;
        self.clocks.move_to(self.now);
        for envelope in self.network.arrivals(self.now) {
            let Some(host) = self.hosts.get_mut(&envelope.to) else { continue };
            let Some(engine) = &mut host.engine else { continue };
            self.digest = xxh3_64_with_seed(&envelope.frame, self.digest);
            let message =
                frame::decode_message(GroupId::FIRST, &envelope.frame[frame::PREFIX_BYTES..]);
            let message =
                message.map_err(|why| Fault::new(Check::Progress, format!("a frame: {why}")))?;
            engine.core.receive(envelope.from, message);
            host.has_input = true;
        }
        let mut next = self.hosts.keys().next().copied();
        while let Some(id) = next {
            self.give_sign_of_life(id);
            self.turn(id)?;
            next = self.hosts.range(ReplicaId(id.0 + 1)..).next().map(|(&id, _)| id);
        }
        Ok(())
    }

    fn give_sign_of_life(&mut self, id: ReplicaId) {
        let host = &self.hosts[&id];
        let is_due =
            host.is_busy && host.paused_until > self.now && self.now.is_multiple_of(2 * TICK_STEPS);
        let Some(Engine { core, .. }) = host.engine.as_deref().filter(|_| is_due) else { return };
        for (peer, _) in core.committed().meta.members.iter().filter(|&(peer, _)| peer != id) {
            self.network.send(
                &mut self.rng,
                self.now,
                core.identity(),
                peer,
                &Message::Busy(core.term()),
            );
        }
    }

    fn turn(&mut self, id: ReplicaId) -> Finding {
        let Some(host) = self.hosts.get_mut(&id).filter(|host| host.paused_until <= self.now)
        else {
            return Ok(());
        };
        let Some(engine) = &mut host.engine else { return Ok(()) };
        if (self.now + id.0).is_multiple_of(TICK_STEPS) {
            engine.core.tick(Millis(self.now));
            host.has_input = true;
        }
        for (_, job) in host.jobs.extract_if(.., |(done_at, _)| *done_at <= self.now) {
            if self.failing_jobs.as_mut().is_some_and(|rng| rng.u8(..4) == 0) {
                engine.core.job_done(job.failure("the simulator has made it fail"));
            } else {
                self.coverage.snapshots_made += u64::from(matches!(job, Job::Compact(..)));
                engine.core.job_done(job.run());
            }
            host.has_input = true;
        }
        mem::take(&mut engine.cleanup).run();
        if !mem::take(&mut host.has_input) && !engine.core.is_busy() {
            return Ok(());
        }
        let may_postpone = self.postponing.as_mut().is_some_and(|rng| rng.u8(..4) > 0);
        let keeps_no_copy = |op| self.callers_without_copy.contains(&op);
        match engine.end_round(may_postpone.then_some(keeps_no_copy)) {
            Ok(RoundEnd::Synced(outputs)) => self.take_outputs(id, *outputs),
            Ok(RoundEnd::Postponed(EarlyOutputs { replies, messages })) => {
                host.has_input = true;
                self.coverage.rounds_postponed += 1;
                self.coverage.answers_before_sync += replies.len() as u64;
                self.hand_out(id, replies, messages)
            }
            Err(RoundError::Storage(_)) if host.disk.is_off() => {
                self.coverage.torn_writes += 1;
                self.crash(id);
                Ok(())
            }
            Err(RoundError::Storage(why)) => Err(unrecoverable(id, why)),
            Err(RoundError::Halt(halt)) => self.take_halt(id, halt),
        }
    }

    fn take_outputs(&mut self, id: ReplicaId, outputs: Outputs) -> Finding {
        self.observe_settling(id, &outputs)?;
        let Outputs { delta, replies, messages, jobs, .. } = outputs;
        if !delta.is_empty() {
            self.coverage.snapshots_installed += u64::from(delta.is_from_snapshot);
            self.check_shown(id, delta.renewed.contains(&ObjectId::FIRST))?;
            self.check_extra_objects(id, delta.renewed.iter().chain(delta.applied.keys()))?;
        }
        let Some(host) = self.hosts.get_mut(&id) else { return Ok(()) };
        let Some(engine) = &host.engine else { return Ok(()) };
        host.jobs
            .extend(jobs.into_iter().map(|job| (self.now + self.rng.u64(..self.job_steps), job)));
        if let Some(rng) = self.readers.as_mut().filter(|_| !delta.is_empty()) {
            host.held.retain(|_| rng.bool());
            host.held.extend(rng.bool().then(|| shown(engine, ObjectId::FIRST)));
        }
        self.hand_out(id, replies, messages)
    }

    fn hand_out(&mut self, id: ReplicaId, replies: Replies, messages: Outbox) -> Finding {
        let Some(engine) = self.hosts.get(&id).and_then(|host| host.engine.as_ref()) else {
            return Ok(());
        };
        if !self.reorders() && !self.is_copied_back {
            self.history.observe_log(
                id,
                &Traced::of(&engine.core.committed().states.0[ObjectId::FIRST]).applied,
            )?;
        }
        for (op, outcome) in replies {
            let shown = shown(engine, ObjectId::FIRST);
            // A client's next read ends the round, and so gets the live state.
            let readable = match self.callers_without_copy.remove(&op) {
                true => engine.core.live(ObjectId::FIRST).map(|(machine, _)| machine),
                false => Some(&*shown.machine),
            };
            let ended = self.history.end(op, outcome, readable.map(Traced::of));
            if !self.is_copied_back {
                ended?;
            }
        }
        for (to, message) in messages {
            self.network.send(&mut self.rng, self.now, engine.core.identity(), to, &message);
        }
        Ok(())
    }

    fn take_halt(&mut self, id: ReplicaId, halt: Halt) -> Finding {
        let impostor = self.host(id).impostor;
        match halt {
            Halt::Stale { .. } | Halt::Forked { .. } if self.is_copied_back => {
                self.coverage.stops_after_copying_back += 1
            }
            Halt::Stale { .. } | Halt::Removed { .. } if impostor => {
                self.coverage.impostors_refused += 1
            }
            Halt::Removed { lost } => {
                let calls = lost
                    .iter()
                    .filter(|call| call.object == ObjectId::FIRST)
                    .filter_map(|call| Some(traced::untag(&call.arguments).ok()?.0));
                self.coverage.calls_handed_back += lost.len() as u64;
                self.history.handed_back.insert(id, calls.collect());
            }
            Halt::Stale { evidence, .. } | Halt::Forked { evidence, .. } => {
                return Fault::at(
                    Check::Durability,
                    format!("{id} lost some of its disk: {evidence}"),
                );
            }
            Halt::Outdated(_) if self.update_program(id) => {
                self.stop(id);
                return self.restart(id);
            }
            Halt::Diverged(why) | Halt::Outdated(why) => {
                return Fault::at(Check::Invariants, format!("{id} halted: {why}"));
            }
        }
        let outcomes =
            self.host(id).engine.as_mut().map(|engine| engine.core.abandon("it stopped"));
        for (op, outcome) in outcomes.unwrap_or_default() {
            self.history.end(op, outcome, None)?;
        }
        self.host(id).retired = true;
        self.stop(id);
        Ok(())
    }

    /// Checks the state that a replica's readers see. `rebuilt` says that it did not just grow.
    fn check_shown(&mut self, id: ReplicaId, rebuilt: bool) -> Finding {
        if self.is_copied_back {
            return Ok(());
        }
        if self.reorders() {
            return self.check_tentative(id, rebuilt);
        }
        let host = self.host(id);
        let Some(read_state) = host.engine.as_ref().map(|engine| shown(engine, ObjectId::FIRST))
        else {
            return Ok(());
        };
        let Traced { inner, applied, .. } = Traced::of(&*read_state.machine);
        if let Some(name) = inner.broken_invariant() {
            return Fault::at(
                Check::Invariants,
                format!("{id} shows a state that breaks `{name}`"),
            );
        }
        if rebuilt && let Some(call) = host.shown.iter().find(|call| !applied.contains(call)) {
            return Fault::at(
                Check::Durability,
                format!("{id} showed call {call}, and now does not"),
            );
        }
        let first_new = if rebuilt { 0 } else { host.shown.len() };
        if let Some(at) =
            (first_new..applied.len()).find(|&at| applied[..at].contains(&applied[at]))
        {
            return Fault::at(
                Check::ExactlyOnce,
                format!("{id} applied call {} twice", applied[at]),
            );
        }
        host.shown.clone_from(applied);
        Ok(())
    }

    fn check_extra_objects<'a>(
        &self,
        id: ReplicaId,
        changed: impl Iterator<Item = &'a ObjectId>,
    ) -> Finding {
        let Some(engine) = &self.hosts[&id].engine else { return Ok(()) };
        let mut extra_objects = changed.filter(|&&object| object != ObjectId::FIRST);
        match extra_objects
            .find_map(|&object| engine.view.shown(object)?.get().machine.broken_invariant())
        {
            Some(name) => {
                Fault::at(Check::Invariants, format!("{id} shows a state that breaks `{name}`"))
            }
            None => Ok(()),
        }
    }

    pub fn shown_calls(&self, id: ReplicaId) -> &[TraceId] {
        &self.hosts[&id].shown
    }
}

pub fn shown(engine: &Engine, object: ObjectId) -> Arc<ReadState> {
    engine.view.shown(object).expect("a replica shows all its objects").get()
}

fn unrecoverable(id: ReplicaId, why: impl std::fmt::Display) -> Fault {
    Fault::new(Check::Durability, format!("{id} cannot use its disk: {why}"))
}
