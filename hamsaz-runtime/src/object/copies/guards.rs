//! Decides where guards run.

use crate::object::{fault, journal};
use std::cell::Cell;

thread_local! {
    static RUNS_ALL_GUARDS: Cell<bool> = const { Cell::new(false) };
}

/// Rejects the call unless its guard holds. A call that was judged elsewhere is not judged again.
#[inline]
pub fn check_guard(condition: &str, holds: impl FnOnce() -> bool) {
    if (journal::is_judging() || RUNS_ALL_GUARDS.get()) && !holds() {
        fault::guard(condition)
    }
}

/// Runs an update that is not analysed with its guards, also where it was judged elsewhere. Nothing
/// shows that they change nothing, or that the update does not catch one that fails. It is ordered
/// with every update, so each replica runs it in the state in which it was judged.
#[inline]
pub fn with_all_guards<R>(update: impl FnOnce() -> R) -> R {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            RUNS_ALL_GUARDS.set(self.0);
        }
    }

    let _restore = Restore(RUNS_ALL_GUARDS.replace(true));
    update()
}
