//! The plan of a replicated object, and the compiler that derives it.
//!
//! Use it through the `hamsaz` crate: nothing here is a stable interface.

pub mod plan;
