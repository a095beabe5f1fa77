//! Puts an old copy in place of one member's directory, which an operator must never do.
//!
//! Answered calls may then be lost, and nodes may stop. But those that go on must agree.

use crate::format::ids::{ObjectId, ReplicaId};
use crate::sim::world::network::Steps;
use crate::sim::world::traced::Traced;
use crate::sim::world::{TICK_STEPS, World, shown};
use crate::sim::{Check, Fault, Finding};
use std::collections::BTreeSet;

/// Long enough for an election, and for some calls after it.
const LONGEST_PHASE_TICKS: Steps = 50;

impl World {
    /// Call this on a cluster at rest. `act` may make calls, and is called before each step.
    pub fn copy_a_directory_back(&mut self, act: &mut dyn FnMut(&mut Self)) -> Finding {
        let mut members = Vec::from_iter(self.members());
        if members.len() < 3 {
            return Ok(());
        }
        self.rng.shuffle(&mut members);
        // The copied node and those that lag are just a majority.
        let copied = members[0];
        let (lagging, ahead) = members[1..].split_at(members.len() / 2);
        let copy = self.host(copied).disk.copy();
        self.is_copied_back = true;

        self.run_apart(lagging, act)?;
        self.stop(copied);
        self.host(copied).disk = copy;
        self.network.heal();
        let apart = if self.rng.u8(..4) == 0 { &[] } else { ahead };
        self.cut_off(apart);
        self.restart(copied)?;
        self.run_apart(apart, act)?;

        self.network.heal();
        self.run_until("the nodes that still run agreeing", |world| world.running_members_agree())
            .map_err(|fault| Fault::new(Check::Convergence, fault.detail))
    }

    fn cut_off(&mut self, side: &[ReplicaId]) {
        for &inside in side {
            for &outside in self.hosts.keys().filter(|id| !side.contains(id)) {
                self.network.cut.extend([(inside, outside), (outside, inside)]);
            }
        }
    }

    fn run_apart(&mut self, side: &[ReplicaId], act: &mut dyn FnMut(&mut Self)) -> Finding {
        self.cut_off(side);
        for _ in 0..self.rng.u64(..LONGEST_PHASE_TICKS * TICK_STEPS) {
            act(self);
            self.step()?;
        }
        Ok(())
    }

    /// Whether they have one log, and show the same calls.
    fn running_members_agree(&self) -> bool {
        let engines = self.members().into_iter().filter_map(|id| self.hosts[&id].engine.as_ref());
        let views = engines.map(|engine| {
            let logged =
                Traced::of(&engine.core.committed().states.0[ObjectId::FIRST]).applied.clone();
            let shown = shown(engine, ObjectId::FIRST);
            (logged, BTreeSet::from_iter(Traced::of(&*shown.machine).applied.clone()))
        });
        BTreeSet::from_iter(views).len() <= 1
    }
}
