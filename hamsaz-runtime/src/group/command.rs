//! All that a replica's thread does for others between rounds, when what it shows is synced.
//!
//! A command is answered at once, and changes nothing that is replicated. What needs the protocol
//! is an `Op` instead.

use crate::format::client::{
    Answer, EventBatch, EventQuery, Failure, Found, Listing, NodeReport, ObjectSummary,
    PolicyChoice, SessionToken, Settlement,
};
use crate::format::encoding::Open;
use crate::format::ids::{FeedId, LogIndex, ObjectId, UploadId};
use crate::format::log::{CallId, PermitPolicy, Reader, Record};
use crate::partition::PartitionChange;
use crate::protocol::Preferences;
use crate::protocol::audit::Findings;
use crate::protocol::committed::ClusterMeta;
use crate::protocol::jobs::{JobError, StateSource};
use crate::protocol::members::Members;
use crate::view::copies::Opened;
use crate::view::shown::Pinned;
use crate::view::subscribers::Mailbox;
use crate::view::watchers::Batches;
use bytes::Bytes;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::oneshot;

/// Where a command's result goes.
pub type ReplyTo<V> = oneshot::Sender<V>;

/// What the committed state says of a reader.
pub struct ReaderStanding {
    pub has_consumer: bool,
    /// Whether it is that consumer's one reader.
    pub is_current: Result<(), Failure>,
}

pub struct Salvage {
    pub meta: ClusterMeta,
    /// In the order of the objects' ids.
    pub shown: Vec<Pinned>,
    /// If calls outside the log may have events or timers: the committed state, and their records.
    pub unlogged: Option<(StateSource, Vec<Record>)>,
}

pub enum Command {
    // These only read.
    Report(ReplyTo<NodeReport>),
    /// The cluster's id, and all that the replica has applied.
    Session(ReplyTo<SessionToken>),
    Members(ReplyTo<Members>),
    Objects(ReplyTo<Vec<Open<ObjectSummary>>>),
    ListObjects(Box<Listing>, ReplyTo<Vec<Open<ObjectSummary>>>),
    FeedOfType(String, ReplyTo<Option<FeedId>>),
    CheckReader(Box<Reader>, ReplyTo<Result<ReaderStanding, Failure>>),
    /// The pieces of an upload, if the log has just so many.
    Pieces(UploadId, u32, ReplyTo<Option<Vec<Bytes>>>),
    LookUp(String, ReplyTo<Option<Found>>),
    Open(ObjectId, ReplyTo<Result<Opened, Failure>>),
    ResolvePolicy(ObjectId, PolicyChoice, ReplyTo<Result<PermitPolicy, Failure>>),
    /// Whether the transport could reach a new member at this address.
    CheckAddress(String, ReplyTo<Result<(), String>>),
    /// What a backup of the committed state is made from.
    Backup(ReplyTo<StateSource>),
    /// What a backup of the states that readers see is made from.
    Salvage(ReplyTo<Salvage>),

    // These ask to be told of later changes.
    /// Answered only once the call is settled.
    AwaitSettlement(ObjectId, CallId, ReplyTo<Settlement>),
    /// Answered only once there are events to give, or an error.
    AwaitEvents(Box<EventQuery>, ReplyTo<Result<EventBatch, Failure>>),
    /// The object's state now, and the calls that follow it.
    Watch(Arc<Opened>, ReplyTo<(Pinned, Batches)>),
    /// Posts the objects' states to a client, and with `subscribe` each change from then on.
    SendStates {
        objects: Vec<ObjectId>,
        mailbox: Arc<Mailbox>,
        subscribe: bool,
        reply_to: ReplyTo<Answer>,
    },
    Unsubscribe(Vec<ObjectId>, Arc<Mailbox>, ReplyTo<()>),

    // These change how this one replica behaves.
    Prefer(ObjectId, Preferences, ReplyTo<()>),
    ChangePartition(PartitionChange, ReplyTo<()>),
    /// Takes no new call until then. The reply is true while it has taken calls that it has yet to make.
    StartRetiring(Instant, ReplyTo<bool>),
    StopRetiring(ReplyTo<()>),
    /// Stops gracefully, and waits until then for earlier calls to reach the log.
    Shutdown(Instant),
    StopNow,

    /// The result of the audit at this index, from the thread that made it.
    AuditDone(LogIndex, Result<Findings, JobError>),
}
