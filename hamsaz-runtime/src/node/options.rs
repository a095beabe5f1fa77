//! The choices that can be made for one call.

use super::port::{Lane, deadline_after};
use super::running::verdict;
use super::{Replica, Session, Ticket};
use crate::object::{Call, Error, Replicated};
use crate::protocol::ids::CodeVersion;
use crate::protocol::op::{Op, Outcome, Path, Route, Submission};
use crate::protocol::record::ARGUMENTS_BYTES_LIMIT;
use crate::protocol::retries::{KEY_BYTES_LIMIT, RetryId};
use std::time::Duration;

/// How [`Control::call`](super::Control::call) makes a call. Without any, it is as the handle would.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CallOptions {
    timeout: Option<Duration>,
    // Boxed, as the future of every call holds the options.
    after: Option<Box<Session>>,
    logged: bool,
    ordered: bool,
    retry: Option<Box<RetryId>>,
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

    /// Waits first until this replica has applied all that the session has seen.
    pub fn after(self, session: &Session) -> Self {
        Self { after: Some(session.clone().into()), ..self }
    }

    /// Makes the call safe to repeat at any node: a repeat gets the first answer and has no effect.
    ///
    /// The call is ordered. A key has at most 256 bytes, and the cluster remembers the latest
    /// 100,000 keys and tickets. A key that it has forgotten counts as new.
    pub fn idempotency_key(self, key: impl AsRef<[u8]>) -> Self {
        Self { retry: Some(RetryId::Key(key.as_ref().to_vec()).into()), ..self }
    }

    /// As [`Self::idempotency_key`], but a repeat that comes too late is refused, never run again.
    pub fn ticket(self, ticket: Ticket) -> Self {
        let (since, nonce) = ticket.0;
        Self { retry: Some(RetryId::Ticket { since, nonce }.into()), ..self }
    }

    fn route<E>(&mut self) -> Result<Route, Error<E>> {
        match self.retry.take().map(|retry| *retry) {
            Some(RetryId::Key(key)) if !(1..=KEY_BYTES_LIMIT).contains(&key.len()) => {
                let length = key.len();
                let reason =
                    format!("an idempotency key has 1 to {KEY_BYTES_LIMIT} bytes, not {length}");
                Err(Error::Argument { reason })
            }
            retry if self.ordered || retry.is_some() => Ok(Route::Ordered(retry)),
            _ if self.logged => Ok(Route::Logged),
            _ => Ok(Route::Local),
        }
    }

    /// Makes the call, and notes its path if it gets a verdict.
    pub(super) async fn make<T: Replicated, R, E>(
        mut self,
        replica: &Replica<T>,
        mut call: Call<T, R, E>,
        path: &mut Option<Path>,
    ) -> Result<R, Error<E>> {
        call.check()?;
        let (method, length) = (call.method(), call.arguments().len());
        if length > ARGUMENTS_BYTES_LIMIT {
            let reason =
                format!("the arguments take {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}");
            return Err(Error::Argument { reason });
        }
        let route = self.route()?;
        let deadline = deadline_after(self.timeout.unwrap_or(replica.node.timeout));
        if let Some(session) = &self.after {
            Box::pin(replica.node.reach(session, deadline)).await?;
        }
        let is_local = route == Route::Local && T::plan().table().is_free(method);
        let lane = if is_local { Lane::Local } else { Lane::Coordinated };
        let arguments = call.take_arguments();
        let (object, version) = (replica.object.id, CodeVersion::of::<T>());
        let op = Op::Call(Submission { object, version, method, arguments, route });
        let outcome = replica.node.port.perform(op, lane, deadline).await;
        if let Outcome::Judged(_, taken) = outcome {
            *path = Some(taken);
        }
        call.answer(verdict(outcome)?)
    }
}
