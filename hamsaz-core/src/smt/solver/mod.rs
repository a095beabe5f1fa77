//! Puts formulas to Z3. Nothing else in the crate knows Z3.

pub mod ask;
pub mod dump;
pub mod eliminate;
pub mod lease;
#[cfg(test)]
mod simplifier_tests;
