//! Carries out the requests of consumers of events.

use super::limits;
use crate::format::client::{Answer, EventBatch, EventQuery, Failure, Reply};
use crate::format::log::FeedChange;
use crate::group::command::{Command, ReaderStanding};
use crate::group::{Lane, ReplicaHandle};
use crate::object::Cause;
use crate::protocol::committed::CONSUMERS_LIMIT;
use crate::protocol::op::Op;
use crate::tasks::before;
use std::time::Instant;

pub async fn of_type(replica: &ReplicaHandle, name: String, deadline: Instant) -> Answer {
    // A node that is joining numbers its types by itself until it has caught up.
    replica.perform(Op::Latest, Lane::Coordinated, deadline).await?;
    let why = format!("the cluster has yet to take up the type {name:?}, which every member needs");
    let feed = replica.ask(deadline, |to| Command::FeedOfType(name, to)).await?;
    feed.map(Reply::Feed).ok_or(Failure::Unavailable(Cause::Upgrade, why))
}

/// Puts a change into the log, and then reads off the committed state whether it counted.
pub async fn change(replica: &ReplicaHandle, change: Box<FeedChange>, deadline: Instant) -> Answer {
    let log = || replica.perform(Op::ChangeFeed(change.clone()), Lane::Coordinated, deadline);
    let reader = match &*change {
        FeedChange::Open(reader) | FeedChange::Ack(reader, _) | FeedChange::Remove(reader) => {
            reader
        }
        FeedChange::SetRetention(_, bytes) => {
            limits::check_retention(*bytes)?;
            return log().await;
        }
    };
    limits::check_name(&reader.consumer)?;
    if matches!(*change, FeedChange::Open(_)) {
        // The log ignores an opening whose node had yet to apply the one before it.
        replica.perform(Op::Latest, Lane::Coordinated, deadline).await?;
    }
    log().await?;
    let standing = replica.ask(deadline, |to| Command::CheckReader(Box::new(reader.clone()), to));
    let ReaderStanding { has_consumer, is_current } = standing.await.map_err(in_doubt)??;
    match *change {
        FeedChange::Open(_) if !has_consumer => {
            let why = format!("a feed has at most {CONSUMERS_LIMIT} consumers");
            Err(Failure::Refused(Cause::Limit, why))
        }
        FeedChange::Open(_) => Ok(Reply::Done),
        FeedChange::Remove(_) if !has_consumer => Ok(Reply::Done),
        _ => is_current.map(|()| Reply::Done),
    }
}

/// The change is in the log, so a failure to look at its result must not say that it had no effect.
fn in_doubt(failure: Failure) -> Failure {
    match failure {
        Failure::Unavailable(cause, why) => Failure::Unknown(cause, why),
        other => other,
    }
}

pub async fn read(replica: &ReplicaHandle, query: Box<EventQuery>, deadline: Instant) -> Answer {
    // Without this, a reader at a node that lags could go on after another has taken its place.
    replica.perform(Op::Latest, Lane::Coordinated, deadline).await?;
    // It gives up at half the time, so that a client gets this answer before its own deadline.
    let until = deadline - deadline.saturating_duration_since(Instant::now()) / 2;
    match before(until, replica.command(|to| Command::AwaitEvents(query, to))).await {
        Some(batch) => batch?.map(Reply::Events),
        None => Ok(Reply::Events(EventBatch::Next(Vec::new()))),
    }
}
