//! One replica of an object, as its handle sees it.

use super::Control;
use super::callers::{DEADLINE_GRACE, UNRESPONSIVE};
use super::driver::Driver;
use super::options::CallOptions;
use super::port::{Lane, Port, Threads, before, deadline_after};
use crate::object::{Call, Error, Machine, Replicated, Valid};
use crate::protocol::ids::ObjectId;
use crate::protocol::objects::States;
use crate::protocol::op::{Op, Outcome};
use crate::protocol::reordering::CallId;
use crate::protocol::retries::Verdict;
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// One replica of a `T`. A generated handle wraps it.
pub struct Replica<T> {
    pub(super) port: Arc<Port>,
    pub(super) timeout: Duration,
    /// The calls that those of this handle require.
    pub(super) requires: Vec<CallId>,
    threads: Arc<Threads>,
    object: PhantomData<fn(&mut T)>,
}

/// A replica's state at one moment. It derefs to `&T`, and never changes.
///
/// Holding one blocks nothing, even across an `await`. It may cost the replica one more copy of
/// the state, so do not keep many of different moments.
pub struct State<T> {
    states: Arc<States>,
    object: PhantomData<fn() -> T>,
}

impl<T> State<T> {
    pub(crate) fn new(states: Arc<States>) -> Self {
        Self { states, object: PhantomData }
    }
}

impl<T: Replicated> std::ops::Deref for State<T> {
    type Target = T;

    fn deref(&self) -> &T {
        let machine: &dyn Machine = &*self.states.0[ObjectId::FIRST.index()];
        (machine as &dyn Any)
            .downcast_ref::<Valid<T>>()
            .expect("a replica holds the type that it was started with")
            .value()
    }
}

impl<T> Clone for State<T> {
    fn clone(&self) -> Self {
        Self::new(self.states.clone())
    }
}

impl<T: Replicated + fmt::Debug> fmt::Debug for State<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: Replicated> Replica<T> {
    pub(super) fn new(port: Arc<Port>, threads: Arc<Threads>, timeout: Duration) -> Self {
        Self { port, timeout, requires: Vec::new(), threads, object: PhantomData }
    }

    /// Makes a call.
    pub async fn submit<R, E>(&self, call: Call<T, R, E>) -> Result<R, Error<E>> {
        CallOptions::new().make(self, call, &mut None).await
    }

    /// This replica's state now.
    pub fn read(&self) -> State<T> {
        State::new(self.port.shown.get())
    }

    /// This replica's state, after catching up with the log.
    pub async fn latest(&self) -> Result<State<T>, Error> {
        self.wait(Op::Latest, self.deadline()).await.map(|()| self.read())
    }

    /// Returns once this replica's earlier calls are in the log.
    pub async fn flush(&self) -> Result<(), Error> {
        self.wait(Op::Flush, self.deadline()).await
    }

    /// The other controls.
    pub fn control(&self) -> Control<T> {
        Control::new(self.clone())
    }

    pub(super) fn deadline(&self) -> Instant {
        deadline_after(self.timeout)
    }

    /// Runs `errand` on the replica's thread, between rounds.
    pub(super) async fn ask<V: Send + 'static, E>(
        &self,
        errand: impl FnOnce(&mut Driver) -> V + Send + 'static,
    ) -> Result<V, Error<E>> {
        let answer = before(self.deadline() + DEADLINE_GRACE, self.port.ask(errand)).await;
        answer
            .unwrap_or_else(|| Err(UNRESPONSIVE.into()))
            .map_err(|reason| Error::Unavailable { reason })
    }

    /// Performs an operation that has no value.
    pub(super) async fn wait<E>(&self, op: Op, deadline: Instant) -> Result<(), Error<E>> {
        verdict(self.port.perform(op, Lane::Coordinated, deadline).await).map(drop)
    }
}

/// Sorts an outcome into the verdict on a call, if there is one, and the errors without one.
pub(super) fn verdict<E>(outcome: Outcome) -> Result<Verdict, Error<E>> {
    match outcome {
        Outcome::Done => Ok(Ok(Default::default())),
        Outcome::Judged(verdict, _) => Ok(verdict),
        Outcome::Tentative(_, value, _) => Ok(Ok(value)),
        Outcome::Refused(reason) => Err(Error::Argument { reason }),
        Outcome::Unavailable(reason) => Err(Error::Unavailable { reason }),
        Outcome::Unknown(reason) => Err(Error::Unknown { reason }),
    }
}

impl<T> Clone for Replica<T> {
    fn clone(&self) -> Self {
        let (port, threads) = (self.port.clone(), self.threads.clone());
        Self { port, threads, requires: self.requires.clone(), ..*self }
    }
}

impl<T> fmt::Debug for Replica<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Replica({})", self.port.id)
    }
}
