//! Objects whose calls run at once, may be reordered, and are then settled for good.
//!
//! It follows ECRO and SECRO (De Porre, "When Sequential Code Meets Replicated Data") and the
//! voting of Sutra, Barreto and Shapiro, "Decentralised Commitment for Optimistic Semantic
//! Replication".
//!
//! What is settled, and how, mostly follows from the events of the streams in any causal order. So the
//! live state settles calls from gossip alone, and the committed state comes to the same from the log.
//! A call that is settled just by being logged is the exception: there the live state follows the log.
//!
//! | Question | Files |
//! |---|---|
//! | Which calls bear on each other? | `call`, `relations`, `buckets` |
//! | Which must be arranged together? | `graph`, `groups` |
//! | In which order do those run? | `trial`, `schedule`, `arrangement`, `election` |
//! | When is that final? | `closing`, `newcomer`, `history`, `settlements` |
//! | What is shown until then? | `tentative` |
//! | Is the object's plan from format 1? | `rules`, `format_1` |

mod arrangement;
mod buckets;
mod call;
mod closing;
mod election;
mod format_1;
mod graph;
mod groups;
mod history;
mod newcomer;
mod relations;
mod rules;
mod schedule;
mod settlements;
mod tentative;
mod trial;

pub use call::UnsettledCall;
pub use history::History;
#[cfg(feature = "sim")]
pub use rules::{Group, Wanted};
pub use tentative::{Preference, Tentative, TentativeStep};
pub use trial::Placement;
