//! Types for the fields of replicated state.
//!
//! # Types whose updates commute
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
//!
//! # Types with a contract
//!
//! These are plain sequential types whose methods have guards and promises. An update that calls
//! one inherits those, so under `order = resolve` the named side of a race wins and nobody waits.
//! Without an `order`, their races are ordinary conflicts.
//!
//! | Types | When calls race |
//! |---|---|
//! | [`EnableWinsFlag`], [`DisableWinsFlag`] | The named call goes last |
//! | [`AddWinsSet`], [`RemoveWinsSet`], [`AddWinsMap`], [`RemoveWinsMap`] | The same, for each member or key |
//! | [`Stack`], [`Queue`] | Pushes go in one order, and pops wait for each other |
//! | [`AnchoredList`] | Each insertion stays after its anchor, also if that is removed |
//!
//! Under `order = resolve`, unless `commit = majority`, the flags, sets and maps drop no call. The named
//! side wins just if it has a call that no call of the other side had seen, as in an observed-remove set.

mod anchored_list;
mod counter;
mod flags;
mod grow_set;
mod lww_map;
mod lww_register;
mod or_set;
pub(crate) mod pointwise;
mod sequences;
mod stamp;
mod two_phase_set;
mod version_vector;
mod winning_maps;
mod winning_sets;

pub use anchored_list::AnchoredList;
pub use counter::Counter;
pub use flags::{DisableWinsFlag, EnableWinsFlag};
pub use grow_set::GrowSet;
pub use lww_map::LwwMap;
pub use lww_register::LwwRegister;
pub use or_set::OrSet;
pub use pointwise::Pointwise;
pub use sequences::{Queue, Stack};
pub use stamp::Stamp;
pub use two_phase_set::TwoPhaseSet;
pub use version_vector::VersionVector;
pub use winning_maps::{AddWinsMap, RemoveWinsMap};
pub use winning_sets::{AddWinsSet, RemoveWinsSet};
