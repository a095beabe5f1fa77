//! The bounds on `Int` that the runtime enforces and the analysis counts on.

/// An argument's magnitude is at most 2 to this power.
pub const ARGUMENT_INT_BITS: u32 = 64;

/// The same for an initial state. Adding a stored price to a total must count as a small step.
pub const INITIAL_INT_BITS: u32 = 68;
