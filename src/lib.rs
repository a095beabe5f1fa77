//! Replicate an ordinary Rust type, and coordinate only the calls that conflict.

pub use hamsaz_core::plan::Plan;
pub use hamsaz_runtime::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};
pub use hamsaz_runtime::{Control, Replica, State};
