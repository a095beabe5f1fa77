//! Floats that are the same on every platform: never a NaN, whose bits IEEE 754 leaves open.

use super::guards::{is_coordinated, with_flag};
use super::order::note_choice;
use crate::object::codec::{DecodeError, Source, Writer};
use crate::object::data::Data;
use crate::object::fault;
use std::cell::Cell;

/// Why a call that makes a NaN is rejected.
pub const NOT_A_NUMBER: &str = "the result is a NaN, which replicas cannot hold";

thread_local! {
    static IS_STRICT: Cell<bool> = const { Cell::new(false) };
}

/// `f32` or `f64`.
pub trait Float: Copy + PartialOrd {
    /// Writes its bits with their bytes reversed, so that a round number is short. This is a stored format.
    fn encode(&self, writer: &mut Writer);

    /// Reads any float but a NaN.
    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError>;
}

macro_rules! floats {
    ($($type:ident $bits:ident $checked:ident $constant:ident;)*) => {$(
        impl Float for $type {
            #[inline]
            fn encode(&self, writer: &mut Writer) {
                if self.is_nan() {
                    writer.fail(DecodeError::NotANumber);
                }
                writer.unsigned(self.to_bits().swap_bytes().into());
            }

            #[inline]
            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                let value = Self::from_bits((source.float($bits::BITS)? as $bits).swap_bytes());
                if value.is_nan() { Err(DecodeError::NotANumber) } else { Ok(value) }
            }
        }

        /// The result of an operation, unless it is a NaN.
        #[inline]
        pub fn $checked(value: $type) -> $type {
            if value.is_nan() && !allows_nan() {
                reject();
            }
            value
        }

        /// The same in a constant.
        pub const fn $constant(value: $type) -> $type {
            assert!(!value.is_nan(), "replicated code cannot use a NaN");
            value
        }
    )*};
}

floats! {
    f32 u32 checked_f32 constant_f32;
    f64 u64 checked_f64 constant_f64;
}

/// A `#[coordinated]` update may compute with a NaN. What it leaves behind is checked.
#[cold]
fn allows_nan() -> bool {
    is_coordinated() && !IS_STRICT.get()
}

/// Runs code that rejects every NaN, as an analysed update does. The program generator needs
/// that of its `#[coordinated]` update.
pub fn strictly<R>(run: impl FnOnce() -> R) -> R {
    with_flag(&IS_STRICT, true, run)
}

#[cold]
fn reject() -> ! {
    fault::panic(NOT_A_NUMBER)
}

/// Rejects the call if it has written a NaN.
pub fn refuse_nan(written: &Writer) {
    if written.has_nan() {
        reject();
    }
}

/// The same value, unless it holds a NaN.
pub fn without_nan<Site, T: Data<Site>>(value: T) -> T {
    refuse_nan(&Writer::of(&value));
    value
}

/// `max`. That of std may give either zero.
#[inline]
pub fn max<T: Float>(value: T, other: T) -> T {
    first_unless(value < other, value, other)
}

/// `min`.
#[inline]
pub fn min<T: Float>(value: T, other: T) -> T {
    first_unless(other < value, value, other)
}

/// As std does, it passes over a NaN, which only a `#[coordinated]` update can have.
#[inline]
fn first_unless<T: Float>(is_beaten: bool, first: T, second: T) -> T {
    if first == second {
        note_choice();
    }
    if is_beaten || first.partial_cmp(&first).is_none() { second } else { first }
}

/// `clamp`.
#[inline]
pub fn clamp<T: Float>(value: T, low: T, high: T) -> T {
    if low.partial_cmp(&high).is_none_or(|order| order.is_gt()) {
        fault::panic("min > max, or either was NaN");
    }
    if value < low {
        low
    } else if high < value {
        high
    } else {
        value
    }
}
