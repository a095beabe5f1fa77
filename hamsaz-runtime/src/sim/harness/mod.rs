//! Drivers for hamsaz's own tests and benchmarks. They are no part of the interface.

mod bare;
#[allow(missing_docs)]
mod script;
mod steady;

pub use bare::BareCores;
pub use script::{Made, Script};
pub use steady::{SteadyLoad, Stretch};
