//! The entries of the Raft log.

use super::record::Record;
use crate::format::encoding::{self, Unusable};
use crate::format::extension::Extension;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Term};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// What keeping an entry costs beyond its payload.
const ENTRY_OVERHEAD_BYTES: usize = 128;
/// The first byte of an encoded [`EntryBody::Membership`].
const MEMBERSHIP_TAG: u8 = 1;
/// An encoded [`EntryBody::Records`] with no record, which format 1 never wrote.
const START_OF_HASHING: [u8; 2] = [0, 0];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum EntryBody {
    /// Records of any streams, in causal order. With none, it starts the log's hash: see [`LogMark`].
    Records(Vec<Record>),
    Membership(MembershipChange),
}

/// A change of membership. Ids are never reused, so making one twice does no harm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum MembershipChange {
    /// Adds a learner, which has no vote until it has caught up.
    Add { id: ReplicaId, address: String },
    /// Ties a member to one data directory.
    Admit(Identity),
    /// Makes a learner a voter.
    Promote(ReplicaId),
    /// Removes a member from Raft, and puts a fence round its stream.
    Remove(ReplicaId),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub index: LogIndex,
    pub term: Term,
    /// An encoded [`EntryBody`] and then any [`Extension`]s, or nothing in the entry that opens a term.
    pub payload: Bytes,
}

/// A place in the log, with a hash of the entries up to it.
///
/// In Raft an index and a term already stand for those entries. But that rests on disks which never
/// go back, and a node whose directory was copied back can vote twice in one term.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LogMark {
    pub index: LogIndex,
    pub term: Term,
    /// A log from format 1 has none until a leader starts it, at one entry for all members.
    pub hash: Option<u64>,
}

impl LogMark {
    /// The mark of `entry`, which comes next.
    pub fn after(self, entry: &Entry) -> Self {
        let Entry { index, term, ref payload } = *entry;
        let previous = if **payload == START_OF_HASHING { Some(0) } else { self.hash };
        let hash = previous.map(|previous| {
            let place = [previous, index.0, term.0].map(u64::to_le_bytes);
            xxh3_64_with_seed(payload, xxh3_64(place.as_flattened()))
        });
        Self { index, term, hash }
    }

    pub fn has_other_hash_than(self, hash: Option<u64>) -> bool {
        self.hash.zip(hash).is_some_and(|(ours, theirs)| ours != theirs)
    }
}

impl Entry {
    pub fn body(&self) -> Result<Option<EntryBody>, Unusable> {
        if self.payload.is_empty() {
            return Ok(None);
        }
        let (body, extensions) = encoding::take(&self.payload)?;
        Extension::skip_all(extensions)?;
        if let EntryBody::Records(records) = &body {
            records.iter().try_for_each(Record::check_supported)?;
        }
        Ok(Some(body))
    }

    /// Whether these entries come right after `previous`, with no gap.
    pub fn follow(previous: LogIndex, entries: &[Self]) -> bool {
        (1..).zip(entries).all(|(count, entry)| entry.index == previous.plus(count))
    }

    pub fn changes_membership(&self) -> bool {
        self.payload.first() == Some(&MEMBERSHIP_TAG)
    }

    /// What it counts for against limits on memory.
    pub fn weight(&self) -> usize {
        self.payload.len() + ENTRY_OVERHEAD_BYTES
    }
}
