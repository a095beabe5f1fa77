//! Gives the IR a meaning in logic, and asks Z3 about it.
//!
//! One evaluator serves two kinds of question. In a proof the inputs have any size, and the
//! meaning may over-approximate. In a search for a witness they are small, and it is exact.
//!
//! Each of `logic`, `solver`, `values` and `symex` imports only from those named before it.

mod logic;
mod solver;
mod symex;
mod values;

pub use logic::abort::Abort;
pub use logic::budget;
pub use logic::domain::Domain;
pub use logic::matches::with_matches_fixed;
pub use logic::rewrite::{Rewriter, assumption, replacement};
pub use logic::template::{formatted, template_named};
pub use logic::term::{Binder, Declaration, Node, Op, Sort, Symbol, Term};
pub use logic::text::Texts;
pub use solver::ask::{Model, Solver, Verdict, questions_asked, version};
pub use solver::dump;
pub use solver::lease::{Effort, times_out_of_steps, was_interrupted};
pub use symex::call::{Invariants, Outcome};
pub use symex::claim::Trial;
pub use symex::eval::{Evaluator, Measure, Role};
pub use symex::foreign::fresh_id;
pub use symex::input::{Inputs, IntLeaf, IntPath, int_leaves};
pub use symex::scans::Scans;
pub use symex::semantics::{Overflow, Semantics};
pub use values::concrete::{Concrete, Notation};
pub use values::fault::{Fault, FaultKind};
pub use values::names::name_input;
pub use values::table::Span;
pub use values::universe::{OPAQUE_VALUES, Universe};
pub use values::value::{Equality, Value};
