//! What an application holds and calls. This is the only layer that knows both the user's types and
//! how replicas run.

mod calls;
pub mod cluster;
#[cfg(feature = "net")]
mod connect;
pub mod link;
mod node;
mod reads;
mod replicated;
#[cfg(feature = "storage")]
mod start;
mod start_error;
mod types;

pub use calls::{
    Atomic, AtomicError, AtomicPart, AtomicValues, Batch, CallId, CallOptions, Control, Dropped,
    HandleOf, Receipt, Replica, WriteHandle,
};
pub use cluster::Cluster;
pub use node::{Member, Node, ObjectInfo, Policy, Status, StopCause, Stopped, TypeStatus};
pub use reads::{
    AppliedCall, Change, Changes, Consumer, Delivery, EventId, ParseTokenError, Session, State,
    Ticket,
};
pub use replicated::{Emits, Replicated};
pub use start_error::StartError;
pub use types::Types;
