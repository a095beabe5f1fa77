//! Arithmetic that rejects the call on overflow, in every build profile.

use super::floats::{checked_f32, checked_f64};
use crate::object::{Int, fault};

/// An integer type.
pub trait Number: Copy + PartialOrd + 'static {
    /// Its zero and its one.
    const UNITS: [Self; 2];

    /// The result of an operator, if it fits.
    fn checked(self, operator: Operator, other: Self) -> Option<Self>;

    /// `<<` or `>>`, if the amount is less than its width.
    fn shifted(self, amount: u32, is_left: bool) -> Option<Self>;

    /// The sum of some terms, if it fits.
    fn total(mut terms: impl Iterator<Item = Self>) -> Option<Self> {
        terms.try_fold(Self::UNITS[0], |sum, term| sum.checked(Operator::Add, term))
    }
}

/// An operator on two integers of one type.
#[derive(Clone, Copy)]
pub enum Operator {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
    /// `%`
    Remainder,
}

/// What can stand beside an operator on `T`.
pub trait Operand<T>: Copy {
    /// Its value.
    fn value(self) -> T;
}

macro_rules! numbers {
    ($($type:ty)*) => {$(
        impl Number for $type {
            const UNITS: [Self; 2] = [0, 1];

            #[inline]
            fn checked(self, operator: Operator, other: Self) -> Option<Self> {
                match operator {
                    Operator::Add => self.checked_add(other),
                    Operator::Subtract => self.checked_sub(other),
                    Operator::Multiply => self.checked_mul(other),
                    Operator::Divide => self.checked_div(other),
                    Operator::Remainder => self.checked_rem(other),
                }
            }

            #[inline]
            fn shifted(self, amount: u32, is_left: bool) -> Option<Self> {
                if is_left { self.checked_shl(amount) } else { self.checked_shr(amount) }
            }
        }

        numbers!(@operand $type);
    )*};
    (@operand $type:ty) => {
        impl Operand<$type> for $type {
            #[inline]
            fn value(self) -> $type {
                self
            }
        }

        impl Operand<$type> for &$type {
            #[inline]
            fn value(self) -> $type {
                *self
            }
        }
    };
}

numbers!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
numbers!(@operand Int);

impl Number for Int {
    const UNITS: [Self; 2] = [Self::ZERO, Self::ONE];

    #[inline]
    fn checked(self, operator: Operator, other: Self) -> Option<Self> {
        self.raw().checked(operator, other.raw()).map(Self::from_raw)
    }

    fn shifted(self, _: u32, _: bool) -> Option<Self> {
        None
    }

    fn total(terms: impl Iterator<Item = Self>) -> Option<Self> {
        Self::checked_sum(terms)
    }
}

impl Operand<Int> for i64 {
    #[inline]
    fn value(self) -> Int {
        self.into()
    }
}

#[inline]
pub(super) fn or_reject<T>(result: Option<T>, attempt: &str) -> T {
    result.unwrap_or_else(|| fault::panic(&format!("attempt to {attempt} with overflow")))
}

macro_rules! operators {
    ($($name:ident $operator:ident $attempt:literal)*) => {$(
        #[doc = concat!("Rejects a failed attempt to ", $attempt, ".")]
        #[inline]
        pub fn $name<T: Number>(a: impl Operand<T>, b: impl Operand<T>) -> T {
            or_reject(a.value().checked(Operator::$operator, b.value()), $attempt)
        }
    )*};
}

operators! {
    add Add "add"
    subtract Subtract "subtract"
    multiply Multiply "multiply"
    divide Divide "divide by zero or"
    remainder Remainder "take a remainder by zero or"
}

/// Unary `-`.
#[inline]
pub fn negate<T: Number>(a: impl Operand<T>) -> T {
    or_reject(T::UNITS[0].checked(Operator::Subtract, a.value()), "negate")
}

/// An integer of any type, as the amount of a shift.
pub trait Amount: Copy {
    /// Its value, if it is not far out of range.
    fn bits(self) -> Option<u32>;
}

macro_rules! amounts {
    ($($type:ty)*) => {$(
        impl Amount for $type {
            #[inline]
            fn bits(self) -> Option<u32> {
                u32::try_from(self).ok()
            }
        }
    )*};
}

amounts!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);

impl<T: Amount> Amount for &T {
    fn bits(self) -> Option<u32> {
        T::bits(*self)
    }
}

/// `<<`.
#[inline]
pub fn shift_left<T: Number>(a: impl Operand<T>, amount: impl Amount) -> T {
    or_reject(amount.bits().and_then(|bits| a.value().shifted(bits, true)), "shift left")
}

/// `>>`.
#[inline]
pub fn shift_right<T: Number>(a: impl Operand<T>, amount: impl Amount) -> T {
    or_reject(amount.bits().and_then(|bits| a.value().shifted(bits, false)), "shift right")
}

/// The methods of integers that overflow silently in a release build.
pub trait Power: Number {
    /// `pow`.
    fn __hamsaz_pow(self, exponent: u32) -> Self {
        let times = |a: Self, b| or_reject(a.checked(Operator::Multiply, b), "multiply");
        let bits = (0..u32::BITS - exponent.leading_zeros()).rev();
        bits.fold(Self::UNITS[1], |power, bit| {
            times(times(power, power), if exponent >> bit & 1 == 1 { self } else { Self::UNITS[1] })
        })
    }

    /// `abs`.
    fn __hamsaz_abs(self) -> Self {
        if self < Self::UNITS[0] {
            or_reject(Self::UNITS[0].checked(Operator::Subtract, self), "negate")
        } else {
            self
        }
    }
}

impl<T: Number> Power for T {}

/// A type that `sum` adds up.
pub trait Summed: Copy {
    /// Adds the terms from first to last.
    fn sum(terms: impl Iterator<Item = Self>) -> Self;
}

/// A type that `product` multiplies.
pub trait Multiplied: Copy {
    /// Multiplies the factors from first to last.
    fn product(factors: impl Iterator<Item = Self>) -> Self;
}

impl<T: Number> Summed for T {
    fn sum(terms: impl Iterator<Item = T>) -> T {
        or_reject(T::total(terms), "add")
    }
}

impl<T: Number> Multiplied for T {
    fn product(factors: impl Iterator<Item = T>) -> T {
        factors.fold(T::UNITS[1], |product, factor| {
            or_reject(product.checked(Operator::Multiply, factor), "multiply")
        })
    }
}

macro_rules! summed {
    ($($(#[$feature:meta])* $type:ty: $zero:expr, $add:expr;)*) => {$(
        $(#[$feature])*
        numbers!(@operand $type);

        $(#[$feature])*
        impl Summed for $type {
            fn sum(terms: impl Iterator<Item = Self>) -> Self {
                terms.fold($zero, $add)
            }
        }
    )*};
}

summed! {
    f32: -0.0, |sum, term| checked_f32(sum + term);
    f64: -0.0, |sum, term| checked_f64(sum + term);
    std::time::Duration: Self::ZERO, |sum, term| or_reject(sum.checked_add(term), "add");
    #[cfg(feature = "chrono")]
    chrono::TimeDelta: Self::zero(), |sum, term| or_reject(sum.checked_add(&term), "add");
    #[cfg(feature = "rust_decimal")]
    rust_decimal::Decimal: Self::ZERO, |sum, term| or_reject(sum.checked_add(term), "add");
}

impl Multiplied for f32 {
    fn product(factors: impl Iterator<Item = Self>) -> Self {
        factors.fold(1.0, |product, factor| checked_f32(product * factor))
    }
}

impl Multiplied for f64 {
    fn product(factors: impl Iterator<Item = Self>) -> Self {
        factors.fold(1.0, |product, factor| checked_f64(product * factor))
    }
}

/// `sum` and `product`.
pub trait Totals: Iterator + Sized {
    /// `Iterator::sum`.
    fn sum<T: Summed>(self) -> T
    where
        Self::Item: Operand<T>,
    {
        T::sum(self.map(Operand::value))
    }

    /// `Iterator::product`.
    fn product<T: Multiplied>(self) -> T
    where
        Self::Item: Operand<T>,
    {
        T::product(self.map(Operand::value))
    }
}

impl<I: Iterator> Totals for I {}
