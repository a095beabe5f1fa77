//! The choices that can be made for one call.

use super::link::either;
use super::{Replica, Replicated, Session, Ticket};
use crate::format::client::request::{Failure, Reply, answer_of};
use crate::format::ids::CodeVersion;
use crate::group::handle::{Lane, deadline_after};
use crate::object::{Call, Error};
use crate::protocol::op::{Consistency, Op, Path, Submission};
use crate::protocol::retries::RetryId;
use crate::server::limits;
use std::time::Duration;
use tracing::field::Empty;

/// How [`Control::call`](super::Control::call) makes a call. Without any, it is as the handle would.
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
    /// 100,000 keys. A key that it has forgotten counts as new.
    pub fn idempotency_key(self, key: impl AsRef<[u8]>) -> Self {
        Self { retry: Some(RetryId::Key(key.as_ref().to_vec()).into()), ..self }
    }

    /// As [`Self::idempotency_key`], but a repeat that comes too late is refused, never run again.
    pub fn ticket(self, ticket: Ticket) -> Self {
        let (since, nonce) = ticket.0;
        Self { retry: Some(RetryId::Ticket { since, nonce }.into()), ..self }
    }

    fn consistency(&mut self) -> Consistency {
        match self.retry.take().map(|retry| *retry) {
            retry if self.ordered || retry.is_some() => Consistency::Ordered(retry),
            _ if self.logged => Consistency::Logged,
            _ => Consistency::Local,
        }
    }

    /// Makes the call, and notes its path if it gets a verdict.
    pub(crate) async fn make<T: Replicated, R, E>(
        mut self,
        replica: &Replica<T>,
        mut call: Call<T, R, E>,
        path: &mut Option<Path>,
    ) -> Result<R, Error<E>> {
        call.check()?;
        let method = call.method();
        let consistency = self.consistency();
        limits::check_arguments(call.arguments().len())?;
        limits::check_consistency(&consistency)?;
        let deadline = deadline_after(self.timeout.unwrap_or(replica.node.timeout));
        let object = replica.object.id;
        let arguments = call.take_arguments();
        // Nothing runs within it on this thread, so it is never entered.
        let span = tracing::debug_span!(
            "call",
            r#type = T::plan().report().object,
            update = call.name(),
            path = Empty
        );
        let answer = either!(&replica.node.link,
        local => {
            if let Some(session) = self.after {
                Box::pin(local.reach(session.0, deadline)).await?;
            }
            let is_local = consistency == Consistency::Local && T::plan().table().is_free(method);
            let lane = if is_local { Lane::Local } else { Lane::Coordinated };
            let version = CodeVersion::of::<T>();
            let op = Op::Call(Submission { object, version, method, arguments, consistency });
            answer_of(local.perform(op, lane, deadline).await)
        },
        remote => {
            use crate::format::client::request::{CallRequest, Request};
            let update = crate::format::client::request::hash_of::<T>(method);
            let after = self.after.map(|it| it.0);
            let call = CallRequest { object, update, arguments, consistency, after };
            remote.answer(Request::Call(call.into()), deadline).await
        });
        let Reply::Judged(verdict, taken) = answer? else {
            return Err(Failure::out_of_turn().into());
        };
        span.record("path", taken.name());
        *path = Some(taken);
        call.answer(verdict)
    }
}
