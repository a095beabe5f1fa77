//! The plan of a replicated object, and the compiler that derives it.
//!
//! Use it through the `hamsaz` crate: nothing here is a stable interface.

pub mod limits;
pub mod plan;

#[cfg(feature = "compiler")]
#[allow(missing_docs)]
pub mod analysis;
#[cfg(feature = "compiler")]
#[allow(missing_docs)]
mod ir;
#[cfg(feature = "compiler")]
#[allow(missing_docs)]
pub mod lower;
#[cfg(feature = "compiler")]
mod smt;
#[cfg(feature = "compiler")]
mod tree;
