//! Finds changes to the code that would remove a conflict, and proves that they would.
//!
//! Each change waives one demand, such as that a field ends the same in both orders. The proof is
//! that no conflict is left beside the demands that are waived.

use super::doubt;
use super::obligation::{Edge, Waiver};
use super::places::Place;
use super::prover::{Prover, View};
use super::stale::{self, Answer};
use super::witness::{self, Found};
use super::world::Race;
use crate::ir::{Head, Program, Refusal, Type};
use crate::plan::{Conflict, Evidence, Fault};
use crate::smt::{Effort, Equality, Term};
use serde::{Deserialize, Serialize};

/// How many demands one remedy may waive. Each costs a question.
const WAIVER_LIMIT: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    /// Give the place of this name a type that commutes.
    Retype(String, Shape),
    /// Mark the update of this name `#[allow_stale]`.
    AllowStale(String),
    /// Keep an integer from overflowing, which is already an `Int` or is not.
    Widen { is_int: bool },
}

/// What both calls do to a place.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Shape {
    /// They add entries at its end.
    Log,
    /// They overwrite it.
    Register,
    /// They insert and remove members.
    Set,
    /// They overwrite and remove entries.
    Map,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Remedy {
    /// Together these remove the conflict, and none can be left out.
    pub changes: Vec<Change>,
    /// The logs that both calls add to. Each is a cause, even if there are others.
    pub logs: Vec<String>,
}

/// It may give the conflict a witness that shows a deeper cause than the order of a log.
pub fn find(prover: &mut Prover<'_>, conflict: &mut Conflict) -> Result<Remedy, Refusal> {
    let widen = Change::Widen { is_int: prover.overflows_an_int()? };
    if conflict.overflow_only {
        return Ok(Remedy { changes: vec![widen], logs: Vec::new() });
    }
    let race = prover.race(View::Proof)?;
    let mut places = Vec::new();
    retypable(prover.program, &race, Place::whole(&prover.object.state), &mut places);
    places.truncate(WAIVER_LIMIT);
    let logs = places.iter().filter(|(_, shape)| *shape == Shape::Log);
    let logs: Vec<_> = logs.map(|(place, _)| place.name.clone()).collect();
    let can_overflow = race.after_other.iter().any(|step| step.can_overflow());
    let incurable = Ok(Remedy { changes: Vec::new(), logs: logs.clone() });
    if conflict
        .evidence
        .example()
        .is_some_and(|it| matches!(it.fault, Fault::Rejected(_)) && !it.may_be_overflow)
    {
        return incurable;
    }

    let mut changes = Vec::new();
    for (place, shape) in places {
        changes.push(Change::Retype(place.name.clone(), shape));
        prover.waivers.push(if shape == Shape::Log {
            Waiver::Order(place)
        } else {
            Waiver::Place(place)
        });
    }
    for side in 0..2 - usize::from(conflict.left == conflict.right) {
        let position = race.calls[side].update;
        let update = &prover.object.updates[position];
        let [alone, after] = [&race.calls[side].alone, &race.after_other[side]];
        let may_differ =
            alone.outcome.value.equals(&after.outcome.value, Equality::Sufficient) != Term::TRUE;
        if may_differ
            && !update.allow_stale
            && stale::answer_of(prover, side) == Some(Answer::Report)
        {
            changes.push(Change::AllowStale(update.name.clone()));
            prover.waivers.push(Waiver::Result(position));
        }
    }
    if changes.is_empty() {
        return incurable;
    }
    // A case that is left costs less to find than a proof costs to fail.
    let beside_all = Edge::ConflictBeside((1 << changes.len()) - 1);
    let left = witness::look(prover, 1, beside_all, |_| Term::TRUE);
    let may_be_overflow = left.as_ref().is_none_or(|it| it.example().may_be_overflow);
    let views =
        [(View::Proof, left.is_none()), (View::WithoutOverflow, can_overflow && may_be_overflow)];
    for (view, _) in views.into_iter().filter(|&(_, is_worth_it)| is_worth_it) {
        let Some(needed) = fewest_waivers(prover, view) else { continue };
        let kept = changes.into_iter().enumerate().filter(|(at, _)| needed >> at & 1 == 1);
        let widen = (view == View::WithoutOverflow).then_some(widen);
        return Ok(Remedy { changes: kept.map(|(_, change)| change).chain(widen).collect(), logs });
    }
    match (left.filter(|_| !logs.is_empty()), &conflict.evidence) {
        (Some(Found::Sure(deeper)), _) => conflict.evidence = Evidence::Witness(Box::new(deeper)),
        (Some(Found::Guessed(deeper, open)), Evidence::Unproved(_)) => {
            let doubt = doubt::about(prover.program, open, Some(deeper));
            conflict.evidence = Evidence::Unproved(Box::new(doubt));
        }
        _ => {}
    }
    incurable
}

/// Some of the prover's waivers under which there is proved to be no conflict, as bits.
fn fewest_waivers(prover: &mut Prover<'_>, view: View) -> Option<u16> {
    let count = prover.waivers.len();
    let mut suffice = |waivers: u16| {
        waivers != 0
            && prover.refutes(view, Edge::ConflictBeside(waivers), Effort::Matching, |_| Term::TRUE)
    };
    let all = Some((1 << count) - 1).filter(|&all| suffice(all))?;
    let drop_if_spare =
        |kept: u16, at: usize| Some(kept & !(1 << at)).filter(|&it| suffice(it)).unwrap_or(kept);
    Some((0..count).fold(all, drop_if_spare))
}

/// Collects the places within `place` that may end otherwise in the two orders, and that both
/// calls write in a way for which there is a type that commutes.
fn retypable(program: &Program, race: &Race<'_>, place: Place, found: &mut Vec<(Place, Shape)>) {
    let before = &race.state;
    let alone = race.calls.each_ref().map(|call| &call.alone.outcome.state);
    let ends = race.after_other.each_ref().map(|step| place.terms(&step.outcome.state));
    if ends[0] == ends[1] {
        return;
    }
    let is_flat = |of: &Type| !program.holds(of, &Type::is_growable);
    let keeps_keys = || alone.iter().all(|after| place.terms(after)[0] == place.terms(before)[0]);
    let shape = match place.of.head {
        _ if place.is_struct(program) => None,
        Head::Map(_) if keeps_keys() => None,
        _ if place.name.is_empty() => return,
        Head::Vec | Head::Deque => Some(Shape::Log),
        Head::Set(_) => Some(Shape::Set),
        Head::Map(_) if is_flat(&place.of.arguments[1]) => Some(Shape::Map),
        _ if is_flat(&place.of) => Some(Shape::Register),
        _ => return,
    };
    let Some(shape) = shape else {
        let parts = place.parts(program).into_iter();
        return parts.for_each(|part| retypable(program, race, part, found));
    };
    let around = place.symbols_around(before);
    let mut stored: Vec<_> = before.terms().into_iter().flat_map(Term::symbols).collect();
    stored.retain(|symbol| !around.contains(symbol));
    // Whether an update does no more than add to a log is a matter of its `Usage`.
    let fits = |after| match shape {
        Shape::Log => place.terms(after) != place.terms(before),
        // In one register, a write to one element would undo a concurrent write to another.
        Shape::Register if matches!(place.of.head, Head::Array(_)) => {
            let own: Vec<_> = place.terms(before).into_iter().flat_map(Term::symbols).collect();
            let keeps_elements = place.terms(after).iter().any(|term| term.applies(&own));
            !keeps_elements && place.is_written_blindly([before, after], &stored)
        }
        Shape::Register | Shape::Set | Shape::Map => {
            place.is_written_blindly([before, after], &stored)
        }
    };
    if alone.into_iter().all(fits) {
        found.push((place, shape));
    }
}
