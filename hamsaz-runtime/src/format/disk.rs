//! The values in a data directory.
//!
//! A reader skips what follows the value in a row or a write, so a later release can append fields.
//! The rows of entries and records are the exception, as those have extensions of their own.

use super::ids::{GroupId, Identity, Incarnation, LogIndex, ReplicaId, Term, Vector};
use super::log::{Entry, Record};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The peers that have spoken in Raft and whose incarnations the log does not hold yet.
pub type PeerIncarnations = BTreeMap<ReplicaId, Incarnation>;

/// Whose directory this is. In its row it follows the directory's version. This struct is open.
#[derive(Debug, Serialize, Deserialize)]
pub struct Owner {
    pub cluster: String,
    pub identity: Identity,
    pub wal_blocks: usize,
}

/// What Raft must remember beside its entries. It is in the middle of a [`WalRecord`], so it is closed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HardState {
    pub term: Term,
    /// The id of the node that got this replica's vote in `term`, or 0.
    pub vote: u64,
    pub commit: LogIndex,
}

/// The snapshot that the stored log starts from. This struct is open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SnapshotBase {
    pub index: LogIndex,
    pub length: u64,
    /// The files that hold its bytes, in order. Format 1 has none, and keeps the bytes in rows.
    pub segments: Vec<StoredSegment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SegmentName(pub u64);

/// One file of a snapshot. This struct is closed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredSegment {
    pub name: SegmentName,
    pub length: u64,
    /// The XXH3 of its bytes, by which the next snapshot finds that it can share the file.
    pub hash: u64,
}

/// One round's changes to the rows of one group, in the write-ahead file. This struct is open.
#[derive(Serialize, Deserialize)]
pub struct WalRecord {
    pub hard_state: Option<HardState>,
    /// Stored entries from this index on are void.
    pub void_from: Option<LogIndex>,
    pub entries: Vec<Entry>,
    pub records: Vec<Record>,
    /// Stored records up to these positions are now in the log.
    pub logged: Vector,
    pub peer_incarnations: Option<PeerIncarnations>,
    /// Format 1 ends before this field, and so reads as the first group.
    pub group: GroupId,
}
