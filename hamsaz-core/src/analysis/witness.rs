//! Turns a small case into a witness that a person can read and a test can replay.

use super::obligation::{Edge, Obligation};
use super::prover::{Case, Prover};
use super::sketch::{Difference, Sketch, Sketcher};
use super::world::{Race, Step, World};
use crate::ir::{AdtId, Head, Object, Type};
use crate::plan::{Example, Fault, Guess, Side, Witness};
use crate::smt::{Concrete, FaultKind, Notation, Term, assumption};
use std::ops::RangeInclusive;

/// A longer call is "the first" or "the second" in a sentence.
const QUOTED_CALL_CHARS: usize = 32;

/// Two values that take more than this together get a line each.
const QUOTED_VALUES_CHARS: usize = 40;

/// How many further places that differ a witness names.
const NAMED_PLACES_LIMIT: usize = 3;

/// A small case, by how much of it rests on what is over-approximated.
pub enum Found {
    Sure(Witness),
    /// With the formula that must hold of the real operations for the case to be one.
    Guessed(Guess, Term),
}

impl Found {
    pub fn example(&self) -> &Witness {
        match self {
            Self::Sure(example) | Self::Guessed(Guess { example, .. }, _) => example,
        }
    }
}

/// A witness within these bounds.
pub fn find(prover: &mut Prover<'_>, bounds: RangeInclusive<usize>, edge: Edge) -> Option<Witness> {
    find_given(prover, bounds, edge, |_| Term::TRUE)
}

/// The same, among the calls that satisfy `given`.
pub fn find_given<'p>(
    prover: &mut Prover<'p>,
    bounds: RangeInclusive<usize>,
    edge: Edge,
    given: impl Fn(&Race<'p>) -> Term,
) -> Option<Witness> {
    bounds.into_iter().find_map(|bound| match look(prover, bound, edge, &given)? {
        Found::Sure(witness) => Some(witness),
        Found::Guessed(..) => None,
    })
}

/// Looks for a case in which collections have at most `bound` elements.
pub fn look<'p>(
    prover: &mut Prover<'p>,
    bound: usize,
    edge: Edge,
    given: impl Fn(&Race<'p>) -> Term,
) -> Option<Found> {
    let case = prover.search(bound..=bound, edge, given, wishes)?;
    let obligation = prover.obligation(case.view, edge).ok()?;
    let mut fill = case.model.evaluator();
    let assumed = Some(fill.apply(obligation.premise)).filter(|&it| it != Term::FALSE)?;
    let mut left_open = |failure| assumption(assumed).apply(fill.apply(failure));
    if let Some(failure) = first_failure(&obligation, |it| left_open(it) == Term::TRUE) {
        let example = describe(prover, &case, edge, failure)?;
        return Some(match assumed {
            Term::TRUE => Found::Sure(example),
            _ => Found::Guessed(Guess { example, is_outcome_sure: true }, assumed),
        });
    }
    let failure = first_failure(&obligation, |it| case.model.guess(left_open(it)) == Term::TRUE)?;
    let example = describe(prover, &case, edge, failure)?;
    Some(Found::Guessed(Guess { example, is_outcome_sure: false }, left_open(failure.1)))
}

fn wishes(world: &World<'_>, race: &Race<'_>) -> Vec<Term> {
    let limits = [&world.limits, &race.calls[0].limits, &race.calls[1].limits];
    limits.into_iter().flat_map(|limits| limits.wishes.clone()).collect()
}

fn first_failure(
    obligation: &Obligation,
    mut holds: impl FnMut(Term) -> bool,
) -> Option<(Fault, Term)> {
    obligation.failures.iter().copied().find(|&(_, failure)| holds(failure))
}

fn describe<'p>(
    prover: &mut Prover<'p>,
    case: &Case<'p>,
    edge: Edge,
    (fault, failure): (Fault, Term),
) -> Option<Witness> {
    let object = prover.object;
    let race = &*case.race;
    let mut evaluator = case.model.evaluator();
    let fill = &mut |term| evaluator.apply(term);

    let mut notation = Notation::new(prover.program, prover.texts);
    // The default keeps the first rank, also in a witness that does not show it.
    let with_default = |name| (name, [0.into()].into());
    notation.opaque.extend(race.semantics.defaulted().into_iter().map(with_default));
    let state = notation.read(&race.state, &object.state, fill)?;
    let updates = race.calls.each_ref().map(|call| &object.updates[call.update]);
    let mut arguments = Vec::new();
    for (call, update) in race.calls.iter().zip(updates) {
        let each = call.arguments.iter().zip(&update.parameters);
        let each = each.map(|(value, (_, of))| Some((notation.read(value, of, fill)?, of)));
        arguments.push(each.collect::<Option<Vec<_>>>()?);
    }
    let mut calls = [0, 1].map(|side| {
        let Example { rust, atoms } = example(&notation, &arguments[side]);
        Example { rust: format!("{}({rust})", updates[side].name), atoms }
    });
    let state = example(&notation, &[(state, &object.state)]);

    // A dependency shows the call that enables the other as the first.
    let first = usize::from(edge == Edge::Dependency(0));
    let name = |side: usize| match calls[side].rust.chars().count() {
        ..=QUOTED_CALL_CHARS => calls[side].rust.clone(),
        _ if side == first => "the first".to_owned(),
        _ => "the second".to_owned(),
    };
    let mut sketcher = Sketcher::new(notation, &case.model, fill);
    sketcher.justify(failure);
    match edge {
        Edge::Dependency(own) => {
            sketcher.justify(race.calls[1 - own].alone.outcome.completes());
            sketcher.justify(race.after_other[own].outcome.completes());
        }
        _ => race.calls.iter().for_each(|call| sketcher.justify(call.alone.outcome.completes())),
    }
    if let Fault::ResultsDiffer(side) = fault {
        let result = race.calls[position(side)].alone.outcome.value.terms();
        result.into_iter().for_each(|term| sketcher.justify(term));
    }
    let shown_state = sketcher.sketch(&race.state, &object.state).pruned().lines();
    let may_be_overflow = match fault {
        Fault::Rejected(side) => {
            let step = &race.after_other[position(side)];
            let mut overflows =
                step.outcome.faults.iter().filter(|it| it.kind == FaultKind::Overflow);
            step.invariants.can_overflow
                || overflows.any(|it| sketcher.value_of(it.condition) != Term::FALSE)
        }
        Fault::StatesDiffer | Fault::ResultsDiffer(_) | Fault::Enabled => false,
    };
    let mut story = Story { object, race, sketcher, names: [name(0), name(1)] };
    let explanation = match (fault, edge) {
        (Fault::Rejected(side), _) => story.of_rejection(position(side)),
        (Fault::StatesDiffer, _) => story.of_states(prover.waived_places(edge)),
        (Fault::ResultsDiffer(side), _) => story.of_results(position(side)),
        (Fault::Enabled, _) => story.of_dependency(1 - first),
    };
    let explanation = story.sketcher.with_legend(&explanation);
    calls.rotate_left(first);
    let [first, second] = calls;
    Some(Witness { state, shown_state, first, second, fault, may_be_overflow, explanation })
}

fn position(side: Side) -> usize {
    usize::from(side == Side::Second)
}

fn example(notation: &Notation<'_>, values: &[(Concrete, &Type)]) -> Example {
    let mut atoms = Vec::new();
    values.iter().for_each(|(value, of)| notation.atoms(value, of, &mut atoms));
    let rust: Vec<_> = values.iter().map(|(value, of)| notation.rust(value, of)).collect();
    Example { rust: rust.join(", "), atoms }
}

/// Says what goes wrong in a race.
struct Story<'a, 'p> {
    object: &'p Object,
    race: &'a Race<'p>,
    sketcher: Sketcher<'a, 'p>,
    /// What to call each call.
    names: [String; 2],
}

impl Story<'_, '_> {
    fn of_rejection(&mut self, own: usize) -> String {
        let why = self.why_rejected(&self.race.after_other[own]);
        let names = &self.names;
        format!("each is permissible alone, but after {}, {} {why}", names[1 - own], names[own])
    }

    fn of_dependency(&mut self, own: usize) -> String {
        let why = self.why_rejected(&self.race.calls[own].alone);
        let names = &self.names;
        format!("alone, {} {why}; after {} it is permissible", names[own], names[1 - own])
    }

    fn why_rejected(&mut self, step: &Step<'_>) -> String {
        let program = self.sketcher.notation.program;
        let mut holds = |term| self.sketcher.value_of(term) == Term::TRUE;
        if let Some(fault) = step.outcome.faults.iter().find(|fault| holds(fault.condition)) {
            return fault.describe(program);
        }
        if holds(step.outcome.returns_error) {
            return "returns an error".to_owned();
        }
        let broken = step.invariants.verdicts.iter().find(|&&(_, verdict)| holds(!verdict));
        broken.map_or("is rejected".to_owned(), |(invariant, _)| {
            format!("breaks the invariant `{}`", program.functions[invariant.0].name)
        })
    }

    fn of_results(&mut self, own: usize) -> String {
        let race = self.race;
        let result = &self.object.updates[race.calls[own].update].result;
        let of =
            if result.head == Head::Adt(AdtId::RESULT) { &result.arguments[0] } else { result };
        let steps = [&race.calls[own].alone, &race.after_other[own]];
        let [alone, after] =
            steps.map(|step| self.sketcher.sketch(&step.outcome.value, of).lines());
        let [name, other] = [own, 1 - own].map(|side| &self.names[side]);
        match alone.len() + after.len() {
            ..=QUOTED_VALUES_CHARS => {
                format!("{name} returns {alone} alone, and {after} after {other}")
            }
            _ => format!(
                "{name} returns another value after {other}{}",
                rows([("alone", alone), ("after", after)])
            ),
        }
    }

    /// The places that are `waived` come last, as they are not what the witness is about.
    fn of_states(&mut self, waived: Vec<String>) -> String {
        let ends = [1, 0].map(|last| &self.race.after_other[last].outcome.state);
        let [in_order, reversed] = ends.map(|end| self.sketcher.sketch(end, &self.object.state));
        let mut differences = Vec::new();
        in_order.differences(&reversed, "", &mut differences);
        differences.sort_by_key(|it| (waived.contains(&it.place), it.is_unsure()));
        let name = |Difference { place, .. }: &Difference| match place.as_str() {
            "" => "the state".to_owned(),
            _ => format!("`{place}`"),
        };
        let Some((shown, others)) = differences.split_first() else {
            return "the two orders end in different states".to_owned();
        };
        let [this, other] = shown
            .sides
            .each_ref()
            .map(|side| side.as_ref().map_or("nothing".to_owned(), Sketch::lines));
        let place = name(shown);
        let mut text = match this.len() + other.len() {
            ..=QUOTED_VALUES_CHARS => {
                format!("{place} ends as {this} in this order, and as {other} in the other")
            }
            _ => format!(
                "{place} ends otherwise in the two orders{}",
                rows([("this order", this), ("the other", other)])
            ),
        };
        if !others.is_empty() {
            let names: Vec<_> = others.iter().take(NAMED_PLACES_LIMIT).map(name).collect();
            let more = if others.len() > NAMED_PLACES_LIMIT { ", .." } else { "" };
            text += &format!("\nalso different: {}{more}", names.join(", "));
        }
        text
    }
}

/// Two values, one under the other.
fn rows(rows: [(&str, String); 2]) -> String {
    let width = rows[0].0.len().max(rows[1].0.len()) + ":".len();
    rows.map(|(label, value)| format!("\n{:width$} {value}", format!("{label}:"))).concat()
}
