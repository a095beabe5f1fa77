//! Proves that a marked `PartialEq`, `PartialOrd` or `Ord` is lawful, or shows where it is not.
//!
//! std says nothing of what sorting, searching or a map does with an unlawful impl, and the models
//! freely swap operands and write `a <= b` as `!(b < a)`.

use super::eval::{Evaluator, Flow};
use super::input::Inputs;
use super::ordering::Comparison;
use super::semantics::Overflow;
use super::traits::Need;
use crate::ir::Type;
use crate::smt::logic::term::Term;
use crate::smt::solver::ask::{Solver, Verdict};
use crate::smt::solver::lease::Effort;
use crate::smt::values::concrete::Notation;
use crate::smt::values::fault::Fault;
use crate::smt::values::value::{Equality, Value};

/// How many elements the collections of a counterexample may have.
const COUNTEREXAMPLE_BOUND: usize = 2;

/// How many proofs of laws may be in progress at once. Only an impl that asks for itself at an
/// ever larger type gets this far.
const TRIAL_DEPTH_LIMIT: usize = 32;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// A way in which an impl could be unlawful.
struct Breach {
    /// What is then the case, in terms of `a`, `b` and `c`.
    what: String,
    /// How many of those three it is about.
    values: usize,
    condition: Term,
}

/// Three unknown values of a type, and the breaches that they could show.
struct Examination<'p> {
    values: [Value<'p>; 3],
    breaches: Vec<Breach>,
    /// What small values must satisfy, and what would make them easy to read.
    constraints: Term,
    wishes: Vec<Term>,
}

fn is_refuted(condition: Term) -> bool {
    let refutes = |effort| Solver::new(condition, effort).check(Term::TRUE) == Verdict::Impossible;
    condition == Term::FALSE || [Effort::Matching, Effort::ModelBuilding].into_iter().any(refutes)
}

impl<'p> Evaluator<'p> {
    /// An evaluator in which to run a type's own impls, which may ask for what is on trial.
    pub(super) fn examiner(&self, need: Need, of: &Type, bound: Option<usize>) -> Flow<Self> {
        if self.on_trial.len() == TRIAL_DEPTH_LIMIT {
            return self.refuse(
                "the analysis has no model of recursion: look for a trait impl that reaches itself",
            );
        }
        let mut examiner =
            Self::new(&self.semantics.with_bound(bound).with_overflow(Overflow::Exact));
        examiner.site = self.site;
        examiner.on_trial.clone_from(&self.on_trial);
        examiner.on_trial.push((need, of.clone()));
        Ok(examiner)
    }

    pub(super) fn prove_laws(&self, need: Need, of: &Type) -> Flow<()> {
        let general = self.examiner(need, of, None)?.examine(need, of)?;
        let Some(open) = general.breaches.iter().find(|it| !is_refuted(it.condition)) else {
            return Ok(());
        };
        let name = self.program().type_name(of);
        let claim = match need {
            Need::Identity => format!("`{name}` is a key, so only identical values may be equal"),
            _ => format!("this relies on the `{need:?}` of `{name}`, so that must be lawful"),
        };
        self.refuse(match self.counterexample(need, of) {
            Some(example) => format!("{claim}, but {example}"),
            None => format!(
                "{claim}, and the solver cannot rule out that {}: compare the same fields of both \
                 values, in code that cannot panic",
                open.what
            ),
        })
    }

    fn counterexample(&self, need: Need, of: &Type) -> Option<String> {
        let mut examiner = self.examiner(need, of, Some(COUNTEREXAMPLE_BOUND)).ok()?;
        let small = examiner.run(|this| this.examine(need, of)).ok()??;
        small.breaches.iter().find_map(|breach| {
            let mut solver = Solver::new(breach.condition & small.constraints, Effort::Search);
            let model = solver.model(Term::TRUE, &small.wishes).ok()?;
            let mut evaluator = model.evaluator();
            // It must not rest on anything that is over-approximated.
            if evaluator.apply(breach.condition) != Term::TRUE {
                return None;
            }
            let mut notation = Notation::new(self.program(), self.semantics.texts);
            let mut read = |value| notation.read(value, of, &mut |term| evaluator.apply(term));
            let values: Option<Vec<_>> =
                small.values[..breach.values].iter().map(&mut read).collect();
            let mut text = format!("{} for", breach.what);
            for (name, value) in NAMES.iter().zip(values?) {
                text += &format!("\n    {name} = {}", notation.rust(&value, of));
            }
            Some(text)
        })
    }

    fn examine(&mut self, need: Need, of: &Type) -> Flow<Examination<'p>> {
        self.require(Need::Keys, of)?;
        let semantics = self.semantics.clone();
        let mut inputs = Inputs::of_any_size(&semantics);
        let values = [(); 3].map(|()| inputs.any(of));
        let [a, b, _] = &values;

        let asked = if need == Need::Identity { Need::PartialEq } else { need };
        let run = self.isolate(|this| match asked {
            Need::PartialEq => this.equal(a, b, of).map(Value::from),
            _ => this.compare(a, b, of, asked).map(|comparison| comparison.less.into()),
        })?;
        let failure = |fault: &Fault| Breach {
            what: format!("comparing `a` with `b` {}", fault.describe(semantics.program)),
            values: 2,
            condition: fault.condition,
        };
        let mut breaches: Vec<_> =
            run.faults.iter().filter(|it| it.is_real()).map(failure).collect();
        if run.end.is_some() {
            let laws = match need {
                Need::PartialEq => self.equivalence_laws(&values, of)?,
                Need::Identity => {
                    let differ = self.equal(a, b, of)? & !a.equals(b, Equality::Exact);
                    vec![("`a == b`", 2, differ)]
                }
                _ => self.order_laws(&values, of, need)?,
            };
            let breach = |(what, values, condition): (&str, _, _)| Breach {
                what: what.to_owned(),
                values,
                condition,
            };
            breaches.extend(laws.into_iter().map(breach));
        }
        let past_bound = self.faults.iter().filter(|it| !it.is_real()).map(|it| !it.condition);
        let constraints = Term::all(inputs.constraints.into_iter().chain(past_bound));
        Ok(Examination { values, breaches, constraints, wishes: inputs.wishes })
    }

    fn equivalence_laws(
        &mut self,
        [a, b, c]: &[Value<'p>; 3],
        of: &Type,
    ) -> Flow<Vec<(&'static str, usize, Term)>> {
        let same = self.equal(a, b, of)?;
        let chain = same & self.equal(b, c, of)?;
        Ok(vec![
            ("`a != a`", 1, !self.equal(a, a, of)?),
            ("`a == b` and `b != a`", 2, same & !self.equal(b, a, of)?),
            ("`a == b`, `b == c` and `a != c`", 3, chain & !self.equal(a, c, of)?),
        ])
    }

    fn order_laws(
        &mut self,
        [a, b, c]: &[Value<'p>; 3],
        of: &Type,
        by: Need,
    ) -> Flow<Vec<(&'static str, usize, Term)>> {
        let Comparison { less, equal, greater } = self.compare(a, b, of, by)?;
        let back = self.compare(b, a, of, by)?;
        let chain = !greater & !self.compare(b, c, of, by)?.greater;
        let same = self.equal(a, b, of)?;
        let mut laws = vec![
            ("`a.partial_cmp(&b)` is `None`", 2, !(less | equal | greater)),
            ("`a < b` and `b > a` differ", 2, !less.equals(back.greater)),
            ("`a <= b`, `b <= c` and `a > c`", 3, chain & self.compare(a, c, of, by)?.greater),
            ("the order has a tie and `a != b`", 2, equal & !same),
            ("the order has no tie and `a == b`", 2, same & !equal),
        ];
        if by == Need::Ord {
            let partial = self.compare(a, b, of, Need::PartialOrd)?;
            let agree = less.equals(partial.less) & greater.equals(partial.greater);
            laws.push(("`a.partial_cmp(&b)` is not `Some(a.cmp(&b))`", 2, !agree));
        }
        Ok(laws)
    }
}
