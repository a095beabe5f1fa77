//! What a replica tells those who monitor it. None of it changes anything.

use super::Core;
use crate::format::ids::{LogIndex, ReplicaId, Seq, Vector};
use crate::protocol::audit::Audit;
use crate::protocol::causal::streams::{Stream, Walk};
use crate::protocol::snapshot::SnapshotJob;

impl Core {
    /// The last record of its own stream.
    pub fn own_seq(&self) -> Seq {
        self.streams.get(self.me.id).applied()
    }

    /// How many entries of the log a member lacks. Only the leader knows.
    pub fn lag_of(&self, member: ReplicaId) -> Option<u64> {
        let lag = self.log.last_index().saturating_sub(self.log.matched(member));
        self.log.is_leader().then_some(if member == self.me.id { 0 } else { lag })
    }

    /// An audit at `index`, unless that is not applied yet, or lies within the snapshot.
    /// Ask between rounds, when every call of the live state is in a record.
    pub fn audit(&self, index: LogIndex) -> Option<Audit> {
        let snapshot = self.log.snapshot();
        let applied = self.committed.meta.index;
        if !(snapshot.index..=applied).contains(&index) {
            return None;
        }
        let entries = self.log.entries_since_snapshot(applied).cloned();
        let (entries, later) = entries.partition(|entry| entry.index <= index);
        let base = snapshot.bytes.clone();
        let catalog = self.committed.catalog.clone();
        let through = |_, stream: &Stream| stream.applied();
        let walk = Walk { log_index: applied, through: &through, budget_bytes: usize::MAX };
        Some(Audit {
            snapshot_job: SnapshotJob::Replay { base, entries, catalog, bug: None },
            later,
            unlogged: self.streams.walk(&mut Vector::new(), &walk),
        })
    }
}
