//! Carries out the requests that make, list and delete objects.

use super::limits;
use crate::format::client::{Answer, Failure, Listing, Reply};
use crate::format::ids::ObjectId;
use crate::format::log::{Creation, UploadEvent};
use crate::group::command::Command;
use crate::group::{Lane, ReplicaHandle};
use crate::object::Cause;
use crate::protocol::committed::UPLOADS_LIMIT;
use crate::protocol::op::Op;
use crate::tasks::off_thread;
use bytes::Bytes;
use std::time::Instant;

pub async fn create(replica: &ReplicaHandle, creation: Box<Creation>, deadline: Instant) -> Answer {
    check_creation(replica, &creation, vec![creation.state.clone()]).await?;
    replica.perform(Op::Create(creation), Lane::Coordinated, deadline).await
}

pub async fn upload(replica: &ReplicaHandle, event: Box<UploadEvent>, deadline: Instant) -> Answer {
    match &*event {
        UploadEvent::Piece { bytes, .. } => limits::check_piece(bytes.len())?,
        UploadEvent::Finish { upload, pieces, creation } => {
            let pieces = replica.ask(deadline, |to| Command::Pieces(*upload, *pieces, to)).await?;
            let pieces = pieces.ok_or_else(|| {
                let why = format!(
                    "the log lacks pieces of the initial state: it takes {UPLOADS_LIMIT} large ones \
                     at a time, and drops one that stalls"
                );
                Failure::Unavailable(Cause::Overloaded, why)
            })?;
            check_creation(replica, creation, pieces).await?;
        }
        UploadEvent::Abandon(_) => {}
    }
    replica.perform(Op::Upload(event), Lane::Coordinated, deadline).await
}

async fn check_creation(
    replica: &ReplicaHandle,
    creation: &Creation,
    pieces: Vec<Bytes>,
) -> Result<(), Failure> {
    let Creation { name, type_name, version, state } = creation;
    limits::check_name(name)?;
    limits::check_piece(state.len())?;
    let code = replica.catalog.version(type_name, *version).ok_or_else(|| {
        let why = format!("the program of {} has no {version} of {type_name:?}", replica.id);
        Failure::Refused(Cause::NotFound, why)
    })?;
    // Invariants may take long, and this may be the thread that talks to peers.
    let check = code.check_initial;
    match off_thread(move || check(&pieces.concat())).await {
        Ok(checked) => checked.map_err(|why| Failure::Refused(Cause::Invalid, why.to_string())),
        Err(why) => Err(Failure::Unavailable(Cause::Other, why.to_string())),
    }
}

pub async fn delete(replica: &ReplicaHandle, object: ObjectId, deadline: Instant) -> Answer {
    replica.perform(Op::Delete(object), Lane::Coordinated, deadline).await?;
    // A member that has yet to hear of it would still open the old object under its name. The
    // deletion stands whether or not they all answer in time.
    let _ = replica.perform(Op::DeletionsAcknowledged, Lane::Coordinated, deadline).await;
    Ok(Reply::Done)
}

pub async fn list(replica: &ReplicaHandle, listing: Box<Listing>, deadline: Instant) -> Answer {
    limits::check_page(listing.limit)?;
    replica.ask(deadline, |to| Command::ListObjects(listing, to)).await.map(Reply::Objects)
}
