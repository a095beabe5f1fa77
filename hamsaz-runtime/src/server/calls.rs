//! The one way in for calls of updates, whether from this process or from a client.

use super::limits;
use crate::format::client::{
    Answer, AtomicRequest, CallRequest, Consistency, Failure, Proposal, Reply, SessionToken,
};
use crate::format::ids::CodeVersion;
use crate::format::log::CallBatch;
use crate::group::command::Command;
use crate::group::shared_status::ResolvedUpdates;
use crate::group::{Lane, PendingAnswer, ReplicaHandle};
use crate::object::Cause;
use crate::protocol::op::{Op, Submission};
use hamsaz_core::plan::MethodId;
use std::time::Instant;
use tokio::sync::OwnedSemaphorePermit;

/// Checks a call, and hands it to the replica.
pub fn call(
    replica: &ReplicaHandle,
    mut request: CallRequest,
    deadline: Instant,
) -> PendingAnswer<'_> {
    if let Err(refusal) = check(&request) {
        return PendingAnswer::failed(refusal);
    }
    match request.after.take() {
        None => submit(replica, request, deadline),
        Some(session) => PendingAnswer::of(async move {
            reach(replica, *session, deadline).await?;
            submit(replica, request, deadline).await
        }),
    }
}

fn check(request: &CallRequest) -> Result<(), Failure> {
    limits::check_arguments(request.arguments.len())?;
    limits::check_consistency(&request.consistency)
}

#[inline]
fn submit(replica: &ReplicaHandle, request: CallRequest, deadline: Instant) -> PendingAnswer<'_> {
    match resolve(replica, &request) {
        Ok(resolved) => replica.perform(resolved.op(request), resolved.lane, deadline),
        Err(refusal) => PendingAnswer::failed(refusal),
    }
}

/// A call's update, as this program numbers it.
pub(super) struct ResolvedCall {
    version: CodeVersion,
    method: MethodId,
    lane: Lane,
}

impl ResolvedCall {
    #[inline]
    pub(super) fn op(&self, request: CallRequest) -> Op {
        let Self { version, method, .. } = *self;
        let CallRequest { object, arguments, consistency, fails_fast, .. } = request;
        Op::Call(Submission { object, version, method, arguments, consistency, fails_fast })
    }
}

#[inline]
fn resolve(replica: &ReplicaHandle, request: &CallRequest) -> Result<ResolvedCall, Failure> {
    let ResolvedUpdates { version, methods, are_free } =
        replica.shared_status.resolve(request.object, &[request.update])?;
    let lane = lane_for(are_free && matches!(request.consistency, Consistency::Local));
    Ok(ResolvedCall { version, method: methods[0], lane })
}

/// Takes the space for a call that can go to the replica at once. Any other goes through [`call`],
/// which waits or refuses.
pub(super) fn reserve(
    replica: &ReplicaHandle,
    request: &CallRequest,
) -> Option<(ResolvedCall, OwnedSemaphorePermit)> {
    if request.after.is_some() || check(request).is_err() {
        return None;
    }
    let resolved = resolve(replica, request).ok()?;
    let capacity = replica.reserve(resolved.lane, request.arguments.len())?;
    Some((resolved, capacity))
}

/// As [`call`], for an object with an `order`.
pub(super) async fn propose(
    replica: &ReplicaHandle,
    proposal: Proposal,
    deadline: Instant,
) -> Answer {
    let Proposal { object, parts, is_batch, requires } = proposal;
    limits::check_parts(&parts, requires.len())?;
    if !is_batch && parts.len() != 1 {
        return Err(Failure::Refused(
            Cause::Invalid,
            "a call that is no batch has one update".into(),
        ));
    }
    let (hashes, arguments): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let ResolvedUpdates { version, methods, are_free } =
        replica.shared_status.resolve(object, &hashes)?;
    let batch =
        CallBatch { parts: methods.into_iter().zip(arguments).collect(), is_batch, requires };
    replica
        .perform(Op::Propose(object, version, Box::new(batch)), lane_for(are_free), deadline)
        .await
}

/// As [`call`], for several calls that are made all or not at all.
pub(super) async fn atomic(
    replica: &ReplicaHandle,
    mut call: Box<AtomicRequest>,
    deadline: Instant,
) -> Answer {
    limits::check_atomic(&call)?;
    if let Some(session) = call.after.take() {
        reach(replica, *session, deadline).await?;
    }
    replica.perform(Op::Atomic(call), Lane::Coordinated, deadline).await
}

/// A call that may turn out to be under a permit may as well turn out to wait, so it is not free.
fn lane_for(is_free: bool) -> Lane {
    if is_free { Lane::Free } else { Lane::Coordinated }
}

/// Waits until the replica has applied all that a session has seen.
pub(super) async fn reach(
    replica: &ReplicaHandle,
    session: SessionToken,
    deadline: Instant,
) -> Answer {
    let SessionToken { cluster: theirs, frontier } = session;
    let own_cluster = || async {
        let ours = replica.ask(deadline, Command::Session).await?.cluster;
        if ours.zip(theirs).is_some_and(|(ours, theirs)| ours != theirs) {
            return Err(Failure::Refused(
                Cause::OtherCluster,
                "the session is of another cluster".into(),
            ));
        }
        Ok(ours)
    };
    let known_before = own_cluster().await?;
    replica.perform(Op::Reach(frontier), Lane::Coordinated, deadline).await?;
    // A new node learns which cluster it is in only as it catches up.
    if known_before.is_none() {
        own_cluster().await?;
    }
    Ok(Reply::Done)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};
    use crate::format::client::{Path, Request};
    use crate::format::ids::{ObjectId, ReplicaId};
    use crate::format::log::{MembershipChange, PermitPolicy};
    use crate::group::engine::Engine;
    use crate::group::inbox::Inbox;
    use crate::group::transport::Alone;
    use crate::group::{Driver, Periods, Threads};
    use crate::protocol::committed::CommittedState;
    use crate::protocol::disk::Stored;
    use crate::protocol::settings::Settings;
    use crate::protocol::snapshot::Snapshot;
    use futures_util::FutureExt;
    use std::sync::Arc;
    use std::time::Duration;

    fn start_on(committed: &CommittedState, threads: &mut Threads) -> Arc<ReplicaHandle> {
        let stored = Stored::new(trio::identity(1), &Snapshot::of(committed));
        let engine = Engine::new(stored, tally::catalog(), Settings::default(), 0).unwrap();
        let driver = Driver::new("test", engine, Box::new(Alone), Inbox::new(), Periods::default());
        threads.spawn(driver).unwrap()
    }

    #[tokio::test]
    async fn no_call_of_an_object_under_the_strong_policy_takes_the_lane_of_free_ones() {
        let mut alone = trio::admitted();
        for id in [2, 3] {
            assert!(alone.meta.members.apply(&MembershipChange::Remove(ReplicaId(id))));
        }
        alone.meta.objects[ObjectId::FIRST].permits.set_policy(PermitPolicy::Strong);
        let mut threads = Threads::default();
        let replica = start_on(&alone, &mut threads);
        let add = tally::signature().updates[tally::ADD.index()].1;
        let is_free = || replica.shared_status.resolve(ObjectId::FIRST, &[add]).unwrap().are_free;
        let set_policy = |policy| {
            let deadline = Instant::now() + Duration::from_secs(30);
            replica.perform(Op::SetPolicy(ObjectId::FIRST, policy), Lane::Coordinated, deadline)
        };

        assert!(!is_free());
        set_policy(PermitPolicy::NonBlocking).await.unwrap();
        assert!(is_free());
        set_policy(PermitPolicy::Strong).await.unwrap();
        assert!(!is_free());
    }

    #[tokio::test]
    async fn the_conflicting_calls_of_clients_do_not_fill_the_lane_of_free_ones() {
        // One member of three never has a leader, so its conflicting calls wait.
        let mut threads = Threads::default();
        let replica = start_on(&trio::admitted(), &mut threads);
        let as_a_client = |method: MethodId, bytes: usize, timeout_secs| {
            let update = tally::signature().updates[method.index()].1;
            let arguments = vec![1; bytes].into();
            let call = CallRequest {
                object: ObjectId::FIRST,
                update,
                arguments,
                consistency: Consistency::Local,
                after: None,
                fails_fast: false,
            };
            let deadline = Instant::now() + Duration::from_secs(timeout_secs);
            crate::server::answer(&replica, Request::Call(Box::new(call)), deadline)
        };

        // Each counts as 256 of a lane's 16,384 operations, and stays there when it is dropped.
        for _ in 0..64 {
            assert!(as_a_client(tally::TAKE, 255 * 4096, 600).now_or_never().is_none());
        }
        let one_more = as_a_client(tally::TAKE, 1, 0).await;
        assert!(matches!(one_more, Err(Failure::Unavailable(Cause::Overloaded, _))));
        let free = as_a_client(tally::ADD, 1, 30).await;
        assert!(matches!(free, Ok(Reply::Judged(Ok(_), Path::Free))));
    }
}
