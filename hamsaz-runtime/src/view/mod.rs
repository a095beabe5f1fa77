//! The copies of objects that readers see, and the feeds of changes to them.

pub mod copies;
pub mod shown;
pub mod subscribers;
pub mod watchers;
