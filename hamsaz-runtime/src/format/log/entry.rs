//! The entries of the Raft log.

use super::record::Record;
use crate::format::encoding::{self, Unusable};
use crate::format::extension::Extension;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Term};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// What keeping an entry costs beyond its payload.
const ENTRY_OVERHEAD_BYTES: usize = 128;
/// The first byte of an encoded [`EntryBody::Membership`].
const MEMBERSHIP_TAG: u8 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum EntryBody {
    /// Records of any streams, in causal order.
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
