//! Rolls a new program out, and now and then back, while the faults go on.

use crate::format::ids::ReplicaId;
use crate::protocol::op::Op;
use crate::protocol::op::Outcome;
use crate::sim::Check;
use crate::sim::Fault;
use crate::sim::Finding;
use crate::sim::checks::history::Expectation;
use crate::sim::checks::quiescence::TIMEOUT_TICKS;
use crate::sim::world::World;
use crate::sim::world::subject::Program;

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

    pub fn check_upgrade(&mut self) -> Finding {
        let Some(&node) = self.members().first() else { return Ok(()) };
        let op = self.submit(node, Op::Upgrade, Expectation::Nothing, TIMEOUT_TICKS);
        self.run_until("the upgrade", |world| world.outcome(op).is_some())?;
        match self.outcome(op) {
            Some(Outcome::Done) => self.coverage.upgrades += 1,
            Some(Outcome::Refused(_)) => self.coverage.upgrades_refused += 1,
            other => return Fault::at(Check::Progress, format!("the upgrade ended as {other:?}")),
        }
        Ok(())
    }
}
