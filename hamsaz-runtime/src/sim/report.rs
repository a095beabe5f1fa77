//! What a run of the simulator found.

use std::fmt;
use std::ops::AddAssign;

/// The promises that the simulator checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    /// Every state of every replica satisfies the invariants, and takes the calls that others accepted.
    Invariants,
    /// Replicas that have applied the same calls are in the same state.
    Convergence,
    /// No call is applied twice, or after it was said to have had no effect.
    ExactlyOnce,
    /// What was acknowledged or shown survives all that the protocol promises.
    Durability,
    /// Ordered calls and reads of the latest state behave as on a single object.
    Linearizability,
    /// The call of a timer runs once, and not before its time.
    Timers,
    /// A consumer gets the event of every accepted call and of no other, in the order of the log.
    Events,
    /// No replica holds some parts of an atomic call without the others.
    Atomicity,
    /// No call reaches a deleted object or its successor, and no replica goes on showing one.
    Deletion,
    /// Once faults stop, every operation ends and every member catches up.
    Progress,
    /// The type and its samples can be simulated at all.
    Setup,
}

/// A broken promise. Running the same seed again breaks it in the same way.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The seed of the run.
    pub seed: u64,
    /// Which promise.
    pub check: Check,
    /// What happened.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seed {}: {:?}: {}", self.seed, self.check, self.detail)
    }
}

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Violation {}

macro_rules! coverage {
    ($($(#[$doc:meta])* $count:ident,)*) => {
        /// How often runs got into each situation. A clean run proves little about one that it missed.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Coverage {
            $($(#[$doc])* pub $count: u64,)*
        }

        impl Coverage {
            /// Each count with its name.
            pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($count), self.$count)),*].into_iter()
            }
        }

        impl AddAssign for Coverage {
            fn add_assign(&mut self, other: Self) {
                $(self.$count += other.$count;)*
            }
        }
    };
}

coverage! {
    /// Calls that their own replica accepted.
    local_calls,
    /// Calls that were accepted in the log.
    ordered_calls,
    /// Calls that were judged under a permit.
    calls_under_permits,
    /// Calls that were judged against a share of a stock.
    calls_from_shares,
    /// Calls that were judged after a recall.
    calls_after_recalls,
    /// Rounds in which a replica took back calls to put others before them.
    reorderings,
    /// Rounds in which it put that off, as there were many.
    provisional_orders,
    /// Partitions that lasted for most of a run, with up to hundreds of calls on each side.
    long_partitions,
    /// Calls that had a receipt, and were kept or dropped for good.
    calls_settled,
    /// Calls that had a receipt, and were dropped.
    calls_dropped,
    /// Times that a replica told its peers which such calls it had.
    acknowledgements,
    /// Votes that replicas sent on the order of a group.
    votes,
    /// Calls of other objects beside the one whose every call is followed.
    calls_of_further_objects,
    /// Timers of the simulator's own objects that ran.
    timers_run,
    /// Their events that a consumer got more than once.
    events_redelivered,
    /// Atomic calls of them that were applied.
    atomic_calls,
    /// How many of them were deleted.
    objects_deleted,
    /// Switches to the next version of the code.
    upgrades,
    /// Runs that stayed with their version, as the migrated state was not sound.
    upgrades_refused,
    /// Switches to another plan for the same code.
    plan_changes,
    /// Changes of policy.
    policy_changes,
    /// Members that a leader removed by itself, to free their permits.
    evictions,
    /// Calls that were rejected.
    rejected_calls,
    /// Operations that ended without a verdict.
    unknown_outcomes,
    /// Calls that were made again under their key or ticket.
    retries,
    /// Times that a client left a node while a request was under way.
    failovers,
    /// Changes to which links are cut.
    partitions,
    /// Crashes and stops.
    crashes,
    /// Power failures in the middle of a write.
    torn_writes,
    /// Rounds that left their commit index to a later sync.
    rounds_postponed,
    /// Answers that left in such rounds.
    answers_before_sync,
    /// Snapshots that replicas made of their own log.
    snapshots_made,
    /// Snapshots that replicas caught up from.
    snapshots_installed,
    /// Members that were added.
    nodes_added,
    /// Members that were removed.
    nodes_removed,
    /// Wiped nodes that came back under their old id, and were stopped.
    impostors_refused,
    /// Replicas that stopped after a member's directory was copied back.
    stops_after_copying_back,
    /// Calls that a removed replica handed back.
    calls_handed_back,
    /// Local calls that only a removed replica held, which the protocol may lose.
    calls_lost_with_a_node,
}

/// A run that kept every promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// What it went through.
    pub coverage: Coverage,
    /// A hash of every message that was delivered. Equal digests mean equal runs.
    pub digest: u64,
}
