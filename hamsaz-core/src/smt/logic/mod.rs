//! Terms over integers and booleans, their simplifier, and the theories of strings and versions.
//!
//! It knows neither Z3 nor Rust values.

pub mod abort;
pub mod budget;
pub mod build;
pub mod domain;
mod index;
pub mod matches;
pub mod origin;
pub mod print;
pub mod products;
pub mod rewrite;
pub mod sums;
pub mod template;
pub mod term;
pub mod text;
pub mod versions;
