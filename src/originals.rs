//! What generated code compares a function with the marked one by.

/// Holds only of a function and itself.
#[diagnostic::on_unimplemented(
    message = "this function is not marked, and hides one that is",
    label = "replicas would run the hidden one",
    note = "put #[replicated] on its definition, or rename it"
)]
pub trait IsTheMarked<Marked> {}

#[diagnostic::do_not_recommend]
impl<F> IsTheMarked<F> for F {}

/// With one impl alone the compiler would infer `Marked` from it, and report mismatched types.
#[diagnostic::do_not_recommend]
impl<F> IsTheMarked<(F,)> for F {}

/// Compiles only if both are one function.
pub fn is_the_marked<Written: IsTheMarked<Marked>, Marked>(_: Written, _: Marked) {}
