//! The end of a run: faults stop, and the cluster must make progress and agree.

use super::history::Expectation;
use super::linearizability;
use crate::format::client::{Answer, Reply};
use crate::format::ids::{Frontier, ObjectId, ReplicaId};
use crate::protocol::Core;
use crate::protocol::op::{Op, OpId};
use crate::sim::world::network::{Steps, Weather};
use crate::sim::world::probe::Probe;
use crate::sim::world::traced::Traced;
use crate::sim::world::{TICK_STEPS, World, shown};
use crate::sim::{Check, Fault, Finding};
use std::collections::{BTreeMap, BTreeSet};

/// How long a healed cluster gets for each thing that it is asked to do.
pub const TIMEOUT_TICKS: Steps = 400;

impl World {
    pub fn end_faults(&mut self) -> Finding {
        self.network.heal();
        self.network.weather = Weather::CALM;
        self.failing_jobs = None;
        self.postponing = None;
        for id in self.hosts.keys().copied().collect::<Vec<_>>() {
            let host = self.host(id);
            host.paused_until = 0;
            host.disk.fail_at_next_sync(false);
            self.restart(id)?;
        }
        Ok(())
    }

    pub fn run_until(&mut self, what: &str, mut reached: impl FnMut(&mut Self) -> bool) -> Finding {
        let deadline = self.now + TIMEOUT_TICKS * TICK_STEPS;
        while !reached(self) {
            if self.now >= deadline {
                let why = format!("{TIMEOUT_TICKS} ticks passed without {what}{}", self.describe());
                return Fault::at(Check::Progress, why);
            }
            self.step()?;
        }
        Ok(())
    }

    /// A line on each running replica.
    fn describe(&self) -> String {
        let line = |(id, core): (ReplicaId, &Core)| {
            let Frontier { log_index, vector } = core.frontier();
            let leader = core.leader();
            let conf_state = core.committed().meta.members.conf_state();
            let backlog = core.backlog_bytes();
            format!(
                "\n  {id}: log {log_index}, ahead {vector:?}, backlog {backlog}, leader {leader:?}, {conf_state:?}"
            )
        };
        self.running().map(line).collect()
    }

    pub fn outcome(&self, op: OpId) -> Option<&Answer> {
        self.history.attempts[op.0].outcome.as_ref()
    }

    pub fn members(&self) -> BTreeSet<ReplicaId> {
        self.newest_state()
            .iter()
            .flat_map(|committed| committed.meta.members.iter())
            .map(|(id, _)| id)
            .collect()
    }

    /// Has every member do `op`, which must succeed.
    fn everywhere(
        &mut self,
        what: &str,
        op: &Op,
        promise: impl Fn(&Self, ReplicaId) -> Expectation,
    ) -> Finding {
        let mut ops = Vec::new();
        for id in self.members() {
            if self.core(id).is_none() {
                return Fault::at(Check::Progress, format!("{id} is a member, and has stopped"));
            }
            ops.push((id, self.submit(id, op.clone(), promise(self, id), TIMEOUT_TICKS)));
        }
        self.run_until(what, |world| {
            // An eviction from before the faults ended may still take effect.
            ops.iter().all(|&(id, op)| {
                world.outcome(op) == Some(&Ok(Reply::Done)) || !world.members().contains(&id)
            })
        })
    }

    pub fn flush_promise(&self, node: ReplicaId) -> Expectation {
        Expectation::Logged(self.history.accepted_by(node).collect())
    }

    /// Brings a cluster without faults to rest, and makes the checks that need the whole run.
    pub fn settle(&mut self) -> Finding {
        self.run_until("every member being admitted and given a vote", |world| {
            let members = world.newest_state().map(|committed| &committed.meta.members);
            members.is_some_and(|members| {
                members.iter().all(|(_, m)| m.voter && m.incarnation.is_some())
            })
        })?;
        self.everywhere("a flush on every member", &Op::Flush, Self::flush_promise)?;
        if self.subject.new.is_some() {
            self.check_upgrade()?;
        }
        if let Some(code) = &self.subject.replanned {
            self.check_plan_change(code.definition.plan_id())?;
        }
        self.run_until("an answer to every operation", |world| {
            world.history.attempts.iter().all(|attempt| attempt.outcome.is_some())
        })?;
        self.run_until("every member's calls and timers reaching the log", |world| {
            let meta = world.newest_state().map(|committed| &committed.meta);
            if meta.is_some_and(|it| it.timers.count() > 0) {
                world.clocks.run_out();
                return false;
            }
            let mut cores = world.members().into_iter().filter_map(|id| world.core(id));
            cores.all(|core| {
                let none_deferred = core
                    .committed()
                    .meta
                    .objects
                    .values()
                    .all(|it| it.permits.deferred_count() == 0);
                let none_lingers = core.committed().meta.deletions.all_lingering().len() == 0;
                core.is_drained()
                    && core.frontier().vector.is_empty()
                    && none_deferred
                    && none_lingers
            })
        })?;
        self.everywhere("a read of the whole log", &Op::Latest, |world, _| {
            Expectation::Shown(world.history.log.clone())
        })?;
        if self.reorders() {
            self.finish_settling()?;
        }
        self.check_convergence()?;
        self.coverage.calls_lost_with_a_node += self.history.audit(&self.members())?;
        match self.reorders() {
            true => Ok(()),
            false => linearizability::check(&self.history, &self.subject),
        }
    }

    fn check_convergence(&self) -> Finding {
        let mut first = BTreeMap::new();
        for id in self.members() {
            let Some(engine) = &self.hosts[&id].engine else { continue };
            let committed = engine.core.committed();
            if let Some(name) =
                self.history.made_objects().find(|it| committed.object_named(it).is_none())
            {
                return Fault::at(Check::Durability, format!("{id} lacks the object {name:?}"));
            }
            for object in committed.meta.object_ids() {
                let ordered = &committed.states.0[object];
                if Probe::of(ordered).is_some() {
                    continue;
                }
                let read_state = shown(engine, object);
                let live = engine.core.live(object).map(|(live, _)| live);
                for machine in live.into_iter().chain([ordered, &*read_state.machine]) {
                    let Traced { inner, applied, .. } = Traced::of(machine);
                    if object == ObjectId::FIRST && applied.len() != self.history.log.len() {
                        let why = format!("{id} has other calls than the log");
                        return Fault::at(Check::Convergence, why);
                    }
                    let state = (applied.len(), inner.encode_state());
                    if *first.entry(object).or_insert_with(|| state.clone()) != state {
                        let why = format!("the same calls left {id} in another state");
                        return Fault::at(Check::Convergence, why);
                    }
                }
            }
        }
        Ok(())
    }
}
