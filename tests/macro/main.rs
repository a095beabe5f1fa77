//! `#[replicated]` as a user meets it: what it finds, accepts, undoes and refuses.

#![deny(warnings)]

mod builds;
mod business;
mod coordinated;
mod copies;
mod discovery;
mod groups;
mod idioms;
mod impls;
mod jumps;
mod lookup;
mod modes;
mod pinned;
mod refusals;
mod rejected;
mod side_effects;
mod visibility;

use hamsaz::{Call, Error, Replicated};
use std::fmt::Debug;

/// Makes a call that must be rejected and leave no trace, and returns why it was.
#[track_caller]
fn rejection<T, R, E>(state: &mut T, call: Call<T, R, E>) -> String
where
    T: Replicated + PartialEq + Debug,
    R: Debug,
    E: Debug,
{
    let before = state.clone();
    let error = state.try_call(call).expect_err("the call is rejected");
    assert_eq!(*state, before, "the rejected call left a trace");
    match error {
        Error::Guard { condition, .. } => format!("guard: {condition}"),
        Error::Invariant { name, .. } => format!("invariant: {name}"),
        Error::Panic { message, .. } => format!("panic: {message}"),
        Error::Method(own) => format!("error: {own:?}"),
        other => panic!("the call was not judged: {other:?}"),
    }
}
