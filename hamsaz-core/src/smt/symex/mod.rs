//! Runs IR on symbolic values.

mod arithmetic;
pub mod call;
pub mod claim;
mod defaults;
pub mod eval;
pub mod input;
mod intrinsics;
mod iterators;
mod laws;
mod loops;
mod ordering;
mod promise;
pub mod scans;
pub mod semantics;
mod sources;
mod summary;
mod traits;
mod versions;
