//! What a client and a node say to each other. This is a wire format.

use crate::node::followers::Side;
use crate::node::request::{Admin, Answer, Request};
use crate::node::tokens::SessionFields;
use crate::node::vitals::Pulse;
use crate::protocol::code::Signature;
use crate::protocol::ids::{ObjectId, ReplicaId};
use crate::protocol::update::Applied;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How often a node says where it stands, if it has nothing else to say.
pub const PULSE_PERIOD: Duration = Duration::from_millis(250);
/// How much may be unanswered on one connection, by [`Question::weight`]. Then the rest waits.
pub const UNANSWERED_LIMIT: usize = 4096;
const BYTES_PER_WEIGHT: usize = 4096;
/// How many calls a client may await the fate of. These take long, so they have their own room.
pub const FATES_LIMIT: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Greeting {
    pub cluster: String,
    /// What the client has seen at other nodes. This one must catch up before it serves.
    pub seen: SessionFields,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    pub node: ReplicaId,
    pub pulse: Pulse,
}

/// The node's greeting: a welcome, or why there is none.
pub type Reception = Result<Welcome, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Question {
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
        question: Question,
    },
    /// Follows these, before any later question is answered.
    Resume(Vec<ObjectId>),
    Unfollow(Vec<ObjectId>),
}

/// An answer comes after a pulse and the changes that cover all that it speaks of.
#[derive(Clone, Serialize, Deserialize)]
pub enum ToClient {
    Pulse(Pulse),
    Answer(u64, Answer),
    State(ObjectId, Side, Box<Signature>, Bytes),
    Steps(ObjectId, Side, Vec<Applied>),
}

impl Question {
    pub fn is_fate(&self) -> bool {
        matches!(self, Self::Request(Request::Fate(..)))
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
