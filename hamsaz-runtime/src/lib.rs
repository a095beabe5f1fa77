//! The replication runtime. Use it through the `hamsaz` crate.

mod net;
pub mod node;
pub mod object;
mod protocol;
#[cfg(feature = "sim")]
pub mod sim;
#[cfg(any(test, feature = "specimens"))]
#[doc(hidden)]
pub mod specimens;
mod storage;

pub use net::issue_certificates;
pub use node::{
    AppliedCall, CallId, CallOptions, Change, Changes, Cluster, Config, ConfigError, Control,
    Dropped, Member, Node, ObjectInfo, ParseTokenError, Path, Policy, Receipt, Replica, Session,
    StartError, State, Status, StopCause, Stopped, Ticket, TypeStatus, Types,
};
pub use object::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};
