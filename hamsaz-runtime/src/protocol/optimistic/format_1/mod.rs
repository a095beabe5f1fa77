//! The rules by which format 1 grouped and arranged calls.
//!
//! Its logs must replay to the outcomes that it reported, so nothing here may change what it decides.
//! An object runs by these rules until its members switch it to a newer plan.

mod arrangement;
mod groups;

pub use arrangement::Arrangement;
pub use groups::sweep;
