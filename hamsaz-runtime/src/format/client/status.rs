//! What a node says of itself. The public `Status` is made from a [`NodeReport`], and explains it.

use crate::format::encoding::{Open, is_default};
use crate::format::ids::{ClusterId, CodeVersion, LogIndex, ReplicaId, Seq};
use serde::{Deserialize, Serialize};

/// Whether a client is well served at a node, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Health {
    Healthy,
    /// It cannot have a call ordered now.
    NoQuorum,
    /// It takes no more calls.
    Leaving,
}

/// How far a replica has got. It ends the open [`Welcome`](super::Welcome), so it is closed itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    pub cluster: Option<ClusterId>,
    pub log_index: LogIndex,
    /// The last record of its own stream.
    pub own_seq: Seq,
    pub health: Health,
}

/// This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodeReport {
    pub id: ReplicaId,
    pub leader: Option<ReplicaId>,
    pub log_index: LogIndex,
    pub backlog_bytes: usize,
    pub policy: String,
    pub calls_awaiting_permits: usize,
    pub unsettled_calls: usize,
    pub types: Vec<Open<TypeReport>>,
    pub members: Vec<Open<MemberReport>>,
    pub problems: Vec<String>,
    pub alarms: Vec<String>,
    pub clients: usize,
    /// It reads as empty where it is left out. Once a field follows it, it must always be written.
    #[serde(skip_serializing_if = "is_default")]
    pub pending: PendingReport,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PendingReport {
    pub atomic_calls: usize,
    pub deletions: usize,
    pub upload_bytes: u64,
}

/// This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TypeReport {
    pub name: String,
    pub version: Option<CodeVersion>,
    pub objects: usize,
    pub pending_upgrade: Option<String>,
    pub pending_plan: Option<String>,
    pub missing_conflicts: Vec<(String, String)>,
    /// It reads as empty where it is left out. Once a field follows it, it must always be written.
    #[serde(skip_serializing_if = "is_default")]
    pub side_effects: SideEffectReport,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SideEffectReport {
    pub timers: usize,
    pub rejected_timers: u64,
    pub latest_rejected_timers: Vec<String>,
    pub events: usize,
    pub event_bytes: u64,
    pub consumers: usize,
    pub consumer_lag: usize,
    pub consumers_past_retention: usize,
}

/// This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemberReport {
    pub id: ReplicaId,
    pub address: String,
    pub votes: bool,
    pub reachable: bool,
    pub has_newer_code: bool,
    pub permits: u64,
    pub lag: Option<u64>,
    pub compared_at: Option<LogIndex>,
}
