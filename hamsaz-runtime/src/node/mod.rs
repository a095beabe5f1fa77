//! Runs the protocol on threads, and is what an application holds.

mod callers;
mod changes;
pub(crate) mod cluster;
mod config;
mod control;
mod driver;
pub(crate) mod engine;
mod error;
mod inbox;
mod options;
mod policy;
mod port;
mod receipt;
mod reordered;
mod replica;
mod start;
mod status;
mod stopped;
mod tokens;
mod view;

pub use crate::protocol::op::Path;
pub use changes::{AppliedCall, Change, Changes};
pub use cluster::Cluster;
pub use config::Config;
pub use control::Control;
pub use error::{ConfigError, StartError};
pub use options::CallOptions;
pub use policy::Policy;
pub use receipt::{CallId, Dropped, Receipt};
pub use reordered::Batch;
pub use replica::{Replica, State};
pub use start::Node;
pub use status::{Member, Status};
pub use stopped::{StopCause, Stopped};
pub use tokens::{ParseTokenError, Session, Ticket};

pub(crate) use {config::read_text, driver::Transport, inbox::Inbox};
