//! The analysis: the plans that it finds, and the evidence that they fit the real code.

mod advice;
mod apps;
mod cache;
mod checks;
mod differential;
mod edges;
mod edits;
mod escrow;
mod evaluator;
mod everyday;
mod fingerprints;
mod keys;
mod manual;
mod marked_impls;
mod overflow;
mod proofs;
mod reference;
mod reports;
mod types;
