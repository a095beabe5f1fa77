//! The replication runtime. Use it through the `hamsaz` crate.

pub mod node;
pub mod object;

pub use node::{Control, Replica, State};
pub use object::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};
