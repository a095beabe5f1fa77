//! Which of a call's many runs writes its log lines.

use std::cell::Cell;

thread_local! {
    static SPEAKS: Cell<bool> = const { Cell::new(false) };
}

/// Whether this is the run that decides the call's answer, at the replica that gives it.
#[inline]
pub fn speaks() -> bool {
    SPEAKS.get()
}

/// Makes that run of a call. It must not unwind, and no method of a machine does.
#[inline(always)]
pub(crate) fn aloud<R>(run: impl FnOnce() -> R) -> R {
    SPEAKS.set(true);
    let result = run();
    SPEAKS.set(false);
    result
}
