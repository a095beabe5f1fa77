//! What must be impossible for an edge to be left out of the plan.

use super::places::Place;
use super::world::{Race, World};
use crate::ir::Object;
use crate::plan::{Fault, Side};
use crate::smt::{Equality, Term, Value, assumption};

/// An edge between the two calls of a race.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edge {
    Conflict,
    /// A conflict even under some of the prover's waivers, which are the bits of this number.
    ConflictBeside(u16),
    /// Two calls get the same result, though in turn each would take something else.
    Duplication,
    /// The call at this position depends on the other.
    Dependency(usize),
    /// Their order can make a difference, refusals and promises included.
    Related,
    /// It can go wrong to run the call at this position first.
    Unsafe(usize),
}

/// A demand on two calls that a change to the code would drop.
pub enum Waiver {
    /// That this place ends the same in both orders.
    Place(Place),
    /// That the entries which the calls add to this sequence are in one order.
    Order(Place),
    /// That the update at this position returns the same in both orders.
    Result(usize),
}

/// The edge is needed if `premise` and any of `failures` can hold together.
#[derive(Clone)]
pub struct Obligation {
    pub premise: Term,
    pub failures: Vec<(Fault, Term)>,
    /// That any failure holds, without the parts that the premise settles.
    pub crux: Term,
    formula: Term,
}

impl Obligation {
    pub fn new(
        edge: Edge,
        waivers: &[&Waiver],
        object: &Object,
        world: &World<'_>,
        race: &Race<'_>,
    ) -> Self {
        let alone = race.calls.each_ref().map(|call| &call.alone);
        let after = &race.after_other;
        let is_valid = world.invariants.hold();
        if let Edge::Dependency(own) = edge {
            let premise = is_valid & alone[1 - own].is_permissible & after[own].is_permissible;
            return Self::of(premise, vec![(Fault::Enabled, !alone[own].is_permissible)]);
        }
        let equality =
            if world.semantics.bound.is_some() { Equality::Exact } else { Equality::Sufficient };
        let premise = is_valid & alone[0].is_permissible & alone[1].is_permissible;
        let results_differ =
            |own: usize| !alone[own].outcome.value.equals(&after[own].outcome.value, equality);
        if edge == Edge::Duplication {
            let get_the_same = alone[0].outcome.value.equals(&alone[1].outcome.value, equality);
            let takes_more = !alone[0].outcome.state.equals(&after[1].outcome.state, equality);
            let failures = vec![(Fault::ResultsDiffer(Side::Second), results_differ(1))];
            return Self::of(premise & get_the_same & takes_more, failures);
        }
        let reversed = &after[0].outcome.state;
        let mut in_order = after[1].outcome.state.clone();
        let mut may_be_stale =
            race.calls.each_ref().map(|it| object.updates[it.update].allow_stale);
        let mut add_the_same = Term::TRUE;
        for waiver in waivers {
            match waiver {
                Waiver::Order(log) => {
                    in_order = log.replaced(&in_order, log.read(reversed));
                    add_the_same =
                        add_the_same & adds_alike(log, race, 0) & adds_alike(log, race, 1);
                }
                Waiver::Place(place) => in_order = place.replaced(&in_order, place.read(reversed)),
                Waiver::Result(update) => {
                    (0..2).for_each(|side| may_be_stale[side] |= race.calls[side].update == *update)
                }
            }
        }
        let mut states_differ = !(reversed.equals(&in_order, equality) & add_the_same);
        if world.semantics.bound.is_some() && add_the_same != Term::TRUE {
            // A witness must also be one for the code as it is.
            states_differ = states_differ & !reversed.equals(&after[1].outcome.state, equality);
        }
        let mut failures = vec![
            (Fault::Rejected(Side::Second), !after[1].is_permissible),
            (Fault::Rejected(Side::First), !after[0].is_permissible),
            (Fault::StatesDiffer, states_differ),
        ];
        for (own, side) in [(1, Side::Second), (0, Side::First)] {
            if !may_be_stale[own] {
                failures.push((Fault::ResultsDiffer(side), results_differ(own)));
            }
        }
        Self::of(premise, failures)
    }

    pub fn of(premise: Term, failures: Vec<(Fault, Term)>) -> Self {
        let any_failure = Term::any(failures.iter().map(|&(_, failure)| failure));
        let crux = assumption(premise).apply(any_failure);
        Self { premise, failures, crux, formula: premise & crux }
    }

    pub fn formula(&self) -> Term {
        self.formula
    }
}

/// That the call at `own` adds the same entries to a sequence alone as after the other call.
fn adds_alike<'p>(log: &Place, race: &Race<'p>, own: usize) -> Term {
    let runs = [
        [&race.state, &race.calls[own].alone.outcome.state],
        [&race.calls[1 - own].alone.outcome.state, &race.after_other[own].outcome.state],
    ];
    // A search has no quantifiers, and is content with the first entry.
    let variables = Term::fresh_variables(usize::from(race.semantics.bound.is_none()));
    let offset = variables.first().copied().unwrap_or(Term::int(0));
    let added = |states: [&Value<'p>; 2]| {
        let [Value::Table(before), Value::Table(after)] = states.map(|it| log.read(it)) else {
            return None;
        };
        let position = [before.span?.end + offset];
        Some((after.has(&position), after.get(&position)))
    };
    let [Some(alone), Some(later)] = runs.map(added) else { return Term::FALSE };
    let are_equal = alone.1.equals(&later.1, Equality::Exact);
    let is_alike = alone.0.equals(later.0) & alone.0.implies(are_equal);
    Term::int(0).at_most(offset).implies(is_alike).for_all(&variables)
}
