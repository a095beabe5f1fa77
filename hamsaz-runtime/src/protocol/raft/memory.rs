//! The entries and the snapshot that raft-rs reads.

use super::convert;
use crate::format::disk::HardState;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::Entry;
use crate::format::peer::LogPosition;
use crate::protocol::members::ConfState;
use crate::protocol::saved::SavedSnapshot;
use raft::{GetEntriesContext, RaftState, StorageError, eraftpb};
use std::cell::Cell;
use std::collections::VecDeque;

/// How much of the log outlasts a snapshot. It spares a slow peer a transfer.
pub struct Tail {
    /// Every peer has committed the entries up to here.
    pub all_have: LogIndex,
    pub least_bytes: usize,
    pub most_bytes: usize,
}

pub struct MemoryLog {
    /// The entry before the first one kept. It is at or before the snapshot.
    before: LogPosition,
    entries: VecDeque<Entry>,
    pub snapshot: SavedSnapshot,
    /// Set when a member needs a snapshot, and this one is from before it joined.
    pub snapshot_outdated: Cell<bool>,
    initial: RaftState,
}

impl MemoryLog {
    pub fn new(
        snapshot: SavedSnapshot,
        entries: Vec<Entry>,
        hard_state: HardState,
        conf_state: &ConfState,
    ) -> Self {
        let HardState { term, vote, commit } = hard_state;
        let hard_state =
            eraftpb::HardState { term: term.0, vote, commit: commit.0, ..Default::default() };
        Self {
            before: LogPosition { index: snapshot.mark.index, term: snapshot.mark.term },
            entries: entries.into(),
            snapshot,
            snapshot_outdated: Cell::new(false),
            initial: RaftState::new(hard_state, convert::conf_state(conf_state)),
        }
    }

    /// The entry before the first one kept.
    pub fn before(&self) -> LogIndex {
        self.before.index
    }

    pub fn last(&self) -> LogIndex {
        self.before.index.plus(self.entries.len() as u64)
    }

    /// The entries after `after`, up to and with `through`.
    pub fn between(
        &self,
        after: LogIndex,
        through: LogIndex,
    ) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.range(self.count_through(after)..self.count_through(through))
    }

    fn count_through(&self, index: LogIndex) -> usize {
        index.since(self.before.index) as usize
    }

    /// Appends an entry, in place of any at or after its index.
    pub fn append(&mut self, entry: Entry) {
        self.entries.truncate(self.count_through(entry.index.previous()));
        self.entries.push_back(entry);
    }

    /// Starts afresh from a peer's snapshot.
    pub fn install(&mut self, snapshot: SavedSnapshot) {
        self.before = LogPosition { index: snapshot.mark.index, term: snapshot.mark.term };
        self.entries.clear();
        self.snapshot = snapshot;
    }

    /// Takes out the entries that `snapshot` covers, but for a tail.
    pub fn compact(&mut self, snapshot: SavedSnapshot, tail: &Tail) -> Vec<Entry> {
        let mut dropped = Vec::new();
        let mut kept_bytes = 0;
        let last_dropped =
            self.between(self.before.index, snapshot.mark.index).rev().find(|entry| {
                kept_bytes += entry.weight();
                kept_bytes
                    > if entry.index > tail.all_have { tail.most_bytes } else { tail.least_bytes }
            });
        if let Some(&Entry { index, term, .. }) = last_dropped {
            dropped.extend(self.entries.drain(..self.count_through(index)));
            self.before = LogPosition { index, term };
        }
        self.snapshot = snapshot;
        self.snapshot_outdated.set(false);
        dropped
    }
}

impl raft::Storage for MemoryLog {
    fn initial_state(&self) -> raft::Result<RaftState> {
        Ok(self.initial.clone())
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        max_size: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<eraftpb::Entry>> {
        let low = LogIndex(low);
        if low <= self.before.index {
            return Err(StorageError::Compacted.into());
        }
        let limit = max_size.into().unwrap_or(u64::MAX);
        let mut size = 0;
        let fitting = self.between(low.previous(), LogIndex(high).previous()).take_while(|entry| {
            size += entry.weight() as u64;
            entry.index == low || size <= limit
        });
        Ok(fitting.map(convert::entry_in).collect())
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        match index.checked_sub(self.before.index.0) {
            None => Err(StorageError::Compacted.into()),
            Some(0) => Ok(self.before.term.0),
            Some(count) => match self.entries.get(count as usize - 1) {
                Some(entry) => Ok(entry.term.0),
                None => Err(StorageError::Unavailable.into()),
            },
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.before.index.next().0)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.last().0)
    }

    fn snapshot(&self, _: u64, to: u64) -> raft::Result<eraftpb::Snapshot> {
        // raft-rs ignores a snapshot whose `ConfState` lacks its receiver.
        if !self.snapshot.conf_state.has(ReplicaId(to)) {
            self.snapshot_outdated.set(true);
            return Err(StorageError::SnapshotTemporarilyUnavailable.into());
        }
        Ok(convert::snapshot(&self.snapshot))
    }
}
