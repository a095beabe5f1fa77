//! Runs the protocol on threads, and is what an application holds.

mod backup;
mod callers;
mod changes;
pub(crate) mod cluster;
mod config;
mod control;
mod driver;
pub(crate) mod engine;
mod error;
mod inbox;
mod membership;
mod objects;
mod options;
mod policy;
mod port;
mod receipt;
mod reordered;
mod replica;
mod running;
mod start;
mod state;
mod status;
mod stopped;
mod tokens;
mod types;
pub(crate) mod view;

pub use crate::protocol::op::Path;
pub use changes::{AppliedCall, Change, Changes};
pub use cluster::Cluster;
pub use config::Config;
pub use control::Control;
pub use error::{ConfigError, StartError};
pub use objects::ObjectInfo;
pub use options::CallOptions;
pub use policy::Policy;
pub use receipt::{CallId, Dropped, Receipt};
pub use reordered::Batch;
pub use replica::Replica;
pub use running::Node;
pub use state::State;
pub use status::{Member, Status, TypeStatus};
pub use stopped::{StopCause, Stopped};
pub use tokens::{ParseTokenError, Session, Ticket};
pub use types::Types;

pub(crate) use {config::read_text, driver::Transport, inbox::Inbox};
