//! What the generated copy of a method calls in place of operators and of std.

mod arithmetic;
pub mod drawn;
pub mod floats;
mod guards;
pub mod heap;
mod indexing;
pub mod instants;
pub mod known;
mod limits;
pub mod lookup;
pub(super) mod order;
mod probe;
mod recording;
mod search;
mod silent;

pub use super::fault::{as_generated, as_written, as_written as pure, runs_generated_code};
pub use super::journal::{Cloned, Listed, save_with};
pub use arithmetic::{
    Power, Totals, add, divide, multiply, negate, remainder, shift_left, shift_right, subtract,
};
pub use floats::{checked_f32, checked_f64, constant_f32, constant_f64, without_nan};
pub(crate) use guards::is_coordinated;
pub use guards::{as_coordinated, check_guard, with_all_guards};
pub use indexing::{At, Key, Lent, Part, in_bounds};
pub use limits::{Budget, recursive};
pub use order::{
    Ranked, SortKey, Sorted, in_fixed_order, retain_entries, retain_items, with_choices,
    with_fixed_order,
};
pub use probe::{Probe, RunningTotal};
pub use recording::{Recorded, lend_content};
pub use search::Searched;
pub use silent::{
    Unwrapped, as_slice, clamp, count, map_range, map_range_mut, parsed, set_range, substring,
    take_if, width, with_capacity,
};

use super::fault;
use std::marker::PhantomData;

/// The traits with which a body that the analysis has not read checks its arithmetic.
pub mod probes {
    pub use super::probe::{NotNumbers as _, Numbers as _};
}

/// Gives a value the type that the analysis took it to have.
#[inline(always)]
pub const fn typed<T>(value: T) -> T {
    value
}

/// A marked struct or enum. No other has the same `MARK`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not the marked type that the analysis found under this name",
    note = "it hides that one: put #[replicated] on its definition, or rename it"
)]
pub trait Marked<const MARK: u64> {
    /// A tuple of its type arguments.
    type Arguments;
}

/// Compiles only if a name means the marked type that the analysis found for it.
#[inline(always)]
pub const fn arguments_of_marked<const MARK: u64, T: Marked<MARK> + ?Sized>(
    _: PhantomData<T>,
) -> PhantomData<T::Arguments> {
    PhantomData
}

/// The same for a value whose type cannot be written in full.
#[inline(always)]
pub const fn marked<const MARK: u64, T: Marked<MARK>>(value: T) -> T {
    value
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

/// Holds only of a type and itself.
#[diagnostic::on_unimplemented(
    message = "this type has `{Self}` where the analysis read `{Read}`",
    label = "an unmarked item hides a marked one of the same name, here or in a definition that this uses",
    note = "put #[replicated] on the type or the alias that hides the other, or rename it"
)]
pub trait AsRead<Read: ?Sized> {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> AsRead<T> for T {}

/// Compiles only if a written type is the one that the analysis read. With its arguments in the
/// other order, rustc would infer the second from the first, and report a plain mismatch.
#[inline(always)]
pub const fn is_as_read<Written: AsRead<Read> + ?Sized, Read: ?Sized>(
    _: PhantomData<Read>,
    _: PhantomData<Written>,
) {
}

/// Holds only of a type and itself.
#[diagnostic::on_unimplemented(
    message = "the analysis knows an opaque type by its last name, and `{Self}` shares that with `{Other}`",
    note = "import one of them under another name"
)]
pub trait SameOpaque<Other> {}

impl<T> SameOpaque<T> for T {}

/// Compiles only if two paths with one last name are of one type.
pub const fn is_same_opaque<One: SameOpaque<Other>, Other>() {}

/// Compiles only if a name means the function of std that it seems to.
#[inline(always)]
pub const fn the_real<F: Copy>(real: F, _written: F) -> F {
    real
}

/// Compiles only if a guard or an `old(..)` that the analysis has not read changes nothing.
#[inline]
pub fn only_looks<R>(look: impl Fn() -> R) -> R {
    look()
}

/// Rejects the call as a panic with this message would.
#[cold]
pub fn panic_with(prefix: &str, message: std::fmt::Arguments<'_>) -> ! {
    fault::panic(&format!("{prefix}{}{message}", if prefix.is_empty() { "" } else { ": " }))
}

/// Prints or logs, in the one run of a call that speaks. Nothing that happens there affects the call.
#[inline]
pub fn speak<R>(say: impl FnOnce() -> R) {
    if super::speaking::speaks() {
        drop(fault::catch(|| as_written(say)));
    }
}

/// Takes the place of a writer where generated code checks that `write!` is std's.
pub struct NoWriter;

impl NoWriter {
    /// Writes nothing.
    pub fn write_fmt(&self, _: std::fmt::Arguments<'_>) {}
}
