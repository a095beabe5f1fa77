//! A call that is not settled yet, and its place in causal order.

use super::relations::{BucketId, Link, Precedence, Relations};
use crate::format::ids::ReplicaId;
use crate::format::log::{CallBatch, CallId, EventCounts};
use crate::format::snapshot::StoredCall;
use crate::protocol::permits::{Scope, Scopes};
use hamsaz_core::plan::Commit;
use smallvec::SmallVec;

/// How many events of each origin come before a call.
pub type Past = SmallVec<[(ReplicaId, u64); 3]>;

#[derive(Debug)]
pub struct UnsettledCall {
    pub id: CallId,
    pub batch: CallBatch,
    /// One for each part, or several if its keys are computed.
    pub scopes: Scopes,
    /// The buckets that it lies in.
    pub buckets: SmallVec<[BucketId; 2]>,
    /// The buckets of the calls that it is related to.
    pub links: SmallVec<[Link; 2]>,
    /// How many events this replica had before it.
    pub arrival: u64,
    /// What its origin had delivered.
    after: Past,
    /// The sum of those counts.
    depth: u64,
}

pub fn position(vector: &EventCounts, origin: ReplicaId) -> u64 {
    vector.get(&origin).copied().unwrap_or(0)
}

pub fn total(vector: &EventCounts) -> u64 {
    vector.values().fold(0, |sum, &count| sum.saturating_add(count))
}

impl UnsettledCall {
    pub fn new(
        relations: &Relations,
        id: CallId,
        batch: CallBatch,
        scopes: Scopes,
        after: Past,
        arrival: u64,
    ) -> Self {
        Self {
            id,
            batch,
            buckets: relations.buckets_of(&scopes),
            links: relations.links_of(&scopes),
            scopes,
            arrival,
            depth: after.iter().fold(0, |sum, &(_, count)| count.saturating_add(sum)),
            after,
        }
    }

    pub fn to_stored(&self) -> StoredCall {
        StoredCall {
            id: self.id,
            batch: self.batch.clone(),
            scopes: self.scopes.iter().map(Scope::to_stored).collect(),
            after: self.after.iter().copied().collect(),
            arrival: self.arrival,
        }
    }

    pub fn from_stored(relations: &Relations, stored: StoredCall) -> Self {
        let StoredCall { id, batch, scopes, after, arrival } = stored;
        let scopes = scopes.into_iter().map(Scope::from_stored).collect();
        Self::new(relations, id, batch, scopes, after.into_iter().collect(), arrival)
    }

    /// Orders all calls, alike on every replica and in keeping with causality.
    pub fn rank(&self) -> (u64, ReplicaId) {
        (self.depth, self.id.origin)
    }

    /// How many events of an origin come before it.
    #[inline]
    pub fn seen_of(&self, origin: ReplicaId) -> u64 {
        self.after.iter().find(|(other, _)| *other == origin).map_or(0, |&(_, count)| count)
    }

    #[inline]
    pub fn follows(&self, other: CallId) -> bool {
        self.seen_of(other.origin) >= other.number
    }

    /// Whether no other call can make a difference to it, nor it to any other.
    pub fn is_unrelated(&self) -> bool {
        self.links.is_empty() && self.batch.requires.is_empty()
    }

    /// Whether `other`, a call in the bucket of `link`, goes before it or into one group with it. In
    /// each origin's part of a bucket, that is true of the calls up to some point and of no later one.
    #[inline]
    pub fn goes_after(&self, other: &Self, link: Link, commit: Commit) -> bool {
        let yields = || match (link.precedence, commit) {
            (Precedence::TheirsFirst | Precedence::Neither, _) => true,
            (Precedence::OwnFirst, _) => false,
            // The vote is to choose their order, so they share a group.
            (Precedence::Either, Commit::Vote) => true,
            (Precedence::Either, Commit::Stable | Commit::Majority) => other.rank() < self.rank(),
        };
        self.follows(other.id) || (yields() && other.id != self.id && !other.follows(self.id))
    }
}
