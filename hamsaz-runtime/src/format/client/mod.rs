//! What a client and a node say to each other. Each message ends its frame, and so is open.
//!
//! A node's own process makes the same [`Request`]s, without encoding them.

mod long_messages;
mod request;
mod status;

pub use long_messages::{Assembler, FRAGMENT_BYTES, encode_for_client};
pub(crate) use request::reply;
pub use request::{
    Admin, Answer, AtomicRequest, CallRequest, Consistency, EventBatch, EventQuery, Failure, Found,
    Listing, ObjectSummary, Path, PolicyChoice, Proposal, Reply, Request, SessionToken, Settlement,
};
pub use status::{
    Health, Heartbeat, MemberReport, NodeReport, PendingReport, SideEffectReport, TypeReport,
};

use super::ids::{AskId, ObjectId, ReplicaId};
use super::log::{OwnedCall, Record, Signature, UploadEvent};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How often a node sends a heartbeat, if it has nothing else to say.
pub const HEARTBEAT_PERIOD: Duration = Duration::from_millis(250);
/// How much may be unanswered on one connection, by [`ClientRequest::weight`]. Then the rest waits.
pub const UNANSWERED_LIMIT: usize = 4096;
const BYTES_PER_WEIGHT: usize = 4096;
/// A wait for events is weighed by these, as the size of its answer is not known yet.
const USUAL_BATCH_EVENTS: usize = 1024;
const USUAL_EVENT_BYTES: usize = 64;
/// How many waits for settlements and events a client may have. They are long, so they are counted apart.
pub const LONG_WAITS_LIMIT: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientHello {
    pub cluster: String,
    /// What the client has seen at other nodes. This one must catch up before it serves.
    pub seen: SessionToken,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    pub node: ReplicaId,
    pub heartbeat: Heartbeat,
}

/// The node's answer to a [`ClientHello`]: a welcome, or why there is none.
pub type HandshakeResult = Result<Welcome, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ClientRequest {
    Request(Request),
    /// Has the object's state sent, and then each change.
    Follow(ObjectId),
    /// Has the object's state sent, after that request has succeeded.
    Fetch(ObjectId, Option<Request>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToNode {
    Ask {
        id: AskId,
        timeout: Duration,
        request: ClientRequest,
    },
    /// Follows these, before any later request is answered.
    Resume(Vec<ObjectId>),
    Unfollow(Vec<ObjectId>),
}

/// An answer comes after a heartbeat and changes that are at least as new as it is.
#[derive(Clone, Serialize, Deserialize)]
pub enum ToClient {
    Heartbeat(Heartbeat),
    Answer(AskId, Answer),
    /// The end of an encoded state, and the steps to take on it before it is shown.
    State(ObjectId, Side, Box<Signature>, Bytes, Vec<Applied>),
    Steps(ObjectId, Side, Vec<Applied>),
    /// The next bytes of an encoded message that has `total`, and is too long for one frame.
    Fragment {
        total: u64,
        bytes: Bytes,
    },
    /// Bytes that go before those of the next `State`.
    StatePiece(Bytes),
    /// The object was deleted, so no more of it comes.
    Deleted(ObjectId),
}

/// Which state of an object. Only one with an `order` has a settled state of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Side {
    Live,
    Settled,
}

/// One step that an object's state has taken, and that a copy of it can repeat.
#[derive(Clone, Serialize, Deserialize)]
pub enum Applied {
    /// All the local calls of one record. Keeping each by itself would cost more than applying it.
    LocalCalls(Record),
    Call(OwnedCall),
    /// A call that may be undone.
    Tentative(OwnedCall),
    /// The last so many tentative calls were undone.
    Undone(usize),
    /// Only the last so many tentative calls can still be undone.
    Undoable(usize),
}

impl ClientRequest {
    pub fn is_long_wait(&self) -> bool {
        matches!(self, Self::Request(Request::Settlement(..) | Request::ReadEvents(_)))
    }

    /// What it and its answer may cost the node in memory.
    pub fn weight(&self) -> u32 {
        let (Self::Request(request) | Self::Fetch(_, Some(request))) = self else { return 1 };
        let bytes = match request {
            Request::Call(call) => call.arguments.len(),
            Request::Propose(call) => call.parts.iter().map(|(_, it)| it.len()).sum(),
            Request::Create(creation) => creation.state.len(),
            Request::Atomic(call) => call.argument_bytes(),
            Request::Upload(event) if let UploadEvent::Piece { bytes, .. } = &**event => {
                bytes.len()
            }
            Request::ReadEvents(query) => query.limit.min(USUAL_BATCH_EVENTS) * USUAL_EVENT_BYTES,
            Request::Objects
            | Request::ListObjects(_)
            | Request::Admin(Admin::Backup | Admin::Salvage) => usize::MAX,
            _ => 0,
        };
        (1 + bytes / BYTES_PER_WEIGHT).min(UNANSWERED_LIMIT / 4) as u32
    }
}
