//! What the protocol asks of a disk, and what it needs back after a restart.

use super::saved::{SavedBytes, SnapshotFolder};
use super::snapshot::Snapshot;
use crate::format::disk::{HardState, PeerIncarnations};
use crate::format::ids::{Identity, LogIndex, Vector};
use crate::format::log::{Entry, Record};
use std::io;

/// Where a replica keeps its rounds.
pub trait Storage: Send {
    /// Makes a write durable. After an error it must not be used again.
    fn persist(&mut self, write: Write) -> io::Result<()>;

    /// Gives back a bounded part of the space that is no longer needed. Errors count as above.
    fn tidy(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// One round's changes. They must reach the disk all together or not at all.
#[derive(Default)]
pub struct Write {
    pub hard_state: Option<HardState>,

    /// A snapshot that is saved. It replaces other snapshots and older entries.
    pub base: Option<SavedBytes>,
    /// Stored entries from this index on are void.
    pub void_from: Option<LogIndex>,
    pub entries: Vec<Entry>,
    /// Records applied ahead of the log.
    pub records: Vec<Record>,
    /// Stored records up to these positions are now in the log, and can go.
    pub logged: Vector,
    pub peer_incarnations: Option<PeerIncarnations>,
}

impl Write {
    pub fn is_empty(&self) -> bool {
        self.hard_state.is_none() && self.has_only_hard_state()
    }

    pub fn has_only_hard_state(&self) -> bool {
        self.base.is_none()
            && self.entries.is_empty()
            && self.records.is_empty()
            && self.peer_incarnations.is_none()
    }

    /// Becomes the one write that does what this and then `later` would. Neither has a snapshot.
    pub fn absorb(&mut self, later: Self) {
        let Self { hard_state, base, void_from, entries, records, logged, peer_incarnations } =
            later;
        assert!(base.is_none(), "a snapshot goes straight to the database");
        self.hard_state = hard_state.or(self.hard_state);
        self.peer_incarnations = peer_incarnations.or(self.peer_incarnations.take());
        if let Some(index) = void_from {
            self.void_entries_from(index);
        }
        self.entries.extend(entries);
        if !logged.is_empty() {
            self.records.retain(|it| logged.get(&it.origin()).is_none_or(|&seq| it.seq() > seq));
            self.logged.extend(logged);
        }
        self.records.extend(records);
    }

    pub fn void_entries_from(&mut self, index: LogIndex) {
        self.entries.retain(|entry| entry.index < index);
        self.void_from = Some(self.void_from.map_or(index, |earlier| earlier.min(index)));
    }
}

/// All that a replica has on its disk.
pub struct Stored {
    pub identity: Identity,
    pub snapshot: SavedBytes,
    pub folder: SnapshotFolder,
    pub hard_state: HardState,
    pub entries: Vec<Entry>,
    /// In the order of their streams.
    pub records: Vec<Record>,
    pub peer_incarnations: PeerIncarnations,
}

impl Stored {
    /// What a replica that starts from this snapshot has.
    pub fn new(identity: Identity, snapshot: &Snapshot) -> Self {
        let Snapshot { mark, bytes } = snapshot;
        Self {
            identity,
            snapshot: SavedBytes::in_memory(mark.index, bytes.clone()),
            folder: SnapshotFolder::default(),
            hard_state: HardState { term: mark.term, vote: 0, commit: mark.index },
            entries: Vec::new(),
            records: Vec::new(),
            peer_incarnations: PeerIncarnations::new(),
        }
    }
}
