//! How a generated body gives up.
//!
//! It unwinds without running the panic hook: a rejected call is routine, and prints nothing.

use super::Rejection;
use std::panic::{self, AssertUnwindSafe};

#[cold]
fn raise(rejection: Rejection) -> ! {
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

/// Runs generated code, and turns its faults and any real panic into a rejection.
#[inline]
pub fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Rejection> {
    panic::catch_unwind(AssertUnwindSafe(run)).map_err(rejection)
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
