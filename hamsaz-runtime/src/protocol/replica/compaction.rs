//! Turns the log into a snapshot without holding calls up: another thread makes it, and each
//! round writes one piece of it.

use super::Core;
use crate::format::entry::Entry;
use crate::format::ids::LogIndex;
use crate::protocol::Halt;
use crate::protocol::committed::CommittedState;
use crate::protocol::snapshot::{Snapshot, SnapshotJob};

/// While a peer fetches a snapshot the log may grow this much longer, so that it can follow on.
const UPLOAD_LOG_FACTOR: usize = 4;
/// A committed state counts as small if its last snapshot was at most this part of a batch: 64 KiB.
const COPIED_SHARE_OF_BATCH: usize = 8;

#[derive(Default)]
pub(super) struct Compaction {
    /// The size of the applied entries since the snapshot.
    pub log_bytes: usize,
    /// Until a snapshot is past this entry, the disk needs code that the cluster has left behind.
    new_code_at: LogIndex,
    stage: Stage,
}

#[derive(Default)]
enum Stage {
    #[default]
    Idle,
    Encoding,
    Writing {
        snapshot: Snapshot,
        offset: usize,
    },
}

impl Compaction {
    pub fn note_code(&mut self, committed: &CommittedState) {
        if committed.activity.has_new_code {
            self.new_code_at = committed.meta.index;
        }
    }

    /// Notes that a peer's snapshot has overtaken any that was being made.
    pub fn restart(&mut self) {
        self.log_bytes = 0;
        if let Stage::Writing { .. } = self.stage {
            self.stage = Stage::Idle;
        }
    }
}

impl Core {
    /// The work of making a snapshot of the committed state as it is now.
    pub fn snapshot_job(&self) -> SnapshotJob {
        if self.log.snapshot().bytes.len() <= self.settings.batch_bytes / COPIED_SHARE_OF_BATCH {
            return SnapshotJob::Copy(Box::new(self.committed.clone()));
        }
        SnapshotJob::Replay {
            base: self.log.snapshot().bytes.clone(),
            entries: self.log.entries_since_snapshot(self.committed.meta.index).cloned().collect(),
            catalog: self.committed.catalog.clone(),
            bug: self.settings.bug,
        }
    }

    /// Takes the result of the work that a round handed out.
    pub fn snapshot_done(&mut self, result: Result<Snapshot, Halt>) {
        self.compaction.stage = Stage::Idle;
        match result {
            Ok(snapshot) if snapshot.index > self.log.snapshot().index => {
                self.compaction.stage = Stage::Writing { snapshot, offset: 0 };
            }
            Ok(_) => {}
            Err(halt) => self.halt = Some(halt),
        }
    }

    /// Whether another round has work to do even without new input.
    pub fn is_busy(&self) -> bool {
        matches!(self.compaction.stage, Stage::Writing { .. }) || !self.own.is_empty()
    }

    /// Whether its disk would not open in a program with only the code in force.
    pub(super) fn needs_earlier_code(&self) -> bool {
        self.log.snapshot().index < self.compaction.new_code_at
    }

    pub(super) fn count_log(&mut self) {
        let entries = self.log.entries_since_snapshot(self.committed.meta.index);
        self.compaction.log_bytes = entries.map(Entry::weight).sum();
    }

    pub(super) fn compact(&mut self) {
        // Growing with the state keeps the cost of snapshots per call constant.
        let interval = self.settings.snapshot_after_bytes.max(self.log.snapshot().bytes.len());
        match &mut self.compaction.stage {
            Stage::Idle => {
                let timeout = if self.transfers.is_uploading() { UPLOAD_LOG_FACTOR } else { 1 };
                let outdated = self.log.snapshot_is_outdated() && self.compaction.log_bytes > 0;
                if outdated
                    || self.needs_earlier_code()
                    || self.compaction.log_bytes >= interval.saturating_mul(timeout)
                {
                    self.out.snapshot_job = Some(self.snapshot_job());
                    self.compaction.stage = Stage::Encoding;
                }
            }
            Stage::Encoding => {}
            Stage::Writing { snapshot, offset } => {
                if let Some(next) =
                    self.write.add_piece(snapshot, *offset, self.settings.batch_bytes)
                {
                    *offset = next;
                    return;
                }
                self.log.compact(snapshot.clone(), interval);
                self.compaction.stage = Stage::Idle;
                self.count_log();
            }
        }
    }
}
