//! What a node can be asked, by its own process or by a client, and how it answers.

use super::NodeReport;
use crate::format::encoding::Open;
use crate::format::ids::{
    ClusterId, EventNumber, FeedId, Frontier, LogIndex, ObjectId, ReplicaId, UpdateHash, Vector,
};
use crate::format::log::{CallId, Creation, FeedChange, Reader, RetryId, UploadEvent};
use crate::format::snapshot::{StoredEvent, Verdict};
use crate::object::codec::Encoded;
use crate::object::stamp::NoSeed;
use crate::object::{Cause, Error};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Call(Box<CallRequest>),
    Propose(Box<Proposal>),
    /// Waits until the call is settled, or the time is up.
    Settlement(ObjectId, CallId),
    /// Waits until the log holds the node's earlier calls, and these streams up to here.
    Flush(Vector),
    Latest,
    Reach(SessionToken),
    LogIndex,
    Session,
    Objects,
    LookUp(String),
    Create(Box<Creation>),
    Admin(Admin),
    Atomic(Box<AtomicRequest>),
    Delete(ObjectId),
    Upload(Box<UploadEvent>),
    ListObjects(Box<Listing>),
    /// Finds the feed of the type with this name.
    FeedOfType(String),
    ChangeFeed(Box<FeedChange>),
    /// Waits until there are events, or the time is up.
    ReadEvents(Box<EventQuery>),
}

impl Request {
    pub fn needs_admin(&self) -> bool {
        match self {
            Self::ChangeFeed(change) => matches!(**change, FeedChange::SetRetention(..)),
            other => matches!(other, Self::Admin(_)),
        }
    }
}

/// Calls of one or more objects, to be made all or not at all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AtomicRequest {
    pub parts: Vec<(ObjectId, UpdateHash, Encoded)>,
    pub retry: Option<RetryId>,
    pub after: Option<Box<SessionToken>>,
    pub fails_fast: bool,
}

impl AtomicRequest {
    pub fn argument_bytes(&self) -> usize {
        self.parts.iter().map(|(.., arguments)| arguments.len()).sum()
    }
}

/// One page of the objects whose names have a prefix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub prefix: String,
    pub after: Option<String>,
    pub limit: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventQuery {
    pub reader: Reader,
    /// The last event that the reader has had. Without one, it is the last that was acknowledged.
    pub after: Option<EventNumber>,
    pub limit: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum EventBatch {
    Next(Vec<(EventNumber, StoredEvent)>),
    /// Events that the reader has not had are no longer kept. This is the last of them.
    DroppedThrough(EventNumber),
}

/// What takes the rights of an admin.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Admin {
    Status,
    SetPolicy(ObjectId, PolicyChoice),
    Upgrade,
    AddNode(ReplicaId, String),
    RemoveNode(ReplicaId),
    ReplaceNode { old: ReplicaId, new: ReplicaId, address: String },
    Backup,
    Salvage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CallRequest {
    pub object: ObjectId,
    pub update: UpdateHash,
    pub arguments: Encoded,
    pub consistency: Consistency,
    pub after: Option<Box<SessionToken>>,
    /// Whether it is refused rather than wait for a silent holder of a permit. It ends a frame, so
    /// it reads as `false` where it is left out.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fails_fast: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Proposal {
    pub object: ObjectId,
    pub parts: Vec<(UpdateHash, Bytes)>,
    pub is_batch: bool,
    pub requires: Vec<CallId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Done,
    Judged(Verdict, Path),
    /// The call is stored and applied with this value, and not yet settled.
    Tentative(CallId, Encoded, Path),
    Settlement(Settlement),
    LogIndex(LogIndex),
    Session(SessionToken),
    Objects(Vec<Open<ObjectSummary>>),
    Found(Option<Found>),
    Status(Box<NodeReport>),
    Snapshot(Bytes),
    Feed(FeedId),
    Events(EventBatch),
}

/// An object that was looked up by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Found {
    pub id: ObjectId,
    pub type_name: String,
}

/// This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ObjectSummary {
    pub name: String,
    pub type_name: String,
}

/// All that a replica had applied at some moment. Users store it as text, so it is closed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionToken {
    pub cluster: Option<ClusterId>,
    pub frontier: Frontier,
}

/// The least coordination that the caller accepts. The plan may ask for more.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Consistency {
    Local,
    /// Judged locally if it can be, but answered only once it is in the log.
    Logged,
    /// Judged in the log.
    Ordered(Option<RetryId>),
}

/// The way that a call took to its verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Path {
    /// Its own replica judged it, as its update conflicts with none.
    Free,
    /// Its own replica judged it, under a permit.
    Permit,
    /// Its own replica judged it, and paid for it from its share of an `#[escrow]`.
    Escrow,
    /// It was judged in the log.
    Ordered,
    /// It was judged in the log, after other replicas had given back their permits.
    Recall,
}

impl Path {
    /// Whether the verdict needed no other replica.
    pub fn is_local(self) -> bool {
        matches!(self, Self::Free | Self::Permit | Self::Escrow)
    }

    /// Its name in lower case, as metrics and spans give it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Permit => "permit",
            Self::Escrow => "escrow",
            Self::Ordered => "ordered",
            Self::Recall => "recall",
        }
    }
}

/// A policy as the user names it, before it is worked out for one plan.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PolicyChoice {
    #[default]
    NonBlocking,
    /// With the rate of each update by name, or else by the calls so far.
    Blocking(Option<Vec<(String, u64)>>),
    Migrating,
    Strong,
    Families,
}

/// What has become of a call of an object with an `order`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Settlement {
    Unsettled,
    Settled(Verdict),
    /// It was kept, and its value is forgotten.
    KeptLongAgo,
    Forgotten,
}

/// Why a request got no reply. The variant says whether it had its effect, and the text explains.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Failure {
    /// It can never succeed as it stands.
    Refused(Cause, String),
    /// It certainly had no effect.
    Unavailable(Cause, String),
    /// It may have had its effect, or may still.
    Unknown(Cause, String),
    /// This attempt was not run, as the answer to an earlier one under its ticket may be forgotten.
    TooOld,
}

pub type Answer = Result<Reply, Failure>;

impl Failure {
    /// For a reply that is not of the request's kind.
    pub fn wrong_reply() -> Self {
        Self::Unknown(Cause::Other, "the node answered another question than it was asked".into())
    }

    pub fn no_such_object() -> Self {
        Self::Refused(Cause::NotFound, "the cluster has no such object".into())
    }

    pub fn deleted() -> Self {
        Self::Refused(Cause::Deleted, "the object was deleted".into())
    }
}

impl From<NoSeed> for Failure {
    fn from(why: NoSeed) -> Self {
        Self::Unavailable(Cause::Other, why.to_string())
    }
}

impl<E> From<Failure> for Error<E> {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(cause, reason) => Self::Argument { cause, reason },
            Failure::Unavailable(cause, reason) => Self::Unavailable { cause, reason },
            Failure::Unknown(cause, reason) => Self::Unknown { cause, reason },
            Failure::TooOld => Self::Unknown {
                cause: Cause::TicketExpired,
                reason: "the ticket is older than the answers that the cluster remembers, \
                         so this attempt was not run"
                    .into(),
            },
        }
    }
}

/// The value in an answer of the given kind.
macro_rules! reply {
    ($kind:ident, $answer:expr) => {
        $answer.and_then(|reply| match reply {
            $crate::format::client::Reply::$kind(value) => Ok(value),
            _ => Err($crate::format::client::Failure::wrong_reply()),
        })
    };
}

pub(crate) use reply;
