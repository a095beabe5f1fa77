//! Carries out requests. A client may have sent them, so nothing in them is trusted.

use super::admin::AdminTask;
use super::{calls, feeds, objects};
use crate::format::client::{Answer, Reply, Request, Settlement};
use crate::group::command::Command;
use crate::group::{Lane, ReplicaHandle};
use crate::protocol::op::Op;
use crate::tasks::before;
use std::time::Instant;

pub async fn answer(replica: &ReplicaHandle, request: Request, deadline: Instant) -> Answer {
    match request {
        Request::Call(call) => calls::call(replica, *call, deadline).await,
        // Boxed, or the future of every call would be as large as that of the largest request.
        other => Box::pin(answer_other(replica, other, deadline)).await,
    }
}

async fn answer_other(replica: &ReplicaHandle, request: Request, deadline: Instant) -> Answer {
    let wait = |op| replica.perform(op, Lane::Coordinated, deadline);
    match request {
        Request::Call(call) => calls::call(replica, *call, deadline).await,
        Request::Propose(proposal) => calls::propose(replica, *proposal, deadline).await,
        Request::Settlement(object, id) => {
            let settlement = replica.command(|to| Command::AwaitSettlement(object, id, to));
            before(deadline, settlement)
                .await
                .unwrap_or(Ok(Settlement::Unsettled))
                .map(Reply::Settlement)
        }
        Request::Flush(streams) => {
            if !streams.is_empty() {
                wait(Op::Logged(streams)).await?;
            }
            wait(Op::Flush).await
        }
        Request::Latest => wait(Op::Latest).await,
        Request::Reach(session) => calls::reach(replica, session, deadline).await,
        Request::LogIndex => {
            Ok(Reply::LogIndex(replica.ask(deadline, Command::Session).await?.frontier.log_index))
        }
        Request::Session => replica.ask(deadline, Command::Session).await.map(Reply::Session),
        Request::Objects => replica.ask(deadline, Command::Objects).await.map(Reply::Objects),
        Request::LookUp(name) => {
            replica.ask(deadline, |to| Command::LookUp(name, to)).await.map(Reply::Found)
        }
        Request::Atomic(call) => calls::atomic(replica, call, deadline).await,
        Request::Create(creation) => objects::create(replica, creation, deadline).await,
        Request::Upload(event) => objects::upload(replica, event, deadline).await,
        Request::Delete(object) => objects::delete(replica, object, deadline).await,
        Request::ListObjects(listing) => objects::list(replica, listing, deadline).await,
        Request::FeedOfType(name) => feeds::of_type(replica, name, deadline).await,
        Request::ChangeFeed(change) => feeds::change(replica, change, deadline).await,
        Request::ReadEvents(query) => feeds::read(replica, query, deadline).await,
        Request::Admin(request) => AdminTask { replica, deadline }.run(request).await,
    }
}
