//! Tests the compiler on generated programs. Each must mean the same when it is called directly,
//! when a replica runs it, and to the solver. README.md says how to use and extend this package.

mod campaign;
mod check;
mod code;
mod generate;
mod grammar;
mod items;
mod legs;
#[allow(dead_code, reason = "batches use these items, and the generator only the state")]
mod prelude;
mod print;
mod process;
pub mod runner;
mod samples;
mod shrink;
mod solver;
mod source;
mod tally;
mod toolchain;
mod types;
mod unify;
mod verdict;

pub use campaign::Campaign;
pub use check::{Case, check};
pub use code::{Code, Part, Role};
pub use generate::Program;
pub use source::listing;
pub use toolchain::Toolchain;
pub use verdict::{Disagreement, Kind, Verdict};
