//! How a generated body gives up.
//!
//! It unwinds without running the panic hook: a rejected call is routine, and prints nothing.

use super::Rejection;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

/// Which code a thread is running.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Running {
    /// The program's own, where nothing catches a rejection.
    Program,
    Generated,
    /// Generated code that the program has called, as with a marked comparison.
    GeneratedForProgram,
    /// A method as it was written, to compare it with the generated one.
    Original,
}

thread_local! {
    static RUNNING: Cell<Running> = const { Cell::new(Running::Program) };
}

/// Whether generated code is running. A marked trait impl then runs its generated body too.
#[inline]
pub fn runs_generated_code() -> bool {
    matches!(RUNNING.get(), Running::Generated | Running::GeneratedForProgram)
}

/// Runs a marked comparison. All that it calls runs generated code too, whoever compares.
#[inline]
pub fn as_generated<R>(run: impl FnOnce() -> R) -> R {
    struct Restore(Running);
    impl Drop for Restore {
        fn drop(&mut self) {
            RUNNING.set(self.0);
        }
    }
    let inner = match RUNNING.get() {
        Running::Program | Running::GeneratedForProgram => Running::GeneratedForProgram,
        Running::Generated | Running::Original => Running::Generated,
    };
    let _restore = Restore(RUNNING.replace(inner));
    run()
}

/// Runs a method as it was written, within [`catch`].
pub fn as_written<R>(run: impl FnOnce() -> R) -> R {
    let outer = RUNNING.replace(Running::Original);
    let result = run();
    RUNNING.set(outer);
    result
}

#[cold]
fn raise(rejection: Rejection) -> ! {
    // A marked comparison runs its generated body for the program too, which expects a real panic.
    if matches!(RUNNING.get(), Running::Program | Running::GeneratedForProgram)
        && let Rejection::Panic(message) = &rejection
    {
        panic!("{message}");
    }
    panic::resume_unwind(Box::new(rejection))
}

/// Rejects the call because this guard is false.
#[cold]
pub fn guard(condition: &str) -> ! {
    raise(Rejection::Guard(condition.to_owned()))
}

/// Rejects the call as a panic with this message would.
#[cold]
pub fn panic(message: &str) -> ! {
    raise(Rejection::Panic(message.to_owned()))
}

/// Rejects the call because this invariant does not hold.
#[cold]
pub fn broken_invariant(name: &str) -> ! {
    raise(Rejection::Invariant(name.to_owned()))
}

/// Rejects the call because its events or timers are past a limit.
#[cold]
pub(crate) fn past_limit(why: String) -> ! {
    raise(Rejection::Limit(why))
}

/// Runs generated code, and turns its faults and any real panic into a rejection.
#[inline]
pub fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Rejection> {
    let outer = RUNNING.replace(Running::Generated);
    let outcome = panic::catch_unwind(AssertUnwindSafe(run));
    RUNNING.set(outer);
    outcome.map_err(rejection)
}

#[cold]
fn rejection(payload: Box<dyn std::any::Any + Send>) -> Rejection {
    payload.downcast::<Rejection>().map_or_else(
        |other| {
            let owned = other.downcast_ref::<String>().map(String::as_str);
            let message = owned.or(other.downcast_ref::<&str>().copied());
            Rejection::Panic(message.unwrap_or("a panic without a message").to_owned())
        },
        |rejection| *rejection,
    )
}
