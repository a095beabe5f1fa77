//! What nodes say to each other. Each message ends its frame, and so is open.
//!
//! Any message may be lost, repeated or overtaken.

use super::ids::{
    CodeVersion, ConfirmationId, Head, Identity, Incarnation, LogIndex, ReadId, ReplicaId, Seq,
    Term,
};
use super::log::{Entry, MembershipChange, Record, Signature};
use super::snapshot::ClusterIdentity;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What two nodes tell each other before any message. This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerHello {
    pub cluster: String,
    /// `None` from a node that is waiting to join.
    pub cluster_identity: Option<ClusterIdentity>,
    pub identity: Identity,
    /// The code that its program has.
    pub code: Vec<Signature>,
    /// The version in force of each type, as far as it has got in the log.
    pub running: BTreeMap<String, CodeVersion>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    Raft {
        term: Term,
        body: Raft,
    },
    /// Records that are not in the log yet, the sender's own or relayed.
    Records(Vec<Record>),
    /// How much of each stream the sender has, and where the receiver's own stream ends there.
    Have {
        streams: Vec<(ReplicaId, Seq)>,
        yours: Head,
    },
    /// Asks the leader how far the log reaches.
    ReadIndex {
        id: ReadId,
    },
    ReadIndexResponse {
        id: ReadId,
        index: LogIndex,
    },
    /// Asks the leader to log a change of membership.
    Propose(MembershipChange),
    /// Asks for a piece of a snapshot that the receiver has offered.
    Fetch {
        index: LogIndex,
        offset: u64,
    },
    Piece {
        index: LogIndex,
        offset: u64,
        last: bool,
        bytes: Bytes,
    },
    /// The data directory of this incarnation has no place in the cluster.
    Rejected(Incarnation, RejectReason),
    /// The leader asks every member for its digests at this index.
    Audit(LogIndex),
    /// A hash of the committed states of each type at this index.
    Digests(LogIndex, Vec<u64>),
}

impl Message {
    /// About how much memory it takes.
    pub fn weight(&self) -> usize {
        let content = match self {
            Self::Raft { body: Raft::Append { entries, .. }, .. } => {
                entries.iter().map(Entry::weight).sum()
            }
            Self::Records(records) => records.iter().map(Record::weight).sum(),
            Self::Piece { bytes, .. } => bytes.len(),
            Self::Have { streams, .. } => size_of_val(streams.as_slice()),
            Self::Propose(MembershipChange::Add { address, .. }) => address.len(),
            Self::Raft { .. } | Self::ReadIndex { .. } | Self::ReadIndexResponse { .. } => 0,
            Self::Digests(_, digests) => size_of_val(digests.as_slice()),
            Self::Propose(_) | Self::Fetch { .. } | Self::Rejected(..) | Self::Audit(_) => 0,
        };
        content + 2 * size_of::<Self>()
    }
}

/// The messages of Raft that a peer may send. Proposals and local events are not among them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Raft {
    Append {
        previous: LogPosition,
        entries: Vec<Entry>,
        commit: LogIndex,
    },
    /// A rejection has a hint of where the logs may agree.
    AppendResponse {
        index: LogIndex,
        commit: LogIndex,
        reject_hint: Option<LogPosition>,
    },
    /// RequestVote, or PreVote. With `transfer` the leader has asked for this election.
    Vote {
        pre_vote: bool,
        transfer: bool,
        last: LogPosition,
        commit: LogPosition,
    },
    VoteResponse {
        pre_vote: bool,
        granted: bool,
        commit: LogPosition,
    },
    Heartbeat {
        commit: LogIndex,
        read: Option<ConfirmationId>,
    },
    HeartbeatResponse {
        commit: LogIndex,
        read: Option<ConfirmationId>,
    },
    /// The receiver is too far behind for entries, and should fetch the snapshot at this index.
    SnapshotAvailable(LogIndex),
    /// The leader is leaving, and the receiver should stand for election now.
    TimeoutNow,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogPosition {
    pub index: LogIndex,
    pub term: Term,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum RejectReason {
    /// It was removed, and the log holds its stream up to here.
    Removed { end: Seq },
    /// Its id belongs to another data directory.
    Impostor,
}

/// Messages, each with its addressee.
pub type Outbox = Vec<(ReplicaId, Message)>;
