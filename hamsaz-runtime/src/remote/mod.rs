//! Clients: processes that hold the same handles as a node's own, and are no replicas.
//!
//! `desk` is the node's end. On the client's, `agent` runs on a thread of its own: it keeps a
//! `line` to the node that `search` found, sees `pending` questions through, and updates `mirrors`.

mod agent;
#[cfg(feature = "storage")]
pub mod desk;
mod handle;
mod line;
mod mirrors;
mod pending;
mod search;
pub mod wire;

pub use handle::Remote;
