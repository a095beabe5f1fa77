//! Rejects a call whose loop or recursion does not end, at the same step on every replica.

use super::guards::is_unanalysed;
use crate::object::fault;
use hamsaz_core::limits::{RECURSION_LIMIT, STEP_LIMIT};
use std::cell::Cell;

/// A recursive call gets more stack when less than this is left.
const STACK_MARGIN_BYTES: usize = 256 << 10;
const STACK_SEGMENT_BYTES: usize = 4 << 20;

thread_local! {
    /// How many recursive calls are in progress, and how many the outermost has made.
    static RECURSION: Cell<(u32, u32)> = const { Cell::new((0, 0)) };
}

/// The passes that one run of a loop has left.
pub struct Budget(u32);

impl Budget {
    /// That of a loop that is about to start.
    pub const FULL: Self = Self(STEP_LIMIT);

    /// Pays for a pass.
    #[inline]
    pub fn step(&mut self) {
        match self.0.checked_sub(1) {
            Some(left) => self.0 = left,
            None => exceed("a loop makes more passes", STEP_LIMIT),
        }
    }
}

/// Code that is not analysed has no limit, and a replayed log may count on that.
#[cold]
fn exceed(what: &str, limit: u32) {
    if !is_unanalysed() {
        fault::panic(&format!("{what} than the limit of {limit}"));
    }
}

/// Runs the body of a recursive function. How deep it may go does not depend on the thread's stack.
#[inline]
pub fn recursive<R>(body: impl FnOnce() -> R) -> R {
    struct Leave;

    impl Drop for Leave {
        fn drop(&mut self) {
            let (depth, calls) = RECURSION.get();
            RECURSION.set((depth - 1, if depth == 1 { 0 } else { calls }));
        }
    }

    let (depth, calls) = RECURSION.get();
    if depth >= RECURSION_LIMIT {
        exceed("a recursion goes deeper", RECURSION_LIMIT);
    }
    if calls >= STEP_LIMIT {
        exceed("a recursion makes more calls", STEP_LIMIT);
    }
    RECURSION.set((depth + 1, calls.saturating_add(1)));
    let _leave = Leave;
    stacker::maybe_grow(STACK_MARGIN_BYTES, STACK_SEGMENT_BYTES, body)
}
