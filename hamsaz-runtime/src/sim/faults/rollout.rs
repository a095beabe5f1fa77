//! Rolls a new program out, and now and then back, while the faults go on.

use crate::format::client::{Failure, Reply};
use crate::format::ids::{PlanId, ReplicaId};
use crate::protocol::op::Op;
use crate::sim::checks::history::Expectation;
use crate::sim::checks::quiescence::TIMEOUT_TICKS;
use crate::sim::world::World;
use crate::sim::world::subject::Program;
use crate::sim::{Check, Fault, Finding};

impl World {
    /// Restarts one node with the other program.
    pub fn roll_one(&mut self) -> Finding {
        let wanted = if self.rng.u8(..6) == 0 { Program::Old } else { Program::New };
        let others = self.hosts.iter().filter(|(_, it)| it.program != wanted && !it.retired);
        let others: Vec<_> = others.map(|(&id, _)| id).collect();
        self.pick(&others).map_or(Ok(()), |id| self.roll(id, wanted))
    }

    fn roll(&mut self, id: ReplicaId, program: Program) -> Finding {
        self.stop(id);
        self.host(id).program = program;
        self.restart(id)
    }

    /// Gives every node the new program. The cluster must then switch, or refuse with a reason.
    pub fn finish_rollout(&mut self) -> Finding {
        let behind = self.hosts.iter().filter(|(_, it)| it.program == Program::Old && !it.retired);
        for id in Vec::from_iter(behind.map(|(&id, _)| id)) {
            self.roll(id, Program::New)?;
        }
        Ok(())
    }

    /// Once every node has the new program, the cluster must come to run by its plan.
    pub fn check_plan_change(&mut self, plan: PlanId) -> Finding {
        self.run_until("the change of plan", |world| {
            let in_force = world.newest_state().map(|it| it.meta.types[0].definition.plan_id());
            in_force == Some(plan)
        })?;
        self.coverage.plan_changes += 1;
        Ok(())
    }

    pub fn check_upgrade(&mut self) -> Finding {
        let Some(&node) = self.members().first() else { return Ok(()) };
        let op = self.submit(node, Op::Upgrade, Expectation::Nothing, TIMEOUT_TICKS);
        self.run_until("the upgrade", |world| world.outcome(op).is_some())?;
        match self.outcome(op) {
            Some(Ok(Reply::Done)) => self.coverage.upgrades += 1,
            Some(Err(Failure::Refused(..))) => self.coverage.upgrades_refused += 1,
            other => return Fault::at(Check::Progress, format!("the upgrade ended as {other:?}")),
        }
        Ok(())
    }
}
