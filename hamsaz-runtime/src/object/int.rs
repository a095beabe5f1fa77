//! The integer for counts and money.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Sum;
use std::num::ParseIntError;
use std::ops;
use std::str::FromStr;

/// An integer that the analysis treats as unbounded, so that two deposits do not conflict over an
/// overflow that will never happen.
///
/// It has 128 bits, and an argument may use 64 of them. Where an update can make a field grow
/// faster than that, the analysis gives the field exact overflow rules instead. Overflow panics in
/// every build profile.
///
/// ```
/// # use hamsaz_runtime::Int;
/// let balance = Int::from(250_u32) - 75;
/// assert!(balance > 0);
/// assert_eq!(u32::try_from(balance), Ok(175));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Int(i128);

impl Int {
    /// Zero.
    pub const ZERO: Self = Self(0);
    /// One.
    pub const ONE: Self = Self(1);

    /// The `Int` of this value.
    pub const fn new(value: i64) -> Self {
        Self(value as i128)
    }

    /// Its distance from zero.
    #[must_use]
    pub fn abs(self) -> Self {
        if self.is_negative() { -self } else { self }
    }

    /// Whether it is above zero.
    pub const fn is_positive(self) -> bool {
        self.0 > 0
    }

    /// Whether it is below zero.
    pub const fn is_negative(self) -> bool {
        self.0 < 0
    }

    pub(crate) const fn from_raw(raw: i128) -> Self {
        Self(raw)
    }

    pub(crate) const fn raw(self) -> i128 {
        self.0
    }

    /// The sum, if it fits. Partial sums need not, so the order of the terms cannot matter.
    pub(crate) fn checked_sum(terms: impl Iterator<Item = Self>) -> Option<Self> {
        let mut total = 0_i128;
        let mut wraps = 0_i128;
        for Self(term) in terms {
            let (sum, wrapped) = total.overflowing_add(term);
            total = sum;
            wraps += if wrapped { term.signum() } else { 0 };
        }
        (wraps == 0).then_some(Self(total))
    }
}

/// An [`Int`] did not fit the integer type that it was converted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the Int is out of the target type's range")]
#[non_exhaustive]
pub struct IntRangeError;

macro_rules! conversions {
    ($($narrow:ty)*) => {$(
        impl From<$narrow> for Int {
            #[inline]
            fn from(value: $narrow) -> Self {
                Self(value as i128)
            }
        }

        impl TryFrom<Int> for $narrow {
            type Error = IntRangeError;

            fn try_from(value: Int) -> Result<Self, IntRangeError> {
                Self::try_from(value.0).map_err(|_| IntRangeError)
            }
        }
    )*};
}

conversions!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

impl From<bool> for Int {
    fn from(value: bool) -> Self {
        Self(value.into())
    }
}

impl From<Int> for i128 {
    fn from(value: Int) -> Self {
        value.0
    }
}

impl TryFrom<Int> for u128 {
    type Error = IntRangeError;

    fn try_from(value: Int) -> Result<Self, IntRangeError> {
        Self::try_from(value.0).map_err(|_| IntRangeError)
    }
}

macro_rules! operators {
    ($($op:ident $method:ident $assign:ident $assign_method:ident $checked:ident $why:literal)*) => {$(
        operators!(@with Int, |rhs| rhs.0, $op $method $assign $assign_method $checked $why);
        operators!(@with &Int, |rhs| rhs.0, $op $method $assign $assign_method $checked $why);
        operators!(@with i64, |rhs| rhs.into(), $op $method $assign $assign_method $checked $why);
    )*};
    (@with $type:ty, |$rhs:ident| $raw:expr,
        $op:ident $method:ident $assign:ident $assign_method:ident $checked:ident $why:literal) => {
        impl ops::$op<$type> for Int {
            type Output = Int;

            #[inline]
            #[track_caller]
            fn $method(self, $rhs: $type) -> Int {
                Int(self.0.$checked($raw).expect($why))
            }
        }

        impl ops::$op<$type> for &Int {
            type Output = Int;

            #[inline]
            #[track_caller]
            fn $method(self, rhs: $type) -> Int {
                ops::$op::$method(*self, rhs)
            }
        }

        impl ops::$assign<$type> for Int {
            #[inline]
            #[track_caller]
            fn $assign_method(&mut self, rhs: $type) {
                *self = ops::$op::$method(*self, rhs);
            }
        }
    };
}

operators! {
    Add add AddAssign add_assign checked_add "attempt to add with overflow"
    Sub sub SubAssign sub_assign checked_sub "attempt to subtract with overflow"
    Mul mul MulAssign mul_assign checked_mul "attempt to multiply with overflow"
    Div div DivAssign div_assign checked_div "attempt to divide by zero or with overflow"
    Rem rem RemAssign rem_assign checked_rem "attempt to divide by zero or with overflow"
}

impl ops::Neg for Int {
    type Output = Int;

    #[track_caller]
    fn neg(self) -> Int {
        Int(self.0.checked_neg().expect("attempt to negate with overflow"))
    }
}

impl ops::Neg for &Int {
    type Output = Int;

    #[track_caller]
    fn neg(self) -> Int {
        -*self
    }
}

impl Sum for Int {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        Self::checked_sum(terms).expect("attempt to add with overflow")
    }
}

impl<'a> Sum<&'a Int> for Int {
    fn sum<I: Iterator<Item = &'a Self>>(terms: I) -> Self {
        terms.copied().sum()
    }
}

impl PartialEq<i64> for Int {
    #[inline]
    fn eq(&self, other: &i64) -> bool {
        self.0 == i128::from(*other)
    }
}

impl PartialOrd<i64> for Int {
    #[inline]
    fn partial_cmp(&self, other: &i64) -> Option<Ordering> {
        Some(self.0.cmp(&i128::from(*other)))
    }
}

impl fmt::Debug for Int {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

impl fmt::Display for Int {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl FromStr for Int {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        text.parse().map(Self)
    }
}

impl serde::Serialize for Int {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Int {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        i128::deserialize(deserializer).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_that_fits_does_not_depend_on_its_order() {
        let max = Int(i128::MAX);
        let one = Int::ONE;
        assert_eq!(Int::checked_sum([max, one, -one].into_iter()), Some(max));
        assert_eq!(Int::checked_sum([max, -one, one].into_iter()), Some(max));
        assert_eq!(Int::checked_sum([max, one].into_iter()), None);
    }

    #[test]
    fn conversions_check_the_range() {
        assert_eq!(u64::try_from(Int::from(u64::MAX)), Ok(u64::MAX));
        assert_eq!(u8::try_from(Int::new(-1)), Err(IntRangeError));
    }
}
