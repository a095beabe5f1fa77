//! Derives an object's plan. It follows Houshmand and Lesani, "Hamsaz: Replication Coordination
//! Analysis and Synthesis".

mod advice;
mod cache;
mod checks;
pub mod compare;
mod digest;
mod doubt;
mod escrow;
mod graph;
mod growth;
mod keys;
mod lowered;
mod obligation;
mod orderings;
mod places;
pub mod proof;
mod prover;
mod remedy;
mod session;
mod sketch;
mod stale;
mod tasks;
#[cfg(test)]
mod tests;
mod usage;
mod witness;
mod world;

pub use lowered::{analyse, further_refusals};
use std::sync::PoisonError;

use crate::ir::{Head, Object, Program, Refusal, Type, Update, UpdateBody};
use crate::plan::{
    Checks, Conflict, Dependency, Evidence, Fingerprints, Method, MethodId, Order, Report,
};
use crate::smt::{self, Texts};
use growth::Growth;
use keys::Keyed;
use prover::Prover;
use session::{Directories, Session, on_threads};
use std::collections::{BTreeMap, BTreeSet};
use tasks::{Findings, OfPair, OfUpdate};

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
    let (findings, growth) = match object.mode.map(|mode| mode.order) {
        Some(Order::Search) => (session.run_one(|| without_solver(program, object))?, None),
        Some(Order::Resolve) | None => {
            let survey = || {
                Ok((
                    Growth::of(program, &Texts::new(&program.texts), object)?,
                    smt::questions_asked(),
                ))
            };
            let (growth, questions) = session.run_one(survey)?;
            let mut findings = tasks::run(subject, &growth, &session)?;
            findings.questions += questions;
            (findings, Some(growth))
        }
    };
    let Findings { pairs, updates, questions } = findings;
    let mut relations = Vec::new();
    let mut conflicts = Vec::new();
    let mut dependencies = Vec::new();
    let mut duplications = Vec::new();
    for mut pair in pairs {
        if let Some(mut conflict) = pair.conflict {
            advice::give(&mut conflict, &pair.remedy, &updates);
            conflicts.push(conflict);
        }
        relations.extend(pair.relation);
        dependencies.append(&mut pair.dependencies);
        duplications.extend(pair.duplication);
    }
    let mut keyed = Keyed::new(program, object, conflicts);
    let reordering = object.mode.map(|mode| orderings::plan(mode, relations, &mut keyed.numbering));
    if let Some(plan) = &reordering {
        // A conflict that the order resolves costs nothing, and needs no remedy.
        let permits = plan.permits();
        let resolved =
            keyed.conflicts.iter_mut().filter(|it| permits.key(it.left, it.right).is_none());
        resolved.for_each(|conflict| conflict.advice.clear());
    }
    dependencies.sort_by_key(|dependency| (dependency.method, dependency.on));
    let mut notes = approximation_notes(&updates);
    if let Some(growth) = &growth {
        notes.extend(growth_notes(program, object, growth));
        if object.updates.iter().any(|update| update.escrow.is_some()) {
            keyed = session.run_one(|| with_escrows(program, object, growth, keyed.clone()))?;
        }
    }
    let edges: Vec<_> =
        keyed.conflicts.iter().map(|conflict| (conflict.left, conflict.right)).collect();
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
    let methods = object.updates.iter().zip(updates).enumerate().map(
        |(at, (update, OfUpdate { checks, .. }))| Method {
            name: update.name.clone(),
            parameters: update.parameters.iter().map(|(name, _)| name.clone()).collect(),
            signature: update.signature,
            code: update.code,
            allow_stale: update.allow_stale,
            is_rare: update.is_rare,
            escrow_key: keyed.escrow_keys.get(&at).cloned(),
            layouts: keyed.numbering.layouts(at),
            computed_keys: keyed.numbering.keys[at].clone(),
            checks,
            sorts: sorts(update),
        },
    );
    let report = Report {
        object: object.name.clone(),
        methods: methods.collect(),
        conflicts: keyed.conflicts,
        dependencies,
        cliques: cliques.best,
        cover: cover.best,
        reordering,
        notes,
        duplications,
        invariants_sort,
        fingerprints,
        parts: parts.clone(),
    };
    session.keep(&report.to_bytes());
    Ok(Analysis { report, questions })
}

fn without_solver(program: &Program, object: &Object) -> Result<Findings, Vec<Refusal>> {
    orderings::run_without_solver(program, object)?;
    let pair = |(left, right)| OfPair::unread(left, right, &Evidence::Searched, true);
    let checks = Checks { needs_touches: true, ..Checks::default() };
    let updates = vec![OfUpdate { checks, ..OfUpdate::default() }; object.updates.len()];
    Ok(Findings { pairs: pairs(object).map(pair).collect(), updates, questions: 0 })
}

fn with_escrows<'p>(
    program: &Program,
    object: &Object,
    growth: &Growth,
    mut keyed: Keyed<'p>,
) -> Result<Keyed<'p>, Vec<Refusal>> {
    let texts = Texts::new(&program.texts);
    let mut prover = Prover::new(program, &texts, object, growth);
    escrow::settle(&mut prover, &mut keyed).map_err(|refusal| vec![refusal])?;
    Ok(keyed)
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
    let conflict = Conflict::new(left, right, why.clone());
    let directions = BTreeSet::from([(left, right), (right, left)]).into_iter();
    (
        Some(conflict),
        directions.map(|(method, on)| Dependency { method, on, evidence: why.clone() }).collect(),
    )
}

/// A note on each invariant and update that is not read exactly.
fn approximation_notes(updates: &[OfUpdate]) -> Vec<String> {
    let mut notes = Vec::new();
    for (name, operations) in updates.iter().flat_map(|update| &update.approximated) {
        let note = format!("in `{name}`, the analysis over-approximates {}", operations.join(", "));
        if !notes.contains(&note) {
            notes.push(note);
        }
    }
    notes
}

fn growth_notes(program: &Program, object: &Object, growth: &Growth) -> Vec<String> {
    let describe = |path| {
        format!(
            "`{}` can grow too fast to be treated as unbounded, so it has exact 128-bit overflow rules",
            path_name(program, &object.state, path)
        )
    };
    growth.fast_paths().map(describe).collect()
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
