//! What a node can be asked, by its own process or by a client. This is a wire format.

use crate::api::objects::ObjectInfo;
use crate::api::policy::PolicyChoice;
use crate::api::status::Status;
use crate::api::tokens::SessionToken;
use crate::format::ids::LogIndex;
use crate::format::ids::ObjectId;
use crate::format::ids::ReplicaId;
use crate::format::ids::Vector;
use crate::object::Error;
use crate::object::StateMachine;
use crate::object::codec::Encoded;
use crate::protocol::committed::Creation;
use crate::protocol::op::Consistency;
use crate::protocol::op::Outcome;
use crate::protocol::op::Path;
use crate::protocol::optimistic::CallId;
use crate::protocol::optimistic::Settlement;
use crate::protocol::retries::Verdict;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};

/// A hash of an update's name and types. Unlike its number, it means the same in every version.
pub type UpdateHash = u64;

/// A call that was made again from an earlier version may be of no update. It then matches none.
pub fn hash_of<T: StateMachine>(method: MethodId) -> UpdateHash {
    T::plan().report().methods.get(method.index()).map_or(0, |it| it.signature)
}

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
    pub after: Option<SessionToken>,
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
    Tentative(CallId, Encoded, Path),
    Settlement(Settlement),
    LogIndex(LogIndex),
    Session(SessionToken),
    Objects(Vec<ObjectInfo>),
    Found(Option<Found>),
    Status(Box<Status>),
    Snapshot(Bytes),
}

/// An object that was looked up by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Found {
    pub id: ObjectId,
    pub type_name: String,
}

/// Each means what the [`Outcome`] of its name does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Failure {
    Refused(String),
    Unavailable(String),
    Unknown(String),
    TooOld,
}

pub type Answer = Result<Reply, Failure>;

pub fn answer_of(outcome: Outcome) -> Answer {
    match outcome {
        Outcome::Done => Ok(Reply::Done),
        Outcome::Judged(verdict, path) => Ok(Reply::Judged(verdict, path)),
        Outcome::Tentative(id, value, path) => Ok(Reply::Tentative(id, value, path)),
        Outcome::Refused(why) => Err(Failure::Refused(why)),
        Outcome::Unavailable(why) => Err(Failure::Unavailable(why)),
        Outcome::Unknown(why) => Err(Failure::Unknown(why)),
        Outcome::TooOld => Err(Failure::TooOld),
    }
}

impl Failure {
    /// For a reply that is not of the request's kind.
    pub fn out_of_turn() -> Self {
        Self::Unknown("the node answered another question than it was asked".into())
    }
}

impl<E> From<Failure> for Error<E> {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(reason) => Self::Argument { reason },
            Failure::Unavailable(reason) => Self::Unavailable { reason },
            Failure::Unknown(reason) => Self::Unknown { reason },
            Failure::TooOld => Self::Unknown {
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
            $crate::format::client::request::Reply::$kind(value) => Ok(value),
            _ => Err($crate::format::client::request::Failure::out_of_turn()),
        })
    };
}

pub(crate) use reply;
