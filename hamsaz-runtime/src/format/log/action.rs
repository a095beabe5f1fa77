//! The actions that a record is made of: all that a replica can tell the others through its stream.

use super::{Event, FeedChange, StoredDefinition};
use crate::format::encoding::{Open, as_bytes};
use crate::format::extension::Extension;
use crate::format::ids::{
    CodeId, CodeVersion, LogIndex, ObjectId, PlanId, ReplicaId, TimerId, TypeId, UploadId,
};
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// A call of an update.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invocation<'a> {
    pub object: ObjectId,
    pub version: CodeVersion,
    pub method: MethodId,
    #[serde(serialize_with = "as_bytes")]
    pub arguments: &'a [u8],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action<'a> {
    /// A local call, which its origin found permissible and has applied.
    Call(#[serde(borrow)] Invocation<'a>),
    /// A call to be judged at its position in the log.
    Request(#[serde(borrow)] Invocation<'a>, Option<RetryId>),
    /// The origin applies no more of this removed replica's gossip. The record's header says how
    /// much of it the origin has applied.
    FenceAck(ReplicaId),
    /// The origin makes no more calls under this permit of its own. It has made `uses`.
    Release {
        object: ObjectId,
        permit: u64,
        uses: u32,
    },
    SetPolicy(ObjectId, PermitPolicy),
    /// The origin is about to stop, and asks for all its permits to be recalled.
    Surrender,
    /// Something that happened to an object with an `order`.
    Reordered(ObjectId, Event),
    Create(Box<Creation>),
    Upgrade(UpgradeEvent),
    /// Something of a later release, about the record or the actions after it. Since format 2.
    Extension(Box<Extension>),
    /// Under this permit for a family, the origin makes no call that conflicts with a deferred
    /// request numbered up to `through`. It has made `uses` since it last said so. Since format 2.
    Lend {
        object: ObjectId,
        permit: u64,
        through: u64,
        uses: u32,
    },
    /// This and the rest are since format 2.
    Delete(ObjectId),
    /// The origin makes no more calls of the objects that the log had deleted by the index in the
    /// record's header.
    DeletionAck,
    /// The next actions are requests that are judged together, all or nothing.
    Atomic(Box<AtomicHeader>),
    Upload(Box<UploadEvent>),
    Feed(Box<FeedChange>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AtomicHeader {
    /// How many requests follow. None has a retry id of its own.
    pub parts: u32,
    /// A hash of the parts without their stamps, to notice a key that is reused for another call.
    pub hash: u64,
    pub retry: Option<RetryId>,
}

/// A step in making an object whose initial state is too large for one record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum UploadEvent {
    Piece {
        upload: UploadId,
        position: u32,
        bytes: Bytes,
    },
    /// Makes the object from so many pieces. The creation's own state is empty.
    Finish {
        upload: UploadId,
        pieces: u32,
        creation: Creation,
    },
    Abandon(UploadId),
}

/// What makes two requests attempts of one call.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum RetryId {
    /// The user's idempotency key.
    Key(Vec<u8>),
    /// A random number, drawn when the log had reached `since`. No attempt can be logged before
    /// that, so the table of answers can tell "never seen" from "perhaps forgotten".
    Ticket { since: LogIndex, nonce: u128 },
    /// An idempotency key that counts within one object. Since format 2.
    ObjectKey(ObjectId, Vec<u8>),
    /// The call that a timer makes. It is run only while the timer waits. Since format 2.
    Timer(TimerId),
}

/// Which permits are granted for one object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum PermitPolicy {
    /// No permits.
    #[default]
    NonBlocking,
    /// A permit for all keys of these updates, or failing that for one, to each replica that
    /// calls them.
    Blocking(Vec<MethodId>),
    /// A permit for one key, to the replica that keeps using it.
    Migrating,
    /// No permits, and free calls are requests too.
    Strong,
    /// As `Blocking`, but asked for by the `#[rare]` marks of a program. It gives way to any policy
    /// that an operator chose, and with no updates it goes back to the default.
    Planned(Vec<MethodId>),
    /// As `Migrating`, but with a permit for each key of a call, and for whole families of keys.
    /// A family goes to the replica that leads by so many requests. Since format 2.
    Families { lead: u16 },
}

impl PermitPolicy {
    /// The updates that have permits because of `#[rare]` marks, unless an operator chose it.
    pub fn planned(&self) -> Option<&[MethodId]> {
        match self {
            Self::NonBlocking => Some(&[]),
            Self::Planned(methods) => Some(methods),
            Self::Blocking(_) | Self::Migrating | Self::Families { .. } | Self::Strong => None,
        }
    }
}

/// An object to be made, unless one of its name is there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Creation {
    pub name: String,
    pub type_name: String,
    pub version: CodeVersion,
    pub state: Bytes,
}

/// A step in changing the code or the plan that a cluster runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum UpgradeEvent {
    /// All the new types and versions that the origin's program could take up now.
    Offer(BTreeSet<CodeId>),
    /// Takes up a new type at once, or begins an attempt to replace a type's code or plan.
    Begin(Box<StoredDefinition>),
    /// The origin makes no more calls of the attempt's type, so all that it made precede this.
    Drained(AttemptId),
    /// With a hash of the migrated states, or why there are none.
    Checked(AttemptId, Result<u64, String>),
    CallOff(AttemptId),
    /// Replaces what the origin has announced before. Since format 2.
    Announce(Open<Capabilities>),
}

/// Names an attempt at an upgrade by its type and the entry that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AttemptId(pub TypeId, pub LogIndex);

/// What a member's program could do beyond what its cluster does. This struct is open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Capabilities {
    /// The names of the extensions that it knows. This release knows none, and has the field so
    /// that a node which goes back to it takes back what a later release announced.
    pub extensions: BTreeSet<String>,
    /// The plans that it would rather run the code in force by.
    pub plans: BTreeSet<PlanId>,
}
