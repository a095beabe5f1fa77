//! Making calls: what a generated handle wraps, and what a call can be given and give back.

mod atomic;
mod control;
mod optimistic;
mod options;
mod receipt;
mod replica;
mod write_handle;

pub use atomic::{Atomic, AtomicError, AtomicPart, AtomicValues, HandleOf};
pub use control::Control;
pub use optimistic::Batch;
pub use options::CallOptions;
pub use receipt::{CallId, Dropped, Receipt};
pub use replica::Replica;
pub use write_handle::WriteHandle;
