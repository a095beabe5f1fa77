//! The protocol's limits and timeouts. Replicas of one cluster may differ in these.

/// A follower that hears no leader for between once and twice this long stands for election.
pub const ELECTION_TICKS: u32 = 10;
/// After this long without an effect, a question is asked again, and data is followed by a probe.
pub const RESEND_TICKS: u32 = 5;
/// A peer that has been silent for this long is taken to be down.
pub const SILENCE_TICKS: u32 = 2 * ELECTION_TICKS;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The least log between two snapshots. It is more for a large state.
    pub snapshot_after_bytes: usize,
    /// How much of its own stream a replica may hold outside the log before calls wait.
    pub backlog_bytes: usize,
    /// The size that entries, messages and pieces of a snapshot are filled to.
    pub batch_bytes: usize,
    /// As leader, remove a member that requests wait for once it has been silent for this long.
    pub evict_after_ticks: Option<u32>,
}

impl Settings {
    /// The largest segment of a snapshot.
    pub fn segment_bytes(&self) -> usize {
        8 * self.batch_bytes
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            snapshot_after_bytes: 2 << 20,
            backlog_bytes: 64 << 20,
            batch_bytes: 512 << 10,
            evict_after_ticks: None,
        }
    }
}
