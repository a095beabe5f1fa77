//! What replicas tell each other of an object with an `order`.

use crate::format::ids::{LogIndex, ReplicaId};
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// How many calls and votes of each origin something covers.
pub type EventCounts = BTreeMap<ReplicaId, u64>;

/// Each origin numbers its calls and votes together, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId {
    pub origin: ReplicaId,
    pub number: u64,
}

/// One or more updates that are kept or dropped together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CallBatch {
    pub parts: SmallVec<[(MethodId, Bytes); 1]>,
    /// Whether the user made it as a batch. Such a one has no value, and its error is the name of
    /// the update that returned one.
    pub is_batch: bool,
    /// It is dropped unless these are kept.
    pub requires: Vec<CallId>,
}

/// How far a replica has got.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub log_index: LogIndex,
    pub delivered: EventCounts,
    /// No call up to here is unsettled.
    pub settled: EventCounts,
}

/// A vote for one order of a group of calls: for each place, the position of its call among the
/// group's sorted ids, and whether that call is kept. Under a plan of format 1, the position is that
/// of the call's origin among the group's origins.
pub type Ballot = Vec<(u32, bool)>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// An acknowledgement. It also says what the origin's next calls come after.
    Progress(Progress),
    Call(CallBatch),
    /// A group of calls is named by its least call.
    Vote(CallId, Ballot),
}
