//! What nodes say to each other. Each message ends its frame, and so is open.
//!
//! Any message may be lost, repeated or overtaken. That costs bytes and time, and never safety.

use super::ids::{
    CodeVersion, ConfirmationId, Head, Identity, Incarnation, LogIndex, ReadId, ReplicaId, Seq,
    Term,
};
use super::log::{Entry, LogMark, MembershipChange, Record, Signature};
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
    Have(Box<Have>),
    /// Asks the leader how far the log reaches.
    ReadIndex {
        id: ReadId,
    },
    ReadIndexResponse {
        id: ReadId,
        index: LogIndex,
        /// The end of the leader's committed log.
        committed: LogMark,
    },
    /// Asks the leader to log a change of membership.
    Propose(MembershipChange),
    Fetch(Fetch),
    Piece(Piece),
    /// The data directory of this incarnation has no place in the cluster.
    Rejected(Incarnation, RejectReason),
    /// The leader asks every member for its digests at this index.
    Audit(LogIndex),
    /// A hash of the committed states of each type at this index.
    Digests(LogIndex, Vec<u64>),
    /// Travels behind the data sent so far. What is missing once its number is echoed was lost.
    Probe(u64),
    /// Committed entries, for a member that hears no leader.
    Committed {
        term: Term,
        previous: LogMark,
        entries: Vec<Entry>,
    },
    /// The sender is alive, and in a long round that began in this term.
    Busy(Term),
}

/// What the sender has. Each member tells every other on each tick.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Have {
    /// How much of each stream it has received.
    pub streams: Vec<(ReplicaId, Seq)>,
    /// Where the receiver's own stream ends there.
    pub yours: Head,
    /// How much of each stream it has applied.
    pub applied: Vec<(ReplicaId, Head)>,
    /// The end of its committed log.
    pub committed: LogMark,
    /// The number of a probe that has come since the last of these messages.
    pub echo: Option<u64>,
    /// Whether it asks the receiver for committed entries.
    pub wants_log: bool,
}

/// Asks for what follows `offset` in a snapshot that the receiver has offered.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fetch {
    pub index: LogIndex,
    pub offset: u64,
    /// It goes up when a piece was lost, and so asks for all from `offset` again.
    pub attempt: u32,
}

/// A part of a snapshot. An empty one only says how much has been sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Piece {
    pub index: LogIndex,
    pub offset: u64,
    pub attempt: u32,
    pub last: bool,
    pub bytes: Bytes,
}

impl Message {
    /// About how much memory it takes.
    pub fn weight(&self) -> usize {
        self.content_bytes() + 2 * size_of::<Self>()
    }

    /// The part of its weight that varies.
    pub fn content_bytes(&self) -> usize {
        match self {
            Self::Raft { body: Raft::Append { entries, .. }, .. }
            | Self::Committed { entries, .. } => entries.iter().map(Entry::weight).sum(),
            Self::Records(records) => records.iter().map(Record::weight).sum(),
            Self::Piece(piece) => piece.bytes.len(),
            Self::Have(have) => size_of_val(&have.streams[..]) + size_of_val(&have.applied[..]),
            Self::Propose(MembershipChange::Add { address, .. }) => address.len(),
            Self::Raft { .. } | Self::ReadIndex { .. } | Self::ReadIndexResponse { .. } => 0,
            Self::Digests(_, digests) => size_of_val(digests.as_slice()),
            Self::Propose(_) | Self::Fetch(_) | Self::Rejected(..) | Self::Audit(_) => 0,
            Self::Probe(_) | Self::Busy(_) => 0,
        }
    }

    /// Whether it carries data, or must stay behind the data before it. Any other may overtake.
    #[cfg(any(feature = "net", feature = "sim"))]
    pub fn is_bulk(&self) -> bool {
        match self {
            Self::Raft { body, .. } => matches!(body, Raft::Append { .. }),
            Self::Records(_) | Self::Committed { .. } | Self::Piece(_) | Self::Probe(_) => true,
            Self::Have(_) | Self::Fetch(_) | Self::Busy(_) | Self::Rejected(..) => false,
            Self::ReadIndex { .. } | Self::ReadIndexResponse { .. } | Self::Propose(_) => false,
            Self::Audit(_) | Self::Digests(..) => false,
        }
    }
}

/// The messages of Raft that a peer may send. Proposals and local events are not among them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Raft {
    Append {
        previous: LogMark,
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
        /// The hash of the leader's log up to `commit`.
        commit_hash: Option<u64>,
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
    /// It has applied other calls than the leader has, at the same place in the log or in a stream.
    Forked,
}

/// Messages, each with its addressee.
pub type Outbox = Vec<(ReplicaId, Message)>;
