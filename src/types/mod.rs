//! Types for the fields of replicated state, whose updates commute.
//!
//! They are written in the language itself, so the analysis reads them as it reads your code. An
//! update that only calls their methods conflicts with nothing, unless your own guards and
//! invariants make it. Stamps are arguments: the caller makes them.
//!
//! | Type | Holds | When calls race |
//! |---|---|---|
//! | [`Counter`] | A number | All count |
//! | [`GrowSet`] | A set that only grows | All count |
//! | [`TwoPhaseSet`] | A set | Removal wins, for good |
//! | [`OrSet`] | A set | An insertion wins over a removal that has not seen it |
//! | [`LwwRegister`] | A value | The greatest stamp wins |
//! | [`LwwMap`] | A value per key | The greatest stamp wins, also of a removal |
//!
//! ```
//! use hamsaz::types::{LwwRegister, OrSet, Stamp};
//! use hamsaz::{Replicated, replicated};
//! use std::collections::BTreeSet;
//!
//! #[replicated]
//! #[derive(Clone, Debug, Default)]
//! pub struct Note { title: LwwRegister<String>, labels: OrSet<String> }
//!
//! #[replicated]
//! impl Note {
//!     pub fn rename(&mut self, title: String, at: Stamp) { self.title.set(title, at); }
//!     pub fn label(&mut self, label: String, tag: Stamp) { self.labels.insert(label, tag); }
//!     pub fn unlabel(&mut self, label: String, seen: BTreeSet<Stamp>) {
//!         self.labels.remove(&label, &seen);
//!     }
//! }
//!
//! # fn main() {
//! assert!(["rename", "label", "unlabel"].iter().all(|update| Note::plan().is_free(update)));
//! # }
//! ```

mod counter;
mod grow_set;
mod lww_map;
mod lww_register;
mod or_set;
pub(crate) mod pointwise;
mod stamp;
mod two_phase_set;
mod version_vector;

pub use counter::Counter;
pub use grow_set::GrowSet;
pub use lww_map::LwwMap;
pub use lww_register::LwwRegister;
pub use or_set::OrSet;
pub use pointwise::Pointwise;
pub use stamp::Stamp;
pub use two_phase_set::TwoPhaseSet;
pub use version_vector::VersionVector;
