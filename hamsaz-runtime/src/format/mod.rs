//! Everything that is stored or sent, as types of its own. `docs/formats.md` describes the bytes.
//!
//! The layers above convert their working state to and from these types, so they can change freely.
//! Values are encoded with postcard, which writes fields in order and without names. That gives
//! three rules:
//!
//! - An enum gets new variants only at its end.
//! - An *open* struct gets new fields only at its end, and zero must mean "as before". An older
//!   release skips them, and a newer one reads zero where they are missing. A struct is open if it
//!   ends a row, a frame or a part of a snapshot, or if it is wrapped in [`encoding::Open`].
//! - Any other struct is *closed*, and never changes. What it lacks goes into an open one.
//!
//! Records, entries, snapshots and messages also have a place for an [`extension`], which an older
//! release skips or refuses by name. Only a change of what is already there needs a new [`version`].

pub mod client;
pub mod disk;
pub mod encoding;
pub mod extension;
pub mod frame;
pub mod ids;
pub mod log;
pub mod peer;
pub mod snapshot;
pub mod version;
