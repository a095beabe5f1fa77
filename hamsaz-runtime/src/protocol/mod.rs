//! The replication protocol. It has no I/O, clock or thread, and does not know the user's type.
//!
//! A driver feeds a [`Core`] operations, messages and ticks, in any number, and then ends the round.
//! That gives one write, and the outputs that may leave once the write is synced.

pub mod audit;
pub mod code;
pub mod encoding;
pub mod entry;
pub mod frame;
mod gossip;
pub mod ids;
pub mod ledger;
mod log;
pub mod members;
pub mod message;
pub mod objects;
pub mod op;
pub mod permits;
mod reads;
pub mod record;
pub mod reordering;
mod replica;
pub mod retries;
pub mod settings;
pub mod snapshot;
mod streams;
mod transfer;
pub mod update;
pub mod write;

pub use replica::{Core, Outputs};

use record::KeptCall;

/// Why a replica cannot go on.
#[derive(Clone, Debug, PartialEq)]
pub enum Halt {
    /// It was removed from the cluster. It had answered these calls, and the log never got them.
    Removed { lost: Vec<KeptCall> },
    /// Its data directory was wiped or copied back. It holds these calls outside its log.
    Stale { evidence: String, unlogged: Vec<KeptCall> },
    /// Going on could show a state that other replicas do not have.
    Diverged(String),
    /// The cluster runs code that its program does not have.
    Outdated(String),
}

impl Halt {
    /// The calls that it hands back.
    pub fn calls(&self) -> &[KeptCall] {
        match self {
            Self::Removed { lost: calls } | Self::Stale { unlogged: calls, .. } => calls,
            Self::Diverged(_) | Self::Outdated(_) => &[],
        }
    }

    fn stale(evidence: String) -> Self {
        Self::Stale { evidence, unlogged: Vec::new() }
    }
}
