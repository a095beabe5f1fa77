//! What a `#[proof]` or a law says.

use super::{FunctionId, Head, Order, Site, Type};

/// A function that must not fail on any arguments.
#[derive(Debug)]
pub struct Claim {
    pub name: String,
    pub function: FunctionId,
    /// An opaque type for each type parameter.
    pub generics: Vec<Type>,
    pub parameters: Vec<(String, Type)>,
    pub form: Form,
}

#[derive(Debug)]
pub enum Form {
    /// It returns `true`. Each of these assumptions should be able to hold.
    Proof { assumptions: Vec<Site> },
    /// It returns `None` where its premise fails, and otherwise a tuple of values to show in a
    /// counterexample and an array of conclusions. Each has its words here.
    Law { shown: Vec<(String, Type)>, conclusions: Vec<String> },
}

impl Type {
    /// For a closure, a map from its arguments and the result for all others. That is all that a
    /// claim can tell about a function that it is given.
    pub fn tabulated(&self) -> Option<Type> {
        let (result, parameters) =
            self.arguments.split_last().filter(|_| self.head == Head::Closure)?;
        let table =
            Head::Map(Order::Sorted).of([Head::Tuple.of(parameters.to_vec()), result.clone()]);
        Some(Head::Tuple.of([table, result.clone()]))
    }
}
