//! Turns a small case into a witness that a person can read and a test can replay.

use super::obligation::Edge;
use super::prover::{Case, Prover};
use super::world::{Race, Step, World};
use crate::ir::{AdtId, Head, Program, Type};
use crate::plan::{Evidence, Example, Fault, Side, Witness};
use crate::smt::{Concrete, Notation, Term};
use std::ops::RangeInclusive;

pub const STALE_ADVICE: &str = "only the returned value depends on the order: if the value seen at \
    the calling replica will do, mark the update #[allow_stale]";

const TOMBSTONE_ADVICE: &str = "one call adds what the other removes: if removal may be final, \
    record it in a set of tombstones instead of removing";

const OVERWRITE_ADVICE: &str = "the later call wins: if any fixed winner will do, keep the greater \
    value, or pass in a timestamp and keep the greater of `(timestamp, value)`";

pub fn overflow_advice(is_int: bool) -> String {
    let remedy = match is_int {
        true => {
            "an update can make this `Int` grow too fast to be treated as unbounded, so bound what is added to it with a narrower type"
        }
        false => {
            "use `Int` or `hamsaz::types::Counter`, or `saturating_*` or `wrapping_*` arithmetic"
        }
    };
    format!("the calls conflict only because an integer can overflow: {remedy}")
}

/// A witness within these bounds, and the advice that it suggests.
pub fn find(
    prover: &mut Prover<'_>,
    bounds: RangeInclusive<usize>,
    edge: Edge,
) -> Option<(Evidence, Vec<String>)> {
    find_given(prover, bounds, edge, |_| Term::TRUE)
}

/// The same, among the calls that satisfy `given`.
pub fn find_given<'p>(
    prover: &mut Prover<'p>,
    bounds: RangeInclusive<usize>,
    edge: Edge,
    given: impl Fn(&Race<'p>) -> Term,
) -> Option<(Evidence, Vec<String>)> {
    let wishes = |world: &World<'_>, race: &Race<'_>| {
        let limits = [&world.limits, &race.calls[0].limits, &race.calls[1].limits];
        limits.into_iter().flat_map(|limits| limits.wishes.clone()).collect()
    };
    bounds.into_iter().find_map(|bound| {
        let case = prover.search(bound..=bound, edge, &given, wishes)?;
        describe(prover, &case, edge)
    })
}

/// `None` if the case holds only for some value of what is over-approximated.
fn describe<'p>(
    prover: &mut Prover<'p>,
    case: &Case<'p>,
    edge: Edge,
) -> Option<(Evidence, Vec<String>)> {
    let obligation = prover.obligation(case.view, edge).ok()?;
    let object = prover.object;
    let race = &case.race;
    let mut evaluator = case.model.evaluator();
    let fill = &mut |term| evaluator.apply(term);
    let (fault, _) = obligation
        .failures
        .iter()
        .find(|&&(_, failure)| fill(obligation.premise & failure) == Term::TRUE)?;

    let mut notation = Notation::new(prover.program, prover.texts);
    // The default keeps the first rank, also in a witness that does not show it.
    let with_default = |name| (name, [0.into()].into());
    notation.opaque.extend(race.semantics.defaulted().into_iter().map(with_default));
    let state = notation.read(&prover.world(case.view).ok()?.state, &object.state, fill)?;
    let updates = race.calls.each_ref().map(|call| &object.updates[call.update]);
    let mut arguments = Vec::new();
    for (call, update) in race.calls.iter().zip(updates) {
        let each = call
            .arguments
            .iter()
            .zip(&update.parameters)
            .map(|(value, (_, of))| Some((notation.read(value, of, fill)?, of)));
        arguments.push(each.collect::<Option<Vec<_>>>()?);
    }
    let example = |notation: &Notation<'_>, values: &[(Concrete, &Type)]| {
        let mut atoms = Vec::new();
        values.iter().for_each(|(value, of)| notation.atoms(value, of, &mut atoms));
        Example {
            rust: values
                .iter()
                .map(|(value, of)| notation.rust(value, of))
                .collect::<Vec<_>>()
                .join(", "),
            atoms,
        }
    };
    let calls = [0, 1].map(|side| {
        let Example { rust, atoms } = example(&notation, &arguments[side]);
        Example { rust: format!("{}({rust})", updates[side].name), atoms }
    });
    let state = example(&notation, &[(state, &object.state)]);

    let position = |side: &Side| usize::from(*side == Side::Second);
    let names = calls.each_ref().map(|call| call.rust.as_str());
    let mut advice = Vec::new();
    let mut shown = |value, of: &Type, fill: &mut dyn FnMut(Term) -> Term| {
        let concrete = notation.read(value, of, fill);
        (
            concrete
                .as_ref()
                .map_or("a value that the analysis cannot print".to_owned(), |value| {
                    notation.rust(value, of)
                }),
            concrete,
        )
    };
    let explanation = match (fault, edge) {
        (Fault::Rejected(side), _) => {
            let own = position(side);
            format!(
                "each is permissible alone, but after {}, {} {}",
                names[1 - own],
                names[own],
                rejection(prover.program, &race.after_other[own], fill)
            )
        }
        (Fault::StatesDiffer, _) => {
            let [(reversed, a), (in_order, b)] = race
                .after_other
                .each_ref()
                .map(|step| shown(&step.outcome.state, &object.state, fill));
            match a.zip(b).and_then(|(a, b)| difference(&a, &b)) {
                Some(Difference::Size) if race.calls[0].update != race.calls[1].update => {
                    advice.push(TOMBSTONE_ADVICE.to_owned())
                }
                Some(Difference::Value) if race.calls[0].update == race.calls[1].update => {
                    advice.push(OVERWRITE_ADVICE.to_owned())
                }
                _ => {}
            }
            format!("this order ends in {in_order}, and the other in {reversed}")
        }
        (Fault::ResultsDiffer(side), _) => {
            let own = position(side);
            let result = &updates[position(side)].result;
            let of =
                if result.head == Head::Adt(AdtId::RESULT) { &result.arguments[0] } else { result };
            let [alone, after] = [&race.calls[own].alone, &race.after_other[own]]
                .map(|step| shown(&step.outcome.value, of, fill).0);
            format!("{} returns {alone} alone, and {after} after {}", names[own], names[1 - own])
        }
        (Fault::Enabled, edge) => {
            let own = usize::from(edge == Edge::Dependency(1));
            format!(
                "alone, {} {}; after {} it is permissible",
                names[own],
                rejection(prover.program, &race.calls[own].alone, fill),
                names[1 - own]
            )
        }
    };
    let [mut first, mut second] = calls;
    if edge == Edge::Dependency(0) {
        std::mem::swap(&mut first, &mut second);
    }
    Some((
        Evidence::Witness(Box::new(Witness { state, first, second, fault: *fault, explanation })),
        advice,
    ))
}

/// Why a call is rejected.
fn rejection(program: &Program, step: &Step<'_>, fill: &mut dyn FnMut(Term) -> Term) -> String {
    if let Some(fault) =
        step.outcome.faults.iter().find(|fault| fill(fault.condition) == Term::TRUE)
    {
        return fault.describe(program);
    }
    if fill(step.outcome.returns_error) == Term::TRUE {
        return "returns an error".to_owned();
    }
    let broken = step.invariants.verdicts.iter().find(|&&(_, holds)| fill(holds) == Term::FALSE);
    broken.map_or("is rejected".to_owned(), |(invariant, _)| {
        format!("breaks the invariant `{}`", program.functions[invariant.0].name)
    })
}

enum Difference {
    /// A collection has more elements in the one.
    Size,
    /// A field has another value.
    Value,
    Other,
}

/// The first way in which two values differ.
fn difference(a: &Concrete, b: &Concrete) -> Option<Difference> {
    match (a, b) {
        _ if a == b => None,
        (Concrete::Items(a), Concrete::Items(b)) if a.len() != b.len() => Some(Difference::Size),
        (Concrete::Items(a), Concrete::Items(b)) if a.iter().all(|item| b.contains(item)) => {
            Some(Difference::Other)
        }
        (Concrete::Items(a), Concrete::Items(b)) => {
            a.iter().zip(b).find_map(|(a, b)| difference(a, b))
        }
        (Concrete::Fields(s, a), Concrete::Fields(t, b)) if s == t => {
            a.iter().zip(b).find_map(|(a, b)| difference(a, b))
        }
        _ => Some(Difference::Value),
    }
}
