//! The parts of a snapshot that hold timers, events and work under way. Since format 2.
//!
//! A part is written only if there is something to put in it. Long lists take several parts.

use crate::format::ids::{
    EventNumber, LogIndex, ObjectId, ReplicaId, TimerId, TypeId, UpdateHash, UploadId,
};
use crate::format::log::AtomicHeader;
use crate::format::snapshot::RequestId;
use crate::object::codec::Encoded;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};

/// The parts of each kind, in the order in which they were written.
#[derive(Default)]
pub struct Supplements {
    pub timers: Vec<TimersPart>,
    pub events: Vec<EventsPart>,
    pub pending: Vec<PendingPart>,
}

#[derive(Serialize, Deserialize)]
pub enum TimersPart {
    Totals { last_number: u64, rejected: BTreeMap<TypeId, RejectedTimers> },
    Waiting(Vec<(ObjectId, TimerId, Timer)>),
}

/// A scheduled call. Its update is named by its hash, which an upgrade does not change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timer {
    pub update: UpdateHash,
    pub arguments: Encoded,
}

/// The scheduled calls of one type that were rejected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RejectedTimers {
    pub count: u64,
    /// The latest few in words, oldest first.
    pub latest: VecDeque<String>,
}

#[derive(Serialize, Deserialize)]
pub enum EventsPart {
    Type {
        kind: TypeId,
        dropped_through: EventNumber,
        retention_bytes: u64,
        consumers: Consumers,
    },
    Object {
        id: ObjectId,
        dropped_through: EventNumber,
        consumers: Consumers,
    },
    /// The next events of a type. They follow all parts of the other two kinds.
    Kept(TypeId, Vec<StoredEvent>),
}

pub type Consumers = BTreeMap<String, StoredConsumer>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredConsumer {
    pub acknowledged: EventNumber,
    /// That of its one reader.
    pub token: u128,
    /// The entry in which that reader opened it.
    pub opened_at: LogIndex,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredEvent {
    pub object: ObjectId,
    /// An event may outlive its object, so it has the name too.
    pub object_name: String,
    /// A hash of the layout of its type.
    pub schema: u64,
    pub value: Bytes,
}

#[derive(Serialize, Deserialize)]
pub enum PendingPart {
    Deletions {
        latest: LogIndex,
        acknowledged: BTreeMap<ReplicaId, LogIndex>,
        /// The objects of this snapshot that are deleted, each with the entry that did it.
        lingering: Vec<(ObjectId, LogIndex)>,
        /// The names of all whose deletion some member has yet to acknowledge, likewise.
        names: Vec<(String, LogIndex)>,
    },
    /// An atomic call whose parts are deferred, by the id of its first.
    Atomic(RequestId, WaitingAtomic),
    Piece {
        upload: UploadId,
        position: u32,
        bytes: Bytes,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WaitingAtomic {
    pub header: AtomicHeader,
    /// The object of each part.
    pub objects: Vec<ObjectId>,
}
