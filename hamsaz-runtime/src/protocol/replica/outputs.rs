//! What a round has for the outside.

use crate::format::ids::{FeedId, ObjectId};
use crate::format::log::CallId;
use crate::format::peer::Outbox;
use crate::protocol::delta::StateDelta;
use crate::protocol::jobs::Job;
use crate::protocol::op::Replies;
use std::collections::BTreeSet;

/// None of this may be seen before the round's write is synced.
#[derive(Default)]
pub struct Outputs {
    /// How the live states changed.
    pub delta: StateDelta,
    /// How the settled states of objects with an `order` changed.
    pub settled: StateDelta,
    /// The calls of such objects that were kept or dropped for good.
    pub settled_calls: Vec<(ObjectId, CallId)>,
    /// The feeds that got events, or whose consumers changed.
    pub changed_feeds: BTreeSet<FeedId>,
    pub replies: Replies,
    pub messages: Outbox,
    /// Work for other threads. Each result goes to `Core::job_done`.
    pub jobs: Vec<Job>,
    /// What is no longer needed, and may take long to free.
    pub garbage: Vec<Box<dyn Send>>,
    /// Whether the members, the cluster's identity, or the code or plans in force may have changed.
    pub config_changed: bool,
    /// The objects whose policy was set.
    pub new_policies: Vec<ObjectId>,
    /// How many permits and shares this replica gave back.
    pub releases: u64,
}

/// What may leave a round whose sync is postponed.
pub struct EarlyOutputs {
    pub replies: Replies,
    pub messages: Outbox,
}
