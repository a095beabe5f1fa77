//! The simulated cluster under a test's own direction, for hamsaz's tests of exact traces.

use crate::api::Replicated;
use crate::format::client::{Consistency, Failure, Path, Reply, Settlement};
use crate::format::ids::{CodeVersion, ObjectId, ReplicaId};
use crate::format::log::{CallBatch, Event, MembershipChange, RetryId};
use crate::format::snapshot::RetryLimits;
use crate::object::machine::decode_state;
use crate::object::{Call, Valid};
use crate::protocol::op::{Op, OpId};
use crate::protocol::optimistic::{History, Preference};
use crate::protocol::settings::Settings;
use crate::sim::Finding;
use crate::sim::checks::history::Expectation;
use crate::sim::checks::quiescence::TIMEOUT_TICKS;
use crate::sim::world::subject::Subject;
use crate::sim::world::traced::{TraceId, Traced};
use crate::sim::world::{TICK_STEPS, World};
use std::marker::PhantomData;
use std::sync::Arc;

/// Every method panics if a check of the simulator fails.
pub struct Script<T> {
    world: World,
    object: PhantomData<T>,
}

/// One attempt of one call.
#[derive(Clone, Copy)]
pub struct Made(TraceId, OpId);

#[track_caller]
fn expect<V>(finding: Finding<V>) -> V {
    finding.unwrap_or_else(|fault| panic!("{:?}: {}", fault.check, fault.detail))
}

impl<T: Replicated> Script<T> {
    /// A cluster at rest, led by node 1. Its disks lose all that is not synced.
    pub fn new(initial: T, nodes: u64) -> Self {
        Self::weighted(initial, &vec![1; nodes as usize])
    }

    /// A cluster at rest, with a node for each weight of a vote.
    pub fn weighted(initial: T, weights: &[u32]) -> Self {
        let mut subject = Subject::of(initial);
        let nodes = weights.len() as u64;
        subject.weights = (1..).map(ReplicaId).zip(weights.iter().copied()).collect();
        let settings = Settings { snapshot_after_bytes: 2000, ..Settings::default() };
        let mut world = expect(World::new(subject, nodes, settings, RetryLimits::default(), 0));
        world.kept_percent = Some(0);
        world.host(ReplicaId(1)).engine.iter_mut().for_each(|engine| engine.core.campaign());
        expect(world.settle());
        Self { world, object: PhantomData }
    }

    fn make<R, E>(
        &mut self,
        node: u64,
        call: &Call<T, R, E>,
        consistency: impl Fn(TraceId) -> Consistency,
    ) -> Made {
        let id = self
            .world
            .history
            .new_call(CodeVersion::of::<T>(), (call.method(), call.arguments().to_vec()));
        if self.world.reorders() {
            return Made(
                id,
                self.world.propose(ReplicaId(node), vec![id], Vec::new(), TIMEOUT_TICKS),
            );
        }
        Made(id, self.world.submit_call(ReplicaId(node), id, consistency(id), TIMEOUT_TICKS))
    }

    pub fn call<R, E>(&mut self, node: u64, call: Call<T, R, E>) -> Made {
        self.make(node, &call, |_| Consistency::Local)
    }

    pub fn call_with_key<R, E>(&mut self, node: u64, call: Call<T, R, E>) -> Made {
        self.make(node, &call, keyed)
    }

    /// Repeats a call that was made with a key.
    pub fn retry(&mut self, node: u64, Made(id, _): Made) -> Made {
        Made(id, self.world.submit_call(ReplicaId(node), id, keyed(id), TIMEOUT_TICKS))
    }

    pub fn set_policy(&mut self, policy: &crate::Policy) {
        let committed = self.world.newest_state().expect("a node is running");
        let policy =
            committed.meta.resolve_policy(ObjectId::FIRST, &policy.0).expect("a sound policy");
        let op = Op::SetPolicy(ObjectId::FIRST, policy);
        self.world.submit(ReplicaId(1), op, Expectation::Nothing, TIMEOUT_TICKS);
        self.settle();
    }

    /// Runs until the call is judged, and gives its path.
    pub fn path(&mut self, made: Made) -> Path {
        self.answer(made);
        match self.world.outcome(made.1) {
            Some(Ok(Reply::Judged(_, path))) => *path,
            other => panic!("the call got no verdict: {other:?}"),
        }
    }

    pub fn permits(&self, as_known_to: u64, holder: u64) -> u64 {
        let core = self.world.core(ReplicaId(as_known_to)).expect("the node is running");
        core.committed().meta.objects[ObjectId::FIRST].permits.count_of(ReplicaId(holder))
    }

    pub fn remove(&mut self, asked_at: u64, node: u64) {
        let op = Op::Membership(MembershipChange::Remove(ReplicaId(node)));
        self.world.submit(ReplicaId(asked_at), op, Expectation::Nothing, TIMEOUT_TICKS);
    }

    /// One of `waiting`, `accepted`, `tentative`, `rejected`, `unavailable` and `unknown`.
    pub fn outcome(&self, made: Made) -> &'static str {
        match self.world.outcome(made.1) {
            None => "waiting",
            Some(Ok(Reply::Judged(Ok(_), _)) | Ok(Reply::Done)) => "accepted",
            Some(Ok(Reply::Judged(Err(_), _)) | Err(Failure::Refused(..))) => "rejected",
            Some(Err(Failure::Unavailable(..))) => "unavailable",
            Some(Ok(Reply::Tentative(..))) => "tentative",
            Some(_) => "unknown",
        }
    }

    /// Runs until the call is answered.
    pub fn answer(&mut self, made: Made) -> &'static str {
        self.run_until(|script| script.outcome(made) != "waiting");
        self.outcome(made)
    }

    /// One of `kept`, `dropped` and `unsettled`, for a call that has its receipt.
    pub fn fate(&self, node: u64, made: Made) -> &'static str {
        match self.world.receipt(made.1).and_then(|id| self.world.settlement(ReplicaId(node), id)) {
            Some(Settlement::Settled(Ok(_))) => "kept",
            Some(Settlement::Settled(Err(_))) => "dropped",
            _ => "unsettled",
        }
    }

    /// Has a running node vote for the calls of one origin to go first, until it stops.
    pub fn prefer_calls_of(&mut self, node: u64, origin: u64) {
        let preference: Preference = Arc::new(move |call| (call.id.origin.0 == origin).into());
        let engine = self.world.host(ReplicaId(node)).engine.as_mut().expect("the node is running");
        engine.core.prefer(ObjectId::FIRST, Box::new(move |_| preference.clone()));
    }

    /// How many votes a node has sent, also those that were lost.
    pub fn votes_of(&self, node: u64) -> usize {
        self.world.settling.traffic.votes_of(ReplicaId(node))
    }

    /// Whether a call that has its receipt has reached a node.
    pub fn has(&self, node: u64, made: Made) -> bool {
        let history = self.world.core(ReplicaId(node)).and_then(|it| it.history(ObjectId::FIRST));
        let is_held = |(history, id): (&History, _)| {
            history.tail().contains_key(&id) || history.settlement(id) != Settlement::Unsettled
        };
        history.zip(self.world.receipt(made.1)).is_some_and(is_held)
    }

    /// What a replica shows after each order in which it can get these calls, if their origins
    /// have heard nothing of each other.
    pub fn states_after_every_delivery_order(initial: T, calls: &[(u64, Call<T, ()>)]) -> Vec<T> {
        let event = |(origin, call): &(u64, Call<T, ()>)| {
            let parts = [(call.method(), call.arguments().to_vec().into())].into();
            (ReplicaId(*origin), Event::Call(CallBatch { parts, ..CallBatch::default() }))
        };
        let states = crate::sim::checks::optimistic::every_delivery_order(
            &Valid::new(initial),
            calls.iter().map(event).collect(),
        );
        states.iter().map(|state| decode_state(state).expect("a state decodes")).collect()
    }

    pub fn step(&mut self) {
        expect(self.world.step());
    }

    /// Its position among the calls that the log has applied.
    pub fn log_position(&self, made: Made) -> Option<usize> {
        self.world.history.log.iter().position(|&id| id == made.0)
    }

    pub fn shows(&self, node: u64, made: Made) -> bool {
        self.world.shown_calls(ReplicaId(node)).contains(&made.0)
    }

    pub fn handed_back(&self, node: u64, made: Made) -> bool {
        self.world
            .history
            .handed_back
            .get(&ReplicaId(node))
            .is_some_and(|calls| calls.contains(&made.0))
    }

    pub fn is_running(&self, node: u64) -> bool {
        self.world.core(ReplicaId(node)).is_some()
    }

    pub fn knows_removed(&self, node: u64, removed: u64) -> bool {
        let core = self.world.core(ReplicaId(node));
        core.is_some_and(|core| core.committed().meta.members.is_removed(ReplicaId(removed)))
    }

    pub fn has_ended(&self, node: u64, removed: u64) -> bool {
        let core = self.world.core(ReplicaId(node));
        core.is_some_and(|core| core.committed().meta.members.has_ended(ReplicaId(removed)))
    }

    pub fn snapshots_installed(&self) -> u64 {
        self.world.coverage.snapshots_installed
    }

    pub fn state(&self, node: u64) -> T {
        let core = self.world.core(ReplicaId(node)).expect("the node is running");
        let (live, _) = core.live(ObjectId::FIRST).expect("it was founded with it");
        decode_state(&Traced::of(live).inner.encode_state()).expect("a state decodes")
    }

    /// Drops all messages between `node` and each of `others`.
    pub fn cut(&mut self, node: u64, others: impl IntoIterator<Item = u64>) {
        self.world.network.cut.extend(links(node, others));
    }

    /// Drops only the messages of the log, and lets gossip pass.
    pub fn cut_log(&mut self, node: u64, others: impl IntoIterator<Item = u64>) {
        self.world.network.cut_for_log.extend(links(node, others));
    }

    /// Drops only the gossip of records, and lets the log pass.
    pub fn cut_gossip(&mut self, node: u64, others: impl IntoIterator<Item = u64>) {
        self.world.network.cut_for_gossip.extend(links(node, others));
    }

    /// Limits the bulk data on each link to so many bytes in a tick.
    pub fn throttle(&mut self, bytes_per_tick: u64) {
        self.world.network.bandwidth = Some(bytes_per_tick / TICK_STEPS);
    }

    /// How many bytes of calls and states a node has been sent.
    pub fn data_bytes(&self, node: u64) -> usize {
        self.world.network.data_bytes.get(&ReplicaId(node)).copied().unwrap_or(0)
    }

    /// Has a node spend so many ticks in one update.
    pub fn keep_busy(&mut self, node: u64, ticks: u64) {
        self.world.host(ReplicaId(node)).paused_until = self.world.now + ticks * TICK_STEPS;
        self.world.host(ReplicaId(node)).is_busy = true;
    }

    pub fn term(&self, node: u64) -> u64 {
        self.world.core(ReplicaId(node)).expect("the node is running").term().0
    }

    pub fn heal(&mut self) {
        self.world.network.heal();
    }

    pub fn crash(&mut self, node: u64) {
        self.world.crash(ReplicaId(node));
    }

    pub fn crash_at_next_sync(&mut self, node: u64) {
        self.world.host(ReplicaId(node)).disk.fail_at_next_sync(true);
    }

    /// Crashes a node for good.
    pub fn destroy(&mut self, node: u64) {
        self.crash(node);
        self.world.host(ReplicaId(node)).retired = true;
    }

    pub fn restart(&mut self, node: u64) {
        expect(self.world.restart(ReplicaId(node)));
    }

    pub fn run(&mut self, ticks: u64) {
        (0..ticks * TICK_STEPS).for_each(|_| expect(self.world.step()));
    }

    #[track_caller]
    pub fn run_until(&mut self, reached: impl Fn(&Self) -> bool) {
        let deadline = self.world.now + TIMEOUT_TICKS * TICK_STEPS;
        while !reached(self) {
            assert!(self.world.now < deadline, "the script got stuck");
            expect(self.world.step());
        }
    }

    /// Ends all faults, and makes the checks that end every run.
    pub fn settle(&mut self) {
        expect(self.world.end_faults().and_then(|()| self.world.settle()));
    }
}

fn keyed(id: TraceId) -> Consistency {
    Consistency::Ordered(Some(RetryId::Key(id.to_le_bytes().to_vec())))
}

fn links(
    node: u64,
    others: impl IntoIterator<Item = u64>,
) -> impl Iterator<Item = (ReplicaId, ReplicaId)> {
    others
        .into_iter()
        .flat_map(move |other| [(node, other), (other, node)])
        .map(|(a, b)| (ReplicaId(a), ReplicaId(b)))
}
