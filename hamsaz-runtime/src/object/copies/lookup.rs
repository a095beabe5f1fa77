//! What generated code has rustc confirm its reading of names with. None of it runs.

use std::marker::PhantomData;
use std::ops::Deref;

/// rustc shows this name where a variable is not the one that the analysis took it for.
pub struct TheVariableThatTheAnalysisFound;

/// rustc shows this name where a call would run another method than the analysis found.
pub struct NoUnmarkedMethodHidesThisOne;

/// rustc shows this name where a type of std has a member of the same name as a marked trait's.
pub struct NoMemberOfStdHidesThisOne;

/// A value of any type, for code that is only type-checked.
pub fn value<T>() -> T {
    unreachable!("this is only type-checked")
}

/// The method of a trait, and what the path `Type::name` finds. `Rest` is the other parameters of
/// the second, if it is a method with this receiver.
pub struct Found<Receiver, Real, Written, Rest>(PhantomData<(Receiver, Real, Written, Rest)>);

/// Method lookup tries the three `verdict`s below in their order, and takes the first that applies.
pub fn compare<Receiver, Real, Written, Rest>(
    _: Real,
    _: Written,
) -> Found<Receiver, Real, Written, Rest> {
    Found(PhantomData)
}

impl<Receiver, Same> Found<Receiver, Same, Same, ()> {
    /// The type has no function of its own by this name.
    pub fn verdict(self) -> NoUnmarkedMethodHidesThisOne {
        NoUnmarkedMethodHidesThisOne
    }
}

/// The type has a method of its own that takes this receiver.
pub trait Hides {
    /// Its result is not what the generated code expects.
    fn verdict(&self) {}
}

impl<R, Real, Written: Fn(R) -> O, O> Hides for Found<R, Real, Written, ()> {}
impl<R, Real, Written: Fn(R, A) -> O, A, O> Hides for Found<R, Real, Written, (A,)> {}
impl<R, Real, Written: Fn(R, A, B) -> O, A, B, O> Hides for Found<R, Real, Written, (A, B)> {}

/// The type has something else by this name, which a method call does not find.
pub trait Misses {
    /// It hides nothing.
    fn verdict(&mut self) -> NoUnmarkedMethodHidesThisOne {
        NoUnmarkedMethodHidesThisOne
    }
}

impl<Receiver, Real, Written> Misses for Found<Receiver, Real, Written, ()> {}

/// Stands for a value of which a private field is used. Compiles only if the type has no `Deref`.
pub fn without_deref<T, Kind: CannotPassOverAField>(_: &T, _: impl FnOnce(Owner<T>) -> Kind) -> T {
    value()
}

/// Method lookup takes its own `kind` if that applies, and else that of [`HasNoDeref`].
pub struct Owner<T>(PhantomData<T>);

impl<T: Deref> Owner<T> {
    /// Gives the type itself, so that the error names it.
    pub fn kind(self) -> T {
        value()
    }
}

/// The type has no `Deref`.
pub trait HasNoDeref: Sized {
    /// Its result is what [`without_deref`] asks for.
    fn kind(self) -> NoDeref {
        NoDeref
    }
}

impl<T> HasNoDeref for Owner<T> {}

/// What [`HasNoDeref`] answers.
pub struct NoDeref;

/// Holds only of [`NoDeref`].
#[diagnostic::on_unimplemented(
    message = "this field of `{Self}` may be private here, and `Deref` may then lead to another of the same name",
    label = "the analysis cannot tell which field this is",
    note = "rename one of the fields, or write the type's name somewhere in this item"
)]
pub trait CannotPassOverAField {}

#[diagnostic::do_not_recommend]
impl CannotPassOverAField for NoDeref {}
