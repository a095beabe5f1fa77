//! Works out which calls can be reordered, and which order of two is safe. It follows the analysis
//! of ECROs in De Porre, "When Sequential Code Meets Replicated Data".
//!
//! A call is *good* in a state if it is permissible there and its promises hold right after it.

use super::growth::Growth;
use super::keys::{self, Found, Numbering};
use super::obligation::{Edge, Obligation};
use super::prover::{Prover, SMALL, View};
use super::session::begin_task;
use super::world::{Call, Race, Step, World};
use crate::ir::{Head, MarkedImpls, Object, Order, Program, Refusal, Update, UpdateBody};
use crate::plan::computed::ComputedKeys;
use crate::plan::{Fault, Key, MethodId, Mode, Reordering, Side};
use crate::smt::{self, Effort, Equality, Outcome, Overflow, Semantics, Term, Texts, Value};
use serde::{Deserialize, Serialize};

/// How two updates relate. `None` is never.
#[derive(Clone, Serialize, Deserialize)]
pub struct Relation {
    pub pair: [MethodId; 2],
    related: Option<Found>,
    /// When it can go wrong to run the left call first, and when the right. Both are keyed from
    /// the left.
    unsafe_first: [Option<Found>; 2],
}

impl Relation {
    /// That of two updates of which nothing is known.
    pub fn unknown(left: usize, right: usize) -> Self {
        let always = || Some((Key::always(), Default::default()));
        let pair = [left, right].map(MethodId::from_index);
        Self { pair, related: always(), unsafe_first: [always(), always()] }
    }

    pub fn find(prover: &mut Prover<'_>, left: usize, right: usize) -> Result<Self, Refusal> {
        let mut key = |edge| {
            prover.obligation(View::Proof, edge)?;
            let is_refuted = prover.refutes(View::Proof, edge, Effort::Matching, |_| Term::TRUE)
                || (prover.search(SMALL, edge, |_| Term::TRUE, |_, _| Vec::new()).is_none()
                    && prover.refutes_at_length(edge, |_| Term::TRUE));
            Ok((!is_refuted).then(|| keys::of_edge(prover, edge, left, right)))
        };
        let related = key(Edge::Related)?;
        let mut unsafe_first = [None, None];
        for first in (0..2 - usize::from(left == right)).filter(|_| related.is_some()) {
            unsafe_first[first] = key(Edge::Unsafe(first))?;
        }
        Ok(Self { pair: [left, right].map(MethodId::from_index), related, unsafe_first })
    }

    fn add_to(self, plan: &mut Reordering, numbering: &mut Numbering<'_>) {
        let Self { pair: pair @ [left, right], related, unsafe_first: [left_first, right_first] } =
            self;
        let [related, left_first, right_first] =
            [related, left_first, right_first].map(|found| Some(numbering.adopt(pair, found?)));
        related.into_iter().for_each(|key| plan.related.add_conflict(left, right, key));
        left_first.into_iter().for_each(|key| plan.add_unsafe_order(left, right, key));
        right_first.into_iter().for_each(|key| plan.add_unsafe_order(right, left, key.flipped()));
    }
}

/// The plan with these relations. Their computed keys are added to `numbering`.
pub fn plan(mode: Mode, relations: Vec<Relation>, numbering: &mut Numbering<'_>) -> Reordering {
    let mut plan = Reordering::new(mode, numbering.keys.len());
    relations.into_iter().for_each(|relation| relation.add_to(&mut plan, numbering));
    for method in plan.related.methods() {
        let keys = numbering.keys[method.index()].iter().map(|it| it.key.clone()).collect();
        let layouts = numbering.layouts(method.index());
        plan.related.set_computed_keys(method, ComputedKeys { layouts, keys });
    }
    plan
}

/// A call, on the state of the race and after the other call.
struct Runs<'a, 'p> {
    world: &'a World<'p>,
    call: &'a Call<'p>,
    /// The state before it and its run, for each.
    runs: [(&'a Value<'p>, &'a Step<'p>); 2],
}

impl<'a, 'p> Runs<'a, 'p> {
    fn new(world: &'a World<'p>, race: &'a Race<'p>, own: usize) -> Self {
        let call = &*race.calls[own];
        let after_other = &race.calls[1 - own].alone.outcome.state;
        Self {
            world,
            call,
            runs: [(&race.state, &call.alone), (after_other, &race.after_other[own])],
        }
    }

    fn is_good(&self) -> Result<[Term; 2], Refusal> {
        let [first, second] = self.runs.map(|(before, step)| {
            Ok(step.is_permissible & self.world.upholds(self.call, before, &step.outcome.state)?)
        });
        Ok([first?, second?])
    }

    /// That the call was made in some other state, and whether its promises from there hold
    /// before and after the other call.
    fn earlier_promises(&self) -> Result<(Term, [Term; 2]), Refusal> {
        let Some([(origin, is_valid), _]) = &self.world.other_states else {
            return Ok((Term::TRUE, [Term::TRUE; 2]));
        };
        let holds_in = |state| self.world.upholds(self.call, origin, state);
        Ok((*is_valid, [holds_in(self.runs[0].0)?, holds_in(self.runs[1].0)?]))
    }

    /// That the two runs give other values, or make other promises.
    fn differ(&self, object: &Object, equality: Equality) -> Result<Term, Refusal> {
        let [(first_state, first), (second_state, second)] = self.runs;
        let may_be_stale = Term::from(object.updates[self.call.update].allow_stale);
        let values = !may_be_stale & !first.outcome.value.equals(&second.outcome.value, equality);
        let Some([_, (later, is_valid)]) = &self.world.other_states else { return Ok(values) };
        let holds_later = |before| self.world.upholds(self.call, before, later);
        Ok(values | (*is_valid & !holds_later(first_state)?.equals(holds_later(second_state)?)))
    }

    /// That one run returns an `Err`, and the other not the same. It is settled like a value.
    fn errors_differ(&self, object: &Object, equality: Equality) -> Term {
        let [first, second] = self.runs.map(|(_, step)| &step.outcome);
        let errs = |it: &Outcome<'_>| it.returns_error & !smt::Fault::any(&it.faults);
        let may_be_stale = Term::from(object.updates[self.call.update].allow_stale);
        let only_one_errs = !errs(first).equals(errs(second));
        let values_differ = errs(first) & !first.error.equals(&second.error, equality);
        !may_be_stale & (only_one_errs | values_differ)
    }
}

/// The obligation of [`Edge::Related`] or [`Edge::Unsafe`].
pub fn obligation<'p>(
    edge: Edge,
    object: &Object,
    world: &World<'p>,
    race: &Race<'p>,
) -> Result<Obligation, Refusal> {
    let sides = [0, 1].map(|own| Runs::new(world, race, own));
    let good = [sides[0].is_good()?, sides[1].is_good()?];
    let mut failures = Vec::new();
    if let Edge::Unsafe(first) = edge {
        let (was_made, [before, after]) = sides[first].earlier_promises()?;
        let [second_alone, second_after] = good[1 - first];
        failures.push(good[first][0] & second_alone & !second_after);
        failures.push(was_made & before & second_alone & !after);
    } else {
        let equality =
            if world.semantics.bound.is_some() { Equality::Exact } else { Equality::Sufficient };
        let [one, other] = race.after_other.each_ref().map(|step| &step.outcome.state);
        failures.push(Term::all(good.concat()) & !one.equals(other, equality));
        for (own, side) in sides.iter().enumerate() {
            let [alone, after_other] = good[own];
            let other_runs = good[1 - own][0];
            let (was_made, [before, after]) = side.earlier_promises()?;
            failures.push(other_runs & !alone.equals(after_other));
            failures.push(other_runs & alone & side.differ(object, equality)?);
            failures.push(other_runs & side.errors_differ(object, equality));
            failures.push(other_runs & was_made & !before.equals(after));
        }
    }
    let failures = failures.into_iter().map(|failure| (Fault::StatesDiffer, failure));
    Ok(Obligation::of(world.invariants.hold(), failures.collect()))
}

/// Runs the code of an object that no solver looks at, only to see that the order of a hash
/// collection cannot show, that only updates draw, and that the marked impls that std relies on
/// are lawful.
pub fn run_without_solver(program: &Program, object: &Object) -> Result<(), Vec<Refusal>> {
    let is_hashed = |of: &crate::ir::Type| {
        matches!(of.head, Head::Map(Order::Hashed) | Head::Set(Order::Hashed))
    };
    let mut types = program.functions.iter().flat_map(|function| &function.types);
    let has_marked_impls = program.adts.iter().any(|adt| adt.impls != MarkedImpls::default());
    if has_marked_impls || program.has_draws || types.any(|of| program.holds(of, &is_hashed)) {
        let texts = Texts::new(&program.texts);
        // An overflow that only one order of a hash collection meets shows that order.
        let growth = Growth::of(program, &texts, object)?;
        let semantics = Semantics::new(
            program,
            &texts,
            &object.state.arguments,
            Overflow::Checked(&growth.exact_sites),
        );
        let mut world =
            World::new(semantics, object, &|path| growth.limit(path)).map_err(|it| vec![it])?;
        (0..object.updates.len()).try_for_each(|it| world.admit(it)).map_err(|it| vec![it])?;
        let read = object
            .updates
            .iter()
            .enumerate()
            .filter(|(_, it)| matches!(it.body, UpdateBody::Analysed(_)));
        let refusal = |(update, Update { name, .. }): (_, &Update)| {
            begin_task(|| format!("running {name}"));
            let call = world.call(update, Side::First);
            call.and_then(|call| world.upholds(&call, &world.state, &world.state)).err()
        };
        let refusals: Vec<_> = read.filter_map(refusal).collect();
        if !refusals.is_empty() {
            return Err(refusals);
        }
    }
    Ok(())
}
