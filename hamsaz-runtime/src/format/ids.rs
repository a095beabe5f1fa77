//! The names and positions that the protocol speaks in.

use crate::object::StateMachine;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;

/// A position in the replicated log.
pub type LogIndex = u64;
/// A position in one replica's stream. The first record has 1.
pub type Seq = u64;
/// A time on the driver's clock.
pub type Millis = u64;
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
