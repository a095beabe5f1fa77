//! The replication runtime. Use it through the `hamsaz` crate.

// The protocol is the same whichever features carry and store it.
#![cfg_attr(not(all(feature = "storage", feature = "tls")), allow(dead_code, unused_imports))]

mod config;
mod files;
#[cfg(feature = "net")]
mod net;
pub mod node;
pub mod object;
mod protocol;
#[cfg(feature = "net")]
mod remote;
#[cfg(feature = "sim")]
pub mod sim;
#[cfg(any(test, feature = "specimens"))]
#[doc(hidden)]
pub mod specimens;
#[cfg(feature = "storage")]
mod storage;
#[cfg(all(feature = "storage", feature = "tls"))]
#[doc(hidden)]
pub mod tooling;

#[cfg(feature = "net")]
pub use config::Client;
#[cfg(feature = "storage")]
pub use config::Config;
pub use config::ConfigError;
#[cfg(feature = "tls")]
pub use net::issue_certificates;
pub use node::{
    AppliedCall, CallId, CallOptions, Change, Changes, Cluster, Control, Dropped, Member, Node,
    ObjectInfo, ParseTokenError, Path, Policy, Receipt, Replica, Session, StartError, State,
    Status, StopCause, Stopped, Ticket, TypeStatus, Types,
};
pub use object::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};
