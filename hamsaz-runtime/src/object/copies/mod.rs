//! What the generated copy of a method calls in place of operators and of std.

mod adapters;
mod arithmetic;
mod probe;
mod recording;
mod silent;

pub use arithmetic::{
    Totals, add, divide, multiply, negate, remainder, shift_left, shift_right, subtract,
};
pub use probe::{Probe, RunningTotal};
pub use silent::{in_bounds, part};

use super::{fault, journal};

/// The traits whose methods a copy calls.
pub mod shims {
    pub use super::adapters::{Changed as _, Owned as _, Shared as _};
    pub use super::arithmetic::Power as _;
    pub use super::probe::{NotNumbers as _, Numbers as _};
    pub use super::recording::{
        Lends as _, Occupied as _, RecordedBTreeMap as _, RecordedBTreeSet as _,
        RecordedDeque as _, RecordedHashMap as _, RecordedHashSet as _, RecordedVec as _,
    };
    pub use super::silent::{
        Cloned as _, Converted as _, Indexed as _, Iterable as _, Keyed as _, Ordered as _,
        Ranged as _, RangedMut as _, Universal as _, Unwrapped as _,
    };
}

/// Holds only of a type and itself.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not `{Real}`, which the analysis took this name to mean",
    note = "mark its definition #[replicated]"
)]
pub trait Is<Real: ?Sized> {}

impl<T: ?Sized> Is<T> for T {}

/// Compiles only if a name means the type of std that it seems to.
pub const fn is_the_real<Written: Is<Real> + ?Sized, Real: ?Sized>() {}

/// Compiles only if a name means the function of std that it seems to.
#[inline]
pub fn the_real<F>(real: F, _written: F) -> F {
    real
}

/// Rejects the call unless its guard holds. A call that was judged elsewhere is not judged again.
#[inline]
pub fn check_guard(condition: &str, holds: impl FnOnce() -> bool) {
    if journal::is_judging() && !holds() {
        fault::guard(condition)
    }
}

/// Compiles only if a guard that the analysis has not read changes nothing.
#[inline]
pub fn only_looks(holds: impl Fn() -> bool) -> bool {
    holds()
}

/// Rejects the call as a panic with this message would.
#[cold]
pub fn panic_with(prefix: &str, message: std::fmt::Arguments<'_>) -> ! {
    fault::panic(&format!("{prefix}{}{message}", if prefix.is_empty() { "" } else { ": " }))
}
