//! Runs the protocol on threads, and is what an application holds.

pub mod backup;
pub mod changes;
pub mod cluster;
pub mod control;
pub mod link;
pub mod membership;
pub mod node;
pub mod objects;
pub mod optimistic;
pub mod options;
#[cfg(feature = "storage")]
mod plan_check;
pub mod policy;
pub mod receipt;
pub mod replica;
mod replicated;
#[cfg(feature = "storage")]
pub mod start;
pub mod start_error;
pub mod state;
pub mod status;
pub mod stopped;
pub mod tokens;
pub mod types;

pub use crate::protocol::op::Path;
pub use changes::{AppliedCall, Change, Changes};
pub use cluster::Cluster;
pub use control::Control;
pub use node::Node;
pub use objects::ObjectInfo;
pub use optimistic::Batch;
pub use options::CallOptions;
pub use policy::Policy;
pub use receipt::{CallId, Dropped, Receipt};
pub use replica::Replica;
pub use replicated::Replicated;
pub use start_error::StartError;
pub use state::State;
pub use status::{Member, Status, TypeStatus};
pub use stopped::{StopCause, Stopped};
pub use tokens::{ParseTokenError, Session, Ticket};
pub use types::Types;
