//! Clients: processes that hold the same handles as a node's own, and are no replicas.
//!
//! Callers hold a `handle`. Behind it, a `task` runs on a thread of its own. That keeps a
//! `connection` to the node that the `selector` has found, and updates the `mirrors` of the objects
//! that are open. The `failover` sees `pending` requests through node failures.

#[cfg(feature = "net")]
mod connection;
pub mod failover;
#[cfg(feature = "net")]
mod handle;
#[cfg(feature = "net")]
mod mirrors;
pub mod pending;
#[cfg(feature = "net")]
mod selector;
#[cfg(feature = "net")]
mod task;

#[cfg(feature = "net")]
pub use handle::ClientHandle;
