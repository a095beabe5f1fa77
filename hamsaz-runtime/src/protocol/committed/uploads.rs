//! The pieces of initial states that are too large for one record.

use super::CommittedState;
use crate::format::ids::{LogIndex, ObjectId, UploadId};
use crate::format::log::UploadEvent;
use crate::format::snapshot::PendingPart;
use crate::object::codec::StateBytes;
use bytes::Bytes;
use std::collections::BTreeMap;

/// The most uploads under way in a cluster.
pub const UPLOADS_LIMIT: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Uploads(BTreeMap<UploadId, BTreeMap<u32, Bytes>>);

impl Uploads {
    /// Each upload, with how many of its pieces have come.
    pub fn progress(&self) -> impl Iterator<Item = (UploadId, usize)> {
        self.0.iter().map(|(&upload, pieces)| (upload, pieces.len()))
    }

    pub fn bytes(&self) -> u64 {
        self.0.values().flat_map(BTreeMap::values).map(|piece| piece.len() as u64).sum()
    }

    /// The pieces of an upload in order, if it has just these.
    pub fn pieces(&self, upload: UploadId, count: u32) -> Option<Vec<Bytes>> {
        let pieces = self.0.get(&upload).filter(|it| it.keys().copied().eq(0..count))?;
        Some(pieces.values().cloned().collect())
    }

    /// A piece that comes twice keeps its first bytes, which a node may have checked already.
    pub(super) fn add(&mut self, upload: UploadId, position: u32, bytes: Bytes) {
        if self.0.len() < UPLOADS_LIMIT || self.0.contains_key(&upload) {
            self.0.entry(upload).or_default().entry(position).or_insert(bytes);
        }
    }

    pub fn to_parts(&self) -> impl Iterator<Item = PendingPart> {
        self.0.iter().flat_map(|(&upload, pieces)| {
            let part = move |(&position, bytes): (_, &Bytes)| PendingPart::Piece {
                upload,
                position,
                bytes: bytes.clone(),
            };
            pieces.iter().map(part)
        })
    }
}

impl CommittedState {
    /// Gives the object that it has made, if it has.
    pub(super) fn take_upload_event(
        &mut self,
        event: UploadEvent,
        made_at: LogIndex,
    ) -> Option<ObjectId> {
        let uploads = &mut self.meta.uploads;
        match event {
            UploadEvent::Piece { upload, position, bytes } => uploads.add(upload, position, bytes),
            UploadEvent::Abandon(upload) => drop(uploads.0.remove(&upload)),
            UploadEvent::Finish { upload, pieces, creation } => {
                let pieces = uploads.pieces(upload, pieces);
                uploads.0.remove(&upload);
                return self.create(
                    &creation,
                    StateBytes::Paged(&mut pieces?.into_iter()),
                    made_at,
                );
            }
        }
        None
    }
}
