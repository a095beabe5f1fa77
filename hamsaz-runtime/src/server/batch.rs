//! What goes to a client in one write.

use crate::format::client::{FRAGMENT_BYTES, Heartbeat, Reply, Side, ToClient, encode_for_client};
use crate::format::frame;
use crate::format::ids::{GroupId, ObjectId};
use crate::group::Answered;
use crate::group::shared_status::SharedStatus;
use crate::view::subscribers::{Mailbox, PendingChanges, SharedState};
use bytes::Bytes;
use either::Either;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::{io, mem};
use tokio::sync::OwnedSemaphorePermit;

pub struct Batch {
    heartbeat: Heartbeat,
    changes: BTreeMap<(ObjectId, Side), PendingChanges>,
    answers: Vec<Answered>,
}

enum Part {
    Frames(Bytes),
    /// Other clients share these bytes, so they are framed only as they are written.
    StatePieces(Bytes, Arc<SharedState>),
}

#[derive(Default)]
pub struct EncodedBatch {
    parts: Vec<Part>,
    /// While they live, clients that come later are sent the same.
    states: Vec<Arc<SharedState>>,
    capacities: Vec<OwnedSemaphorePermit>,
}

impl Batch {
    /// The answers were taken first, then the changes are, and last the heartbeat. So each is at
    /// least as new as the one before, and they are sent newest first: a client that reads an answer
    /// already has the changes that it speaks of.
    pub fn gather(answers: Vec<Answered>, mailbox: &Mailbox, shared_status: &SharedStatus) -> Self {
        let changes = mailbox.take();
        Self { heartbeat: shared_status.heartbeat(), changes, answers }
    }

    /// Whether encoding it could hold up the messages of peers.
    pub fn is_heavy(&self) -> bool {
        self.changes.values().any(|changes| changes.state.is_some())
            || (self.answers.iter())
                .any(|(_, answer, _)| matches!(answer, Ok(Reply::Snapshot(_) | Reply::Objects(_))))
    }

    pub fn encode(self) -> EncodedBatch {
        let mut encoded = EncodedBatch::default();
        let mut frames = Vec::new();
        let add = |frames: &mut _, message| encode_for_client(GroupId::FIRST, &message, frames);
        add(&mut frames, ToClient::Heartbeat(self.heartbeat));
        for ((object, side), PendingChanges { state, steps, is_deleted, .. }) in self.changes {
            if let Some((shared, since)) = state {
                let mut bytes = shared.encoded();
                if bytes.len() > FRAGMENT_BYTES {
                    encoded.parts.push(Part::Frames(mem::take(&mut frames).into()));
                    encoded.parts.push(Part::StatePieces(mem::take(&mut bytes), shared.clone()));
                }
                let signature = Box::new(shared.signature.clone());
                add(&mut frames, ToClient::State(object, side, signature, bytes, since));
                encoded.states.push(shared);
            }
            if !steps.is_empty() {
                add(&mut frames, ToClient::Steps(object, side, steps));
            }
            if is_deleted {
                add(&mut frames, ToClient::Deleted(object));
            }
        }
        for (id, answer, capacity) in self.answers {
            add(&mut frames, ToClient::Answer(id, answer));
            encoded.capacities.push(capacity);
        }
        encoded.parts.push(Part::Frames(frames.into()));
        encoded
    }
}

impl EncodedBatch {
    /// Its bytes, about a fragment at a time. They end in an error once a large state is superseded.
    pub fn chunks(&self) -> impl Iterator<Item = io::Result<Bytes>> {
        self.parts.iter().flat_map(|part| match part {
            Part::Frames(bytes) => Either::Left(fragments(bytes).map(Ok)),
            Part::StatePieces(bytes, state) => Either::Right(fragments(bytes).map(|piece| {
                if state.is_superseded() {
                    return Err(io::Error::other("it takes a state more slowly than that changes"));
                }
                Ok(frame_piece(piece))
            })),
        })
    }
}

fn fragments(bytes: &Bytes) -> impl Iterator<Item = Bytes> {
    bytes.chunks(FRAGMENT_BYTES).map(|it| bytes.slice_ref(it))
}

fn frame_piece(piece: Bytes) -> Bytes {
    frame::encode_message(GroupId::FIRST, &ToClient::StatePiece(piece)).into()
}
