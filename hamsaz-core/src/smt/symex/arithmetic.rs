//! Integer operations, with Rust's rules for overflow.

use super::eval::{Evaluator, Measure, Role};
use super::semantics::Overflow;
use crate::ir::{Arithmetic, Integer};
use crate::smt::logic::term::{Declaration, Op, Symbol, Term};
use crate::smt::values::fault::FaultKind;
use num_bigint::BigInt;
use num_traits::{One, Signed, ToPrimitive};

/// The largest constant exponent that is multiplied out.
const EXPONENT_LIMIT: u32 = 8;

/// The value of type `integer` that is congruent to `value`.
pub fn wrap(value: Term, integer: Integer) -> Term {
    let Some(range) = integer.range() else { return value };
    let low = Term::int(range.0.clone());
    let size = Term::int(&range.1 - &range.0 + 1);
    if value.between(&range) == Term::TRUE { value } else { (value - low).modulo(size) + low }
}

/// `base` to the power `exponent`, for exponents up to `last`, and to the power `last` beyond.
fn power_table(base: &BigInt, exponent: Term, last: u32) -> Term {
    (0..last).rev().fold(Term::int(base.pow(last)), |rest, n| {
        exponent.equals(Term::int(n)).pick(Term::int(base.pow(n)), rest)
    })
}

fn power(base: Term, exponent: Term) -> Term {
    let small = exponent.as_int().and_then(|n| n.to_u32()).filter(|&n| n <= EXPONENT_LIMIT);
    match (base.as_int(), small) {
        (_, Some(n)) => (0..n).fold(Term::int(1), |product, _| product * base),
        // Past 128 every type overflows.
        (Some(base), _) if base > BigInt::one() => power_table(&base, exponent, 129),
        _ => {
            let declare = || Declaration::within(None).approximating("`pow`");
            Symbol::named("pow".to_owned(), declare).0.of(&[base, exponent])
        }
    }
}

/// The bits of `value` that are set in `mask`.
fn masked(value: Term, mask: &BigInt) -> Term {
    if mask.is_negative() {
        return value - masked(value, &!mask);
    }
    let below = |bit: u64| value.modulo(Term::int(BigInt::one() << bit));
    let edges = (0..=mask.bits()).filter(|&bit| mask.bit(bit) != (bit > 0 && mask.bit(bit - 1)));
    let signed = |bit: u64| (BigInt::from(if mask.bit(bit) { -1 } else { 1 }), below(bit));
    Term::linear(edges.filter(|&bit| bit > 0).map(signed))
}

/// How many bits of a primitive are set.
pub fn ones(value: Term, integer: Integer) -> Term {
    let bits = if let Integer::Primitive { bits, .. } = integer { bits } else { 128 };
    let bit = |place| value.quotient(Term::int(BigInt::one() << place)).modulo(Term::int(2));
    Term::total((0..bits).map(bit))
}

fn bitwise(operator: Arithmetic, a: Term, b: Term, integer: Integer) -> Term {
    let both = match (a.as_int(), b.as_int()) {
        (Some(mask), _) => masked(b, &mask),
        (_, Some(mask)) => masked(a, &mask),
        _ => {
            let declare =
                || Declaration::within(integer.range()).approximating("bitwise operators");
            let symbol = Symbol::named(format!("{operator:?} {}", integer.name()), declare).0;
            // Sorted operands make the operator commute and associate by form.
            let mut operands = Vec::new();
            let mut pending = vec![a, b];
            while let Some(term) = pending.pop() {
                match &*term.node() {
                    node if node.op == Op::Apply(symbol) => pending.extend(&node.arguments),
                    _ => operands.push(term),
                }
            }
            operands.sort_unstable();
            // Without repeats, a value that is mixed into itself cannot double in length.
            let is_kept = |run: &&[Term]| operator != Arithmetic::BitXor || run.len() % 2 == 1;
            let distinct = operands.chunk_by(Term::eq).filter(is_kept).map(|run| run[0]);
            return distinct.reduce(|a, b| symbol.of(&[a, b])).unwrap_or(Term::int(0));
        }
    };
    match operator {
        Arithmetic::BitAnd => both,
        Arithmetic::BitOr => a + b - both,
        _ => a + b - both - both,
    }
}

impl Evaluator<'_> {
    /// `value`, which must fit its type.
    pub(super) fn checked(&mut self, value: Term, integer: Integer) -> Term {
        let is_checked = match (self.semantics.overflow, integer) {
            (Overflow::Ignored, _) => false,
            // The growth of what a promise computes is not measured.
            (Overflow::Checked(sites), Integer::Int) => {
                sites.contains(&self.site) || self.is_in_promise
            }
            (Overflow::Measured, Integer::Int) => {
                self.measures.push(Measure { term: value, role: Role::ResultAt(self.site) });
                false
            }
            _ => true,
        };
        if let Some(range) = integer.range().filter(|_| is_checked) {
            self.fail_if(!value.between(&range), FaultKind::Overflow);
        }
        value
    }

    /// `value` moved by a `step` that is never negative. Only the limit ahead is checked, which
    /// shows that the passes of a loop overflow alike in any order.
    fn stepped(&mut self, value: Term, step: Term, is_upwards: bool, integer: Integer) -> Term {
        let moved = if is_upwards { value + step } else { value - step };
        if let Some((low, high)) = integer.range()
            && !matches!(self.semantics.overflow, Overflow::Ignored)
        {
            let is_past =
                if is_upwards { Term::int(high).below(moved) } else { moved.below(Term::int(low)) };
            self.fail_if(is_past | step.below(Term::int(0)), FaultKind::Overflow);
        }
        moved
    }

    /// A primitive as an `Int`. A measuring run must remember how small it is.
    pub(super) fn widened(&self, value: Term, from: Integer) -> Term {
        // A symbol without a range stands for a loop's variable, and is later replaced by any term.
        let is_plain = match value.node().op {
            Op::Apply(symbol) => symbol.declaration().range.is_some(),
            _ => value.as_int().is_some(),
        };
        if is_plain
            || from == Integer::Int
            || !matches!(self.semantics.overflow, Overflow::Measured)
        {
            return value;
        }
        let declare = || Declaration::within(from.range());
        Symbol::named(format!("from {}", from.name()), declare).0.of(&[value])
    }

    pub(super) fn arithmetic(
        &mut self,
        operator: Arithmetic,
        a: Term,
        b: Term,
        integer: Integer,
    ) -> Term {
        let zero = Term::int(0);
        match operator {
            Arithmetic::Add | Arithmetic::Subtract
                if self.loop_depth > 0
                    && matches!(integer, Integer::Primitive { .. })
                    && (!integer.is_signed() || b.node().interval.is_natural()) =>
            {
                self.stepped(a, b, operator == Arithmetic::Add, integer)
            }
            Arithmetic::Add => self.checked(a + b, integer),
            Arithmetic::Subtract => self.checked(a - b, integer),
            Arithmetic::Multiply => self.checked(a * b, integer),
            Arithmetic::Power => self.checked(power(a, b), integer),
            Arithmetic::Divide | Arithmetic::Remainder => {
                self.fail_if(b.equals(zero), FaultKind::Panic);
                // Only the least value over -1 overflows, and then the remainder panics too.
                if integer.is_signed() && b.equals(Term::int(-1)) != Term::FALSE {
                    self.checked(b.equals(Term::int(-1)).pick(-a, zero), integer);
                }
                let apply = |a: Term| match operator {
                    Arithmetic::Divide => a.quotient(b),
                    _ => a.modulo(b),
                };
                if integer.is_signed() {
                    zero.at_most(a).pick(apply(a), -apply(-a))
                } else {
                    apply(a)
                }
            }
            Arithmetic::ShiftLeft | Arithmetic::ShiftRight => {
                let bits = if let Integer::Primitive { bits, .. } = integer { bits } else { 128 };
                self.fail_if(!b.between(&(BigInt::ZERO, (bits - 1).into())), FaultKind::Panic);
                let factor = power_table(&2.into(), b, bits);
                match operator {
                    Arithmetic::ShiftLeft => wrap(a * factor, integer),
                    _ => a.quotient(factor),
                }
            }
            Arithmetic::BitAnd | Arithmetic::BitOr | Arithmetic::BitXor => {
                bitwise(operator, a, b, integer)
            }
        }
    }
}
