//! Builds terms, simplifying as it goes. Many obligations never reach the solver for that reason.

use super::abort::expected;
use super::term::{Binder, Node, Op, Sort, Term};
use num_bigint::BigInt;
use num_traits::{Euclid, One, Signed, Zero};
use std::collections::BTreeMap;
use std::ops;

impl From<bool> for Term {
    fn from(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }
}

/// The parts of two tuples, side by side.
pub fn pairs<'a, A, B>(
    left: &'a [A],
    right: &'a [B],
) -> impl DoubleEndedIterator<Item = (&'a A, &'a B)> {
    if left.len() != right.len() {
        expected("two values with the same parts");
    }
    left.iter().zip(right)
}

impl Term {
    pub fn int(value: impl Into<BigInt>) -> Self {
        Self::raw(Op::Int(value.into()), Vec::new())
    }

    pub fn dont_care(sort: Sort) -> Self {
        Self::raw(Op::DontCare(sort), Vec::new())
    }

    pub fn as_int(self) -> Option<BigInt> {
        if let Op::Int(value) = &self.node().op { Some(value.clone()) } else { None }
    }

    pub fn as_bool(self) -> Option<bool> {
        (self <= Self::TRUE).then_some(self == Self::TRUE)
    }

    /// The terms whose conjunction it is.
    pub fn conjuncts(self) -> Vec<Term> {
        let node = self.node();
        match node.op {
            Op::And => node.arguments.clone(),
            Op::Bool(true) => Vec::new(),
            _ => vec![self],
        }
    }

    /// The term without its negation, and whether it had none.
    pub fn literal(self) -> (Term, bool) {
        let node = self.node();
        if matches!(node.op, Op::Not) { (node.arguments[0], false) } else { (self, true) }
    }

    pub fn all(terms: impl IntoIterator<Item = Term>) -> Self {
        Self::conjunction(terms.into_iter().collect())
    }

    fn conjunction(terms: Vec<Term>) -> Self {
        let mut parts = Vec::with_capacity(terms.len());
        for term in terms {
            if term == Self::FALSE {
                return term;
            }
            parts.append(&mut term.conjuncts());
        }
        parts.sort_unstable();
        parts.dedup();
        let literals: Vec<_> = parts.iter().map(|part| part.literal()).collect();
        let holds = |term: &Term| parts.binary_search(term).is_ok();
        let mut denied = Vec::new();
        for &(atom, truth) in &literals {
            if !truth {
                denied.push(atom);
            }
        }
        denied.sort_unstable();
        let fails = |term: &Term| match term.literal() {
            (atom, true) => denied.binary_search(&atom).is_ok(),
            (atom, false) => holds(&atom),
        };
        // Unit propagation into each clause `!(a & b & ..)`.
        for (position, &(atom, truth)) in literals.iter().enumerate() {
            if truth {
                continue;
            }
            let mut clause = atom.conjuncts();
            let shorter = if clause.len() > 1 && clause.iter().any(fails) {
                Self::TRUE
            } else if clause.iter().any(holds) {
                clause.retain(|term| !holds(term));
                !Self::conjunction(clause)
            } else {
                continue;
            };
            parts[position] = shorter;
            return Self::conjunction(parts);
        }
        match parts[..] {
            [] => Self::TRUE,
            [only] => only,
            _ => Self::raw(Op::And, parts),
        }
    }

    pub fn any(terms: impl IntoIterator<Item = Term>) -> Self {
        !Self::all(terms.into_iter().map(|term| !term))
    }

    pub fn implies(self, consequence: Term) -> Self {
        !(self & !consequence)
    }

    /// If this holds then the one, else the other.
    pub fn pick(self, then: Term, otherwise: Term) -> Self {
        if then == otherwise || self == Self::TRUE {
            return then;
        }
        if self == Self::FALSE {
            return otherwise;
        }
        if let (atom, false) = self.literal() {
            return atom.pick(otherwise, then);
        }
        let a = then.node();
        let b = otherwise.node();
        match (&a.op, &b.op) {
            (Op::DontCare(_), _) => otherwise,
            (_, Op::DontCare(_)) => then,
            (Op::Bool(true), _) => self | otherwise,
            (Op::Bool(false), _) => !self & otherwise,
            (_, Op::Bool(true)) => !self | then,
            (_, Op::Bool(false)) => self & then,
            (Op::Ite, _) if a.arguments[0] == self => self.pick(a.arguments[1], otherwise),
            (_, Op::Ite) if b.arguments[0] == self => self.pick(then, b.arguments[2]),
            (Op::Ite, _) if a.arguments[2] == otherwise => {
                (self & a.arguments[0]).pick(a.arguments[1], otherwise)
            }
            (Op::Ite, _) if a.arguments[1] == otherwise => {
                (self & !a.arguments[0]).pick(a.arguments[2], otherwise)
            }
            (_, Op::Ite) if b.arguments[2] == then => {
                (!self & b.arguments[0]).pick(b.arguments[1], then)
            }
            _ => Self::raw(Op::Ite, vec![self, then, otherwise]),
        }
    }

    pub fn equals(self, other: Term) -> Self {
        if self == other {
            return Self::TRUE;
        }
        let a = self.node();
        let b = other.node();
        let apart = |low: Option<i128>, high: Option<i128>| high.is_some() && low > high;
        if apart(a.interval.low, b.interval.high) || apart(b.interval.low, a.interval.high) {
            return Self::FALSE;
        }
        let is_constant = |term: &Term| matches!(term.node().op, Op::Int(_));
        match (&a.op, &b.op) {
            (Op::Int(_), Op::Int(_)) => return Self::FALSE,
            (Op::Bool(value), _) => return if *value { other } else { !other },
            (_, Op::Bool(_)) | (Op::Int(_), Op::Ite) => return other.equals(self),
            // Tags of enums are choices between constants.
            (Op::Ite, Op::Int(_)) if a.arguments[1..].iter().any(is_constant) => {
                let side = |index: usize| a.arguments[index].equals(other);
                return a.arguments[0].pick(side(1), side(2));
            }
            (Op::Linear(..), _) | (_, Op::Linear(..)) if is_constant(&(self - other)) => {
                return Self::FALSE;
            }
            (Op::Linear(..) | Op::Bind(..), _) | (_, Op::Linear(..) | Op::Bind(..))
                if let Some(none) =
                    (self - other).counts_none().or((other - self).counts_none()) =>
            {
                return none;
            }
            (Op::Int(_), Op::Bind(..)) => return other.equals(self),
            (Op::Bind(..), Op::Int(one))
                if one.is_one()
                    && let Some(few) = self.counts_at_most_one() =>
            {
                return few & !self.equals(Self::int(0));
            }
            _ => {}
        }
        Self::raw(Op::Equal, vec![self.min(other), self.max(other)])
    }

    /// If it counts points, that there are none. The solver does far better with that.
    fn counts_none(self) -> Option<Self> {
        match &*self.node() {
            Node { op: Op::Bind(Binder::Sum, count), arguments, .. }
                if arguments[1] == Self::int(1) =>
            {
                Some(Self::rebuild(&Op::Bind(Binder::All, *count), vec![!arguments[0]]))
            }
            _ => None,
        }
    }

    /// If it counts the points that pass a filter, that no two do.
    fn counts_at_most_one(self) -> Option<Self> {
        let node = self.node();
        let Op::Bind(Binder::Sum, count) = node.op else { return None };
        if node.loose > 0
            || node.arguments[1] != Self::int(1)
            || node.arguments[0].conjuncts().len() < 2
        {
            return None;
        }
        let [a, b] = [(); 2].map(|()| Self::fresh_variables(count as usize));
        Some(
            (self.open(&a)[0] & self.open(&b)[0])
                .implies(Self::equal_all(&a, &b))
                .for_all(&[a, b].concat()),
        )
    }

    pub fn equal_all(left: &[Term], right: &[Term]) -> Self {
        Self::all(pairs(left, right).map(|(a, b)| a.equals(*b)))
    }

    fn at_least_zero(self) -> Self {
        let node = self.node();
        match &node.op {
            Op::Int(value) => (!value.is_negative()).into(),
            _ if node.interval.is_natural() => Self::TRUE,
            _ if node.interval.high.is_some_and(|high| high < 0) => Self::FALSE,
            // One form for a comparison and its negation.
            Op::Linear(factors, _) if factors[0].is_negative() => {
                !(-self - Self::int(1)).at_least_zero()
            }
            Op::Linear(..) if let Some(none) = (self + Self::int(1)).counts_none() => !none,
            Op::Linear(..) if let Some(few) = (self + Self::int(2)).counts_at_most_one() => !few,
            _ => Self::raw(Op::AtLeastZero, vec![self]),
        }
    }

    pub fn at_most(self, other: Term) -> Self {
        (other - self).at_least_zero()
    }

    pub fn below(self, other: Term) -> Self {
        !other.at_most(self)
    }

    pub fn between(self, (low, high): &(BigInt, BigInt)) -> Self {
        Self::int(low.clone()).at_most(self) & self.at_most(Self::int(high.clone()))
    }

    /// Whether one tuple comes before another, lexicographically.
    pub fn precedes(left: &[Term], right: &[Term]) -> Self {
        pairs(left, right).rfold(Self::FALSE, |rest, (&a, &b)| a.below(b) | (a.equals(b) & rest))
    }

    /// 1 if it holds, else 0.
    pub fn indicator(self) -> Self {
        self.pick(Self::int(1), Self::int(0))
    }

    pub fn magnitude(self) -> Self {
        self.at_least_zero().pick(self, -self)
    }

    pub fn linear(terms: impl IntoIterator<Item = (BigInt, Term)>) -> Self {
        let mut factors = BTreeMap::<Term, BigInt>::new();
        let mut constant = BigInt::ZERO;
        for (factor, term) in terms {
            let node = term.node();
            match &node.op {
                Op::Int(value) => constant += factor * value,
                Op::Linear(inner, offset) => {
                    constant += &factor * offset;
                    for (inner, &part) in inner.iter().zip(&node.arguments) {
                        *factors.entry(part).or_default() += &factor * inner;
                    }
                }
                _ => *factors.entry(term).or_default() += factor,
            }
        }
        let (parts, factors): (Vec<_>, Vec<_>) =
            factors.into_iter().filter(|(_, factor)| !factor.is_zero()).unzip();
        match &factors[..] {
            [] => Self::int(constant),
            [factor] if factor.is_one() && constant.is_zero() => parts[0],
            _ => Self::raw(Op::Linear(factors, constant), parts),
        }
    }

    pub fn total(terms: impl IntoIterator<Item = Term>) -> Self {
        Self::linear(terms.into_iter().map(|term| (BigInt::one(), term)))
    }

    /// Euclidean division. Dividing by zero is a fault, so its value does not matter.
    pub fn quotient(self, divisor: Term) -> Self {
        match (self.as_int(), divisor.as_int()) {
            (_, Some(b)) if b.is_zero() || b.is_one() => self,
            (Some(a), Some(b)) => Self::int(a.div_euclid(&b)),
            _ => Self::raw(Op::Divide, vec![self, divisor]),
        }
    }

    pub fn modulo(self, divisor: Term) -> Self {
        match (self.as_int(), divisor.as_int()) {
            (_, Some(b)) if b.is_zero() => self,
            (Some(a), Some(b)) => Self::int(a.rem_euclid(&b)),
            _ => Self::raw(Op::Modulo, vec![self, divisor]),
        }
    }

    /// The term with this operation and these arguments.
    pub fn rebuild(op: &Op, arguments: Vec<Term>) -> Self {
        match (op, &arguments[..]) {
            (Op::Not, &[a]) => !a,
            (Op::And, _) => Self::all(arguments),
            (Op::Ite, &[a, b, c]) => a.pick(b, c),
            (Op::Equal, &[a, b]) => a.equals(b),
            (Op::AtLeastZero, &[a]) => a.at_least_zero(),
            (Op::Linear(factors, constant), _) => {
                let parts = factors.iter().cloned().zip(arguments);
                Self::linear(parts.chain([(constant.clone(), Self::int(1))]))
            }
            (Op::Multiply, &[a, b]) => a * b,
            (Op::Divide, &[a, b]) => a.quotient(b),
            (Op::Modulo, &[a, b]) => a.modulo(b),
            (Op::Bind(Binder::All, _), &[body]) if body.node().loose == 0 => body,
            (Op::Bind(Binder::Sum, _), &[guard, term])
                if guard == Self::FALSE || term == Self::int(0) =>
            {
                Self::int(0)
            }
            _ => Self::raw(op.clone(), arguments),
        }
    }
}

impl ops::Not for Term {
    type Output = Term;

    fn not(self) -> Term {
        match (self.as_bool(), self.literal()) {
            (Some(value), _) => (!value).into(),
            (None, (atom, false)) => atom,
            (None, _) => Self::raw(Op::Not, vec![self]),
        }
    }
}

impl ops::BitAnd for Term {
    type Output = Term;

    fn bitand(self, other: Term) -> Term {
        match (self, other) {
            (Self::TRUE, only) | (only, Self::TRUE) => only,
            _ => Self::all([self, other]),
        }
    }
}

impl ops::BitOr for Term {
    type Output = Term;

    fn bitor(self, other: Term) -> Term {
        !(!self & !other)
    }
}

impl ops::Add for Term {
    type Output = Term;

    fn add(self, other: Term) -> Term {
        Self::total([self, other])
    }
}

impl ops::Sub for Term {
    type Output = Term;

    fn sub(self, other: Term) -> Term {
        Self::linear([(1.into(), self), ((-1).into(), other)])
    }
}

impl ops::Neg for Term {
    type Output = Term;

    fn neg(self) -> Term {
        Self::linear([((-1).into(), self)])
    }
}

impl ops::Mul for Term {
    type Output = Term;

    fn mul(self, other: Term) -> Term {
        match (self.as_int(), other.as_int()) {
            (Some(factor), _) => Self::linear([(factor, other)]),
            (_, Some(factor)) => Self::linear([(factor, self)]),
            _ => Self::raw(Op::Multiply, vec![self.min(other), self.max(other)]),
        }
    }
}
