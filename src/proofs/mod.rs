//! What proofs and laws are written with.

pub mod counterexample;
pub mod laws;
pub mod logic;
