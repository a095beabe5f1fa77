//! All that a replica's thread does for others between rounds, when what it shows is synced.
//!
//! A command is answered at once, and changes nothing that is replicated. What needs the protocol
//! is an `Op` instead.

use crate::format::client::{
    Answer, Failure, Found, NodeReport, ObjectSummary, PolicyChoice, SessionToken, Settlement,
};
use crate::format::encoding::Open;
use crate::format::ids::{LogIndex, ObjectId};
use crate::format::log::{CallId, PermitPolicy};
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
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::oneshot;

/// Where a command's result goes.
pub type ReplyTo<V> = oneshot::Sender<V>;

pub enum Command {
    // These only read.
    Report(ReplyTo<NodeReport>),
    /// The cluster's id, and all that the replica has applied.
    Session(ReplyTo<SessionToken>),
    Members(ReplyTo<Members>),
    Objects(ReplyTo<Vec<Open<ObjectSummary>>>),
    LookUp(String, ReplyTo<Option<Found>>),
    Open(ObjectId, ReplyTo<Option<Opened>>),
    ResolvePolicy(ObjectId, PolicyChoice, ReplyTo<Result<PermitPolicy, Failure>>),
    /// Whether the transport could reach a new member at this address.
    CheckAddress(String, ReplyTo<Result<(), String>>),
    /// What a backup of the committed state is made from.
    Backup(ReplyTo<StateSource>),
    /// What a backup of the states that readers see is made from.
    Salvage(ReplyTo<(ClusterMeta, Vec<Pinned>)>),

    // These ask to be told of later changes.
    /// Answered only once the call is settled.
    AwaitSettlement(ObjectId, CallId, ReplyTo<Settlement>),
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
