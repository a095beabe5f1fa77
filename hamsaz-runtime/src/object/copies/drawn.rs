//! What replicas call in place of the clock and of random generators.
//!
//! Each function draws at most once, as the analysis counts. A replayed log depends on all of this.

#![allow(missing_docs, reason = "each stands for the function of its name")]

use super::arithmetic::or_reject;
use crate::object::fault;
use crate::object::stamp::{draw, now};
use std::ops::{Bound, RangeBounds};
use std::time::{Duration, Instant, SystemTime, SystemTimeError};

pub fn system_time() -> SystemTime {
    now()
}

pub fn elapsed(since: &SystemTime) -> Result<Duration, SystemTimeError> {
    now().duration_since(*since)
}

pub fn instant() -> Instant {
    let since = elapsed(&SystemTime::UNIX_EPOCH).unwrap_or_default();
    or_reject(super::instants::at_nanos(since.as_nanos().cast_signed()), "read the clock")
}

#[cfg(feature = "chrono")]
pub fn utc() -> chrono::DateTime<chrono::Utc> {
    now().into()
}

#[cfg(feature = "uuid")]
pub fn new_v4() -> uuid::Uuid {
    uuid::Builder::from_random_bytes(draw().to_le_bytes()).into_uuid()
}

#[cfg(feature = "uuid")]
pub fn now_v7() -> uuid::Uuid {
    let millis = elapsed(&SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
    let bytes = draw().to_le_bytes();
    uuid::Builder::from_unix_timestamp_millis(millis, &std::array::from_fn(|at| bytes[at]))
        .into_uuid()
}

/// A type that has random values.
pub trait Uniform: Sized {
    /// Any value, or a float from 0 up to 1.
    fn from_bits(bits: u128) -> Self;
}

/// A type whose ranges have.
pub trait Ranged: Sized {
    /// A value within the range, unless it is empty.
    fn within(range: impl RangeBounds<Self>, bits: u128) -> Option<Self>;
}

macro_rules! integers {
    ($($type:ident)*) => {$(
        impl Uniform for $type {
            fn from_bits(bits: u128) -> Self {
                bits as Self
            }
        }

        impl Ranged for $type {
            fn within(range: impl RangeBounds<Self>, bits: u128) -> Option<Self> {
                let end = |bound: Bound<&Self>, inwards: fn(Self, Self) -> Option<Self>, limit| match bound {
                    Bound::Included(&end) => Some(end),
                    Bound::Excluded(&end) => inwards(end, 1),
                    Bound::Unbounded => Some(limit),
                };
                let low = end(range.start_bound(), Self::checked_add, Self::MIN)?;
                let high = end(range.end_bound(), Self::checked_sub, Self::MAX).filter(|&high| low <= high)?;
                let offset = (high.abs_diff(low) as u128).checked_add(1).map_or(bits, |count| bits % count);
                Some(low.wrapping_add(offset as Self))
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);

macro_rules! floats {
    ($($type:ident)*) => {$(
        impl Uniform for $type {
            fn from_bits(bits: u128) -> Self {
                let steps = 1_u128 << Self::MANTISSA_DIGITS;
                (bits % steps) as Self / steps as Self
            }
        }

        impl Ranged for $type {
            fn within(range: impl RangeBounds<Self>, bits: u128) -> Option<Self> {
                let Bound::Included(&low) = range.start_bound() else { return None };
                let (Bound::Included(&high) | Bound::Excluded(&high)) = range.end_bound() else {
                    return range.contains(&low).then_some(low);
                };
                // Rounding can reach the end of the range.
                [low + (high - low) * <Self as Uniform>::from_bits(bits), low].into_iter().find(|it| range.contains(it))
            }
        }
    )*};
}

floats!(f32 f64);

impl Uniform for bool {
    fn from_bits(bits: u128) -> Self {
        bits % 2 == 1
    }
}

impl<T: Uniform, const N: usize> Uniform for [T; N] {
    fn from_bits(seed: u128) -> Self {
        std::array::from_fn(|position| {
            T::from_bits(crate::object::stamp::number(seed, position as u64))
        })
    }
}

pub fn random<T: Uniform>() -> T {
    T::from_bits(draw())
}

pub fn random_range<T: Ranged, R: RangeBounds<T>>(range: R) -> T {
    T::within(range, draw()).unwrap_or_else(|| fault::panic("cannot sample empty range"))
}

pub fn random_bool(chance: f64) -> bool {
    if !(0.0..=1.0).contains(&chance) {
        fault::panic("a probability must be from 0 to 1");
    }
    random::<f64>() < chance
}

/// What stands for `rand::rng()`.
#[derive(Clone, Default)]
pub struct Random;

impl Random {
    pub fn random<T: Uniform>(&mut self) -> T {
        random()
    }

    pub fn random_range<T: Ranged>(&mut self, range: impl RangeBounds<T>) -> T {
        random_range(range)
    }

    pub fn random_bool(&mut self, chance: f64) -> bool {
        random_bool(chance)
    }
}

pub mod fastrand {
    macro_rules! functions {
        ($($ranged:ident)*; $($whole:ident)*) => {
            $(pub fn $ranged(range: impl std::ops::RangeBounds<$ranged>) -> $ranged {
                super::random_range(range)
            })*
            $(pub fn $whole() -> $whole {
                super::random()
            })*
        };
    }

    functions!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 isize; bool f32 f64);
}
