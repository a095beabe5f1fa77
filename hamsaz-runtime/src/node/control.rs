//! Everything about a replica beyond its updates and reads.

use super::{CallOptions, Changes, Node, Policy, Replica, Session, State, Stopped};
use crate::object::{Call, Error, Replicated};
use crate::protocol::op::Op;
use std::time::Duration;

/// Everything about a replica beyond its updates and reads. `handle.control()` gives it.
///
/// It derefs to its [`Node`], which has all that concerns the whole cluster.
#[derive(Debug)]
pub struct Control<T>(pub(super) Replica<T>);

impl<T> Clone for Control<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Control<T> {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.0.node
    }
}

impl<T: Replicated> Control<T> {
    pub(super) fn new(replica: Replica<T>) -> Self {
        Self(replica)
    }

    /// Another handle of this replica, whose operations give up after `timeout`.
    pub fn with_timeout(&self, timeout: Duration) -> T::Handle {
        let mut replica = self.0.clone();
        replica.node.timeout = timeout;
        replica.into()
    }

    /// Makes a call with options: `control.call(Stock::calls().sell(7), options)`.
    ///
    /// Dropping the future is safe, here as on the handle: the call is then applied once or never.
    pub async fn call<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> Result<R, Error<E>> {
        options.make(&self.0, call, &mut None).await
    }

    /// As [`Self::call`], and also gives the way that the call took, if it got a verdict.
    pub async fn call_with_path<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> (Result<R, Error<E>>, Option<super::Path>) {
        let mut path = None;
        (options.make(&self.0, call, &mut path).await, path)
    }

    /// Sets this object's policy for the whole cluster, while it serves. It is stored in the log,
    /// and each replica follows it from when it applies that entry.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        let (object, deadline) = (self.0.object.id, self.deadline());
        self.wait(Op::Latest, deadline).await?;
        let resolved =
            self.ask(move |driver| policy.resolve(&driver.engine.core.ledger().book, object));
        let policy = resolved.await?.map_err(|reason| Error::Argument { reason })?;
        self.wait(Op::SetPolicy(object, policy), deadline).await
    }

    /// This replica's state, once it holds all that the session has seen. It needs no majority.
    pub async fn read_after(&self, session: &Session) -> Result<State<T>, Error> {
        self.reach(session, self.deadline()).await.map(|()| self.0.read())
    }

    /// The changes to this replica's state. The first is the state itself.
    pub fn watch(&self) -> Changes<T> {
        Changes::new(self.port.clone(), self.0.object.clone())
    }

    /// Waits until this replica stops, and says why. A server should wait on this.
    pub async fn stopped(&self) -> Stopped<T> {
        Stopped::of(self.port.stopped().await, self.0.object.id)
    }
}
