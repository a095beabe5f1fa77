//! The bounds that the runtime enforces and the analysis counts on.

/// An argument's magnitude is at most 2 to this power.
pub const ARGUMENT_INT_BITS: u32 = 64;

/// The same for an initial state. Adding a stored price to a total must count as a small step.
pub const INITIAL_INT_BITS: u32 = 68;

/// How many passes one run of a `while` or a `loop` may make, and how many calls one recursion may.
/// What a replayed log decides depends on it.
pub const STEP_LIMIT: u32 = 5_000_000;

/// How many calls of recursive functions may be in progress at once.
pub const RECURSION_LIMIT: u32 = 100_000;
