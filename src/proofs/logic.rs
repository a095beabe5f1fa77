//! The connectives of a proof.

/// Whether `property` holds of every value of `T`. Write the type of the closure's parameter.
///
/// ```
/// use hamsaz::{forall, implies};
/// use std::collections::BTreeSet;
///
/// #[hamsaz::proof]
/// fn union_keeps<T: Ord + Clone>(a: BTreeSet<T>, b: BTreeSet<T>) -> bool {
///     forall(|x: T| implies(a.contains(&x), || (&a | &b).contains(&x)))
/// }
/// # fn main() {}
/// ```
///
/// # Panics
///
/// If it is run. Only a [proof](macro@crate::proof) or a hook of [laws](macro@crate::laws) may use it.
#[track_caller]
pub fn forall<T>(_property: impl Fn(T) -> bool) -> bool {
    panic!("`forall` has a meaning only to the prover, and cannot run")
}

/// Whether `property` holds of some value of `T`. Write the type of the closure's parameter.
///
/// ```
/// #[hamsaz::proof]
/// fn only_the_last_has_no_successor(n: u8) -> bool {
///     hamsaz::exists(|next: u8| next > n) == (n != u8::MAX)
/// }
/// # fn main() {}
/// ```
///
/// # Panics
///
/// If it is run, like [`forall`].
#[track_caller]
pub fn exists<T>(_property: impl Fn(T) -> bool) -> bool {
    panic!("`exists` has a meaning only to the prover, and cannot run")
}

/// True if `assumption` is false, and otherwise what `conclusion` returns. A proof with an
/// assumption that can never hold does not build.
///
/// ```
/// #[hamsaz::proof]
/// fn next_is_larger(n: u8) -> bool {
///     hamsaz::implies(n < u8::MAX, || n + 1 > n)
/// }
/// # fn main() { assert!(next_is_larger(u8::MAX)) }
/// ```
#[inline]
pub fn implies(assumption: bool, conclusion: impl FnOnce() -> bool) -> bool {
    !assumption || conclusion()
}
