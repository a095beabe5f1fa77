//! The records that streams are made of. This is a stored format.
//!
//! A record holds all that its origin did in one round, so that many calls share one header.

use super::encoding::{self, Malformed};
use super::ids::{CodeVersion, Frontier, Head, ObjectId, ReplicaId, Seq};
use super::permits::Policy;
use super::retries::RetryId;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::sync::Arc;

/// The most that the arguments of one call may take, encoded.
pub const ARGUMENTS_BYTES_LIMIT: usize = 1 << 20;
/// A record is closed once it is this long.
pub const RECORD_BYTES_TARGET: usize = 128 << 10;
const RECORD_BYTES_LIMIT: usize = RECORD_BYTES_TARGET + ARGUMENTS_BYTES_LIMIT + (16 << 10);
/// What keeping a record costs beyond its bytes.
const RECORD_OVERHEAD_BYTES: usize = 192;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub origin: ReplicaId,
    pub seq: Seq,
    /// The hash of the record before it in its stream.
    pub previous: u64,
    /// What must be applied before it.
    pub after: Frontier,
}

/// A call of an update.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invocation<'a> {
    pub object: ObjectId,
    pub version: CodeVersion,
    pub method: MethodId,
    #[serde(serialize_with = "as_bytes")]
    pub arguments: &'a [u8],
}

fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action<'a> {
    /// A local call, which its origin found permissible and has applied.
    Call(#[serde(borrow)] Invocation<'a>),
    /// A call to be judged at its position in the log.
    Request(#[serde(borrow)] Invocation<'a>, Option<RetryId>),
    /// The origin applies no more of this replica's gossip. The header says how much it has.
    FenceAck(ReplicaId),
    /// The origin makes no more calls under this permit of its own. It has made `uses`.
    Release {
        object: ObjectId,
        permit: u64,
        uses: u32,
    },
    SetPolicy(ObjectId, Policy),
    /// The origin is about to stop, and asks for all its permits to be recalled.
    Surrender,
}

/// A well-formed record. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Record(Arc<Parsed>);

#[derive(Debug, PartialEq)]
struct Parsed {
    header: Header,
    hash: u64,
    bytes: Bytes,
    actions_start: usize,
}

impl Record {
    /// A record of these encoded actions.
    pub fn new(header: Header, actions: &[u8]) -> Self {
        let mut bytes = encoding::encode(&header);
        let actions_start = bytes.len();
        bytes.reserve_exact(actions.len());
        bytes.extend_from_slice(actions);
        Self::assemble(header, bytes.into(), actions_start)
    }

    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        if bytes.len() > RECORD_BYTES_LIMIT {
            return Err(Malformed(format!("a record of {} bytes is too long", bytes.len())));
        }
        let (header, mut rest) = encoding::take::<Header>(&bytes)?;
        let actions_start = bytes.len() - rest.len();
        while !rest.is_empty() {
            rest = encoding::take::<Action>(rest)?.1;
        }
        Ok(Self::assemble(header, bytes, actions_start))
    }

    fn assemble(header: Header, bytes: Bytes, actions_start: usize) -> Self {
        let hash = xxhash_rust::xxh3::xxh3_64(&bytes);
        Self(Arc::new(Parsed { header, hash, bytes, actions_start }))
    }

    pub fn header(&self) -> &Header {
        &self.0.header
    }

    pub fn origin(&self) -> ReplicaId {
        self.0.header.origin
    }

    pub fn seq(&self) -> Seq {
        self.0.header.seq
    }

    /// Its stream's head, if this is the last record.
    pub fn head(&self) -> Head {
        Head { seq: self.seq(), hash: self.0.hash }
    }

    pub fn bytes(&self) -> &Bytes {
        &self.0.bytes
    }

    /// What it counts for against limits on memory.
    pub fn weight(&self) -> usize {
        self.0.bytes.len() + RECORD_OVERHEAD_BYTES
    }

    pub fn actions(&self) -> impl Iterator<Item = Action<'_>> {
        let mut rest = &self.0.bytes[self.0.actions_start..];
        std::iter::from_fn(move || {
            let action;
            (action, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(action)
        })
    }

    pub fn local_calls(&self) -> impl Iterator<Item = Invocation<'_>> {
        self.actions().filter_map(|action| match action {
            Action::Call(call) => Some(call),
            _ => None,
        })
    }

    pub fn requests(&self) -> impl Iterator<Item = Invocation<'_>> {
        self.actions().filter_map(|action| match action {
            Action::Request(call, _) => Some(call),
            _ => None,
        })
    }

    /// Keeps one of this record's calls, without copying its arguments.
    pub fn keep(&self, call: Invocation<'_>, ordered: bool) -> KeptCall {
        let arguments = self.0.bytes.slice_ref(call.arguments);
        KeptCall {
            origin: self.origin(),
            object: call.object,
            method: call.method,
            arguments,
            ordered,
        }
    }
}

/// A call that some replica has applied.
#[derive(Clone, Debug, PartialEq)]
pub struct KeptCall {
    pub origin: ReplicaId,
    pub object: ObjectId,
    pub method: MethodId,
    pub arguments: Bytes,
    /// Whether it was judged in the log rather than at its origin.
    pub ordered: bool,
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0.bytes)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(Bytes::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
