//! Moves a snapshot to a replica that is too far behind. The receiver pulls it piece by piece.

use crate::format::ids::{LogIndex, ReplicaId, Term};
use crate::format::peer::{Message, Outbox};
use crate::format::snapshot::SNAPSHOT_BYTES_LIMIT;
use crate::protocol::disk::SnapshotPiece;
use crate::protocol::settings::{RESEND_TICKS, SILENCE_TICKS};
use crate::protocol::snapshot::Snapshot;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct SnapshotTransfers {
    uploads: BTreeMap<ReplicaId, Upload>,
    download: Option<Download>,
}

/// It keeps its own snapshot, so that compaction does not make the receiver start again.
struct Upload {
    snapshot: Snapshot,
    idle_ticks: u32,
}

pub struct Download {
    pub from: ReplicaId,
    /// The term in which it was offered.
    pub term: Term,
    index: LogIndex,
    pub bytes: Vec<u8>,
    idle_ticks: u32,
}

impl Download {
    fn fetch(&self) -> (ReplicaId, Message) {
        (self.from, Message::Fetch { index: self.index, offset: self.bytes.len() as u64 })
    }
}

impl SnapshotTransfers {
    pub fn is_uploading(&self) -> bool {
        !self.uploads.is_empty()
    }

    pub fn offer(&mut self, to: ReplicaId, snapshot: &Snapshot) {
        self.uploads.insert(to, Upload { snapshot: snapshot.clone(), idle_ticks: 0 });
    }

    pub fn serve(
        &mut self,
        to: ReplicaId,
        index: LogIndex,
        offset: u64,
        size: usize,
    ) -> Option<Message> {
        let upload = self.uploads.get_mut(&to).filter(|upload| upload.snapshot.index == index)?;
        let all = &upload.snapshot.bytes;
        let start = usize::try_from(offset).ok().filter(|&start| start < all.len())?;
        let end = all.len().min(start + size);
        upload.idle_ticks = 0;
        Some(Message::Piece { index, offset, last: end == all.len(), bytes: all.slice(start..end) })
    }

    pub fn accept_offer(
        &mut self,
        from: ReplicaId,
        term: Term,
        index: LogIndex,
        outbox: &mut Outbox,
    ) {
        if self
            .download
            .as_ref()
            .is_none_or(|current| (current.term, current.index) < (term, index))
        {
            let download = Download { from, term, index, bytes: Vec::new(), idle_ticks: 0 };
            outbox.push(self.download.insert(download).fetch());
        }
    }

    /// Adds a piece, and gives the download if that was the last.
    pub fn take_piece(
        &mut self,
        from: ReplicaId,
        piece: &SnapshotPiece,
        is_last: bool,
        outbox: &mut Outbox,
    ) -> Option<Download> {
        let download = self.download.as_mut()?;
        let length = download.bytes.len() as u64;
        let is_next =
            from == download.from && piece.index == download.index && piece.offset == length;
        if !is_next || length > SNAPSHOT_BYTES_LIMIT {
            return None;
        }
        download.bytes.extend_from_slice(&piece.bytes);
        download.idle_ticks = 0;
        if is_last {
            return self.download.take();
        }
        outbox.push(download.fetch());
        None
    }

    /// Gives the peers that have stopped fetching, because they are done or gone.
    pub fn tick(&mut self, outbox: &mut Outbox) -> Vec<ReplicaId> {
        if let Some(download) = &mut self.download {
            download.idle_ticks += 1;
            if download.idle_ticks > SILENCE_TICKS {
                self.download = None;
            } else if download.idle_ticks.is_multiple_of(RESEND_TICKS) {
                outbox.push(download.fetch());
            }
        }
        self.uploads.values_mut().for_each(|upload| upload.idle_ticks += 1);
        let idle = self.uploads.extract_if(.., |_, upload| upload.idle_ticks > SILENCE_TICKS);
        idle.map(|(peer, _)| peer).collect()
    }
}
