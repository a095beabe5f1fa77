//! The replication protocol, as a state machine. `docs/protocol.md` explains it.
//!
//! It has no I/O, clock or thread, and does not know the user's type. A driver feeds a [`Core`]
//! operations, messages and ticks, in any number, and then ends the round. That gives one write,
//! and the outputs that may leave once the write is synced. The one thing that it reads by itself is
//! a piece of a saved snapshot, to send to a peer.

pub mod audit;
mod causal;
pub mod code;
pub mod committed;
pub mod delta;
pub mod disk;
mod halt;
pub mod jobs;
pub mod machines;
pub mod members;
pub mod op;
pub mod optimistic;
pub mod permits;
mod raft;
mod replica;
pub mod retries;
pub mod saved;
pub mod settings;
pub mod snapshot;

pub use halt::Halt;
pub use replica::{Core, EarlyOutputs, Outputs, Preferences};
