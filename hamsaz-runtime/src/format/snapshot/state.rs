//! The pieces of the committed state. All are closed, and the same in formats 1 and 2.
//!
//! A `Stored..` struct is converted to and from its namesake in the protocol, which explains the
//! fields. The others are plain values that the protocol keeps as they are.

use crate::format::encoding;
use crate::format::ids::{CodeVersion, Incarnation, LogIndex, ObjectId, ReplicaId, Seq, TypeId};
use crate::format::log::{
    AttemptId, Ballot, CallBatch, CallId, EventCounts, Invocation, OwnedCall, PermitPolicy,
    Progress, RetryId, StoredDefinition, StoredReordering,
};
use crate::object::Rejection;
use crate::object::codec::Encoded;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use xxhash_rust::xxh3::xxh3_64;

/// What a cluster was founded with. It tells one cluster from another of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClusterIdentity {
    pub name: String,
    pub founders: Vec<ReplicaId>,
    /// A hash of the types, the objects and the weights.
    pub plans: u64,
    /// A hash of the initial states, and of the backup that they came from.
    pub states: u64,
}

impl ClusterIdentity {
    pub fn hash(&self) -> u64 {
        xxh3_64(&encoding::encode(self))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemberInfo {
    pub address: String,
    /// Set when it is admitted. Until then it takes no call and applies no gossip.
    pub incarnation: Option<Incarnation>,
    pub voter: bool,
}

/// What is left of a removed member.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fence {
    pub incarnation: Option<Incarnation>,
    /// The survivors whose acknowledgement is not in the log. With none, the stream has ended.
    pub awaited: BTreeSet<ReplicaId>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredMembers {
    pub current: BTreeMap<ReplicaId, MemberInfo>,
    pub removed: BTreeMap<ReplicaId, Fence>,
    pub first_admitted: Option<Incarnation>,
}

/// What a call returned, encoded, or why it was rejected.
pub type Verdict = Result<Encoded, Rejection>;

/// How much is held of keys, and again of tickets, before the oldest answer leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RetryLimits {
    pub answers: u64,
    pub bytes: u64,
}

impl Default for RetryLimits {
    fn default() -> Self {
        Self { answers: 100_000, bytes: 32 << 20 }
    }
}

/// The answer that every retry of a call gets.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FirstAnswer {
    /// A hash of the call, to notice a key that is reused for another.
    pub call: u64,
    pub verdict: Verdict,
    pub decided_at: LogIndex,
}

#[derive(Serialize, Deserialize)]
pub struct StoredRetries {
    pub limits: RetryLimits,
    pub keys: StoredAnswers,
    pub tickets: StoredAnswers,
}

#[derive(Serialize, Deserialize)]
pub struct StoredAnswers {
    pub answers: BTreeMap<RetryId, FirstAnswer>,
    pub oldest_first: VecDeque<RetryId>,
    pub bytes: u64,
    pub forgotten_through: LogIndex,
}

#[derive(Serialize, Deserialize)]
pub struct StoredType {
    pub definition: StoredDefinition,
    pub upgrade: StoredUpgrade,
}

#[derive(Serialize, Deserialize)]
pub enum StoredUpgrade {
    Idle,
    Running(Box<StoredAttempt>),
    Refused(LogIndex, String),
}

#[derive(Serialize, Deserialize)]
pub struct StoredAttempt {
    pub id: AttemptId,
    pub target: StoredDefinition,
    pub stage: Stage,
    pub awaited: BTreeSet<ReplicaId>,
}

/// How far an attempt at an upgrade has got.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stage {
    Draining,
    /// With the hash of the migrated states that the first member got.
    Checking(Option<u64>),
}

#[derive(Serialize, Deserialize)]
pub struct StoredObject {
    pub name: String,
    pub kind: TypeId,
    pub permits: StoredPermits,
    pub calls: Vec<u64>,
    pub history: Option<StoredHistory>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PermitId {
    pub holder: ReplicaId,
    pub number: u64,
}

/// A request, by its record and its position among that record's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RequestId {
    pub origin: ReplicaId,
    pub seq: Seq,
    pub nth: u32,
}

/// A request that is in the log, and waits for permits to come back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deferred {
    pub version: CodeVersion,
    pub method: MethodId,
    pub arguments: Bytes,
    pub retry: Option<RetryId>,
}

impl Deferred {
    pub fn of(call: Invocation<'_>, retry: Option<RetryId>) -> Self {
        let arguments = Bytes::copy_from_slice(call.arguments);
        Self { version: call.version, method: call.method, arguments, retry }
    }

    pub fn into_call(self, id: RequestId, object: ObjectId) -> OwnedCall {
        let Self { version, method, arguments, .. } = self;
        OwnedCall { origin: id.origin, object, version, method, arguments, ordered: true }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PermitLimits {
    pub per_holder: u64,
    pub deferred_bytes: u64,
}

impl Default for PermitLimits {
    fn default() -> Self {
        Self { per_holder: 16_384, deferred_bytes: 32 << 20 }
    }
}

/// The part of an `#[escrow]`'s stock that one permit covers. Both numbers only grow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Share {
    /// The encoded arguments that name the stock. Two keys with one hash have one scope, and this
    /// keeps their stocks apart.
    pub key: Vec<u8>,
    pub granted: u128,
    /// By the calls that are in the log.
    pub spent: u128,
}

#[derive(Serialize, Deserialize)]
pub struct StoredScope {
    pub method: MethodId,
    pub keys: Vec<(u8, u64)>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredPermits {
    pub limits: PermitLimits,
    pub policy: PermitPolicy,
    pub counter: u64,
    pub held: BTreeMap<PermitId, StoredScope>,
    pub shares: BTreeMap<PermitId, Share>,
    pub counts: BTreeMap<ReplicaId, u64>,
    pub recalled: BTreeSet<PermitId>,
    pub deferred: BTreeMap<RequestId, (u64, Deferred)>,
    pub deferred_scopes: BTreeMap<RequestId, StoredScope>,
    pub deferred_bytes: u64,
    pub demand: BTreeMap<u16, StoredInterest>,
}

/// What is kept with a permit for a family of keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Family {
    /// Its holder has seen the deferred requests that are numbered up to here.
    pub lent_through: u64,
    /// By how much its use has outweighed its loans.
    pub credit: u32,
}

/// What [`StoredPermits`] has no place for. Since format 2.
#[derive(Default, Serialize, Deserialize)]
pub struct FurtherPermits {
    pub families: BTreeMap<PermitId, Family>,
    /// The scopes of deferred requests, after the first of each.
    pub deferred_scopes: Vec<(RequestId, StoredScope)>,
}

impl FurtherPermits {
    pub fn is_empty(&self) -> bool {
        self.families.is_empty() && self.deferred_scopes.is_empty()
    }
}

#[derive(Serialize, Deserialize)]
pub struct StoredInterest {
    pub scope: u64,
    pub origin: ReplicaId,
    pub last_entry: LogIndex,
    pub streak: u16,
    pub needed: u16,
    pub home: Option<(ReplicaId, u32)>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredHistory {
    pub plan: StoredReordering,
    pub weights: BTreeMap<ReplicaId, u32>,
    pub delivered: EventCounts,
    pub progress: BTreeMap<ReplicaId, Progress>,
    pub tail: BTreeMap<CallId, StoredCall>,
    pub votes: BTreeMap<CallId, BTreeMap<ReplicaId, (u64, Ballot)>>,
    /// Each origin's dropped calls, and the values of its kept ones.
    pub settlements: BTreeMap<ReplicaId, (StoredRecent<Rejection>, StoredRecent<Vec<u8>>)>,
    pub newcomers: BTreeMap<ReplicaId, StoredNewcomer>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredCall {
    pub id: CallId,
    pub batch: CallBatch,
    pub scopes: Vec<StoredScope>,
    pub after: EventCounts,
    pub arrival: u64,
}

#[derive(Serialize, Deserialize)]
pub struct StoredRecent<V> {
    pub by_number: BTreeMap<u64, V>,
    pub bytes: u64,
    pub forgotten_through: u64,
}

#[derive(Serialize, Deserialize)]
pub struct StoredNewcomer {
    pub added_at: LogIndex,
    pub earlier: BTreeMap<ReplicaId, Option<u64>>,
}
