//! Objects whose calls run at once, may be reordered, and are then settled for good.
//!
//! It follows ECRO and SECRO (De Porre, "When Sequential Code Meets Replicated Data") and the
//! voting of Sutra, Barreto and Shapiro, "Decentralised Commitment for Optimistic Semantic
//! Replication".
//!
//! What is settled, and how, follows from the events of the streams in any causal order. So the
//! live state settles calls from gossip alone, and the committed state comes to the same from the log.

mod arrangement;
mod call;
mod election;
mod groups;
mod history;
mod newcomer;
mod settlements;
mod tentative;

pub use call::UnsettledCall;
pub use history::History;
pub use tentative::{Preference, Tentative, TentativeStep};
#[cfg(feature = "sim")]
pub use {arrangement::Arrangement, groups::is_unsafe};
