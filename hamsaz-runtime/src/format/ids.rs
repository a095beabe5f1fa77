//! The ids and positions that all formats use.

use crate::object::StateMachine;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;

/// Defines a number that counts up, as a type that cannot be mixed up with the others.
macro_rules! counter {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub struct $name(pub u64);

        #[allow(dead_code, reason = "not every counter needs all of these")]
        impl $name {
            pub const ZERO: Self = Self(0);
            pub const MAX: Self = Self(u64::MAX);
            /// Stored and sent values lie below this, so counting on from one cannot overflow.
            pub const LIMIT: Self = Self(1 << 62);

            pub fn next(self) -> Self {
                self.plus(1)
            }

            pub fn previous(self) -> Self {
                Self(self.0.saturating_sub(1))
            }

            pub fn plus(self, count: u64) -> Self {
                Self(self.0.saturating_add(count))
            }

            /// How far it lies after `earlier`, or 0 if it does not.
            pub fn since(self, earlier: Self) -> u64 {
                self.0.saturating_sub(earlier.0)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counter! {
    /// A position in the Raft log.
    LogIndex
}

counter! {
    /// A term of Raft.
    Term
}

counter! {
    /// A position in one replica's stream. The first record has 1.
    Seq
}

counter! {
    /// One replica's question to the leader of how far the log reaches.
    ReadId
}

counter! {
    /// One round of heartbeats by which a leader makes sure that it still leads, for some reads.
    ConfirmationId
}

counter! {
    /// One request of a client. The answer names it, as answers come in any order.
    AskId
}

counter! {
    /// A position in the feed of one type. The first event has 1.
    EventNumber
}

/// One scheduled call. Timers sort by when they are due, and then by when they were set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TimerId {
    /// Since the Unix epoch.
    pub due_nanos: u64,
    pub number: u64,
}

/// The events of one object, or of all objects of a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FeedId {
    Object(ObjectId),
    Type(TypeId),
}

/// A random number for an initial state that reaches the log in pieces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UploadId(pub u128);

/// Tells a cluster from every other, even from one that was founded alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClusterId(pub u64);

/// One Raft group, with its own log and objects. This release runs one group on each node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupId(pub u32);

impl GroupId {
    /// The group that a cluster is founded with. Format 1 had no other.
    pub const FIRST: Self = Self(0);
}

impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "group {}", self.0)
    }
}

/// A position in each stream.
pub type Vector = BTreeMap<ReplicaId, Seq>;

/// A member of a cluster. Once removed, an id is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ReplicaId(pub u64);

impl fmt::Display for ReplicaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {}", self.0)
    }
}

/// Drawn at random for each data directory, so that a wiped node cannot pass for its old self.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Incarnation(pub u64);

/// Who a message is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub id: ReplicaId,
    pub incarnation: Incarnation,
}

/// One of the objects that a cluster replicates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ObjectId(pub u32);

impl ObjectId {
    /// The object that a program of one type founds its cluster with.
    pub const FIRST: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One of the types that a cluster's objects have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TypeId(pub u32);

impl TypeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Which version of an object's code a call or a state belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CodeVersion(pub u32);

impl CodeVersion {
    pub fn of<T: StateMachine>() -> Self {
        Self(T::VERSION)
    }
}

impl fmt::Display for CodeVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "version {}", self.0)
    }
}

/// A hash of a type's name, version and fingerprints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CodeId(pub u64);

/// A hash of a [`CodeId`] and of all that the runtime obeys in that code's plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PlanId(pub u64);

/// A hash of an update's name and types. Unlike its number, it means the same in every version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UpdateHash(pub u64);

impl UpdateHash {
    /// A call that is made again from an earlier version may be of no update. It then matches none.
    pub fn of<T: StateMachine>(method: MethodId) -> Self {
        Self(T::plan().report().methods.get(method.index()).map_or(0, |it| it.signature))
    }
}

/// The end of a prefix of a stream. Records are chained, so the hash covers the whole prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub seq: Seq,
    pub hash: u64,
}

/// All that a replica had applied at some moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frontier {
    pub log_index: LogIndex,
    /// Only the streams that were ahead of the log: the index speaks for the others.
    pub vector: Vec<(ReplicaId, Seq)>,
}

/// Names some replicas in a sentence.
pub fn list(ids: impl IntoIterator<Item = ReplicaId>) -> String {
    ids.into_iter().map(|id| id.to_string()).collect::<Vec<_>>().join(", ")
}
