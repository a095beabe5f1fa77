//! Moves a snapshot to a replica that is too far behind.
//!
//! The receiver says how much it has, and the sender keeps a window of pieces beyond that under way.
//! A piece is never sent again for being slow. When the receiver repeats itself, the sender adds an
//! empty piece, and only a gap before that shows a loss.

use crate::format::ids::{LogIndex, ReplicaId, Term};
use crate::format::peer::{Fetch, Message, Outbox, Piece};
use crate::format::snapshot::Input;
use crate::object::codec::Sink;
use crate::protocol::jobs::Downloaded;
use crate::protocol::saved::{Draft, SavedSnapshot};
use crate::protocol::settings::{RESEND_TICKS, SILENCE_TICKS};
use bytes::Bytes;
use std::collections::BTreeMap;
use std::{io, mem};

const WINDOW_PIECES: u64 = 4;
/// For how long a transfer that has stopped can be resumed.
const RESUME_TICKS: u32 = 60 * SILENCE_TICKS;
/// After this long without a piece, the offer of another peer is taken instead.
const STALL_TICKS: u32 = 5 * SILENCE_TICKS;

#[derive(Default)]
pub struct SnapshotTransfers {
    uploads: BTreeMap<ReplicaId, Upload>,
    download: Option<Download>,
    /// All of a snapshot has arrived, and it is not installed yet.
    is_unpacking: bool,
}

/// It keeps its own snapshot, so that compaction does not make the receiver start again.
struct Upload {
    snapshot: SavedSnapshot,
    /// As the receiver has last said them.
    attempt: u32,
    fetched: u64,
    sent: u64,
    idle_ticks: u32,
}

/// A peer's word that it has a snapshot.
pub struct Offer {
    pub from: ReplicaId,
    pub term: Term,
    pub index: LogIndex,
}

struct Download {
    from: ReplicaId,
    /// The term in which it was offered.
    term: Term,
    index: LogIndex,
    attempt: u32,
    draft: Draft,
    idle_ticks: u32,
}

impl Download {
    fn fetch(&self) -> (ReplicaId, Message) {
        let offset = self.draft.length();
        (self.from, Message::Fetch(Fetch { index: self.index, offset, attempt: self.attempt }))
    }
}

impl Upload {
    fn next_pieces(&mut self, fetch: Fetch, piece_bytes: u64) -> io::Result<Vec<Piece>> {
        let Fetch { index, offset, attempt } = fetch;
        let length = self.snapshot.length();
        let has_lost_pieces = mem::replace(&mut self.attempt, attempt) != attempt;
        let has_stalled = mem::replace(&mut self.fetched, offset) >= offset;
        self.sent = if has_lost_pieces { offset } else { self.sent.max(offset) };
        self.idle_ticks = 0;
        let mut pieces = Vec::new();
        while self.sent < length.min(offset + WINDOW_PIECES * piece_bytes) {
            let end = length.min(self.sent + piece_bytes);
            let bytes = self.snapshot.bytes.read(self.sent..end)?;
            pieces.push(Piece { index, offset: self.sent, attempt, last: end == length, bytes });
            self.sent = end;
        }
        if pieces.is_empty() && has_stalled {
            pieces.push(Piece {
                index,
                offset: self.sent,
                attempt,
                last: false,
                bytes: Bytes::new(),
            });
        }
        Ok(pieces)
    }
}

impl SnapshotTransfers {
    pub fn is_uploading(&self) -> bool {
        !self.uploads.is_empty()
    }

    /// Whether the peer has lately been offered a snapshot, or fetched from one.
    pub fn is_serving(&self, peer: ReplicaId) -> bool {
        self.uploads.get(&peer).is_some_and(|upload| upload.idle_ticks <= SILENCE_TICKS)
    }

    pub fn offer(&mut self, to: ReplicaId, snapshot: &SavedSnapshot) {
        match self.uploads.get_mut(&to) {
            Some(upload) if upload.snapshot.index() == snapshot.index() => upload.idle_ticks = 0,
            _ => {
                let snapshot = snapshot.clone();
                self.uploads.insert(
                    to,
                    Upload { snapshot, attempt: 0, fetched: 0, sent: 0, idle_ticks: 0 },
                );
            }
        }
    }

    pub fn serve(
        &mut self,
        to: ReplicaId,
        fetch: Fetch,
        piece_bytes: usize,
        outbox: &mut Outbox,
    ) -> io::Result<()> {
        if let Some(upload) = self.uploads.get_mut(&to)
            && upload.snapshot.index() == fetch.index
            && fetch.offset < upload.snapshot.length()
        {
            let pieces = upload.next_pieces(fetch, piece_bytes as u64)?;
            outbox.extend(pieces.into_iter().map(|piece| (to, Message::Piece(piece))));
        }
        Ok(())
    }

    /// Notes how far a peer's log is committed. True if that ends an upload to it.
    pub fn note_committed(&mut self, peer: ReplicaId, index: LogIndex) -> bool {
        let is_done = self.uploads.get(&peer).is_some_and(|it| it.snapshot.index() <= index);
        is_done && self.uploads.remove(&peer).is_some()
    }

    /// The snapshot goes to `draft`, unless a download is under way that can go on.
    pub fn accept_offer(
        &mut self,
        Offer { from, term, index }: Offer,
        draft: Draft,
        is_reachable: impl Fn(ReplicaId) -> bool,
        outbox: &mut Outbox,
    ) {
        let download = match &mut self.download {
            _ if self.is_unpacking => return,
            Some(current) if current.from == from && current.index == index => current,
            Some(current)
                if current.from != from
                    && current.idle_ticks <= STALL_TICKS
                    && is_reachable(current.from) =>
            {
                return;
            }
            other => other.insert(Download { from, term, index, attempt: 0, draft, idle_ticks: 0 }),
        };
        outbox.push(download.fetch());
    }

    /// Adds a piece, and gives the snapshot if that was the last. Then call [`Self::note_unpacked`].
    pub fn take_piece(
        &mut self,
        from: ReplicaId,
        piece: &Piece,
        outbox: &mut Outbox,
    ) -> Option<Downloaded> {
        let download =
            self.download.as_mut().filter(|it| it.from == from && it.index == piece.index)?;
        download.idle_ticks = 0;
        let length = download.draft.length();
        if piece.offset > length && piece.attempt == download.attempt {
            download.attempt = download.attempt.wrapping_add(1);
        } else if piece.offset == length && !piece.bytes.is_empty() {
            download.draft.write(&piece.bytes);
            if piece.last || download.draft.has_failed() {
                let Download { term, index, draft, .. } = self.download.take()?;
                self.is_unpacking = true;
                return Some(Downloaded { from, term, index, draft });
            }
        } else {
            return None;
        }
        outbox.push(download.fetch());
        None
    }

    pub fn note_unpacked(&mut self) {
        self.is_unpacking = false;
    }

    /// Gives the peers that have just been found to have stopped fetching.
    pub fn tick(&mut self, applied: LogIndex, outbox: &mut Outbox) -> Vec<ReplicaId> {
        self.download.take_if(|it| it.index <= applied || it.idle_ticks > RESUME_TICKS);
        if let Some(download) = &mut self.download {
            download.idle_ticks += 1;
            if download.idle_ticks.is_multiple_of(RESEND_TICKS) {
                outbox.push(download.fetch());
            }
        }
        self.uploads.values_mut().for_each(|upload| upload.idle_ticks += 1);
        self.uploads.retain(|_, upload| upload.idle_ticks <= RESUME_TICKS);
        let stopped = self.uploads.iter().filter(|(_, it)| it.idle_ticks == SILENCE_TICKS + 1);
        stopped.map(|(&peer, _)| peer).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio;
    use crate::protocol::saved::SavedBytes;
    use crate::protocol::saved::SnapshotFolder;
    use std::collections::VecDeque;

    const PIECE_BYTES: usize = 20;
    const TICKS_PER_PIECE: u32 = 3 * SILENCE_TICKS;

    /// How many pieces beyond the snapshot's own are sent over a slow link, which breaks once and
    /// loses all that it holds.
    fn pieces_sent_again(breaks_at_tick: u32) -> usize {
        let [sender_id, receiver_id] = [1, 2].map(ReplicaId);
        let founding = trio::Trio::founding();
        let bytes = SavedBytes::in_memory(founding.mark.index, founding.bytes.clone());
        let snapshot = SavedSnapshot::new(&trio::admitted().meta, bytes);
        let mut sender = SnapshotTransfers::default();
        let mut receiver = SnapshotTransfers::default();
        let mut fetches = Outbox::new();
        let mut link = VecDeque::new();
        let mut sent = 0;
        sender.offer(receiver_id, &snapshot);
        let offer = Offer { from: sender_id, term: Term(1), index: snapshot.index() };
        let draft = Draft::new(SnapshotFolder::default(), 3 * PIECE_BYTES);
        receiver.accept_offer(offer, draft, |_| true, &mut fetches);
        for tick in 1..10_000 {
            receiver.tick(LogIndex::ZERO, &mut fetches);
            sender.tick(LogIndex::ZERO, &mut Outbox::new());
            let mut pieces = Outbox::new();
            for (_, message) in fetches.drain(..) {
                let Message::Fetch(fetch) = message else { panic!("{message:?}") };
                sender.serve(receiver_id, fetch, PIECE_BYTES, &mut pieces).unwrap();
            }
            for (_, message) in pieces {
                let Message::Piece(piece) = message else { panic!("{message:?}") };
                sent += usize::from(!piece.bytes.is_empty());
                link.push_back(piece);
            }
            if tick == breaks_at_tick {
                link.clear();
            }
            let arrived =
                link.pop_front_if(|it| it.bytes.is_empty() || tick % TICKS_PER_PIECE == 0);
            if let Some(piece) = arrived
                && let Some(whole) = receiver.take_piece(sender_id, &piece, &mut fetches)
            {
                let saved = whole.draft.finish(whole.index).unwrap();
                assert_eq!(saved.read(0..saved.length()).unwrap(), founding.bytes);
                return sent - founding.bytes.len().div_ceil(PIECE_BYTES);
            }
        }
        panic!("the snapshot never arrived");
    }

    #[test]
    fn a_slow_piece_is_sent_once_and_a_broken_transfer_resumes() {
        assert_eq!(pieces_sent_again(u32::MAX), 0);
        assert_eq!(pieces_sent_again(5 * TICKS_PER_PIECE + 9), WINDOW_PIECES as usize);
    }
}
