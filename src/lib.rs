//! Replicate an ordinary Rust type, and coordinate only the calls that conflict.

pub use hamsaz_core::plan::Plan;
pub use hamsaz_runtime::{
    AppliedCall, CallOptions, Change, Changes, Cluster, Config, ConfigError, Control, Member, Node,
    ParseTokenError, Path, Policy, Replica, Session, StartError, State, Status, StopCause, Stopped,
    Ticket, issue_certificates,
};
pub use hamsaz_runtime::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};

#[cfg(feature = "sim")]
pub use hamsaz_runtime::sim;
