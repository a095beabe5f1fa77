//! What a client and a node say to each other. This is a wire format.

pub mod request;

use super::ids::{ObjectId, ReplicaId};
use crate::api::tokens::SessionToken;
use crate::group::shared_status::Heartbeat;
use crate::protocol::code::Signature;
use crate::protocol::delta::Applied;
use crate::view::subscribers::Side;
use bytes::Bytes;
use request::{Admin, Answer, Request};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How often a node says where it stands, if it has nothing else to say.
pub const HEARTBEAT_PERIOD: Duration = Duration::from_millis(250);
/// How much may be unanswered on one connection, by [`ClientRequest::weight`]. Then the rest waits.
pub const UNANSWERED_LIMIT: usize = 4096;
const BYTES_PER_WEIGHT: usize = 4096;
/// How many calls a client may await the settlement of. These take long, so they have their own room.
pub const SETTLEMENT_WAITS_LIMIT: usize = 16_384;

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

/// The node's greeting: a welcome, or why there is none.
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
        id: u64,
        timeout: Duration,
        question: ClientRequest,
    },
    /// Follows these, before any later question is answered.
    Resume(Vec<ObjectId>),
    Unfollow(Vec<ObjectId>),
}

/// An answer comes after a heartbeat and the changes that cover all that it speaks of.
#[derive(Clone, Serialize, Deserialize)]
pub enum ToClient {
    Heartbeat(Heartbeat),
    Answer(u64, Answer),
    State(ObjectId, Side, Box<Signature>, Bytes),
    Steps(ObjectId, Side, Vec<Applied>),
}

impl ClientRequest {
    pub fn awaits_settlement(&self) -> bool {
        matches!(self, Self::Request(Request::Settlement(..)))
    }

    /// What it and its answer may cost the node in memory.
    pub fn weight(&self) -> u32 {
        let (Self::Request(request) | Self::Fetch(_, Some(request))) = self else { return 1 };
        let bytes = match request {
            Request::Call(call) => call.arguments.len(),
            Request::Propose(call) => call.parts.iter().map(|(_, it)| it.len()).sum(),
            Request::Create(creation) => creation.state.len(),
            Request::Objects | Request::Admin(Admin::Backup | Admin::Salvage) => usize::MAX,
            _ => 0,
        };
        (1 + bytes / BYTES_PER_WEIGHT).min(UNANSWERED_LIMIT / 4) as u32
    }
}
