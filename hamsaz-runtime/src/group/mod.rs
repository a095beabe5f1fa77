//! Runs one replica of one Raft group on a thread of its own.
//!
//! Other threads hold a [`ReplicaHandle`]. Through it they put [`Input`](inbox::Input)s into the
//! replica's inbox, and that enum lists all that the thread can be asked to do.

mod auditor;
mod busy_signal;
mod callers;
pub mod command;
mod driver;
pub mod engine;
mod handle;
pub mod inbox;
mod monitoring;
pub mod shared_status;
pub mod stop;
mod threads;
pub mod transport;

pub use callers::{Answered, Recipient};
pub use driver::{Driver, Periods};
pub use handle::{ClientCalls, Lane, PendingAnswer, ReplicaHandle};
pub use threads::{ReadyReplica, Threads, thread_name};
