//! Cuts the analysis of an object into tasks, and does those that an edit has changed.
//!
//! Z3's answers depend on what it was asked before, and the form of a term on which terms there
//! were. So each task has a thread, terms and a solver of its own. Its result then follows from
//! its [`Basis`] alone, and a plan is the same whichever of its tasks came from the cache.

use super::digest::{Basis, Digest, Digests};
use super::growth::Growth;
use super::orderings::Relation;
use super::prover::{Prover, View};
use super::remedy::Remedy;
use super::session::Session;
use super::usage::{self, Usage};
use super::{Subject, checks, doubt, every_edge, pairs, stale};
use crate::ir::{FunctionId, Object, Refusal, UpdateBody};
use crate::plan::{Checks, Conflict, Dependency, Evidence, Excerpt, MethodId, Side, Witness};
use crate::smt::{self, Abort, Texts};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::PoisonError;

#[derive(Clone, Copy)]
enum Task {
    Pair([usize; 2]),
    Update([usize; 1]),
}

/// What was found of two updates.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OfPair {
    pub conflict: Option<Conflict>,
    /// What would help against the conflict, if the other updates allow it.
    pub remedy: Remedy,
    pub dependencies: Vec<Dependency>,
    pub relation: Option<Relation>,
    /// An update that `#[allow_stale]` lets hand one thing out twice, and how.
    pub duplication: Option<(MethodId, Witness)>,
}

/// What was found of one update.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OfUpdate {
    pub checks: Checks,
    pub usage: Usage,
    /// What is over-approximated in each invariant, and in the update, by name.
    pub approximated: Vec<(String, Vec<String>)>,
}

/// What the cache keeps of a task.
#[derive(Serialize, Deserialize)]
struct Outcome {
    finding: Finding,
    /// The functions that it took to go over hash collections in a fixed order, by their positions
    /// in its basis. Replicas must keep to that, also when the task is not run again.
    in_fixed_order: Vec<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Finding {
    /// With the ids that the two updates had.
    Pair([MethodId; 2], Box<OfPair>),
    Update(OfUpdate),
}

/// The results of all tasks, in the order of the updates.
#[derive(Default)]
pub struct Findings {
    pub pairs: Vec<OfPair>,
    pub updates: Vec<OfUpdate>,
    pub questions: usize,
}

pub fn run(
    subject: &Subject<'_>,
    growth: &Growth,
    session: &Session,
) -> Result<Findings, Vec<Refusal>> {
    let &Subject { program, object, .. } = subject;
    let tasks = pairs(object).map(|(left, right)| Task::Pair([left, right]));
    let tasks = tasks.chain((0..object.updates.len()).map(|update| Task::Update([update])));
    let digests = session.run_one(|| Ok(Digests::new(program, object, growth)))?;
    let tasks: Vec<_> = tasks.map(|task| (task, digests.basis(task.updates()))).collect();

    let slot = session.slot_for(&format!("the tasks of {:?}", subject.fingerprints.schema));
    let earlier = session.load(slot.as_ref()).and_then(|bytes| postcard::from_bytes(&bytes).ok());
    let mut known: BTreeMap<Digest, Outcome> = earlier.unwrap_or_default();
    let new: Vec<_> =
        tasks.iter().filter(|(_, basis)| !known.contains_key(&basis.digest)).collect();
    let work = |number: usize| {
        let (task, basis) = new[number];
        let texts = Texts::new(&basis.texts);
        let mut prover = Prover::new(program, &texts, object, growth);
        let finding = task.carry_out(&mut prover, basis)?;
        let sorted = prover.world(View::Proof)?.semantics.in_fixed_order();
        let in_fixed_order =
            (0..basis.functions.len()).filter(|&at| sorted.contains(&basis.functions[at]));
        Ok((Outcome { finding, in_fixed_order: in_fixed_order.collect() }, smt::questions_asked()))
    };
    let mut findings = Findings::default();
    let mut refusals = BTreeSet::new();
    for ((task, basis), outcome) in new.iter().zip(session.run(new.len(), work)) {
        let outcome = outcome.unwrap_or_else(|message| Err(Refusal { site: None, message }));
        match outcome
            .or_else(|refusal| task.given_up(object, &refusal).map(|it| (it, 0)).ok_or(refusal))
        {
            Ok((outcome, questions)) => {
                known.insert(basis.digest, outcome);
                findings.questions += questions;
            }
            Err(refusal) => drop(refusals.insert(refusal)),
        }
    }
    if !refusals.is_empty() {
        return Err(refusals.into_iter().collect());
    }
    let current: BTreeSet<_> = tasks.iter().map(|(_, basis)| basis.digest).collect();
    known.retain(|digest, _| current.contains(digest));
    if let Some(bytes) = postcard::to_stdvec(&known).ok().filter(|_| !new.is_empty()) {
        session.store(slot.as_ref(), &bytes);
    }

    for (task, basis) in &tasks {
        let Outcome { finding, in_fixed_order } = &known[&basis.digest];
        let mut sorted = program.in_fixed_order.lock().unwrap_or_else(PoisonError::into_inner);
        sorted.extend(in_fixed_order.iter().map(|&at| basis.functions[at]));
        match finding.clone() {
            Finding::Pair(old, mut pair) => {
                let new = |id| MethodId::from_index(task.updates()[usize::from(id != old[0])]);
                pair.renumber(new);
                pair.excerpts().for_each(|excerpt| excerpt.site = basis.sites[excerpt.site].0);
                findings.pairs.push(*pair);
            }
            Finding::Update(update) => findings.updates.push(update),
        }
    }
    Ok(findings)
}

impl Task {
    fn updates(&self) -> &[usize] {
        match self {
            Self::Pair(updates) => updates,
            Self::Update(update) => update,
        }
    }

    /// A pair that is too much work gets every edge. Each update has passed by itself, but only a pair runs its promises.
    fn given_up(self, object: &Object, refusal: &Refusal) -> Option<Outcome> {
        let Self::Pair([left, right]) = self else { return None };
        if object.has_promises || refusal.message != Abort::OverBudget.to_string() {
            return None;
        }
        let why = Evidence::Unproved(Box::default());
        let pair = OfPair::unread(left, right, &why, object.mode.is_some());
        let finding = Finding::Pair([left, right].map(MethodId::from_index), Box::new(pair));
        Some(Outcome { finding, in_fixed_order: Vec::new() })
    }

    fn carry_out(self, prover: &mut Prover<'_>, basis: &Basis) -> Result<Finding, Refusal> {
        Ok(match self {
            Self::Pair([left, right]) => {
                let mut pair = OfPair::find(prover, left, right)?;
                for excerpt in pair.excerpts() {
                    excerpt.site = basis.sites.partition_point(|site| site.0 < excerpt.site);
                }
                Finding::Pair([left, right].map(MethodId::from_index), Box::new(pair))
            }
            Self::Update([update]) => Finding::Update(OfUpdate::find(prover, update)?),
        })
    }
}

impl OfPair {
    /// That of two updates which are not both read.
    pub fn unread(left: usize, right: usize, why: &Evidence, is_reordered: bool) -> Self {
        let [left_id, right_id] = [left, right].map(MethodId::from_index);
        let (conflict, dependencies) = every_edge(left_id, right_id, why);
        let relation = is_reordered.then(|| Relation::unknown(left, right));
        Self { conflict, dependencies, relation, ..Self::default() }
    }

    fn find(prover: &mut Prover<'_>, left: usize, right: usize) -> Result<Self, Refusal> {
        let object = prover.object;
        let is_read = |at: usize| matches!(object.updates[at].body, UpdateBody::Analysed(_));
        if !(is_read(left) && is_read(right)) {
            return Ok(Self::unread(left, right, &Evidence::Coordinated, object.mode.is_some()));
        }
        let mut found = prover.edges(left, right)?;
        if object.mode.is_some() {
            found.relation = Some(Relation::find(prover, left, right)?);
        } else if left == right && object.updates[left].allow_stale && found.conflict.is_none() {
            found.duplication =
                stale::duplication(prover).map(|it| (MethodId::from_index(left), it));
        }
        Ok(found)
    }

    fn renumber(&mut self, new: impl Fn(MethodId) -> MethodId) {
        let Self { conflict, remedy: _, dependencies, relation, duplication } = self;
        let ids = conflict.iter_mut().flat_map(|it| [&mut it.left, &mut it.right]);
        let ids = ids.chain(dependencies.iter_mut().flat_map(|it| [&mut it.method, &mut it.on]));
        let ids = ids.chain(relation.iter_mut().flat_map(|it| &mut it.pair));
        ids.chain(duplication.iter_mut().map(|(id, _)| id)).for_each(|id| *id = new(*id));
    }

    fn excerpts(&mut self) -> impl Iterator<Item = &mut Excerpt> {
        let of_dependencies = self.dependencies.iter_mut().flat_map(|it| it.evidence.excerpts());
        self.conflict.iter_mut().flat_map(Conflict::excerpts).chain(of_dependencies)
    }
}

impl OfUpdate {
    fn find(prover: &mut Prover<'_>, position: usize) -> Result<Self, Refusal> {
        let checks = checks::after(prover, position)?;
        let usage = usage::of(prover, position)?;
        let program = prover.program;
        let update = &prover.object.updates[position];
        let world = prover.world(View::Proof)?;
        world.admit(position)?;
        let of_invariant = |&(invariant, holds): &(FunctionId, _)| {
            (program.functions[invariant.0].name.clone(), doubt::approximations(&[holds]))
        };
        let mut approximated: Vec<_> = world.invariants.verdicts.iter().map(of_invariant).collect();
        if let UpdateBody::Analysed(_) = update.body {
            let outcome = &world.call(position, Side::First)?.alone.outcome;
            let terms = [outcome.state.terms(), outcome.value.terms(), vec![outcome.completes()]];
            approximated.push((update.name.clone(), doubt::approximations(&terms.concat())));
        }
        approximated.retain(|(_, operations)| !operations.is_empty());
        Ok(Self { checks, usage, approximated })
    }
}
