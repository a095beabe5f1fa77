//! The promises that a call makes with `#[upholds]`, and that later calls are held to.

use super::Rejection;
use super::data::Data;
use super::journal::{self, Location};
use std::any::Any;
use std::cell::RefCell;

thread_local! {
    static MADE: RefCell<Vec<Promise>> = RefCell::default();
}

type Test = Box<dyn Fn(&dyn Any) -> bool>;

/// A condition on one part of the state, with all else that it reads captured.
pub struct Promise {
    /// As it is written.
    pub condition: &'static str,
    subject: Location,
    holds: Test,
}

impl Promise {
    /// Changes nothing. A promise that panics or fails a guard does not hold.
    pub(super) fn holds_in<T: Data<()>>(&self, state: &mut T) -> bool {
        let mut holds = false;
        self.subject.visit(state, &mut |part| {
            holds = journal::look(|| (self.holds)(part)) == Ok(true);
        });
        holds
    }
}

/// Keeps a promise about the value at `subject`, of a method that returned `result`.
pub fn make<T: Any, R: Clone + 'static>(
    subject: Option<Location>,
    condition: &'static str,
    holds: Option<impl Fn(&T, R) -> bool + 'static>,
    result: &R,
) {
    let Some((subject, holds)) = subject.zip(holds) else { return };
    let result = result.clone();
    let holds =
        move |part: &dyn Any| part.downcast_ref().is_some_and(|it| holds(it, result.clone()));
    MADE.with_borrow_mut(|made| made.push(Promise { condition, subject, holds: Box::new(holds) }));
}

/// The promises of the running call so far.
pub(super) fn take() -> Vec<Promise> {
    MADE.take()
}

/// Makes these the promises of the running call.
pub(super) fn restore(promises: Vec<Promise>) {
    MADE.set(promises);
}

/// The promises of the running call, unless one does not hold in the state that it leaves.
pub(super) fn take_if_upheld<T: Data<()>>(state: &mut T) -> Result<Vec<Promise>, Rejection> {
    let promises = take();
    match promises.iter().find(|promise| !promise.holds_in(state)) {
        Some(broken) => Err(Rejection::Promise(broken.condition.to_owned())),
        None => Ok(promises),
    }
}

pub use journal::promise_subject as subject;
