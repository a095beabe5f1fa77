//! Turns the log into a snapshot without holding calls up: another thread encodes it, and each
//! round writes one piece of it.

use crate::format::ids::LogIndex;
use crate::format::log::Entry;
use crate::protocol::committed::CommittedState;
use crate::protocol::disk::Write;
use crate::protocol::raft::Log;
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::{Snapshot, SnapshotJob};

/// While a peer fetches a snapshot, the log may grow this many times longer. The peer then still
/// finds the entries that follow its snapshot.
const UPLOAD_LOG_FACTOR: usize = 4;
/// A state counts as small if its last snapshot was at most this part of a batch: 64 KiB.
const COPIED_SHARE_OF_BATCH: usize = 8;
/// How long a replica waits after a snapshot has failed. Each further failure doubles that.
const FIRST_PAUSE_TICKS: u32 = 20;
const LONGEST_PAUSE_TICKS: u32 = 12_000;

pub struct Compaction {
    snapshot_after_bytes: usize,
    batch_bytes: usize,
    /// The size of the applied entries since the snapshot.
    log_bytes: usize,
    /// The last entry that changed the code. Until a snapshot is past it, the disk opens only in a
    /// program that also has the earlier code.
    new_code_at: LogIndex,
    phase: Phase,
    /// Why the last snapshot failed, and the pause that followed.
    failure: Option<(String, u32)>,
}

enum Phase {
    Idle,
    Paused { ticks_left: u32 },
    Encoding,
    Writing { snapshot: Snapshot, offset: usize },
}

impl Compaction {
    pub fn new(settings: &Settings) -> Self {
        let Settings { snapshot_after_bytes, batch_bytes, .. } = *settings;
        Self {
            snapshot_after_bytes,
            batch_bytes,
            log_bytes: 0,
            new_code_at: LogIndex::ZERO,
            phase: Phase::Idle,
            failure: None,
        }
    }

    pub fn is_writing(&self) -> bool {
        matches!(self.phase, Phase::Writing { .. })
    }

    /// Why the log cannot be compacted, if it cannot.
    pub fn obstacle(&self) -> Option<&str> {
        self.failure.as_ref().map(|(why, _)| why.as_str())
    }

    pub fn tick(&mut self) {
        match &mut self.phase {
            Phase::Paused { ticks_left: 0 } => self.phase = Phase::Idle,
            Phase::Paused { ticks_left } => *ticks_left -= 1,
            Phase::Idle | Phase::Encoding | Phase::Writing { .. } => {}
        }
    }

    pub fn note_applied(&mut self, entry: &Entry, committed: &CommittedState) {
        self.log_bytes += entry.weight();
        if committed.activity.has_new_code {
            self.new_code_at = entry.index;
        }
    }

    /// Notes that a peer's snapshot has overtaken any that was being made.
    pub fn note_installed(&mut self) {
        self.log_bytes = 0;
        self.failure = None;
        if self.is_writing() {
            self.phase = Phase::Idle;
        }
    }

    /// The work of making a snapshot of the committed state as it is now.
    pub fn job(&self, log: &Log, committed: &CommittedState) -> SnapshotJob {
        if log.snapshot().bytes.len() <= self.batch_bytes / COPIED_SHARE_OF_BATCH {
            return SnapshotJob::Copy(Box::new(committed.clone()));
        }
        SnapshotJob::Replay {
            base: log.snapshot().bytes.clone(),
            entries: log.entries_since_snapshot(committed.meta.index).cloned().collect(),
            catalog: committed.catalog.clone(),
        }
    }

    /// Takes the result of the job that [`Self::advance`] gave out.
    pub fn take_snapshot(&mut self, snapshot: Snapshot, log: &Log) {
        self.failure = None;
        let is_newer = snapshot.index > log.snapshot().index;
        self.phase = if is_newer { Phase::Writing { snapshot, offset: 0 } } else { Phase::Idle };
    }

    /// Notes that the job gave nothing. The log stays, and so no call is lost.
    pub fn take_failure(&mut self, why: String) {
        let doubled = |&(_, ticks): &(String, u32)| LONGEST_PAUSE_TICKS.min(2 * ticks);
        let ticks_left = self.failure.as_ref().map_or(FIRST_PAUSE_TICKS, doubled);
        self.failure = Some((why, ticks_left));
        self.phase = Phase::Paused { ticks_left };
    }

    /// Gives a job if a snapshot is due. If one is ready, it adds its next piece to `write`.
    pub fn advance(
        &mut self,
        log: &mut Log,
        committed: &CommittedState,
        is_uploading: bool,
        write: &mut Write,
    ) -> Option<SnapshotJob> {
        // Letting the interval grow with the state keeps the cost of snapshots per call constant.
        let interval = self.snapshot_after_bytes.max(log.snapshot().bytes.len());
        match &mut self.phase {
            Phase::Idle => {
                let factor = if is_uploading { UPLOAD_LOG_FACTOR } else { 1 };
                let is_due = self.log_bytes >= interval.saturating_mul(factor)
                    || (log.snapshot_is_outdated() && self.log_bytes > 0)
                    || log.snapshot().index < self.new_code_at;
                if is_due {
                    self.phase = Phase::Encoding;
                    return Some(self.job(log, committed));
                }
            }
            Phase::Paused { .. } | Phase::Encoding => {}
            Phase::Writing { snapshot, offset } => {
                match write.add_piece(snapshot, *offset, self.batch_bytes) {
                    Some(next) => *offset = next,
                    None => {
                        log.compact(snapshot.clone(), interval);
                        self.phase = Phase::Idle;
                        self.log_bytes = log
                            .entries_since_snapshot(committed.meta.index)
                            .map(Entry::weight)
                            .sum();
                    }
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio;
    use crate::format::disk::HardState;
    use crate::format::ids::ReplicaId;

    #[test]
    fn the_log_is_compacted_only_once_the_last_piece_of_the_snapshot_is_written() {
        let settings =
            Settings { snapshot_after_bytes: 1, batch_bytes: 100, ..Settings::default() };
        let mut committed = trio::admitted();
        let first = Snapshot::of(&committed);
        let entries = Vec::from_iter((1..=20).map(|count| Entry {
            index: first.index.plus(count),
            term: first.term,
            payload: Default::default(),
        }));
        let hard_state = HardState { term: first.term, vote: 0, commit: first.index.plus(20) };
        let mut log = Log::new(
            ReplicaId(1),
            first.clone(),
            entries.clone(),
            hard_state,
            &first.conf_state,
            &settings,
            0,
        )
        .unwrap();
        let mut compaction = Compaction::new(&settings);
        let mut write = Write::default();
        assert!(compaction.advance(&mut log, &committed, false, &mut write).is_none());
        for entry in &entries {
            committed.apply(entry).unwrap();
            compaction.note_applied(entry, &committed);
        }
        let job = compaction.advance(&mut log, &committed, false, &mut write).unwrap();
        compaction.take_snapshot(job.run().unwrap(), &log);
        while compaction.is_writing() {
            assert!(write.base.is_none() && log.snapshot().index == first.index);
            compaction.advance(&mut log, &committed, false, &mut write);
        }
        assert!(write.pieces.len() > 1);
        assert_eq!(
            (write.base.unwrap().index, log.snapshot().index),
            (hard_state.commit, hard_state.commit)
        );
    }
}
