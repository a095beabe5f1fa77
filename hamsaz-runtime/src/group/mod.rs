//! Runs one replica of one Raft group on a thread, and takes requests for it.

pub mod auditor;
pub mod callers;
pub mod driver;
pub mod engine;
pub mod handle;
pub mod inbox;
pub mod monitoring;
pub mod shared_status;
