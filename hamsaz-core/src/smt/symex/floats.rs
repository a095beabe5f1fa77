//! Operations on floats. They are exact on constants, and on choices among a few constants.
//! Otherwise each is some function of its operands.

use super::eval::Evaluator;
use crate::ir::{Arithmetic, Float, Type};
use crate::smt::logic::term::{Declaration, Op, Symbol, Term};
use crate::smt::values::fault::FaultKind;
use num_bigint::BigInt;
use num_traits::{FromPrimitive, ToPrimitive};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The floats that a witness is made of. The first three are the easiest to read.
const WITNESS_VALUES: [f64; 4] = [1.0, 2.0, 0.0, 0.1];

/// For how many combinations of constants an operation is worked out.
const CASE_LIMIT: usize = 64;

/// The values that a term can have, each with its condition.
type Cases = BTreeMap<BigInt, Term>;

/// A float of a small input, and what would make it easy to read.
pub(super) fn small(float: Float) -> (Term, Term) {
    let last = WITNESS_VALUES.len() - 1;
    let choice = Symbol::fresh(Declaration::within(Some((BigInt::ZERO, last.into())))).of(&[]);
    let value = |at: usize| Term::int(float.position(WITNESS_VALUES[at]));
    let chosen =
        (0..last).rfold(value(last), |rest, at| choice.equals(Term::int(at)).pick(value(at), rest));
    (chosen, choice.below(Term::int(3)))
}

fn cases(term: Term, known: &mut FxHashMap<Term, Option<Cases>>) -> Option<Cases> {
    if let Some(found) = known.get(&term) {
        return found.clone();
    }
    if known.len() > CASE_LIMIT {
        return None;
    }
    known.insert(term, None);
    let node = term.node();
    let mut by_form = || match (&node.op, &node.arguments[..]) {
        (Op::Int(value), _) => Some(Cases::from([(value.clone(), Term::TRUE)])),
        (Op::DontCare(_), _) => Some(Cases::from([(BigInt::ZERO, Term::TRUE)])),
        (Op::Ite, &[condition, then, otherwise]) => {
            let sides = [(condition, cases(then, known)?), (!condition, cases(otherwise, known)?)];
            let mut all = Cases::new();
            for (side, values) in sides {
                values.into_iter().for_each(|(value, when)| add_case(&mut all, value, side & when));
            }
            Some(all).filter(|it| it.len() <= CASE_LIMIT)
        }
        (Op::Linear(factors, constant), &[only]) => {
            let moved = |(value, when)| (&factors[0] * value + constant, when);
            Some(cases(only, known)?.into_iter().map(moved).collect())
        }
        _ => None,
    };
    let found = by_form();
    known.insert(term, found.clone());
    found
}

fn add_case(cases: &mut Cases, value: BigInt, when: Term) {
    let condition = cases.entry(value).or_insert(Term::FALSE);
    *condition = *condition | when;
}

/// What `compute` gives for each combination of constants that the operands can be.
fn computed(operands: &[Term], compute: impl Fn(&[BigInt]) -> Option<BigInt>) -> Option<Term> {
    let mut combinations = vec![(Vec::new(), Term::TRUE)];
    for &operand in operands {
        let values = cases(operand, &mut FxHashMap::default())?;
        if combinations.len() * values.len() > CASE_LIMIT {
            return None;
        }
        let extended = |(earlier, when): &(Vec<BigInt>, Term)| {
            Vec::from_iter(values.iter().map(|(value, also)| {
                ([&earlier[..], std::slice::from_ref(value)].concat(), *when & *also)
            }))
        };
        combinations = combinations.iter().flat_map(extended).collect();
    }
    let mut results = Cases::new();
    for (values, when) in combinations {
        add_case(&mut results, compute(&values)?, when);
    }
    let mut results = results.into_iter().map(|(value, when)| (Term::int(value), when));
    let (first, _) = results.next()?;
    Some(results.fold(first, |rest, (value, when)| when.pick(value, rest)))
}

/// The same for an operation from floats to a float. An `f64` has the digits to round an `f32`'s result correctly.
fn computed_float(
    float: Float,
    operands: &[Term],
    compute: impl Fn(&[f64]) -> f64,
) -> Option<Term> {
    computed(operands, |positions| {
        let values: Option<Vec<_>> = positions.iter().map(|it| float.at(it)).collect();
        let result = compute(&values?);
        // The call is rejected then, so any value will do.
        Some(if result.is_nan() { BigInt::ZERO } else { float.position(result) })
    })
}

fn unknown(name: String, range: Option<(BigInt, BigInt)>, operands: &[Term]) -> Term {
    let declare = || Declaration::within(range).approximating("arithmetic on floats");
    Symbol::named(name, declare).0.of(operands)
}

/// A method of the library that the analysis can run itself, where its operand is a constant.
pub(super) fn computed_method(name: &str, float: Float, operand: Term) -> Option<Term> {
    let method = match name {
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        "round" => f64::round,
        "round_ties_even" => f64::round_ties_even,
        "trunc" => f64::trunc,
        "model_sqrt" => f64::sqrt,
        _ => return None,
    };
    computed_float(float, &[operand], |values| method(values[0]))
}

pub(super) fn negated(position: Term) -> Term {
    Term::int(-1) - position
}

/// What `==` and `<` go by. It is the same for both zeros.
pub(super) fn compared(position: Term) -> Term {
    position.below(Term::int(0)).pick(position + Term::int(1), position)
}

/// `as` or `From`, where at least one of the types is a float.
pub(super) fn converted(value: Term, from: &Type, to: &Type) -> Term {
    let range = to.float().map(Float::range).or_else(|| to.integer()?.range());
    let compute = |operands: &[BigInt]| match (from.float(), to.float()) {
        (Some(from), Some(to)) => Some(to.position(from.at(&operands[0])?)),
        (Some(from), None) => {
            let (low, high) = range.clone()?;
            let finite = from.at(&operands[0])?.clamp(f64::MIN, f64::MAX);
            Some(BigInt::from_f64(finite.trunc())?.clamp(low, high))
        }
        (None, Some(Float::Single)) => {
            Some(Float::Single.position((operands[0].to_i128()? as f32).into()))
        }
        (None, _) => Some(Float::Double.position(operands[0].to_i128()? as f64)),
    };
    if from == to {
        return value;
    }
    computed(&[value], compute)
        .unwrap_or_else(|| unknown(format!("{from:?} as {to:?}"), range.clone(), &[value]))
}

impl Evaluator<'_> {
    pub(super) fn float_arithmetic(
        &mut self,
        operator: Arithmetic,
        a: Term,
        b: Term,
        float: Float,
    ) -> Term {
        let (lowest, highest) = float.range();
        let is_infinite =
            |it: Term| it.equals(Term::int(lowest.clone())) | it.equals(Term::int(highest.clone()));
        let is_zero = |it: Term| it.between(&((-1).into(), 0.into()));
        let (gives_nan, compute): (_, fn(&[f64]) -> f64) = match operator {
            Arithmetic::Add => (is_infinite(a) & a.equals(negated(b)), |it| it[0] + it[1]),
            Arithmetic::Subtract => (is_infinite(a) & a.equals(b), |it| it[0] - it[1]),
            Arithmetic::Multiply => {
                (is_infinite(a) & is_zero(b) | is_zero(a) & is_infinite(b), |it| it[0] * it[1])
            }
            Arithmetic::Divide => {
                (is_zero(a) & is_zero(b) | is_infinite(a) & is_infinite(b), |it| it[0] / it[1])
            }
            Arithmetic::Remainder => (is_infinite(a) | is_zero(b), |it| it[0] % it[1]),
            _ => crate::smt::logic::abort::expected("an operator that floats have"),
        };
        self.fail_if(gives_nan, FaultKind::NotANumber);
        let name = format!("{operator:?} {float:?}");
        computed_float(float, &[a, b], compute)
            .unwrap_or_else(|| unknown(name, Some(float.range()), &[a, b]))
    }
}
