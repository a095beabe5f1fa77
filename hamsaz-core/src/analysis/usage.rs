//! Finds the places that an update relies on in a way that a type which commutes would break.
//!
//! Two calls may overwrite a field that a third update treats as a lock, or push to a list that a
//! third pops. Advice on a field is given only if no update objects.

use super::places::Place;
use super::prover::{Prover, View};
use super::session::begin_task;
use super::world::{Step, World};
use crate::ir::{Refusal, UpdateBody};
use crate::plan::Side;
use crate::smt::{Effort, Equality, Op, Solver, Symbol, Term, Value, Verdict, replacement};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Usage {
    /// The names of the places that must stay as they are.
    pub relies_on: BTreeSet<String>,
}

pub fn of(prover: &mut Prover<'_>, position: usize) -> Result<Usage, Refusal> {
    let program = prover.program;
    let update = &prover.object.updates[position];
    begin_task(|| format!("how {} uses the state", update.name));
    let mut places = vec![Place::whole(&prover.object.state)];
    let world = prover.world(View::Proof)?;
    let call = match update.body {
        UpdateBody::Analysed(_) => Some(world.call(position, Side::First)?),
        UpdateBody::Coordinated(_) => None,
    };
    let mut usage = Usage::default();
    while let Some(place) = places.pop() {
        places.extend(place.parts(program));
        let objects = match (&update.body, &call) {
            _ if place.is_struct(program) => false,
            (_, Some(call)) => relies_on(&place, world, &call.alone),
            (UpdateBody::Coordinated(Some(fields)), _) => {
                place.outermost_field().is_none_or(|field| fields.contains(&field))
            }
            _ => true,
        };
        usage.relies_on.extend(objects.then_some(place.name));
    }
    Ok(usage)
}

fn relies_on(place: &Place, world: &World<'_>, step: &Step<'_>) -> bool {
    let before = &world.state;
    let outcome = &step.outcome;
    let own = place.symbols(before);
    let is_written = place.terms(before) != place.terms(&outcome.state);
    let is_read = || {
        let rest = place.replaced(&outcome.state, Value::unit());
        let terms = [rest.terms(), outcome.value.terms(), vec![outcome.completes()]];
        terms.concat().iter().any(|term| term.applies(&own))
    };
    let verdicts = world.invariants.verdicts.iter().map(|&(_, holds)| holds);
    let mut invariants = verdicts.filter(|holds| holds.applies(&own));
    if place.of.is_sequence() && place.of.is_growable() {
        return invariants.next().is_some()
            || is_read()
            || (is_written && !only_appends(place, before, step, &own));
    }
    if !is_written {
        return false;
    }
    // A write that loses is dropped, which can break an invariant that ties it to another field.
    let near = [&own[..], &place.symbols_around(before)].concat();
    let mut others: Vec<_> = before.terms().into_iter().flat_map(Term::symbols).collect();
    others.retain(|symbol| !near.contains(symbol));
    invariants.any(|holds| holds.applies(&others))
        || is_read()
        || !place.is_written_blindly([before, &outcome.state], &own)
}

/// Whether a call keeps the entries of a sequence, and adds only ones that do not depend on them.
fn only_appends(place: &Place, before: &Value<'_>, step: &Step<'_>, own: &[Symbol]) -> bool {
    let (Value::Table(old), Value::Table(new)) =
        (place.read(before), place.read(&step.outcome.state))
    else {
        return false;
    };
    let Some((old_span, new_span)) = old.span.zip(new.span) else { return false };
    let old_entry = old.element.terms();
    let placeholders: Vec<_> = old_entry.iter().map(|term| Term::dont_care(term.sort())).collect();
    let mut without_old = replacement(&old_entry, &placeholders);
    let added = new.element.map_terms(&mut |term| without_old.apply(term));
    let first_added = added.substitute(&new.keys, &[old_span.end]).terms();
    let reads_entries =
        new_span.end.applies(&Vec::from_iter(old_entry.iter().flat_map(|it| it.symbols())));
    if old_span.start != new_span.start
        || reads_entries
        || decides_by(new_span.end, own)
        || first_added.iter().any(|term| term.applies(own))
    {
        return false;
    }
    let is_kept = new.member & new.element.equals(&old.element, Equality::Sufficient);
    let is_kept = old.member.implies(is_kept);
    let keys: Vec<_> = is_kept.variables().into_iter().map(|variable| variable.term()).collect();
    let changes_one = step.outcome.completes() & !is_kept.for_all(&keys);
    changes_one == Term::FALSE
        || Solver::new(changes_one, Effort::Matching).check(Term::TRUE) == Verdict::Impossible
}

/// Whether any condition within a number looks at these unknowns, as the limit of a list does.
fn decides_by(number: Term, symbols: &[Symbol]) -> bool {
    let mut decides = false;
    number.walk(&mut |_, node| {
        decides |= node.op == Op::Ite && node.arguments[0].applies(symbols);
        !decides
    });
    decides
}
