//! Five objects in everyday Rust, written with no regard for what is easy to analyse.

pub mod billing;
pub mod hotel;
pub mod library;
pub mod poll;
pub mod tracker;
