//! Clients: processes that hold the same handles as a node's own, and are no replicas.
//!
//! `client_server` is the node's end. On the client's, `task` runs on a thread of its own: it keeps a
//! `line` to the node that `selector` found, sees `pending` questions through, and updates `mirrors`.

mod connection;
mod handle;
mod mirrors;
mod pending;
mod selector;
mod task;

pub use handle::ClientHandle;
