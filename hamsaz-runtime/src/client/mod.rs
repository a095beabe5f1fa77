//! Clients: processes that hold the same handles as a node's own, and are no replicas.
//!
//! Callers hold a `handle`. Behind it, a `task` runs on a thread of its own. That keeps a
//! `connection` to the node that the `selector` has found, sees `pending` requests through node
//! failures, and updates the `mirrors` of the objects that are open.

mod connection;
mod handle;
mod mirrors;
mod pending;
mod selector;
mod task;

pub use handle::ClientHandle;
