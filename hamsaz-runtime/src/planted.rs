//! Bugs that the simulator can plant in the protocol, to show that its checks would find them.
//!
//! Without the feature `sim`, `planted!(..)` is the constant `false` and nothing else is compiled.

/// Whether the simulation on this thread has planted this [`Bug`].
macro_rules! planted {
    ($bug:ident) => {{
        #[cfg(feature = "sim")]
        let is_planted = $crate::planted::Bug::$bug.is_planted();
        #[cfg(not(feature = "sim"))]
        let is_planted = false;
        is_planted
    }};
}

pub(crate) use planted;

/// A fault to plant in the protocol, to show that the simulator would find it.
#[cfg(feature = "sim")]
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
    /// Replicas do not compare their logs and streams, and so miss a directory that was copied back.
    NoForkCheck,
    /// A client that moves to another node draws a new ticket for a call that may have been made.
    NoTicketKept,
    /// The holder of a family goes on using a key that it has lent.
    NoPauseForLoan,
    /// The log runs the call of a timer that has run already.
    NoTimerCheck,
    /// The earlier parts of an atomic call stay when a later one is rejected.
    NoAtomicUndo,
    /// A deleted object is freed at once, with the events of the local calls that are under way.
    NoLingering,
    /// A new object gets the id of a deleted one.
    NoFreshObjectId,
}

#[cfg(feature = "sim")]
thread_local! {
    /// A simulation runs all its replicas on one thread, so real nodes beside it are not affected.
    static PLANTED: std::cell::Cell<Option<Bug>> = const { std::cell::Cell::new(None) };
}

#[cfg(feature = "sim")]
impl Bug {
    pub(crate) fn plant(bug: Option<Self>) {
        PLANTED.set(bug);
    }

    pub(crate) fn is_planted(self) -> bool {
        PLANTED.get() == Some(self)
    }
}
