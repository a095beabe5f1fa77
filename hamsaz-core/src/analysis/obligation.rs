//! What must be impossible for an edge to be left out of the plan.

use super::world::{Race, World};
use crate::ir::Object;
use crate::plan::{Fault, Side};
use crate::smt::{Equality, Term, assumption};

/// An edge between the two calls of a race.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edge {
    Conflict,
    /// A conflict even if both values may be stale.
    ConflictOfEffects,
    /// A conflict even if both orders ended in one state.
    ConflictBesideStates,
    /// The call at this position depends on the other.
    Dependency(usize),
    /// Their order can make a difference, refusals and promises included.
    Related,
    /// It can go wrong to run the call at this position first.
    Unsafe(usize),
}

/// The edge is needed if `premise` and any of `failures` can hold together.
#[derive(Clone)]
pub struct Obligation {
    pub premise: Term,
    pub failures: Vec<(Fault, Term)>,
}

impl Obligation {
    pub fn new(edge: Edge, object: &Object, world: &World<'_>, race: &Race<'_>) -> Self {
        let alone = race.calls.each_ref().map(|call| &call.alone);
        let after = &race.after_other;
        let is_valid = world.invariants.hold();
        if let Edge::Dependency(own) = edge {
            let premise = is_valid & alone[1 - own].is_permissible & after[own].is_permissible;
            return Self { premise, failures: vec![(Fault::Enabled, !alone[own].is_permissible)] };
        }
        let equality =
            if world.semantics.bound.is_some() { Equality::Exact } else { Equality::Sufficient };
        let mut failures = vec![
            (Fault::Rejected(Side::Second), !after[1].is_permissible),
            (Fault::Rejected(Side::First), !after[0].is_permissible),
            (
                Fault::StatesDiffer,
                !after[0].outcome.state.equals(&after[1].outcome.state, equality),
            ),
        ];
        if edge == Edge::ConflictBesideStates {
            failures.retain(|(fault, _)| *fault != Fault::StatesDiffer);
        }
        for (own, side) in [(1, Side::Second), (0, Side::First)] {
            if edge != Edge::ConflictOfEffects
                && !object.updates[race.calls[own].update].allow_stale
            {
                failures.push((
                    Fault::ResultsDiffer(side),
                    !alone[own].outcome.value.equals(&after[own].outcome.value, equality),
                ));
            }
        }
        Self { premise: is_valid & alone[0].is_permissible & alone[1].is_permissible, failures }
    }

    pub fn formula(&self) -> Term {
        self.premise
            & assumption(self.premise)
                .apply(Term::any(self.failures.iter().map(|&(_, failure)| failure)))
    }
}
