//! The designs that Kevin De Porre verifies with VeriFx in "When Sequential Code Meets Replicated
//! Data", written in Rust. This crate compiles only if each gets the verdict in its attribute.
//!
//! Unless a module says otherwise, state-based and operation-based designs are from Marc Shapiro
//! and others, "A comprehensive study of Convergent and Commutative Replicated Data Types", and pure
//! ones from Carlos Baquero and others, "Pure Operation-Based Replicated Data Types".

pub mod clock;
pub mod counters;
pub mod flags;
pub mod graphs;
pub mod library;
pub mod maps;
pub mod op_sets;
pub mod registers;
pub mod sequences;
pub mod state_sets;
pub mod text_transforms;
pub mod transforms;
