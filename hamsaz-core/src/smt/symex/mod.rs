//! Runs IR on symbolic values.

mod arithmetic;
pub mod call;
pub mod claim;
mod defaults;
pub mod eval;
mod floats;
pub mod foreign;
pub mod input;
mod intrinsics;
mod iterators;
mod keys;
mod laws;
mod loops;
mod nested;
mod ordering;
mod promise;
mod recursion;
pub mod scans;
pub mod semantics;
mod sources;
mod summary;
mod traits;
mod versions;
