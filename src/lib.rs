//! Replicate an ordinary Rust type, and coordinate only the calls that conflict.

pub use hamsaz_core::plan::Plan;
pub use hamsaz_macros::replicated;
pub use hamsaz_runtime::object::verify::{Verified, verify};
pub use hamsaz_runtime::{
    AppliedCall, CallOptions, Change, Changes, Cluster, Config, ConfigError, Control, Member, Node,
    ParseTokenError, Path, Policy, Replica, Session, StartError, State, Status, StopCause, Stopped,
    Ticket, issue_certificates,
};
pub use hamsaz_runtime::{Call, Error, InitialStateError, Int, IntRangeError, Replicated, Samples};

#[cfg(feature = "sim")]
pub use hamsaz_runtime::sim;

/// What generated code names. It is no part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use hamsaz_core::plan::MethodId;
    pub use hamsaz_macros::resume;
    pub use hamsaz_runtime::object::codec::{DecodeError, Source, Writer};
    pub use hamsaz_runtime::object::copies::*;
    pub use hamsaz_runtime::object::data::{Data, Facts, Outcome};
    pub use hamsaz_runtime::object::fault::{guard, invariant, panic};
    pub use hamsaz_runtime::object::journal::{Seek, is_recording, save};
    pub use hamsaz_runtime::object::{Body, Returned, opaque};

    pub type Decoded<T> = Result<T, DecodeError>;
}

/// Answers for a name that is of no marked item.
#[doc(hidden)]
#[macro_export]
macro_rules! __unmarked {
    ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* () } };
}
