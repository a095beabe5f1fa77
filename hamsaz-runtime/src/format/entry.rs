//! The entries of the replicated log. This is a stored format.

use super::encoding::{self, Malformed};
use super::ids::LogIndex;
use super::record::Record;
use crate::protocol::members::MembershipChange;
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub index: LogIndex,
    pub term: u64,
    /// An encoded command, or nothing in the entry that opens a term.
    pub payload: Bytes,
}

impl Entry {
    pub fn command(&self) -> Result<Option<EntryBody>, Malformed> {
        (!self.payload.is_empty()).then(|| encoding::decode(&self.payload)).transpose()
    }

    pub fn changes_membership(&self) -> bool {
        self.payload.first() == Some(&MEMBERSHIP_TAG)
    }

    /// What it counts for against limits on memory.
    pub fn weight(&self) -> usize {
        self.payload.len() + ENTRY_OVERHEAD_BYTES
    }
}
