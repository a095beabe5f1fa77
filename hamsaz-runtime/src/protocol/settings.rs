//! The protocol's limits and patience. Replicas of one cluster may differ in these.

/// A follower that hears no leader for between once and twice this long stands for election.
pub const ELECTION_TICKS: u32 = 10;
/// A message that has had no effect after this long is sent again.
pub const RESEND_TICKS: u32 = 5;
/// A peer that has been silent for this long is taken to be down.
pub const SILENCE_TICKS: u32 = 2 * ELECTION_TICKS;

#[derive(Clone, Debug)]
pub struct Settings {
    /// A snapshot is made once the log since the last is larger than this and than that snapshot.
    pub snapshot_after_bytes: usize,
    /// How much of its own stream a replica may hold outside the log before calls wait.
    pub backlog_bytes: usize,
    /// The size that entries, messages and pieces of a snapshot are filled to.
    pub batch_bytes: usize,
    /// As leader, remove a member that requests wait for once it has been silent for this long.
    pub evict_after_ticks: Option<u32>,
    pub bug: Option<Bug>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            snapshot_after_bytes: 2 << 20,
            backlog_bytes: 64 << 20,
            batch_bytes: 512 << 10,
            evict_after_ticks: None,
            bug: None,
        }
    }
}

/// A fault to plant in the protocol, to show that the simulator would find it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::enum_variant_names, reason = "each names the safeguard that it leaves out")]
pub enum Bug {
    /// Replies and messages leave before the write behind them is synced.
    NoSyncBeforeReply,
    /// A peer's record is applied without waiting for what it depends on.
    NoDependencyWait,
    /// A retried call is run again.
    NoRetryTable,
    /// A request is judged while another replica still holds a permit that conflicts with it.
    NoWaitForRecall,
    /// A replica uses a permit while a conflicting request of its own is undecided.
    NoWaitForOwnRequests,
    /// A replica spends more than its share of a stock.
    NoShareLimit,
    /// A replica goes on making calls after it has said that it is ready for an upgrade.
    NoDrainBeforeUpgrade,
}

impl Bug {
    /// Always false in a build without the simulator.
    pub(crate) fn is(self, planted: Option<Self>) -> bool {
        cfg!(feature = "sim") && planted == Some(self)
    }
}
