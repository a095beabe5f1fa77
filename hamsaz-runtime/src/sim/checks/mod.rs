//! The checks of a run: what clients were told, against what the replicas hold.

pub mod history;
pub mod linearizability;
pub mod optimistic;
pub mod oracle;
pub mod probes;
pub mod quiescence;
pub mod traffic;
