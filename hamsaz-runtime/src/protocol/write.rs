//! What the protocol asks of a disk, and what it needs back after a restart.

use super::entry::Entry;
use super::ids::{Identity, Incarnation, LogIndex, ReplicaId, Vector};
use super::record::Record;
use super::snapshot::Snapshot;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The peers that have spoken in Raft and whose incarnations the log does not hold yet.
pub type Acquaintances = BTreeMap<ReplicaId, Incarnation>;

/// What Raft must remember beside its entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ballot {
    pub term: u64,
    pub vote: u64,
    pub commit: LogIndex,
}

/// The snapshot that the stored log starts from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Base {
    pub index: LogIndex,
    pub length: u64,
}

/// A part of the snapshot at `index`.
pub struct Piece {
    pub index: LogIndex,
    pub offset: u64,
    pub bytes: Bytes,
}

/// One round's changes. They must reach the disk all together or not at all.
///
/// Without its parts of a snapshot, this is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct Write {
    pub ballot: Option<Ballot>,
    #[serde(skip)]
    pub pieces: Vec<Piece>,
    /// A snapshot whose pieces are all written. It replaces other snapshots and older entries.
    #[serde(skip)]
    pub base: Option<Base>,
    /// Stored entries from this index on are void.
    pub void_from: Option<LogIndex>,
    pub entries: Vec<Entry>,
    /// Records applied ahead of the log.
    pub records: Vec<Record>,
    /// Stored records up to these positions are now in the log, and can go.
    pub logged: Vector,
    pub acquaintances: Option<Acquaintances>,
}

impl Write {
    pub fn is_empty(&self) -> bool {
        self.ballot.is_none() && self.has_only_ballot()
    }

    pub fn has_only_ballot(&self) -> bool {
        !self.has_snapshot()
            && self.entries.is_empty()
            && self.records.is_empty()
            && self.acquaintances.is_none()
    }

    pub fn has_snapshot(&self) -> bool {
        !self.pieces.is_empty() || self.base.is_some()
    }

    /// Becomes the one write that does what this and then `later` would. Neither has a snapshot.
    pub fn absorb(&mut self, later: Self) {
        let Self { ballot, pieces, base, void_from, entries, records, logged, acquaintances } =
            later;
        assert!(pieces.is_empty() && base.is_none(), "a snapshot goes straight to the database");
        self.ballot = ballot.or(self.ballot);
        self.acquaintances = acquaintances.or(self.acquaintances.take());
        void_from.into_iter().for_each(|index| self.void_entries_from(index));
        self.entries.extend(entries);
        if !logged.is_empty() {
            self.records.retain(|it| logged.get(&it.origin()).is_none_or(|&seq| it.seq() > seq));
            self.logged.extend(logged);
        }
        self.records.extend(records);
    }

    /// Adds the piece of `snapshot` at `offset`. Gives the next offset, or `None` after the last.
    pub fn add_piece(&mut self, snapshot: &Snapshot, offset: usize, size: usize) -> Option<usize> {
        let (index, length) = (snapshot.index, snapshot.bytes.len());
        let end = length.min(offset + size);
        let bytes = snapshot.bytes.slice(offset..end);
        self.pieces.push(Piece { index, offset: offset as u64, bytes });
        if end < length {
            return Some(end);
        }
        self.base = Some(Base { index, length: length as u64 });
        None
    }

    pub fn add_snapshot(&mut self, snapshot: &Snapshot, piece_bytes: usize) {
        let mut next = Some(0);
        while let Some(offset) = next {
            next = self.add_piece(snapshot, offset, piece_bytes);
        }
    }

    pub fn void_entries_from(&mut self, index: LogIndex) {
        self.entries.retain(|entry| entry.index < index);
        self.void_from = Some(self.void_from.map_or(index, |earlier| earlier.min(index)));
    }
}

/// All that a replica has on its disk.
pub struct Stored {
    pub identity: Identity,
    pub snapshot: Bytes,
    pub ballot: Ballot,
    pub entries: Vec<Entry>,
    /// In the order of their streams.
    pub records: Vec<Record>,
    pub acquaintances: Acquaintances,
}

impl Stored {
    /// What a replica that starts from this snapshot has.
    pub fn new(identity: Identity, snapshot: &Snapshot) -> Self {
        Self {
            identity,
            snapshot: snapshot.bytes.clone(),
            ballot: Ballot { term: snapshot.term, vote: 0, commit: snapshot.index },
            entries: Vec::new(),
            records: Vec::new(),
            acquaintances: Acquaintances::new(),
        }
    }
}
