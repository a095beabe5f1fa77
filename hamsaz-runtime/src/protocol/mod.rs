//! The replication protocol. It has no I/O, clock or thread, and does not know the user's type.
//!
//! A driver feeds a [`Core`] operations, messages and ticks, in any number, and then ends the round.
//! That gives one write, and the outputs that may leave once the write is synced.

pub mod audit;
mod causal;
pub mod code;
pub mod committed;
pub mod delta;
pub mod disk;
pub mod machines;
pub mod members;
pub mod op;
pub mod optimistic;
pub mod permits;
mod raft;
mod replica;
pub mod retries;
pub mod settings;
pub mod snapshot;

pub use replica::{Core, Outputs};

use crate::format::record::OwnedCall;

/// Why a replica cannot go on.
#[derive(Clone, Debug, PartialEq)]
pub enum Halt {
    /// It was removed from the cluster. It had answered these calls, and the log never got them.
    Removed { lost: Vec<OwnedCall> },
    /// Its data directory was wiped or copied back. It holds these calls outside its log.
    Stale { evidence: String, unlogged: Vec<OwnedCall> },
    /// Going on could show a state that other replicas do not have.
    Diverged(String),
    /// The cluster runs code that its program does not have.
    Outdated(String),
}

impl Halt {
    /// The calls that it hands back.
    pub fn calls(&self) -> &[OwnedCall] {
        match self {
            Self::Removed { lost: calls } | Self::Stale { unlogged: calls, .. } => calls,
            Self::Diverged(_) | Self::Outdated(_) => &[],
        }
    }

    fn stale(evidence: String) -> Self {
        Self::Stale { evidence, unlogged: Vec::new() }
    }
}
