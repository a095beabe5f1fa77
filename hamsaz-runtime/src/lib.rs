//! The replication runtime. Use it through the `hamsaz` crate.

// The protocol is the same whichever features carry and store it.
#![cfg_attr(not(all(feature = "storage", feature = "tls")), allow(dead_code, unused_imports))]

mod api;
#[cfg(feature = "net")]
mod client;
mod config;
mod files;
#[cfg(any(test, feature = "fixtures"))]
#[doc(hidden)]
pub mod fixtures;
mod format;
mod group;
#[cfg(feature = "net")]
mod net;
pub mod object;
mod protocol;
mod server;
#[cfg(feature = "sim")]
pub mod sim;
#[cfg(feature = "storage")]
mod storage;
#[cfg(all(feature = "storage", feature = "tls"))]
#[doc(hidden)]
pub mod tooling;
mod view;

#[doc(hidden)]
pub use api::Batch;
pub use api::{
    AppliedCall, CallId, CallOptions, Change, Changes, Cluster, Control, Dropped, Member, Node,
    ObjectInfo, ParseTokenError, Path, Policy, Receipt, Replica, Replicated, Session, StartError,
    State, Status, StopCause, Stopped, Ticket, TypeStatus, Types,
};
#[cfg(feature = "net")]
pub use config::Client;
#[cfg(feature = "storage")]
pub use config::Config;
pub use config::ConfigError;
#[cfg(feature = "tls")]
pub use net::issue_certificates;
pub use object::{Call, Error, InitialStateError, Int, IntRangeError, Samples};
