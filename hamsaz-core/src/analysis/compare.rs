//! Holds the translation up against runs of the real code, for tests.

use super::growth::Growth;
use super::obligation::Edge;
use super::prover::{Prover, SMALL, View};
use super::world::World;
use super::{keys, on_threads, pairs, witness};
use crate::ir::{AdtId, Head, Object, Program, Type};
use crate::lower::LoweredObject;
use crate::plan::{Atom, Side, text};
use crate::smt::{
    Effort, Equality, Inputs, Notation, Overflow, Semantics, Solver, Term, Texts, Value, Verdict,
    assumption, budget,
};
use std::collections::BTreeSet;

/// One call as the real code made it.
#[derive(Clone, Debug)]
pub struct Observation {
    pub update: usize,
    pub state: Vec<Atom>,
    pub arguments: Vec<Atom>,
    /// The new state and the encoded value, unless the call was rejected.
    pub outcome: Option<(Vec<Atom>, Vec<u8>)>,
}

/// How the translation fared on one call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Agreement {
    /// It gives the real outcome and no other.
    Exact,
    /// It allows the real outcome, among others.
    Approximate,
    Wrong(String),
}

/// Compares each observation with both the exact meaning and the one that proofs use.
pub fn compare(lowered: &LoweredObject, observations: &[Observation]) -> Vec<Agreement> {
    let calls: Vec<_> = observations.iter().map(|observation| (observation, None)).collect();
    compare_with_decoys(lowered, &calls)
}

/// On known inputs every branch is decided as it is reached, which the analysis never sees. So where
/// an observation has a decoy, which is another of the same update, the code is evaluated on inputs
/// that may be those of either.
pub fn compare_with_decoys(
    lowered: &LoweredObject,
    calls: &[(&Observation, Option<&Observation>)],
) -> Vec<Agreement> {
    let LoweredObject { program, object, .. } = lowered;
    let run = |_| {
        calls
            .iter()
            .map(|&(seen, decoy)| {
                judge(program, object, seen, decoy).unwrap_or_else(Agreement::Wrong)
            })
            .collect::<Vec<_>>()
    };
    on_threads(1, run)
        .into_iter()
        .flat_map(|result| result.unwrap_or_else(|why| vec![Agreement::Wrong(why)]))
        .collect()
}

/// Puts both meanings to every `stride`th pair of updates. Gives how many edges were proved
/// absent, or describes one of those that has a witness all the same.
pub fn cross_examine(lowered: &LoweredObject, stride: usize) -> Result<usize, String> {
    let LoweredObject { program, object, .. } = lowered;
    let run = |_| {
        let texts = Texts::new(&program.texts);
        let growth = Growth::of(program, &texts, object).map_err(|why| format!("{why:?}"))?;
        let mut prover = Prover::new(program, &texts, object, &growth);
        let mut proved = 0;
        for (left, right) in pairs(object).step_by(stride) {
            prover.turn_to(left, right);
            for edge in [Edge::Conflict, Edge::Dependency(0), Edge::Dependency(1)] {
                let witness = witness::find(&mut prover, SMALL, edge);
                let is_proved = [Effort::Matching, Effort::Comparing]
                    .into_iter()
                    .any(|effort| prover.refutes(View::Proof, edge, effort, |_| Term::TRUE));
                if let (true, Some(witness)) = (is_proved, witness) {
                    return Err(format!(
                        "proved impossible:\n{}",
                        text::indented(&text::witness_lines(&witness))
                    ));
                }
                proved += usize::from(is_proved);
            }
            if let Some(evidence) = keys::witness_against_places(&mut prover, [left, right]) {
                let lines = text::indented(&text::evidence_lines(&evidence));
                return Err(format!("proved impossible by the places that they touch:\n{lines}"));
            }
        }
        Ok(proved)
    };
    on_threads(1, run).into_iter().map(Result::flatten).sum()
}

/// The entries of the library that an object's updates and invariants call directly.
pub fn models_called(lowered: &LoweredObject) -> &BTreeSet<(&'static str, &'static str)> {
    &lowered.program.models_called
}

/// Appends the atoms of a value that the runtime has encoded.
fn decode(program: &Program, of: &Type, bytes: &mut &[u8], atoms: &mut Vec<Atom>) -> Option<()> {
    fn take<'a, T: serde::Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
        let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
        *bytes = rest;
        Some(value)
    }
    if program.is_heap(of) {
        return decode(program, &Head::Vec.of(of.arguments.clone()), bytes, atoms);
    }
    let mut parts = program.parts(of);
    match of.head {
        Head::Text => atoms.push(Atom::Text(take(bytes)?)),
        Head::Integer(integer) if integer.is_signed() => atoms.push(Atom::Signed(take(bytes)?)),
        Head::Tuple if !parts.is_empty() => {}
        Head::Adt(id) if !program.adt(id).is_enum && !parts.is_empty() => {}
        _ => {
            let number: u128 = take(bytes)?;
            atoms.push(Atom::Unsigned(number));
            parts = match of.head {
                Head::Adt(id) => {
                    program.adt(id).variants.get(number as usize)?.field_types(&of.arguments)
                }
                Head::Array(length) => vec![parts; length].concat(),
                _ if of.entries().is_some() => vec![parts; number as usize].concat(),
                _ => parts,
            };
        }
    }
    parts.iter().try_for_each(|part| decode(program, part, bytes, atoms))
}

fn judge(
    program: &Program,
    object: &Object,
    seen: &Observation,
    decoy: Option<&Observation>,
) -> Result<Agreement, String> {
    let mut literals = program.texts.clone();
    let update = &object.updates[seen.update];
    let is_fallible = update.result.head == Head::Adt(AdtId::RESULT);
    let value_type = if is_fallible { &update.result.arguments[0] } else { &update.result };
    let mut outcome = None;
    if let Some((state, value)) = &seen.outcome {
        let atoms = outcome.insert(state.clone());
        decode(program, value_type, &mut &value[..], atoms)
            .ok_or("the value does not fit its type")?;
    }
    let inputs = [seen].into_iter().chain(decoy).flat_map(|it| [&it.state, &it.arguments]);
    let atoms = inputs.chain(&outcome).flatten();
    literals.extend(
        atoms.filter_map(
            |atom| {
                if let Atom::Text(text) = atom { Some(text.clone()) } else { None }
            },
        ),
    );
    let texts = Texts::new(&literals);
    let general = Semantics::new(program, &texts, &object.state.arguments, Overflow::Exact);
    budget::renew();
    let notation = Notation::new(program, &texts);
    let mut is_exact = false;
    for bound in [None, Some(0)] {
        let read = |atoms: &[Atom], types: Vec<&Type>| {
            let mut atoms = atoms.iter();
            let values: Option<Vec<_>> = types
                .into_iter()
                .map(|of| notation.value(&mut atoms, of, bound.is_some()))
                .collect();
            values.ok_or("the atoms do not fit the type")
        };
        let read_inputs = |call: &Observation| {
            let parameters = update.parameters.iter().map(|(_, of)| of);
            let types = [&object.state].into_iter().chain(parameters).collect();
            read(&[&call.state[..], &call.arguments].concat(), types)
        };
        let semantics = general.with_bound(bound);
        let mut inputs = read_inputs(seen)?;
        let mut is_real = Term::TRUE;
        if let Some(decoy) = decoy {
            is_real = Inputs::new(&semantics, &|_| 0.into()).any(&Head::Bool.into()).truth();
            for (input, other) in inputs.iter_mut().zip(read_inputs(decoy)?) {
                *input = Value::choose(is_real, input, &other);
            }
        }
        let step = World::new(semantics, object, &|_| 0.into())
            .and_then(|mut world| world.step(&inputs[0], seen.update, &inputs[1..], Side::First));
        let step = step.map_err(|refusal| refusal.message)?;
        let matches = match &outcome {
            Some(atoms) => {
                let real = read(atoms, vec![&object.state, value_type])?;
                step.is_permissible
                    & step.outcome.state.equals(&real[0], Equality::Exact)
                    & step.outcome.value.equals(&real[1], Equality::Exact)
            }
            None => !step.is_permissible,
        };
        let is_impossible = |formula: Term| {
            let formula = assumption(is_real).apply(formula);
            match formula.as_bool() {
                Some(truth) => !truth,
                None => {
                    Solver::new(formula, Effort::Matching).check(is_real) == Verdict::Impossible
                }
            }
        };
        if is_impossible(matches | step.is_past_bound()) {
            return Err(format!(
                "the meaning for {} rules out the real outcome",
                if bound.is_some() { "witnesses" } else { "proofs" }
            ));
        }
        is_exact = bound.is_some() && is_impossible(!matches);
    }
    Ok(if is_exact { Agreement::Exact } else { Agreement::Approximate })
}
