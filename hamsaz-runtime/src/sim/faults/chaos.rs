//! One seeded run. The seed picks the cluster, its limits, and how often each fault strikes.

use super::clients::{Calls, Client, Habits};
use super::operator::Operator;
use super::probing::Prober;
use super::remote::RemoteClient;
use crate::format::client::{Failure, Path, Reply};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log::PermitPolicy;
use crate::format::snapshot::{PermitLimits, RetryLimits};
use crate::protocol::op::Op;
use crate::protocol::permits::outside_cover;
use crate::protocol::settings::Settings;
use crate::sim::Finding;
use crate::sim::checks::history::Expectation;
use crate::sim::world::network::{Steps, Weather};
use crate::sim::world::subject::Subject;
use crate::sim::world::{TICK_STEPS, World};
use hamsaz_core::plan::{MethodId, Table};
use std::collections::BTreeMap;
use std::ops::Range;

/// The most calls that a run makes.
const CALLS_LIMIT: usize = 64;
/// The same in a run with a long partition.
const LONG_RUN_CALLS_LIMIT: usize = 400;
/// In a run with hot keys, every call is one of so many.
const HOT_CALLS: usize = 6;
const CLIENTS: usize = 5;
/// In how many steps of a thousand a client acts, while a directory is copied back.
const COPYING_BACK_CALL_RATE: u32 = 25;

/// In how many steps of a thousand each thing happens.
struct Rates {
    call: u32,
    partition: u32,
    crash: u32,
    pause: u32,
    membership: u32,
    policy: u32,
    recovery: u32,
    rollout: u32,
    extra_object: u32,
}

fn one_of<V: Copy, const N: usize>(rng: &mut fastrand::Rng, choices: [V; N]) -> V {
    choices[rng.u32(..N as u32) as usize]
}

fn random_policy(rng: &mut fastrand::Rng, table: &Table) -> PermitPolicy {
    let rates: Vec<_> = table.methods().map(|_| rng.u64(..10)).collect();
    match rng.u8(..12) {
        0 => PermitPolicy::Strong,
        1 | 2 => PermitPolicy::NonBlocking,
        3..6 => PermitPolicy::Blocking(outside_cover(table, |method| rates[method.index()])),
        // No policy may be unsafe, not even one that wishes for permits that conflict.
        6 | 7 => PermitPolicy::Blocking(table.methods().collect()),
        8 | 9 => PermitPolicy::Migrating,
        // A run is too short for the usual lead.
        10 => PermitPolicy::Families { lead: 1 },
        _ => PermitPolicy::Families { lead: 2 },
    }
}

pub struct Chaos {
    pub world: World,
    rates: Rates,
    steps: Steps,
    /// The steps in which one partition lasts. They are none in most runs.
    long_partition: Range<Steps>,
    /// Picks among the hot calls, in a run that has them.
    hot_keys: Option<fastrand::Rng>,
    habits: Habits,
    clients: [Client; CLIENTS],
    remote: Option<RemoteClient>,
    prober: Option<Prober>,
    operator: Operator,
}

impl Chaos {
    pub fn new(mut subject: Subject, seed: u64) -> Finding<Self> {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let settings = Settings {
            snapshot_after_bytes: one_of(rng, [1, 1, 1000, 1 << 20]),
            backlog_bytes: one_of(rng, [1000, 1 << 20, 1 << 20]),
            batch_bytes: one_of(rng, [100, 400, 1 << 16]),
            evict_after_ticks: one_of(rng, [None, None, None, Some(8)]),
        };
        let limits =
            one_of(rng, [RetryLimits::default(), RetryLimits { answers: 2, bytes: 1 << 20 }]);
        let tight = PermitLimits { per_holder: 2, deferred_bytes: 1000 };
        subject.permit_limits =
            one_of(rng, [PermitLimits::default(), PermitLimits::default(), tight]);
        subject.policy = random_policy(rng, &subject.old.definition.table);
        let founders = one_of(rng, [1, 2, 3, 3, 3, 3, 3, 3, 4, 5]);
        if subject.new.is_none() && rng.u8(..4) == 0 {
            subject.new = Some(subject.twin());
        }
        if subject.old.definition.reordering.is_some() {
            subject.weights =
                (1..=founders).map(|id| (ReplicaId(id), one_of(rng, [0, 1, 1, 2]))).collect();
            let budget = one_of(rng, [0, 20, 300]);
            let holds_early = rng.bool();
            let codes = subject.new.iter_mut().chain([&mut subject.old]);
            for plan in codes.filter_map(|code| code.definition.reordering.as_mut()) {
                plan.mode.budget = plan.mode.budget.min(budget);
                plan.mode.hold = if holds_early { 2 } else { plan.mode.hold };
            }
        }
        // Drawn apart, so that a seed picks the same faults whether or not the plan changes.
        let plans = &mut fastrand::Rng::with_seed(!seed);
        if subject.new.is_none() && plans.u8(..4) == 0 {
            subject.replan(plans);
        } else if subject.new.is_none() && plans.u8(..8) == 0 {
            subject.start_in_format_1();
        }
        let mut probes = fastrand::Rng::with_seed(seed.rotate_left(48));
        subject.has_probes = probes.u8(..4) == 0;
        let prober = subject.has_probes.then(|| Prober::new(probes));
        let mut world = World::new(subject, founders, settings, limits, rng.u64(..))?;
        if let Some(version) = world.subject.new.as_ref().map(|code| code.signature().version) {
            let upgrade = world.history.new_call(version, (MethodId(0), Vec::new()));
            world.history.calls[upgrade as usize].open_attempts = 1;
        }
        if let Some(engine) = &mut world.host(ReplicaId(1)).engine {
            engine.core.campaign();
        }
        world.network.weather = Weather {
            lost_percent: one_of(rng, [0, 0, 2, 10, 25]),
            repeated_percent: one_of(rng, [0, 2, 20]),
            stray_percent: one_of(rng, [0, 0, 2, 10]),
            longest_delay: one_of(rng, [1, 2, 4, 7]),
        };
        world.network.bandwidth = one_of(rng, [None, None, None, Some(100), Some(400)]);
        world.job_steps = one_of(rng, [8, 8, 40, 200]);
        let mut rates = Rates {
            call: one_of(rng, [50, 100, 400]),
            partition: one_of(rng, [0, 10, 30]),
            crash: one_of(rng, [0, 10, 30]),
            pause: one_of(rng, [0, 0, 10]),
            membership: one_of(rng, [0, 0, 10, 25]),
            policy: one_of(rng, [0, 0, 5, 20]),
            recovery: one_of(rng, [15, 40, 100]),
            rollout: match world.subject {
                Subject { new: Some(_), .. } => one_of(rng, [20, 60, 200]),
                Subject { replanned: Some(_), .. } => one_of(plans, [20, 60, 200]),
                _ => 0,
            },
            extra_object: one_of(rng, [0, 0, 150]),
        };
        let steps = rng.u64(30..120) * TICK_STEPS;
        let habits = Habits {
            uses_keys: limits == RetryLimits::default(),
            loyal_percent: one_of(rng, [0, 70, 90]),
        };
        let mut apart = fastrand::Rng::with_seed(seed.rotate_left(32));
        let remote =
            (apart.u8(..3) == 0 && !world.reorders()).then(|| RemoteClient::new(apart.fork()));
        world.readers = apart.bool().then_some(apart);
        let mut jobs = fastrand::Rng::with_seed(seed.rotate_left(16));
        world.failing_jobs = (jobs.u8(..4) == 0).then_some(jobs);
        let mut postponing = fastrand::Rng::with_seed(seed.rotate_left(52));
        world.postponing = postponing.bool().then_some(postponing);
        let mut offline = fastrand::Rng::with_seed(seed.rotate_left(40));
        let mut long_partition = 0..0;
        if world.reorders() && offline.u8(..10) == 0 {
            long_partition = steps / 8..steps * 3 / 4;
            rates.call = 800;
        }
        let hot_keys = (world.reorders() && offline.u8(..4) == 0).then_some(offline);
        Ok(Self {
            long_partition,
            hot_keys,
            world,
            remote,
            prober,
            rates,
            steps,
            habits,
            clients: Default::default(),
            operator: Operator::default(),
        })
    }

    pub fn run(&mut self, calls: Calls<'_>) -> Finding {
        let Some(mut rng) = self.hot_keys.take() else { return self.run_with(calls) };
        let mut hot = BTreeMap::new();
        self.run_with(&mut |version| {
            let call = hot.entry((version.0, rng.usize(..HOT_CALLS)));
            call.or_insert_with(|| calls(version)).clone()
        })
    }

    fn run_with(&mut self, calls: Calls<'_>) -> Finding {
        let is_long = !self.long_partition.is_empty();
        let calls_limit = if is_long { LONG_RUN_CALLS_LIMIT } else { CALLS_LIMIT };
        for step in 0..self.steps {
            if is_long && step == self.long_partition.start {
                cut_links(&mut self.world);
                self.world.coverage.long_partitions += 1;
            }
            self.strike(self.long_partition.contains(&step))?;
            for client in &mut self.clients {
                if self.world.history.calls.len() < calls_limit - 1
                    && self.world.rng.u32(..1000) < self.rates.call
                {
                    client.act(&mut self.world, calls, self.habits);
                }
            }
            if let Some(remote) = &mut self.remote {
                if self.world.history.calls.len() < CALLS_LIMIT - 1
                    && self.world.rng.u32(..1000) < self.rates.call
                {
                    remote.act(&mut self.world, calls);
                }
                remote.step(&mut self.world);
            }
            if self.world.rng.u32(..1000) < self.rates.extra_object {
                self.world.use_extra_object(calls);
            }
            if self.world.rng.u32(..1000) < self.rates.rollout {
                self.world.roll_one()?;
            }
            if let Some(prober) = &mut self.prober {
                prober.act(&mut self.world)?;
            }
            self.operator.persist(&mut self.world);
            self.world.step()?;
            if let Some(remote) = &mut self.remote {
                remote.note_heartbeat(&self.world);
            }
        }
        self.world.end_faults()?;
        if self.world.subject.new.is_some() || self.world.subject.replanned.is_some() {
            self.world.finish_rollout()?;
        }
        self.world.run_until("the changes of membership being made", |world| {
            self.operator.persist(world);
            self.operator.is_done()
        })?;
        self.world.settle()?;
        if let Some(prober) = &mut self.prober {
            prober.finish(&mut self.world)?;
        }
        self.count();
        self.copy_back_at_times(calls)
    }

    /// This comes last, as the other checks do not hold after it.
    fn copy_back_at_times(&mut self, calls: Calls<'_>) -> Finding {
        let Self { world, clients, habits, .. } = self;
        if world.reorders() || world.settings.evict_after_ticks.is_some() || world.rng.u8(..4) > 0 {
            return Ok(());
        }
        world.copy_a_directory_back(&mut |world| {
            for client in clients.iter_mut() {
                if world.rng.u32(..1000) < COPYING_BACK_CALL_RATE {
                    client.act(world, calls, *habits);
                }
            }
        })
    }

    fn strike(&mut self, keeps_links: bool) -> Finding {
        let Self { world, rates, operator, .. } = self;
        let [partition, crash, pause, membership, heal, restart] = [
            rates.partition,
            rates.crash,
            rates.pause,
            rates.membership,
            rates.recovery,
            rates.recovery,
        ]
        .map(|rate| world.rng.u32(..1000) < rate);
        if partition && !keeps_links {
            cut_links(world);
        }
        if crash {
            crash_some(world);
        }
        if let Some(id) = pause.then(|| world.pick_running()).flatten() {
            world.host(id).paused_until = world.now + world.rng.u64(1..30) * TICK_STEPS;
            world.host(id).is_busy = world.rng.bool();
        }
        if membership {
            operator.start_change(world)?;
        }
        if world.rng.u32(..1000) < rates.policy
            && let Some(id) = world.pick_running()
        {
            let policy = random_policy(&mut world.rng, &world.subject.old.definition.table);
            world.submit(id, Op::SetPolicy(ObjectId::FIRST, policy), Expectation::Nothing, 20);
            world.coverage.policy_changes += 1;
        }
        if world.rng.u32(..1000) < rates.policy
            && let Some(id) = world.pick_running()
            && let Some(engine) = &mut world.host(id).engine
        {
            engine.core.wind_down();
        }
        if heal && !keeps_links {
            world.network.heal();
        }
        if restart {
            let down =
                world.hosts.iter().filter(|(_, host)| host.engine.is_none() && !host.retired);
            let down: Vec<_> = down.map(|(&id, _)| id).collect();
            world.pick(&down).map_or(Ok(()), |id| world.restart(id))?;
        }
        Ok(())
    }

    fn count(&mut self) {
        let members = self.world.newest_state().map(|committed| &committed.meta.members);
        let removed =
            self.world.hosts.keys().filter(|&&id| members.is_some_and(|it| it.is_removed(id)));
        self.world.coverage.evictions = removed.count() as u64 - self.world.coverage.nodes_removed;
        let World { history, coverage, .. } = &mut self.world;
        for call in &history.calls {
            match (&call.verdict, call.answered_locally_by) {
                (Some((Ok(_), _)), Some(_)) => coverage.local_calls += 1,
                (Some((Ok(_), _)), None) => coverage.ordered_calls += 1,
                (Some((Err(_), _)), _) => coverage.rejected_calls += 1,
                (None, _) => {}
            }
        }
        for outcome in history.attempts.iter().filter_map(|attempt| attempt.outcome.as_ref()) {
            coverage.unknown_outcomes += u64::from(matches!(outcome, Err(Failure::Unknown(..))));
            coverage.calls_from_shares +=
                u64::from(matches!(outcome, Ok(Reply::Judged(_, Path::Escrow))));
            coverage.calls_under_permits +=
                u64::from(matches!(outcome, Ok(Reply::Judged(_, Path::Permit))));
            coverage.calls_after_recalls +=
                u64::from(matches!(outcome, Ok(Reply::Judged(_, Path::Recall))));
        }
    }
}

/// Splits the nodes in two, or cuts links at random, each in one direction.
fn cut_links(world: &mut World) {
    let sides = world.rng.u64(..);
    let splits = world.rng.u8(..3) > 0;
    world.network.heal();
    world.coverage.partitions += 1;
    for &from in world.hosts.keys() {
        for &to in world.hosts.keys() {
            let apart = (sides >> from.0) & 1 != (sides >> to.0) & 1;
            if if splits { apart } else { world.rng.u8(..3) == 0 } {
                world.network.cut.insert((from, to));
            }
        }
    }
}

fn crash_some(world: &mut World) {
    let leader = world.running().find_map(|(id, core)| (core.leader() == Some(id)).then_some(id));
    let victims: Vec<_> = match world.rng.u8(..10) {
        0 => world.running().map(|(id, _)| id).collect(),
        1..4 => leader.into_iter().collect(),
        _ => world.pick_running().into_iter().collect(),
    };
    for id in victims {
        world.coverage.crashes += 1;
        match world.rng.u8(..8) {
            0 => world.stop(id),
            1..4 => world.crash(id),
            _ => world.host(id).disk.fail_at_next_sync(true),
        }
    }
}
