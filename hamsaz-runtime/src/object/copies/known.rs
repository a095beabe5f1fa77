//! The types of other crates that the analysis has models of, under the names that the models use.

use std::any::Any;

pub use super::drawn::Random;
pub use crate::object::opaque::known::{Genuine, Imitation};
pub use std::fmt::Formatter;
pub use std::num::*;
pub use std::time::{Duration, Instant, SystemTime};

#[cfg(feature = "anyhow")]
pub use anyhow::{Context, Error as AnyError, anyhow};
#[cfg(feature = "chrono")]
pub use chrono::{
    Datelike, Days, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc, Weekday,
};
#[cfg(feature = "rust_decimal")]
pub use rust_decimal::prelude::{Decimal, FromPrimitive, RoundingStrategy, ToPrimitive};
#[cfg(feature = "uuid")]
pub use uuid::Uuid;

/// The only `DateTime` that is the same everywhere.
#[cfg(feature = "chrono")]
pub type DateTime = chrono::DateTime<chrono::Utc>;

/// `anyhow!` of a message.
#[cfg(feature = "anyhow")]
pub fn error(message: std::fmt::Arguments<'_>) -> AnyError {
    AnyError::msg(message.to_string())
}

/// `Decimal::from_i128_with_scale`, in a form that a constant can call.
#[cfg(feature = "rust_decimal")]
pub const fn decimal(mantissa: i128, scale: u32) -> Decimal {
    let bits = mantissa.unsigned_abs();
    assert!(bits >> 96 == 0 && scale <= Decimal::MAX_SCALE, "a `Decimal` cannot hold this number");
    Decimal::from_parts(bits as u32, (bits >> 32) as u32, (bits >> 64) as u32, mantissa < 0, scale)
}

/// rust_decimal takes a larger scale here, and then cannot read the number back.
#[cfg(feature = "rust_decimal")]
fn storable(scale: u32) -> u32 {
    if scale > Decimal::MAX_SCALE {
        crate::object::fault::panic("the scale of a `Decimal` is at most 28");
    }
    scale
}

/// `Decimal::trunc_with_scale`.
#[cfg(feature = "rust_decimal")]
pub fn trunc_with_scale(number: &Decimal, scale: u32) -> Decimal {
    number.trunc_with_scale(storable(scale))
}

/// `Decimal::rescale`.
#[cfg(feature = "rust_decimal")]
pub fn rescale(number: &mut Decimal, scale: u32) {
    number.rescale(storable(scale));
}

/// Whether a value is a `TimeDelta` outside that type's range. chrono gives such products, and can
/// then neither read them back nor compute with them.
#[cfg(feature = "chrono")]
fn is_out_of_range(span: &dyn Any) -> bool {
    span.downcast_ref().is_some_and(|span| !(TimeDelta::MIN..=TimeDelta::MAX).contains(span))
}

#[cfg(not(feature = "chrono"))]
fn is_out_of_range(_: &dyn Any) -> bool {
    false
}

/// The product of a duration and a number, unless its type cannot hold it.
#[inline]
pub fn checked_product<T: Any>(product: T) -> T {
    if is_out_of_range(&product) {
        crate::object::fault::panic("overflow when multiplying a duration");
    }
    product
}

/// The methods that std's `Duration` and chrono's both have, with other types of arguments.
#[allow(missing_docs, reason = "each stands for the method of its name")]
pub trait Span: Sized {
    type Other<'a>;
    type Factor;

    fn checked_add(self, other: Self::Other<'_>) -> Option<Self>;
    fn checked_sub(self, other: Self::Other<'_>) -> Option<Self>;
    fn checked_mul(self, factor: Self::Factor) -> Option<Self>;
    fn checked_div(self, divisor: Self::Factor) -> Option<Self>;
}

macro_rules! span {
    ($type:ty, $other:ty, $factor:ty $(, $borrow:tt)?) => {
        impl Span for $type {
            type Other<'a> = $other;
            type Factor = $factor;

            fn checked_add(self, other: Self::Other<'_>) -> Option<Self> {
                <$type>::checked_add($($borrow)? self, other)
            }

            fn checked_sub(self, other: Self::Other<'_>) -> Option<Self> {
                <$type>::checked_sub($($borrow)? self, other)
            }

            fn checked_mul(self, factor: $factor) -> Option<Self> {
                <$type>::checked_mul($($borrow)? self, factor).filter(|it| !is_out_of_range(it))
            }

            fn checked_div(self, divisor: $factor) -> Option<Self> {
                <$type>::checked_div($($borrow)? self, divisor)
            }
        }
    };
}

span!(Duration, Duration, u32);
#[cfg(feature = "chrono")]
span!(TimeDelta, &'a TimeDelta, i32, &);

/// chrono's `format`, which gives its text at once.
#[cfg(feature = "chrono")]
pub trait Formatted {
    /// Panics if the format is not valid.
    fn format(&self, format: &str) -> String;
}

#[cfg(feature = "chrono")]
macro_rules! formatted {
    ($($type:ty)*) => {$(
        impl Formatted for $type {
            fn format(&self, format: &str) -> String {
                <$type>::format(self, format).to_string()
            }
        }
    )*};
}

#[cfg(feature = "chrono")]
formatted!(DateTime NaiveDate NaiveDateTime);
