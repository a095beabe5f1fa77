//! A call that is not settled yet, and its place in causal order.

use crate::format::ids::ReplicaId;
use crate::format::log::{CallBatch, CallId, EventCounts};
use crate::format::snapshot::StoredCall;
use crate::protocol::permits::Scope;

#[derive(Debug)]
pub struct UnsettledCall {
    pub id: CallId,
    pub batch: CallBatch,
    /// One for each part.
    pub scopes: Vec<Scope>,
    /// What its origin had delivered.
    pub after: EventCounts,
    /// How many events this replica had before it.
    pub arrival: u64,
}

pub fn position(vector: &EventCounts, origin: ReplicaId) -> u64 {
    vector.get(&origin).copied().unwrap_or(0)
}

pub fn total(vector: &EventCounts) -> u64 {
    vector.values().fold(0, |sum, &count| sum.saturating_add(count))
}

impl UnsettledCall {
    pub fn to_stored(&self) -> StoredCall {
        let scopes = self.scopes.iter().map(Scope::to_stored).collect();
        StoredCall {
            id: self.id,
            batch: self.batch.clone(),
            scopes,
            after: self.after.clone(),
            arrival: self.arrival,
        }
    }

    pub fn from_stored(StoredCall { id, batch, scopes, after, arrival }: StoredCall) -> Self {
        Self {
            id,
            batch,
            scopes: scopes.into_iter().map(Scope::from_stored).collect(),
            after,
            arrival,
        }
    }
    /// Orders all calls, alike on every replica and in keeping with causality.
    pub fn rank(&self) -> (u64, ReplicaId) {
        (total(&self.after), self.id.origin)
    }

    pub fn follows(&self, other: CallId) -> bool {
        position(&self.after, other.origin) >= other.number
    }
}
