//! Carries out requests. A client may have sent them, so nothing in them is trusted.

use super::admin::AdminTask;
use super::{calls, limits};
use crate::format::client::{Answer, Failure, Reply, Request, Settlement};
use crate::format::log::Creation;
use crate::group::command::Command;
use crate::group::{Lane, ReplicaHandle};
use crate::object::Cause;
use crate::protocol::op::Op;
use crate::tasks::{before, off_thread};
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
        Request::Create(creation) => {
            check_creation(replica, &creation).await?;
            wait(Op::Create(creation)).await
        }
        Request::Admin(request) => AdminTask { replica, deadline }.run(request).await,
    }
}

async fn check_creation(replica: &ReplicaHandle, creation: &Creation) -> Result<(), Failure> {
    let Creation { name, type_name, version, state } = creation;
    limits::check_name(name)?;
    limits::check_initial_size(state.len())?;
    let code = replica.catalog.version(type_name, *version).ok_or_else(|| {
        let why = format!("the program of {} has no {version} of {type_name:?}", replica.id);
        Failure::Refused(Cause::NotFound, why)
    })?;
    // Invariants may take long, and this may be the thread that talks to peers.
    let check = code.check_initial;
    let state = state.clone();
    match off_thread(move || check(&state)).await {
        Ok(checked) => checked.map_err(|why| Failure::Refused(Cause::Invalid, why.to_string())),
        Err(why) => Err(Failure::Unavailable(Cause::Other, why.to_string())),
    }
}
