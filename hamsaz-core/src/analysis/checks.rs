//! Works out how little of each invariant a replica must check after each update.

use super::prover::{Prover, View};
use super::session::begin_task;
use super::world::World;
use crate::ir::{Head, Object, Program, Refusal, Scan, Site, Type, UpdateBody};
use crate::plan::{Check, Checks, ScanId, Side};
use crate::smt::{Effort, Evaluator, Scans, Solver, Term, Value, Verdict, assumption};
use std::collections::BTreeSet;

/// The most scans of one invariant that are tried one by one.
const SCAN_LIMIT: usize = 6;

/// The models of these go over a collection, but the real methods do not.
const CHEAP_METHODS: [&str; 5] =
    ["is_empty()", "first()", "last()", "first_key_value()", "last_key_value()"];

/// The invariants of one name, wherever in the state they apply.
struct Question<'a, 'p> {
    world: &'a World<'p>,
    state_type: &'a Type,
    name: &'a str,
    /// That the invariants held, and the call completed.
    premise: Term,
}

impl<'p> Question<'_, 'p> {
    fn verdict(&self, state: &Value<'p>, narrowed: &[ScanId]) -> Result<(Term, Scans), Refusal> {
        let mut evaluator = Evaluator::new(&self.world.semantics);
        evaluator.scans.narrowed = narrowed.to_vec();
        evaluator.scans.only_invariant = Some(self.name.to_owned());
        Ok((evaluator.invariants(state, self.state_type)?.hold(), evaluator.scans))
    }

    fn rules_out(&self, failure: Term, efforts: &[Effort]) -> bool {
        let formula = self.premise & assumption(self.premise).apply(failure);
        let refutes =
            |&effort| Solver::new(formula, effort).check(Term::TRUE) == Verdict::Impossible;
        formula == Term::FALSE || efforts.iter().any(refutes)
    }

    /// As many of the scans as can be narrowed together without changing the verdict `in_full`.
    fn narrow(&self, after: &Value<'p>, in_full: Term, scans: &[ScanId]) -> Vec<ScanId> {
        let after = after.compared_with(&self.world.state);
        let agrees = |scans: &[ScanId], efforts: &[Effort]| {
            self.verdict(&after, scans).is_ok_and(|(narrowed, _)| {
                self.rules_out(narrowed & !in_full, efforts)
                    && self.rules_out(in_full & !narrowed, efforts)
            })
        };
        if scans.is_empty() || agrees(scans, &[Effort::Matching, Effort::ModelBuilding]) {
            return scans.to_vec();
        }
        let mut kept = Vec::new();
        for &scan in scans.iter().take(SCAN_LIMIT) {
            kept.push(scan);
            if kept.len() == scans.len() || !agrees(&kept, &[Effort::Matching]) {
                kept.pop();
            }
        }
        kept
    }
}

/// The checks after one update.
pub fn after(prover: &mut Prover<'_>, update: usize) -> Result<Checks, Refusal> {
    let program = prover.program;
    let object = prover.object;
    begin_task(|| format!("the checks after {}", object.updates[update].name));
    let needs_touches = has_invariants_in_collections(program, object);
    let mut checks = Checks { needs_touches, ..Checks::default() };
    if !matches!(object.updates[update].body, UpdateBody::Analysed(_)) {
        return Ok(checks);
    }
    let world = prover.world(View::Proof)?;
    let call = world.call(update, Side::First)?;
    let after = &call.alone.outcome;
    let verdicts = &world.invariants.verdicts;
    let premise = world.invariants.hold() & after.completes();
    let names = verdicts.iter().map(|(invariant, _)| program.functions[invariant.0].name.as_str());
    for name in names.collect::<BTreeSet<_>>() {
        let question = Question { world, state_type: &object.state, name, premise };
        let (in_full, Scans { mut reached, .. }) = question.verdict(&after.state, &[])?;
        reached.retain(|&(site, _)| !is_cheap(program, site));
        // To run an invariant that scans nothing costs less than to ask about it.
        if reached.is_empty() {
            continue;
        }
        if question.rules_out(!in_full, &[Effort::Matching]) {
            checks.invariants.insert(name.to_owned(), Check::Preserved);
            continue;
        }
        let narrowable = reached.iter().filter_map(|(site, _)| match program.scans.get(site) {
            Some(&Scan::Narrowable(id)) => Some(id),
            _ => None,
        });
        let mut narrowable: Vec<_> = narrowable.collect();
        // One scan has a site in each instance of its function.
        narrowable.retain(|id| {
            let mut sites = program
                .scans
                .iter()
                .filter(|(_, scan)| matches!(scan, Scan::Narrowable(it) if it == id));
            !sites.any(|(&site, _)| world.semantics.needs_whole_scan(site))
        });
        narrowable.dedup();
        let narrowed = question.narrow(&after.state, in_full, &narrowable);
        let (shortened, whole): (Vec<&(Site, bool)>, Vec<_>) =
            reached.iter().partition(|(site, is_inner)| match program.scans.get(site) {
                Some(Scan::Narrowable(id)) => narrowed.contains(id),
                Some(Scan::Totalled) => !is_inner,
                None => false,
            });
        checks.needs_touches |= !shortened.is_empty();
        checks.invariants.insert(name.to_owned(), Check::Narrowed(narrowed));
        for (site, _) in whole {
            let scan = program.sites[site.0].clone();
            let scans = checks.whole_scans.entry(name.to_owned()).or_default();
            scans.extend((!scans.contains(&scan)).then_some(scan));
        }
    }
    Ok(checks)
}

fn is_cheap(program: &Program, site: Site) -> bool {
    let method = program.sites[site.0].rsplit('.').next();
    method.is_some_and(|method| CHEAP_METHODS.contains(&method))
}

fn has_invariants_in_collections(program: &Program, object: &Object) -> bool {
    let has_own =
        |of: &Type| matches!(of.head, Head::Adt(id) if !program.adt(id).invariants.is_empty());
    program.holds(&object.state, &|of| of.entries().is_some() && program.holds(of, &has_own))
}
