//! The copies of objects that readers see, and the feeds of changes to them.

pub mod copies;
mod migrated;
pub mod shown;
pub mod subscribers;
pub mod watchers;
