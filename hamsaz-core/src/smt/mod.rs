//! Gives the IR a meaning in logic, and asks Z3 about it.
//!
//! One evaluator serves two kinds of question. In a proof the inputs have any size, and the
//! meaning may over-approximate. In a search for a witness they are small, and it is exact.

mod abort;
mod arithmetic;
pub mod budget;
mod build;
mod call;
mod claim;
mod concrete;
mod defaults;
mod domain;
pub mod dump;
mod eliminate;
mod eval;
mod fault;
mod input;
mod intrinsics;
mod iterators;
mod laws;
mod lease;
mod loops;
mod names;
mod ordering;
mod print;
mod promise;
mod rewrite;
mod scans;
mod semantics;
#[cfg(test)]
mod simplifier_tests;
mod solver;
mod sources;
mod stream;
mod summary;
mod sums;
mod table;
mod term;
mod text;
mod traits;
mod universe;
mod value;
mod versions;

pub use abort::Abort;
pub use call::{Invariants, Outcome};
pub use claim::Trial;
pub use concrete::{Concrete, Notation};
pub use eval::{Evaluator, Measure, Role};
pub use fault::{Fault, FaultKind};
pub use input::{Inputs, IntLeaf, IntPath, int_leaves};
pub use lease::{Effort, was_interrupted};
pub use names::name_input;
pub use rewrite::{Rewriter, assumption};
pub use scans::Scans;
pub use semantics::{Overflow, Semantics};
pub use solver::{Model, Solver, Verdict, questions_asked, version};
pub use term::{Binder, Node, Op, Symbol, Term};
pub use text::Texts;
pub use universe::{OPAQUE_VALUES, Universe};
pub use value::{Equality, Value};
