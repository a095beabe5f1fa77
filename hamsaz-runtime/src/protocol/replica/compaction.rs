//! Decides when the log is to be replaced by a snapshot.

use crate::format::ids::LogIndex;
use crate::format::log::Entry;
use crate::memory::ReleasedOnDrop;
use crate::protocol::committed::CommittedState;
use crate::protocol::disk::Write;
use crate::protocol::jobs::StateSource;
use crate::protocol::raft::{Log, Tail};
use crate::protocol::saved::SavedSnapshot;
use crate::protocol::settings::Settings;
use std::time::Duration;

/// The log may grow to this part of the snapshot. Letting it grow with the state keeps the cost of
/// snapshots per call constant.
const LOG_SHARE_OF_SNAPSHOT: usize = 4;
/// Where the disk hardly matters, it may grow to this multiple of the snapshot instead, which saves CPU.
const SMALL_LOG_FACTOR: usize = 2;
/// That is up to this multiple of `snapshot_after_bytes`: 16 MiB.
const SMALL_LOG_LIMIT_FACTOR: usize = 8;
/// The memory of a shorter log is left with the allocator, as the next will soon need it.
const LARGE_LOG_BYTES: usize = 16 << 20;
/// While a peer fetches a snapshot, the log may grow this many times longer. The peer then still
/// finds the entries that follow its snapshot.
const UPLOAD_LOG_FACTOR: usize = 16;
/// Replaying the log may take this long, or this long for each byte of the snapshot if that is more.
const REPLAY_COST_LIMIT: Duration = Duration::from_millis(500);
const REPLAY_NANOS_PER_BYTE: u64 = 50;
/// A replay that takes less is not worth a snapshot at a shutdown.
const NOTABLE_REPLAY_COST: Duration = Duration::from_millis(50);
/// A state counts as small if its last snapshot was at most this part of a batch: 64 KiB.
const COPIED_SHARE_OF_BATCH: usize = 8;
/// And if the log since, by which it may have grown, is at most so many batches: 4 MiB.
const COPIED_LOG_BATCHES: usize = 8;
/// How long a replica waits after a snapshot has failed. Each further failure doubles that.
const FIRST_PAUSE_TICKS: u32 = 20;
const LONGEST_PAUSE_TICKS: u32 = 12_000;

/// After a deletion has freed a state, a snapshot follows in so many ticks, and one more for each so
/// many bytes that it will write. So deleting many objects does not keep a large node writing snapshots.
const TICKS_AFTER_DELETION: u64 = 10;
const SNAPSHOT_BYTES_PER_TICK: u64 = 1 << 20;

pub struct Compaction {
    snapshot_after_bytes: usize,
    batch_bytes: usize,
    /// The size of the applied entries since the snapshot.
    log_bytes: usize,
    /// How long the entries took to apply that no snapshot holds, or is being made to.
    replay_cost: Duration,
    /// A snapshot is due until there is one that holds this entry.
    required: LogIndex,
    /// Since the first deletion whose state the snapshot or the log may still hold.
    ticks_since_deletion: Option<u64>,
    phase: Phase,
    /// Why the last snapshot failed, and the pause that followed.
    failure: Option<(String, u32)>,
    is_base_unreadable: bool,
}

/// How far the log is applied.
pub struct Progress {
    /// By this replica.
    pub applied: LogIndex,
    /// By every peer.
    pub all_have: LogIndex,
}

enum Phase {
    Idle,
    Paused { ticks_left: u32 },
    Running,
}

impl Compaction {
    pub fn new(settings: &Settings) -> Self {
        let Settings { snapshot_after_bytes, batch_bytes, .. } = *settings;
        Self {
            snapshot_after_bytes,
            batch_bytes,
            log_bytes: 0,
            replay_cost: Duration::ZERO,
            required: LogIndex::ZERO,
            ticks_since_deletion: None,
            phase: Phase::Idle,
            failure: None,
            is_base_unreadable: false,
        }
    }

    /// Why the log cannot be compacted, if it cannot.
    pub fn obstacle(&self) -> Option<&str> {
        self.failure.as_ref().map(|(why, _)| why.as_str())
    }

    /// Whether a snapshot is under way or required, and can be expected to succeed.
    pub fn owes_snapshot(&self, log: &Log) -> bool {
        let is_owed =
            matches!(self.phase, Phase::Running) || log.snapshot().index() < self.required;
        is_owed && self.failure.is_none()
    }

    pub fn tick(&mut self) {
        self.ticks_since_deletion = self.ticks_since_deletion.map(|ticks| ticks + 1);
        match &mut self.phase {
            Phase::Paused { ticks_left: 0 } => self.phase = Phase::Idle,
            Phase::Paused { ticks_left } => *ticks_left -= 1,
            Phase::Idle | Phase::Running => {}
        }
    }

    pub fn require_snapshot(&mut self, through: LogIndex) {
        self.required = self.required.max(through);
    }

    pub fn note_applied(&mut self, entry: &Entry, committed: &CommittedState) {
        self.log_bytes += entry.weight();
        // Until a snapshot is past it, the disk opens only in a program that also has the earlier code.
        if committed.activity.has_new_code {
            self.require_snapshot(entry.index);
        }
        if committed.activity.has_freed_state {
            self.ticks_since_deletion.get_or_insert(0);
        }
    }

    pub fn note_cost(&mut self, cost: Duration) {
        self.replay_cost += cost;
    }

    /// One short entry can delete much of a state, which the size of the log does not show.
    pub fn note_state_bytes(&mut self, bytes: u64, log: &Log, applied: LogIndex) {
        if log.snapshot().length() > 2 * bytes + self.snapshot_after_bytes as u64 {
            self.require_snapshot(applied);
        }
    }

    pub fn prepare_for_restart(&mut self, log: &Log, applied: LogIndex) {
        let may_shrink = log.snapshot().length() > self.snapshot_after_bytes as u64;
        if may_shrink || self.replay_cost >= NOTABLE_REPLAY_COST {
            self.require_snapshot(applied);
        }
    }

    /// Notes that a peer's snapshot has replaced the log.
    pub fn note_installed(&mut self) {
        self.log_bytes = 0;
        self.replay_cost = Duration::ZERO;
        self.failure = None;
        self.is_base_unreadable = false;
    }

    /// Has jobs copy the state, however large, until there is a new snapshot.
    pub fn distrust_base(&mut self) {
        self.is_base_unreadable = true;
    }

    /// How another thread gets the committed state as it is now.
    pub fn source(&self, log: &Log, committed: &CommittedState) -> StateSource {
        let is_small = log.snapshot().length() <= (self.batch_bytes / COPIED_SHARE_OF_BATCH) as u64
            && self.log_bytes <= COPIED_LOG_BATCHES * self.batch_bytes;
        if is_small || self.is_base_unreadable {
            return StateSource::Copy(Box::new(committed.clone()));
        }
        StateSource::Replay {
            base: log.snapshot().bytes.clone(),
            entries: log.entries_since_snapshot(committed.meta.index).cloned().collect(),
            catalog: committed.catalog.clone(),
        }
    }

    fn interval_bytes(&self, log: &Log) -> usize {
        let snapshot_bytes = log.snapshot().length() as usize;
        let least = self.snapshot_after_bytes;
        let small_limit = least.saturating_mul(SMALL_LOG_LIMIT_FACTOR);
        let while_small = snapshot_bytes.saturating_mul(SMALL_LOG_FACTOR).clamp(least, small_limit);
        while_small.max(snapshot_bytes / LOG_SHARE_OF_SNAPSHOT)
    }

    /// True if a snapshot is due. The caller must then have one made.
    pub fn start(&mut self, log: &Log, is_uploading: bool) -> bool {
        if !matches!(self.phase, Phase::Idle) || self.log_bytes == 0 {
            return false;
        }
        let factor = if is_uploading { UPLOAD_LOG_FACTOR } else { 1 };
        let cost_limit = Duration::from_nanos(log.snapshot().length() * REPLAY_NANOS_PER_BYTE);
        let snapshot_bytes = log.snapshot().length();
        let pause = TICKS_AFTER_DELETION + snapshot_bytes / SNAPSHOT_BYTES_PER_TICK;
        let may_free_disk = self.ticks_since_deletion.is_some_and(|ticks| ticks >= pause)
            && snapshot_bytes as usize + self.log_bytes > self.snapshot_after_bytes;
        let is_due = may_free_disk
            || self.log_bytes >= self.interval_bytes(log).saturating_mul(factor)
            || self.replay_cost >= cost_limit.max(REPLAY_COST_LIMIT) * factor as u32
            || log.snapshot_is_outdated()
            || log.snapshot().index() < self.required;
        if is_due {
            self.phase = Phase::Running;
            self.ticks_since_deletion = None;
            self.replay_cost = Duration::ZERO;
        }
        is_due
    }

    /// Makes a saved snapshot the base of the log, unless a peer's has overtaken it. Gives the entries
    /// before it if they are so many that another thread should free them.
    pub fn finish(
        &mut self,
        snapshot: SavedSnapshot,
        log: &mut Log,
        Progress { applied, all_have }: Progress,
        write: &mut Write,
    ) -> Option<ReleasedOnDrop<Vec<Entry>>> {
        self.failure = None;
        self.phase = Phase::Idle;
        if snapshot.index() <= log.snapshot().index() {
            return None;
        }
        self.is_base_unreadable = false;
        write.base = Some(snapshot.bytes.clone());
        let tail = Tail {
            all_have,
            least_bytes: self.snapshot_after_bytes,
            most_bytes: self.interval_bytes(log),
        };
        let dropped = log.compact(snapshot, &tail);
        self.log_bytes = log.entries_since_snapshot(applied).map(Entry::weight).sum();
        let is_large = dropped.iter().map(Entry::weight).sum::<usize>() > LARGE_LOG_BYTES;
        is_large.then(|| ReleasedOnDrop::new(dropped))
    }

    /// Notes that the job gave nothing. The log stays, and so no call is lost.
    pub fn take_failure(&mut self, why: String, applied: LogIndex) {
        let doubled = |&(_, ticks): &(String, u32)| LONGEST_PAUSE_TICKS.min(2 * ticks);
        let ticks_left = self.failure.as_ref().map_or(FIRST_PAUSE_TICKS, doubled);
        self.failure = Some((why, ticks_left));
        self.phase = Phase::Paused { ticks_left };
        self.require_snapshot(applied);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio;
    use crate::format::disk::HardState;
    use crate::format::ids::ReplicaId;

    use crate::protocol::jobs::{Job, JobResult};
    use crate::protocol::saved::{Draft, SavedBytes, SnapshotFolder};
    use crate::protocol::snapshot::Snapshot;

    /// A replica's parts after twenty empty entries.
    fn after_entries(snapshot_after_bytes: usize) -> (Compaction, Log, CommittedState) {
        let settings = Settings { snapshot_after_bytes, batch_bytes: 100, ..Settings::default() };
        let mut committed = trio::admitted();
        let bytes = SavedBytes::in_memory(committed.meta.index, Snapshot::of(&committed).bytes);
        let first = SavedSnapshot::new(&committed.meta, bytes);
        let term = first.mark.term;
        let entry =
            |count| Entry { index: first.index().plus(count), term, payload: Default::default() };
        let entries = Vec::from_iter((1..=20).map(entry));
        let mut compaction = Compaction::new(&settings);
        for entry in &entries {
            committed.apply(entry).unwrap();
            compaction.note_applied(entry, &committed);
        }
        let hard_state = HardState { term, vote: 0, commit: committed.meta.index };
        let conf_state = first.conf_state.clone();
        let log = Log::new(ReplicaId(1), first, entries, hard_state, &conf_state, &settings, 0);
        (compaction, log.unwrap(), committed)
    }

    #[test]
    fn the_log_is_compacted_only_once_the_snapshot_is_saved() {
        let (mut compaction, mut log, committed) = after_entries(1);
        let applied = committed.meta.index;
        assert!(compaction.start(&log, false));
        assert!(!compaction.start(&log, false) && log.snapshot().index() < applied);
        let draft = Draft::new(SnapshotFolder::default(), 100);
        let result = Job::Compact(compaction.source(&log, &committed), draft).run();
        let JobResult::Compacted(Ok(snapshot)) = result else { panic!("no snapshot was made") };
        let mut write = Write::default();
        compaction.finish(snapshot, &mut log, Progress { applied, all_have: applied }, &mut write);
        assert_eq!([write.base.unwrap().index, log.snapshot().index()], [applied; 2]);
        assert!(!compaction.start(&log, false));
    }

    #[test]
    fn a_long_tail_outlasts_a_snapshot_only_for_a_peer_that_lacks_it() {
        for (lag, kept) in [(0, 1), (2, 2)] {
            let (mut compaction, mut log, committed) = after_entries(200);
            let applied = committed.meta.index;
            let draft = Draft::new(SnapshotFolder::default(), 100);
            let result = Job::Compact(compaction.source(&log, &committed), draft).run();
            let JobResult::Compacted(Ok(snapshot)) = result else { panic!("no snapshot was made") };
            let progress = Progress { applied, all_have: LogIndex(applied.0 - lag) };
            compaction.finish(snapshot, &mut log, progress, &mut Write::default());
            let has_last =
                |count| log.committed_after(LogIndex(applied.0 - count), applied, 0).is_some();
            assert!(has_last(kept) && !has_last(kept + 1), "with a lag of {lag}");
        }
    }

    #[test]
    fn a_short_log_is_compacted_if_it_is_slow_to_replay() {
        for (cost, is_stopping, is_due) in [
            (REPLAY_COST_LIMIT / 2, false, false),
            (REPLAY_COST_LIMIT, false, true),
            (NOTABLE_REPLAY_COST / 2, true, false),
            (NOTABLE_REPLAY_COST, true, true),
        ] {
            let (mut compaction, log, committed) = after_entries(1 << 20);
            compaction.note_cost(cost);
            if is_stopping {
                compaction.prepare_for_restart(&log, committed.meta.index);
            }
            assert_eq!(compaction.start(&log, false), is_due, "{cost:?}");
        }
    }
}
