//! The replication runtime. Use it through the `hamsaz` crate.
//!
//! The modules are layers, and each imports only those before it. `docs/architecture.md` has the
//! map, and `tests/layers.rs` keeps the order.

// The protocol is the same whichever features carry and store it.
#![cfg_attr(not(all(feature = "storage", feature = "tls")), allow(dead_code, unused_imports))]

mod files;
mod planted;
mod tasks;

pub mod object;

mod format;

mod memory;
mod partition;
mod protocol;

mod config;

#[cfg(feature = "net")]
mod net;
#[cfg(feature = "storage")]
mod storage;
mod view;

mod group;

#[cfg(any(feature = "net", feature = "sim"))]
mod client;
mod server;

mod api;

#[cfg(any(test, feature = "fixtures"))]
#[doc(hidden)]
pub mod fixtures;
#[cfg(feature = "sim")]
pub mod sim;
#[cfg(all(feature = "storage", feature = "tls"))]
#[doc(hidden)]
pub mod tooling;

#[doc(hidden)]
pub use api::Batch;
pub use api::{
    AppliedCall, Atomic, AtomicError, AtomicPart, AtomicValues, CallId, CallOptions, Change,
    Changes, Cluster, Consumer, Control, Delivery, Dropped, Emits, EventId, HandleOf, Member, Node,
    ObjectInfo, ParseTokenError, Policy, Receipt, Replica, Replicated, Session, StartError, State,
    Status, StopCause, Stopped, Ticket, TypeStatus, Types, WriteHandle,
};
#[cfg(feature = "net")]
pub use config::Client;
#[cfg(feature = "storage")]
pub use config::Config;
pub use config::ConfigError;
pub use format::client::Path;
#[cfg(feature = "tls")]
pub use net::issue_certificates;
pub use object::side_effects::{emit, schedule};
pub use object::{
    Call, Cause, Clock, Error, InitialStateError, Int, IntRangeError, Samples, WithSource,
};
