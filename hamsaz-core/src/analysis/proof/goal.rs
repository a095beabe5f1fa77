//! The formulas that a claim's verdict turns on.

use crate::ir::{Claim, Form, Site};
use crate::smt::{Binder, Fault, FaultKind, Node, Op, Rewriter, Term, Trial, Value, assumption};
use num_bigint::BigInt;

/// No sum over a collection is taken to pass 2 to this power, as in the analysis of an object.
const SUM_BITS: u32 = 116;

/// Something that may happen in a run of a claim.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Panics,
    /// The conclusion at this position is false.
    Fails(usize),
    /// The premise of a law holds.
    Applies,
    /// A proof gets past this assumption.
    Assumes(Site),
}

impl Goal {
    /// The ways in which a claim can be wrong.
    pub fn failures(claim: &Claim) -> Vec<Self> {
        let count =
            if let Form::Law { conclusions, .. } = &claim.form { conclusions.len() } else { 1 };
        [Self::Panics].into_iter().chain((0..count).map(Self::Fails)).collect()
    }

    pub fn formula(self, claim: &Claim, trial: &Trial<'_>) -> Term {
        let panics = faults(trial, Fault::is_real);
        let premise = || trial.value.is_variant(1) & !panics;
        match (self, &claim.form, &trial.value) {
            (Self::Panics, ..) => panics,
            (Self::Assumes(site), ..) => {
                faults(trial, |fault| fault.kind == FaultKind::Assumed && fault.site == Some(site))
            }
            (Self::Applies, ..) => premise(),
            (Self::Fails(_), Form::Proof { .. }, Value::Scalar(holds)) => !panics & !*holds,
            (Self::Fails(position), Form::Law { .. }, value)
                if let Value::Table(conclusions) = value.part(1).part(0).part(1) =>
            {
                let premise = premise();
                premise
                    & !assumption(premise).apply(conclusions.get(&[Term::int(position)]).truth())
            }
            // It never returns.
            (Self::Fails(_), ..) => !panics,
        }
    }
}

fn faults(trial: &Trial<'_>, test: impl Fn(&Fault) -> bool) -> Term {
    Term::any(trial.faults.iter().filter(|fault| test(fault)).map(|fault| fault.condition))
}

/// That a search can follow the run exactly.
pub fn is_within_bound(trial: &Trial<'_>) -> Term {
    !faults(trial, |fault| fault.kind == FaultKind::PastBound)
}

/// The same formula, on the assumption that no sum over a collection is astronomical.
pub fn with_modest_sums(formula: Term) -> Term {
    let limit: BigInt = BigInt::from(1) << SUM_BITS;
    let modest = |sum: Term, node: &Node, _| {
        let is_count = || node.arguments[1] == Term::int(1);
        (matches!(node.op, Op::Bind(Binder::Sum, _)) && !is_count())
            .then(|| sum.between(&(-limit.clone(), limit.clone())).pick(sum, Term::int(0)))
    };
    Rewriter::new(modest).apply(formula)
}

/// Formulas of which one holds if this one does: one for each arm of its last-made disjunction.
pub fn cases(formula: Term) -> Vec<Term> {
    let arms = |conjunct: &Term| match conjunct.literal() {
        (all, false) if all.node().op == Op::And => Some(all.conjuncts()),
        _ => None,
    };
    let arms = formula.conjuncts().iter().rev().find_map(arms).unwrap_or_default();
    arms.into_iter().map(|arm| formula & !arm).collect()
}
