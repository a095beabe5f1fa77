//! Decides one claim. Only an `unsat` over values of any size proves it, and only small values
//! that are checked afterwards refute it.

use super::Verdict;
use super::counterexample::Counterexample;
use super::goal::{self, Goal};
use crate::analysis::doubt::approximations;
use crate::analysis::prover::{LARGER, SMALL};
use crate::analysis::session::begin_task;
use crate::ir::{Claim, Form, Integer, Program, Refusal, Site, Type};
use crate::limits::ARGUMENT_INT_BITS;
use crate::smt::{self, Binder, Effort, Model, Overflow, Semantics, Solver, Term, Texts, Trial};
use num_bigint::BigInt;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

/// An `Int` is unbounded to a claim, which must still not overflow one without need.
#[derive(Clone, Copy, PartialEq)]
enum Ints {
    /// They have any value, and do not overflow.
    Unbounded,
    /// They start no larger than the arguments of an update, and overflow at 128 bits.
    Exact,
}

enum Finding<'p> {
    Impossible,
    Case(Goal, Box<Trial<'p>>, Model),
    /// With the operations that are only over-approximated.
    Unknown(Vec<String>),
}

pub struct Attempt<'p> {
    program: &'p Program,
    texts: &'p Texts,
    claim: &'p Claim,
    steps: u32,
    no_sites: BTreeSet<Option<Site>>,
}

impl<'p> Attempt<'p> {
    pub fn new(program: &'p Program, texts: &'p Texts, claim: &'p Claim, steps: u32) -> Self {
        Self { program, texts, claim, steps, no_sites: BTreeSet::new() }
    }

    /// `is_doubted` only says what to try first.
    pub fn verdict(&self, is_doubted: bool) -> Result<Verdict, Refusal> {
        let mut types = self.program.functions.iter().flat_map(|function| &function.types);
        let has_ints = types.any(|of| of.integer() == Some(Integer::Int));
        let mut rounds = vec![(Ints::Unbounded, Goal::failures(self.claim))];
        rounds.extend(has_ints.then(|| (Ints::Exact, vec![Goal::Panics])));
        let mut undecided = None;
        for (ints, goals) in rounds {
            match self.find(ints, goals, is_doubted)? {
                Finding::Impossible => {}
                Finding::Unknown(approximated) => undecided = undecided.or(Some(approximated)),
                Finding::Case(goal, trial, model) => {
                    let found = Counterexample::new(
                        self.program,
                        self.texts,
                        self.claim,
                        goal,
                        &trial,
                        &model,
                    );
                    return Ok(found.map_or(Verdict::Undecided(Vec::new()), Verdict::Refuted));
                }
            }
        }
        undecided.map_or_else(|| self.unless_vacuous(), |it| Ok(Verdict::Undecided(it)))
    }

    fn unless_vacuous(&self) -> Result<Verdict, Refusal> {
        let Form::Proof { assumptions } = &self.claim.form else {
            return Ok(match self.find(Ints::Unbounded, vec![Goal::Applies], true)? {
                Finding::Case(..) => Verdict::Proved,
                Finding::Impossible => Verdict::Vacuous(None),
                Finding::Unknown(_) => Verdict::PremiseUnwitnessed,
            });
        };
        // A proof may well assume what only large values satisfy.
        for &site in assumptions {
            if let Finding::Impossible =
                self.find(Ints::Unbounded, vec![Goal::Assumes(site)], true)?
            {
                return Ok(Verdict::Vacuous(Some(site.0)));
            }
        }
        Ok(Verdict::Proved)
    }

    fn trial(&self, ints: Ints, bound: Option<usize>) -> Result<Trial<'_>, Refusal> {
        let (overflow, bits) = match ints {
            Ints::Unbounded => (Overflow::Checked(&self.no_sites), 127),
            Ints::Exact => (Overflow::Exact, ARGUMENT_INT_BITS),
        };
        let semantics = Semantics::new(self.program, self.texts, &self.claim.generics, overflow);
        Trial::new(&semantics.with_bound(bound), self.claim, BigInt::from(1) << bits)
    }

    /// Whether any of the goals can come about.
    fn find(&self, ints: Ints, goals: Vec<Goal>, is_likely: bool) -> Result<Finding<'_>, Refusal> {
        begin_task(|| format!("the claim {}", self.claim.name));
        let general = self.trial(ints, None)?;
        let formula = |goal: Goal| match goal.formula(self.claim, &general) {
            formula if ints == Ints::Exact => (goal, goal::with_modest_sums(formula)),
            formula => (goal, formula),
        };
        let mut open: Vec<_> = goals.into_iter().map(formula).collect();
        open.retain(|&(_, formula)| {
            formula != Term::FALSE && (is_likely || !self.is_impossible(formula, Effort::Matching))
        });
        if let Some(case) = self.search(ints, &open, SMALL) {
            return Ok(case);
        }
        open.retain(|&(_, formula)| {
            !(is_likely && self.is_impossible(formula, Effort::Matching)
                || self.is_impossible_at_length(formula))
        });
        if open.is_empty() {
            return Ok(Finding::Impossible);
        }
        let mut approximated =
            approximations(&open.iter().map(|&(_, formula)| formula).collect::<Vec<_>>());
        let is_of_collections = !general.examples.is_empty();
        approximated.extend(is_of_collections.then(|| {
            "a quantifier over collections, unless it is a `forall` to be proved".to_owned()
        }));
        Ok(self.search(ints, &open, LARGER).unwrap_or(Finding::Unknown(approximated)))
    }

    fn is_impossible(&self, formula: Term, effort: Effort) -> bool {
        formula == Term::FALSE
            || Solver::with_budget(formula, effort, Some(self.steps)).check(Term::TRUE)
                == smt::Verdict::Impossible
    }

    fn is_impossible_at_length(&self, formula: Term) -> bool {
        let has_sums = formula.binds(|binder| binder == Binder::Sum);
        let by_any_means = |formula: Term| {
            has_sums && self.is_impossible(formula, Effort::Comparing)
                || self.is_impossible(formula, Effort::ModelBuilding)
        };
        let cases = goal::cases(formula);
        by_any_means(formula)
            || !cases.is_empty()
                && cases
                    .into_iter()
                    .all(|case| self.is_impossible(case, Effort::Matching) || by_any_means(case))
    }

    fn search(
        &self,
        ints: Ints,
        open: &[(Goal, Term)],
        bounds: RangeInclusive<usize>,
    ) -> Option<Finding<'_>> {
        for bound in bounds.filter(|_| !open.is_empty()) {
            let trial = self.trial(ints, Some(bound)).ok()?;
            let types = self.claim.parameters.iter().map(|(_, of)| of);
            let has_slots = |of: &Type| of.is_growable() || of.tabulated().is_some();
            if bound > 1
                && !types
                    .chain(trial.examples.iter().map(|it| &it.of))
                    .any(|of| self.program.holds(of, &has_slots))
            {
                break;
            }
            for &(goal, _) in open {
                let formula = goal.formula(self.claim, &trial) & goal::is_within_bound(&trial);
                let is_shown = matches!(goal, Goal::Panics | Goal::Fails(_));
                let wishes = if is_shown { &trial.wishes[..] } else { &[] };
                let small = formula & Term::all(trial.constraints.iter().copied());
                let mut solver = Solver::with_budget(small, Effort::Search, Some(self.steps));
                if let Ok(model) = solver.model(Term::TRUE, wishes)
                    // What the model leaves open must not matter: quantifiers, and over-approximations.
                    && self.is_impossible(!model.evaluator().apply(formula), Effort::ModelBuilding)
                {
                    return Some(Finding::Case(goal, Box::new(trial), model));
                }
            }
        }
        None
    }
}
