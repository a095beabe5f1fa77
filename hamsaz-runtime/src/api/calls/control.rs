//! Everything about a replica beyond its updates and reads.

use super::{CallOptions, Replica};
use crate::api::{Changes, Node, Policy, Replicated, Session, State, Stopped};
use crate::format::client::{Admin, Request};
use crate::object::{Call, Error};
use std::time::Duration;

/// Everything about a replica beyond its updates and reads. `handle.control()` gives it.
///
/// It derefs to its [`Node`], which has all that concerns the whole cluster.
///
/// ```
/// # use hamsaz::{CallOptions, Path, Replicated};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let deposit = Bank::calls().deposit(7, 100);
/// let (result, path) = a.control().call_with_path(deposit, CallOptions::new()).await;
/// assert_eq!((result, path), (Ok(()), Some(Path::Free)));
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Control<T>(pub(crate) Replica<T>);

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
    pub(crate) fn new(replica: Replica<T>) -> Self {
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
        self.0.call(call, options, &mut None).await
    }

    /// As [`Self::call`], and also gives the way that the call took, if it got a verdict.
    pub async fn call_with_path<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> (Result<R, Error<E>>, Option<crate::Path>) {
        let mut path = None;
        let result = self.0.call(call, options, &mut path).await;
        (result, path)
    }

    /// Sets this object's policy for the whole cluster, while it serves. It is stored in the log,
    /// and each replica follows it from when it applies that entry.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        self.administer(Admin::SetPolicy(self.0.object.id, policy.0)).await
    }

    /// This replica's state, once it holds all that the session has seen. It needs no majority.
    pub async fn read_after(&self, session: &Session) -> Result<State<T>, Error> {
        self.0.read_at(Request::Reach(session.0.clone())).await
    }

    /// Shows `look` this replica's state now, as `read()` would, for a read that is soon over.
    ///
    /// A [`State`] that is held across an update makes the next reader copy the whole state. This
    /// never does: a reader that needs a later state waits for `look` to return instead. So `look`
    /// must not read the same object again. Updates do not wait for it.
    ///
    /// ```
    /// # use hamsaz_objects::bank::Bank;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let [a] = hamsaz::Cluster::local(Bank::default()).await?;
    /// a.deposit(7, 100).await?;
    /// assert_eq!(a.control().read_with(|bank| bank.accounts.len()), 1);
    /// # Ok(()) }
    /// ```
    pub fn read_with<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        self.0.object.shown.lend(|state| look(&State::new(state)))
    }

    /// The changes to this replica's state. The first is the state itself.
    pub fn watch(&self) -> Changes<T> {
        Changes::new(self.link.clone(), self.0.object.clone())
    }

    /// Waits until this replica stops, and says why. A server should wait on this.
    pub async fn stopped(&self) -> Stopped<T> {
        Stopped::of(self.link.stopped().await, self.0.object.id)
    }
}
