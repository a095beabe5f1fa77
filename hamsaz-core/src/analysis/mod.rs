//! Derives an object's plan. It follows Houshmand and Lesani, "Hamsaz: Replication Coordination
//! Analysis and Synthesis".

mod cache;
mod checks;
pub mod compare;
mod escrow;
mod graph;
mod growth;
mod keys;
mod lowered;
mod obligation;
mod orderings;
pub mod proof;
mod prover;
mod remedy;
mod session;
#[cfg(test)]
mod tests;
mod witness;
mod world;

pub use lowered::{analyse, further_refusals};
use std::sync::PoisonError;

use crate::ir::{Head, Object, Program, Refusal, Type, Update, UpdateBody};
use crate::plan::{
    Checks, Conflict, Dependency, Evidence, Fingerprints, Key, Method, MethodId, Order, Reordering,
    Report, Side,
};
use crate::smt::{self, Texts};
use growth::Growth;
use orderings::Relation;
use prover::{Prover, View};
use session::{Directories, Session, begin_task, on_threads};
use std::collections::{BTreeMap, BTreeSet};

/// The pairs of updates are dealt out in a fixed way, so the plan does not depend on the machine.
const WORKERS: usize = 2;

/// An object to analyse, with what its report repeats.
struct Subject<'a> {
    program: &'a Program,
    object: &'a Object,
    fingerprints: Fingerprints,
    parts: &'a BTreeMap<String, u64>,
}

/// The result of analysing an object.
pub struct Analysis {
    pub report: Report,
    /// How many times the solver was asked.
    pub questions: usize,
}

/// What one worker found.
#[derive(Default)]
struct Findings {
    conflicts: Vec<Conflict>,
    dependencies: Vec<Dependency>,
    relations: Vec<Relation>,
    notes: Vec<String>,
    /// By update.
    checks: BTreeMap<usize, Checks>,
    questions: usize,
}

/// Analyses an object, or finds its report in the cache.
fn analyse_subject(
    subject: &Subject<'_>,
    directories: &Directories,
) -> Result<Analysis, Vec<Refusal>> {
    let &Subject { program, object, fingerprints, parts } = subject;
    let content = || format!("{program:?} {object:?} {fingerprints:?}");
    let session = Session::new(&object.name, program, directories, content);
    if let Some(report) = session.cached().and_then(|bytes| Report::from_bytes(&bytes)) {
        return Ok(Analysis { report, questions: 0 });
    }
    let mut all = Findings::default();
    let mut refusals = BTreeSet::new();
    let shares = match object.mode.map(|mode| mode.order) {
        Some(Order::Search) => session.run(1, |_| without_solver(program, object)),
        Some(Order::Resolve) | None => session.run(WORKERS, |worker| work(program, object, worker)),
    };
    for share in shares {
        match share.unwrap_or_else(|message| Err(vec![Refusal { site: None, message }])) {
            Ok(mut findings) => {
                all.conflicts.append(&mut findings.conflicts);
                all.dependencies.append(&mut findings.dependencies);
                all.relations.append(&mut findings.relations);
                all.notes.append(&mut findings.notes);
                all.checks.append(&mut findings.checks);
                all.questions += findings.questions;
            }
            Err(some) => refusals.extend(some),
        }
    }
    if !refusals.is_empty() {
        return Err(refusals.into_iter().collect());
    }
    let Findings { mut conflicts, mut dependencies, relations, mut notes, checks, questions } = all;
    let mut reordering = object.mode.map(|mode| Reordering::new(mode, object.updates.len()));
    if let Some(plan) = &mut reordering {
        relations.into_iter().for_each(|relation| relation.add_to(plan));
        // A conflict that the order resolves costs nothing, and needs no remedy.
        let permits = plan.permits();
        let resolved = conflicts.iter_mut().filter(|it| permits.key(it.left, it.right).is_none());
        resolved.for_each(|conflict| conflict.advice.clear());
    }
    conflicts.sort_by_key(|conflict| (conflict.left, conflict.right));
    dependencies.sort_by_key(|dependency| (dependency.method, dependency.on));
    if object.updates.iter().any(|update| update.escrow.is_some()) {
        let settled =
            session.run(1, |_| with_escrows(program, object, conflicts.clone())).remove(0);
        conflicts = settled.unwrap_or_else(|message| Err(vec![Refusal { site: None, message }]))?;
    }
    let edges: Vec<_> = conflicts.iter().map(|conflict| (conflict.left, conflict.right)).collect();
    let cliques = graph::maximal_cliques(&edges);
    let cover = graph::minimum_cover(&edges);
    if !(cliques.is_complete && cover.is_complete) {
        notes.push("the conflicts are so tangled that some cliques may be missing, and the cover may not be the smallest".to_owned());
    }
    let sorted = program.in_fixed_order.lock().unwrap_or_else(PoisonError::into_inner).clone();
    notes.extend(sorted.iter().map(|function| format!(
        "the order of a hash collection would show in `{}`, so replicas sort its keys each time that they go over it: a BTreeMap or a BTreeSet would save that",
        program.functions[function.0].name
    )));
    let sorts = |update: &Update| matches!(update.body, UpdateBody::Analysed(function) if sorted.contains(&function));
    let invariants_sort =
        program.adts.iter().flat_map(|adt| &adt.invariants).any(|it| sorted.contains(it));
    let methods = object.updates.iter().zip(checks.into_values()).map(|(update, checks)| Method {
        name: update.name.clone(),
        parameters: update.parameters.iter().map(|(name, _)| name.clone()).collect(),
        signature: update.signature,
        code: update.code,
        allow_stale: update.allow_stale,
        escrow_key: update.escrow.as_ref().map(|escrow| escrow.key.clone()),
        checks,
        sorts: sorts(update),
    });
    let report = Report {
        object: object.name.clone(),
        methods: methods.collect(),
        conflicts,
        dependencies,
        cliques: cliques.best,
        cover: cover.best,
        reordering,
        notes,
        invariants_sort,
        fingerprints,
        parts: parts.clone(),
    };
    session.keep(&report.to_bytes());
    Ok(Analysis { report, questions })
}

fn work(program: &Program, object: &Object, worker: usize) -> Result<Findings, Vec<Refusal>> {
    let texts = Texts::new(&program.texts);
    let growth = Growth::of(program, &texts, object)?;
    let mut prover = Prover::new(program, &texts, object, &growth);
    let mut findings = Findings::default();
    let is_read = |update: usize| matches!(object.updates[update].body, UpdateBody::Analysed(_));
    for (left, right) in pairs(object).skip(worker).step_by(WORKERS) {
        let (conflict, dependencies) = match is_read(left) && is_read(right) {
            true => prover.edges(left, right).map_err(|refusal| vec![refusal])?,
            false => every_edge(
                MethodId::from_index(left),
                MethodId::from_index(right),
                &Evidence::Coordinated,
            ),
        };
        findings.conflicts.extend(conflict);
        findings.dependencies.extend(dependencies);
        if object.mode.is_some() {
            findings.relations.push(match is_read(left) && is_read(right) {
                true => {
                    Relation::find(&mut prover, left, right).map_err(|refusal| vec![refusal])?
                }
                false => Relation::unknown(left, right),
            });
        }
    }
    for update in (0..object.updates.len()).rev().skip(WORKERS - 1 - worker).step_by(WORKERS) {
        let checks = checks::after(&mut prover, update).map_err(|refusal| vec![refusal])?;
        findings.checks.insert(update, checks);
    }
    if worker == 0 {
        findings.notes = notes(&mut prover, &growth).map_err(|refusal| vec![refusal])?;
    }
    Ok(Findings { questions: smt::questions_asked(), ..findings })
}

fn without_solver(program: &Program, object: &Object) -> Result<Findings, Vec<Refusal>> {
    let (conflicts, dependencies) = orderings::unanalysed(program, object)?;
    let relations = pairs(object).map(|(left, right)| Relation::unknown(left, right)).collect();
    let checks = |update| (update, Checks { needs_touches: true, ..Checks::default() });
    let checks = (0..object.updates.len()).map(checks).collect();
    Ok(Findings { conflicts, dependencies, relations, checks, ..Findings::default() })
}

fn with_escrows(
    program: &Program,
    object: &Object,
    mut conflicts: Vec<Conflict>,
) -> Result<Vec<Conflict>, Vec<Refusal>> {
    let texts = Texts::new(&program.texts);
    let growth = Growth::of(program, &texts, object)?;
    let mut prover = Prover::new(program, &texts, object, &growth);
    escrow::settle(&mut prover, &mut conflicts).map_err(|refusal| vec![refusal])?;
    Ok(conflicts)
}

/// Each pair of updates once, an update with itself included.
fn pairs(object: &Object) -> impl Iterator<Item = (usize, usize)> + use<> {
    let count = object.updates.len();
    (0..count).flat_map(move |left| (left..count).map(move |right| (left, right)))
}

fn every_edge(
    left: MethodId,
    right: MethodId,
    why: &Evidence,
) -> (Option<Conflict>, Vec<Dependency>) {
    let conflict = Conflict {
        left,
        right,
        key: Key::always(),
        evidence: why.clone(),
        overflow_only: false,
        advice: Vec::new(),
    };
    let directions = BTreeSet::from([(left, right), (right, left)]).into_iter();
    (
        Some(conflict),
        directions.map(|(method, on)| Dependency { method, on, evidence: why.clone() }).collect(),
    )
}

/// What a reader should know about how exact the analysis was.
fn notes(prover: &mut Prover<'_>, growth: &Growth) -> Result<Vec<String>, Refusal> {
    let program = prover.program;
    let object = prover.object;
    let mut notes = Vec::new();
    begin_task(|| "the notes".to_owned());
    let world = prover.world(View::Proof)?;
    let mut note = |name: &str, terms: &[smt::Term]| {
        let operations = prover::approximations(terms);
        notes.extend((!operations.is_empty()).then(|| {
            format!("in `{name}`, the analysis over-approximates {}", operations.join(", "))
        }));
    };
    world
        .invariants
        .verdicts
        .iter()
        .for_each(|&(invariant, holds)| note(&program.functions[invariant.0].name, &[holds]));
    for (position, update) in
        object.updates.iter().enumerate().filter(|(_, u)| matches!(u.body, UpdateBody::Analysed(_)))
    {
        let outcome = &world.call(position, Side::First)?.alone.outcome;
        note(
            &update.name,
            &[outcome.state.terms(), outcome.value.terms(), vec![outcome.completes()]].concat(),
        );
    }
    let describe = |path| {
        format!(
            "`{}` can grow too fast to be treated as unbounded, so it has exact 128-bit overflow rules",
            path_name(program, &object.state, path)
        )
    };
    notes.extend(growth.fast_paths().map(describe));
    Ok(notes)
}

/// A part of a value, as `accounts[..].balance`.
fn path_name(program: &Program, root: &Type, path: &[usize]) -> String {
    let mut of = root.clone();
    let mut name = String::new();
    for &position in path {
        name += &match of.head {
            Head::Adt(id) if !program.adt(id).is_enum => {
                format!(".{}", program.adt(id).variants[0].fields[position].0)
            }
            Head::Tuple => format!(".{position}"),
            Head::Adt(_) => String::new(),
            _ => "[..]".to_owned(),
        };
        of = of
            .entries()
            .map_or_else(|| program.parts(&of).swap_remove(position), |(_, element)| element);
    }
    name.trim_start_matches('.').to_owned()
}
