//! Finds the equalities between two calls without which they cannot conflict.
//!
//! They are between arguments, or between expressions of arguments. The places that a call touches
//! suggest the expressions, small cases suggest which to compare, and a proof must then confirm it.

mod candidates;
mod footprint;
mod frame;
mod layout;
mod names;
mod numbering;
mod search;
mod terms;
mod variants;

pub use candidates::Finder;
pub use numbering::{Keyed, Numbering};
pub use terms::{KeyTerms, Operands, Reading};
pub use variants::{Case, narrowed};

use super::obligation::Edge;
use super::prover::{Prover, SMALL, View};
use super::witness;
use super::world::Race;
use crate::ir::{Head, Integer, Program, Type};
use crate::plan::computed::{Access, ComputedKey, Form, Part, Step};
use crate::plan::{ArgumentPair, Evidence, Key, NamedKey};
use crate::smt::{Effort, Term};
use candidates::{Candidate, outcome_terms};
use search::Search;

/// The key of a conflict, and the computed keys of its two updates that it names.
pub type Found = (Key, [Vec<NamedKey>; 2]);

/// Two keys that must be equal: one of the left call, and one of the right.
type Equality = [ComputedKey; 2];

/// Lists of equalities, any of which makes a conflict.
type Alternatives = Vec<Vec<Equality>>;

/// The key of an edge between the two updates in question, in an object with an `order`.
pub fn of_edge(prover: &mut Prover<'_>, edge: Edge, left: usize, right: usize) -> Found {
    let found = by_solver(prover, edge, [left, right]);
    numbered(prover, edge, [left, right], found)
}

/// The key of the conflict between the two updates in question. It has no alternative if they
/// are proved to concur after all: variant by variant, or by the places that they touch.
pub fn of_conflict(prover: &mut Prover<'_>, left: usize, right: usize) -> Found {
    let updates = [left, right];
    // An object with an `order` only shows its conflicts, and runs by other edges.
    if prover.object.mode.is_some() {
        return of_edge(prover, Edge::Conflict, left, right);
    }
    let Ok(race) = prover.race(View::Proof) else { return (Key::always(), Default::default()) };
    let cases = race.calls.each_ref().map(|it| variants::cases(prover.program, prover.object, it));
    let found = match cases.iter().all(|cases| cases == &[None]) {
        true => of_calls(prover, updates),
        false => Some(case_by_case(prover, updates, &cases)),
    };
    numbered(prover, Edge::Conflict, updates, found)
}

/// For tests: a conflict of the two updates in question that the key from their places misses.
pub fn witness_against_places(prover: &mut Prover<'_>, updates: [usize; 2]) -> Option<Evidence> {
    let mut numbering = Numbering::new(prover.program, prover.object);
    let key = numbering.key(updates, &frame::key(prover, updates)?)?;
    let operands = numbering.operands(updates);
    let misses = |race: &Race<'_>| !operands.match_any(key.alternatives(), race);
    Some(Evidence::Witness(witness::find_given(prover, SMALL, Edge::Conflict, misses)?.into()))
}

/// Analyses each pair of variants as if they were two updates.
fn case_by_case(
    prover: &mut Prover<'_>,
    updates: [usize; 2],
    cases: &[Vec<Case>; 2],
) -> Alternatives {
    let is_own = updates[0] == updates[1];
    let mut found = Vec::new();
    for (position, left) in cases[0].iter().enumerate() {
        for right in &cases[1][if is_own { position } else { 0 }..] {
            prover.turn_to_cases([left.clone(), right.clone()]);
            let alternatives = match may_conflict(prover) {
                true => of_calls(prover, updates).unwrap_or_else(|| vec![Vec::new()]),
                false => Vec::new(),
            };
            found.push(([left, right], alternatives));
        }
    }
    prover.turn_to_cases([None, None]);
    // What holds of all variants alike need not name them.
    let is_common = |it: &Vec<Equality>| found.iter().all(|(_, others)| others.contains(it));
    let guarded = found.iter().flat_map(|(cases, alternatives)| {
        alternatives
            .iter()
            .map(|it| if is_common(it) { it.clone() } else { within_cases(*cases, it) })
    });
    guarded.collect()
}

fn may_conflict(prover: &mut Prover<'_>) -> bool {
    let has_case = |prover: &mut Prover<'_>, bounds| {
        prover.search(bounds, Edge::Conflict, |_| Term::TRUE, |_, _| Vec::new()).is_some()
    };
    has_case(prover, 1..=1)
        || !(prover.refutes(View::Proof, Edge::Conflict, Effort::Matching, |_| Term::TRUE)
            || (!has_case(prover, SMALL)
                && prover.refutes_at_length(Edge::Conflict, |_| Term::TRUE)))
}

/// The equalities, and one that only calls of these cases match, unless they say so already.
fn within_cases(cases: [&Case; 2], equalities: &[Equality]) -> Vec<Equality> {
    let is_implied = |side: usize| {
        let Some(case) = cases[side] else { return true };
        let is_inside = |it: &Part| it.argument == case.argument && it.path.starts_with(&case.path);
        let needs_it =
            |key: &ComputedKey| !key.steps.contains(&Step::Choose) && key.parts().any(is_inside);
        equalities.iter().any(|equality| needs_it(&equality[side]))
    };
    let presence = |case: &Case| ComputedKey {
        steps: vec![case.clone().map_or(Step::Number(0), Step::Read)],
        form: Form::Presence,
    };
    let guard = (!(is_implied(0) && is_implied(1))).then(|| cases.map(presence));
    guard.into_iter().chain(equalities.iter().cloned()).collect()
}

/// The key of the conflict between the two calls in question.
fn of_calls(prover: &mut Prover<'_>, updates: [usize; 2]) -> Option<Alternatives> {
    // The solver goes first: with the terms of the places made before, it gives up on some proofs.
    match by_solver(prover, Edge::Conflict, updates) {
        Some(found) if found.len() < 2 => Some(found),
        found => finer(found, frame::key(prover, updates)),
    }
}

/// Whether all calls that match one key match another.
fn is_within(narrow: &Alternatives, wide: &Alternatives) -> bool {
    narrow.iter().all(|all| wide.iter().any(|part| part.iter().all(|it| all.contains(it))))
}

/// The first of two proved keys, unless the second matches fewer calls. A proof may need an
/// alternative that no conflict has, only because the solver then happens to take a shorter way.
fn finer(first: Option<Alternatives>, second: Option<Alternatives>) -> Option<Alternatives> {
    match (first, second) {
        (Some(first), Some(second))
            if is_within(&second, &first) && !is_within(&first, &second) =>
        {
            Some(second)
        }
        (first, second) => first.or(second),
    }
}

fn by_solver(prover: &mut Prover<'_>, edge: Edge, updates: [usize; 2]) -> Option<Alternatives> {
    let race = prover.race(View::Proof).ok()?;
    let program = prover.program;
    let arguments = updates.map(|update| whole_arguments(prover, update));
    let touched = race.calls.each_ref().map(|call| {
        let terms = [outcome_terms(call), vec![call.alone.invariants.hold()]].concat();
        Finder::new(&race.semantics, prover.object, call).candidates(&terms)
    });
    let plain = search(prover, edge, updates, same_types(&arguments));
    // A field of an argument adds nothing to a key that compares all of that argument.
    let is_news = |side: usize, candidate: &Candidate| {
        let [Step::Read(part)] = &candidate.key.steps[..] else { return true };
        let whole = ComputedKey::of(Part { argument: part.argument, path: Vec::new() });
        let is_compared = plain.iter().flatten().flatten().any(|it| it[side] == whole);
        let is_payload = part.path.iter().any(|it| matches!(it, Access::Variant(_)));
        !part.path.is_empty() && (is_payload || !is_compared)
    };
    if !(0..2).any(|side| touched[side].iter().any(|it| is_news(side, it))) {
        return plain;
    }
    let narrow = comparable(program, &touched);
    let wide = [0, 1].map(|side| with_other_arguments(&touched[side], &arguments[side]));
    let wide = Some(comparable(program, &wide)).filter(|wide| *wide != narrow);
    let mut attempts = [narrow].into_iter().chain(wide);
    finer(attempts.find_map(|equalities| search(prover, edge, updates, equalities)), plain)
}

/// The arguments that can be compared as they are.
fn whole_arguments(prover: &Prover<'_>, update: usize) -> Vec<Candidate> {
    let is_key = |of: &Type| {
        of.head != Head::Bool && *of != Type::UNIT && !prover.program.holds(of, &Type::is_growable)
    };
    let parameters = (0..).zip(&prover.object.updates[update].parameters);
    let candidate = |(argument, (_, of)): (u8, &(String, Type))| Candidate {
        key: ComputedKey::of(Part { argument, path: Vec::new() }),
        of: Some(of.clone()),
    };
    parameters.filter(|(_, (_, of))| is_key(of)).map(candidate).collect()
}

/// The candidates, after each argument that none of them is or looks into.
fn with_other_arguments(touched: &[Candidate], arguments: &[Candidate]) -> Vec<Candidate> {
    let is_covered = |whole: &Candidate| {
        let is_inside = |part: &Part| {
            !matches!(part.path[..], [] | [Access::Index(_)])
                && whole.key.parts().any(|it| it.argument == part.argument)
        };
        touched.iter().any(|it| it.key == whole.key || it.key.parts().any(is_inside))
    };
    arguments.iter().filter(|it| !is_covered(it)).chain(touched).cloned().collect()
}

fn pairs([left, right]: &[Vec<Candidate>; 2]) -> impl Iterator<Item = (&Candidate, &Candidate)> {
    left.iter().flat_map(move |a| right.iter().map(move |b| (a, b)))
}

fn same_types(operands: &[Vec<Candidate>; 2]) -> Vec<Equality> {
    let same = pairs(operands).filter(|(a, b)| a.of == b.of);
    same.map(|(a, b)| [a.key.clone(), b.key.clone()]).collect()
}

/// Two keys in forms under which equal values have equal bytes. That takes one type, or two strings,
/// or two numbers, perhaps in a newtype.
fn encoded_alike(program: &Program, a: &Candidate, b: &Candidate) -> Option<Equality> {
    fn number(is_signed: bool) -> Type {
        if is_signed { Integer::I32.into() } else { Integer::U32.into() }
    }
    fn encoding(program: &Program, of: &Type) -> Type {
        match (&of.head, &program.parts(of)[..]) {
            (Head::Integer(integer), _) => number(integer.is_signed()),
            (Head::Char, _) => number(false),
            (&Head::Adt(id), [only]) if !program.adt(id).is_enum && !program.adt(id).is_std => {
                encoding(program, only)
            }
            _ => of.clone(),
        }
    }
    let [own, other] = [a, b].map(|it| match &it.of {
        Some(of) => encoding(program, of),
        None => number(it.key.form == Form::Signed),
    });
    if own == other {
        return Some([a.key.clone(), b.key.clone()]);
    }
    match [own, other] {
        signs if signs == [number(true), number(false)] => Some([a.key.clone(), signed(b)?]),
        signs if signs == [number(false), number(true)] => Some([signed(a)?, b.key.clone()]),
        _ => None,
    }
}

/// An unsigned number as a key that is encoded like a signed one.
fn signed(Candidate { key, of }: &Candidate) -> Option<ComputedKey> {
    let steps = match of {
        None => key.steps.clone(),
        // A part that is only read keeps its own bytes, whatever the form.
        Some(of) if of.integer().is_some() => {
            [&key.steps[..], &[Step::Number(0), Step::Add]].concat()
        }
        Some(_) => return None,
    };
    Some(ComputedKey { steps, form: Form::Signed })
}

/// The pairs that are encoded alike. Keys of two types are paired only if one has no other match.
fn comparable(program: &Program, operands: &[Vec<Candidate>; 2]) -> Vec<Equality> {
    let has_its_like = |it: &Candidate, others: &[Candidate]| {
        it.of.is_some() && others.iter().any(|other| other.of == it.of)
    };
    let wanted = pairs(operands).filter(|(a, b)| {
        a.of == b.of || !(has_its_like(a, &operands[1]) && has_its_like(b, &operands[0]))
    });
    wanted.filter_map(|(a, b)| encoded_alike(program, a, b)).collect()
}

/// Which of these equalities a conflict needs, if that can be proved of any.
fn search(
    prover: &mut Prover<'_>,
    edge: Edge,
    updates: [usize; 2],
    equalities: Vec<Equality>,
) -> Option<Alternatives> {
    let mut numbering = Numbering::new(prover.program, prover.object);
    let candidates: Vec<_> =
        equalities.iter().map(|it| numbering.pair(updates, it)).collect::<Option<_>>()?;
    let operands = numbering.operands(updates);
    let found = Search { prover, edge, operands, candidates: &candidates }.run()?;
    let equality = |pair: &ArgumentPair| {
        Some(equalities[candidates.iter().position(|it| it == pair)?].clone())
    };
    found.iter().map(|pairs| pairs.iter().map(equality).collect()).collect()
}

fn numbered(
    prover: &Prover<'_>,
    edge: Edge,
    updates: [usize; 2],
    found: Option<Alternatives>,
) -> Found {
    let mut numbering = Numbering::new(prover.program, prover.object);
    let Some(mut key) = found.and_then(|found| numbering.key(updates, &found)) else {
        return (Key::always(), Default::default());
    };
    // The runtime reads a method's conflict with itself from either side.
    if updates[0] == updates[1] && !matches!(edge, Edge::Unsafe(_)) {
        key = Key::new([key.alternatives(), key.flipped().alternatives()].concat());
    }
    (key, numbering.operands(updates).computed.map(<[_]>::to_vec))
}
