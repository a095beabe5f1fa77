//! What differs for an update that is not analysed, starting with where its guards run.

use super::order::with_fixed_order;
use crate::object::{fault, journal};
use std::cell::Cell;
use std::thread::LocalKey;

thread_local! {
    static IS_UNANALYSED: Cell<bool> = const { Cell::new(false) };
    static IS_COORDINATED: Cell<bool> = const { Cell::new(false) };
}

/// Runs code with a flag set to a value, and puts the flag back even if the code unwinds.
#[inline]
pub(super) fn with_flag<R>(
    flag: &'static LocalKey<Cell<bool>>,
    value: bool,
    run: impl FnOnce() -> R,
) -> R {
    struct Restore(&'static LocalKey<Cell<bool>>, bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }

    let _restore = Restore(flag, flag.replace(value));
    run()
}

#[inline]
pub(super) fn is_unanalysed() -> bool {
    IS_UNANALYSED.get()
}

pub(crate) fn is_coordinated() -> bool {
    IS_COORDINATED.get()
}

/// Rejects the call unless its guard holds. A call that was judged elsewhere is not judged again.
#[inline]
pub fn check_guard(condition: &str, holds: impl FnOnce() -> bool) {
    if (journal::is_judging() || is_unanalysed()) && !holds() {
        fault::guard(condition)
    }
}

/// Runs an update that is not analysed with its guards, also where it was judged elsewhere. Nothing
/// shows that they change nothing, or that the update does not catch one that fails. It is ordered
/// with every update, so each replica runs it in the state in which it was judged.
#[inline]
pub fn with_all_guards<R>(update: impl FnOnce() -> R) -> R {
    with_flag(&IS_UNANALYSED, true, update)
}

/// The same for a `#[coordinated]` update. Nothing shows that hash order is harmless in what it calls.
#[inline]
pub fn as_coordinated<R>(update: impl FnOnce() -> R) -> R {
    with_all_guards(|| with_flag(&IS_COORDINATED, true, || with_fixed_order(update)))
}
