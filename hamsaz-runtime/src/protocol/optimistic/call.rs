//! What replicas tell each other of such an object. These are stored formats.

use crate::format::ids::LogIndex;
use crate::format::ids::ReplicaId;
use crate::format::ids::Vector;
use crate::protocol::permits::Scope;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};

/// Each origin numbers its calls and votes together, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId {
    pub origin: ReplicaId,
    pub number: u64,
}

/// One or more updates that are kept or dropped together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CallBatch {
    pub parts: Vec<(MethodId, Bytes)>,
    /// A batch has no value, and its error is the name of the update that returned one.
    pub is_batch: bool,
    /// It is dropped unless these are kept.
    pub requires: Vec<CallId>,
}

/// How far a replica has got.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub log_index: LogIndex,
    pub delivered: Vector,
    /// No call up to here is unsettled.
    pub settled: Vector,
}

/// An order for a group: for each place, the position of its call's origin among the group's
/// origins, and whether that call is kept.
pub type Ballot = Vec<(u16, bool)>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// An acknowledgement. It also says what the origin's next calls come after.
    Progress(Progress),
    Call(CallBatch),
    /// A group is named by its least call.
    Vote(CallId, Ballot),
}

/// A call that is not settled yet.
#[derive(Debug, Serialize, Deserialize)]
pub struct UnsettledCall {
    pub id: CallId,
    pub update: CallBatch,
    /// One for each part.
    pub scopes: Vec<Scope>,
    /// What its origin had delivered.
    pub after: Vector,
    /// How many events this replica had before it.
    pub arrival: u64,
}

pub fn position(vector: &Vector, origin: ReplicaId) -> u64 {
    vector.get(&origin).copied().unwrap_or(0)
}

pub fn total(vector: &Vector) -> u64 {
    vector.values().fold(0, |sum, &count| sum.saturating_add(count))
}

impl UnsettledCall {
    /// Orders all calls, alike on every replica and in keeping with causality.
    pub fn rank(&self) -> (u64, ReplicaId) {
        (total(&self.after), self.id.origin)
    }

    pub fn follows(&self, other: CallId) -> bool {
        position(&self.after, other.origin) >= other.number
    }
}
