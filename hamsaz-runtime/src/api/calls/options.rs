//! The choices that can be made for one call.

use crate::api::{Session, Ticket};
use crate::format::client::{AtomicRequest, CallRequest, Consistency, SessionToken};
use crate::format::ids::{ObjectId, UpdateHash};
use crate::format::log::RetryId;
use crate::object::codec::Encoded;
use std::time::Duration;

/// How [`Control::call`](crate::Control::call) makes a call. Without any, it is as the handle would.
///
/// ```
/// # use hamsaz::{CallOptions, Replicated};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let once = CallOptions::new().idempotency_key("invoice 41");
/// a.control().call(Bank::calls().deposit(7, 100), once.clone()).await?;
/// b.control().call(Bank::calls().deposit(7, 100), once).await?;
/// assert_eq!(c.latest().await?.accounts[&7], 100);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CallOptions {
    timeout: Option<Duration>,
    // Boxed, as the future of every call holds the options.
    after: Option<Box<SessionToken>>,
    logged: bool,
    ordered: bool,
    fails_fast: bool,
    retry: Option<Box<RetryId>>,
    is_key_of_object: bool,
}

impl CallOptions {
    /// No options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives up after this long, in place of the handle's timeout.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Answers only once the call is in the log, so that it outlives this node's disk.
    pub fn wait_for_log(self) -> Self {
        Self { logged: true, ..self }
    }

    /// Has the call judged in the log even if it is free.
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    /// Refuses the call at once if it would wait for a permit of a node that has gone silent. The
    /// error is `Unavailable` with [`Cause::HolderSilent`](crate::Cause::HolderSilent), and this
    /// attempt has no effect.
    pub fn fail_fast(self) -> Self {
        Self { fails_fast: true, ..self }
    }

    /// Waits first until this replica has applied all that the session has seen.
    pub fn after(self, session: &Session) -> Self {
        Self { after: Some(Box::new(session.0.clone())), ..self }
    }

    /// Makes the call safe to repeat at any node: a repeat gets the first answer and has no effect.
    ///
    /// The call is ordered. A key has at most 256 bytes, and the cluster remembers the latest
    /// 100,000 keys. A key that it has forgotten counts as new.
    pub fn idempotency_key(self, key: impl AsRef<[u8]>) -> Self {
        Self {
            retry: Some(RetryId::Key(key.as_ref().to_vec()).into()),
            is_key_of_object: false,
            ..self
        }
    }

    /// As [`Self::idempotency_key`], but the key counts within the call's object. So tenants that
    /// choose their own keys cannot collide. In an atomic call, the object is that of the first part.
    pub fn object_idempotency_key(self, key: impl AsRef<[u8]>) -> Self {
        Self { is_key_of_object: true, ..self.idempotency_key(key) }
    }

    /// As [`Self::idempotency_key`], but a repeat that comes too late is refused, never run again.
    pub fn ticket(self, ticket: Ticket) -> Self {
        let (since, nonce) = ticket.0;
        Self { retry: Some(RetryId::Ticket { since, nonce }.into()), ..self }
    }

    fn take_retry(&mut self, object: ObjectId) -> Option<RetryId> {
        Some(match *self.retry.take()? {
            RetryId::Key(key) if self.is_key_of_object => RetryId::ObjectKey(object, key),
            retry => retry,
        })
    }

    /// As [`Self::into_request`], for an atomic call.
    pub(crate) fn into_atomic_request(
        mut self,
        parts: Vec<(ObjectId, UpdateHash, Encoded)>,
    ) -> (AtomicRequest, Option<Duration>) {
        let retry = parts.first().and_then(|&(object, ..)| self.take_retry(object));
        let Self { after, fails_fast, timeout, .. } = self;
        (AtomicRequest { parts, retry, after, fails_fast }, timeout)
    }

    /// The request for a call with these options, and its own timeout if it has one.
    pub(crate) fn into_request(
        mut self,
        object: ObjectId,
        update: UpdateHash,
        arguments: Encoded,
    ) -> (CallRequest, Option<Duration>) {
        let consistency = match self.take_retry(object) {
            retry if self.ordered || retry.is_some() => Consistency::Ordered(retry),
            _ if self.logged => Consistency::Logged,
            _ => Consistency::Local,
        };
        let Self { after, fails_fast, timeout, .. } = self;
        (CallRequest { object, update, arguments, consistency, after, fails_fast }, timeout)
    }
}
