//! Drivers for hamsaz's own tests and benchmarks. They are no part of the interface.

mod bare;
mod partitioned;
#[allow(missing_docs)]
mod script;
mod steady;

pub use bare::BareCores;
pub use partitioned::{Accepted, Partitioned};
pub use script::{Made, Script};
pub use steady::{SteadyLoad, Stretch};
