//! Finds the calls that are *closed*: stable, like all the unsettled calls that go before them.
//!
//! Edges are never taken away. So a stable call that has an unstable one before it need not be
//! looked at again until that is stable too, and a long tail costs nothing while it waits.
//! What is found does not depend on what is remembered here.

use super::buckets::Buckets;
use super::call::{UnsettledCall, position};
use super::graph::{node_of, partition_point_near};
use super::groups::Groups;
use crate::format::ids::ReplicaId;
use crate::format::log::{CallId, EventCounts};
use hamsaz_core::plan::Commit;
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

/// The unsettled calls, by id and by bucket.
#[derive(Clone, Debug, Default)]
pub struct Tail {
    pub calls: BTreeMap<CallId, Arc<UnsettledCall>>,
    pub buckets: Buckets,
}

impl Tail {
    pub fn insert(&mut self, call: Arc<UnsettledCall>) {
        self.buckets.insert(&call);
        self.calls.insert(call.id, call);
    }

    pub fn remove(&mut self, call: &UnsettledCall) {
        self.buckets.remove(call);
        self.calls.remove(&call.id);
    }

    /// The calls of an origin whose numbers are greater than `number`.
    pub fn after(
        &self,
        origin: ReplicaId,
        number: u64,
    ) -> impl Iterator<Item = &Arc<UnsettledCall>> {
        let first = CallId { origin, number: number.saturating_add(1) };
        self.calls.range(first..=CallId { origin, number: u64::MAX }).map(|(_, call)| call)
    }
}

/// A call that is not closed, and goes before another. Of several, the latest is likely to be the
/// last to close, so they are compared by rank.
type Blocker = ((u64, ReplicaId), CallId);

#[derive(Clone, Debug, Default)]
pub struct Closing {
    /// The events that were stable at the last look.
    examined: EventCounts,
    /// The stable calls that are not closed, by their blocker.
    waiting: BTreeMap<CallId, Vec<Arc<UnsettledCall>>>,
    /// The same calls, by bucket.
    blocked: Buckets,
    /// The closed calls that wait for an election.
    pub held: Vec<Arc<UnsettledCall>>,
}

impl Closing {
    /// Gives the closed calls. Those that are not settled now must be put into `held`.
    pub fn close(&mut self, tail: &Tail, stable: &EventCounts, commit: Commit) -> Groups {
        let mut groups = Groups::of(self.take_candidates(tail, stable), commit);
        let candidates = groups.calls();
        let blocker = |call: &Arc<_>| self.blocker_of(call, candidates, tail, stable, commit);
        let blockers: Vec<_> = candidates.iter().map(blocker).collect();
        if blockers.iter().all(Option::is_none) {
            return groups;
        }
        let blockers = groups.greatest_before(blockers);
        for (call, blocker) in candidates.iter().zip(&blockers) {
            if let Some((_, id)) = *blocker {
                self.waiting.entry(id).or_default().push(call.clone());
                self.blocked.insert(call);
            }
        }
        groups.retain(|node| blockers[node].is_none());
        groups
    }

    /// Notes that a call has left the tail without being closed.
    pub fn forget(&mut self, id: CallId) {
        if self.waiting.contains_key(&id) {
            *self = Self::default();
        }
    }

    /// The stable calls that are not known to be blocked, sorted by id.
    fn take_candidates(&mut self, tail: &Tail, stable: &EventCounts) -> Vec<Arc<UnsettledCall>> {
        if self.examined.iter().any(|(&origin, &count)| position(stable, origin) < count) {
            *self = Self::default();
        }
        let mut candidates = mem::take(&mut self.held);
        for (&origin, &count) in stable {
            let examined = self.examined.insert(origin, count).unwrap_or(0);
            let calls = tail.after(origin, examined).take_while(|call| call.id.number <= count);
            candidates.extend(calls.cloned());
        }
        let first_woken = candidates.len();
        let mut next = 0;
        while !self.waiting.is_empty() && next < candidates.len() {
            candidates.extend(self.waiting.remove(&candidates[next].id).into_iter().flatten());
            next += 1;
        }
        // A strand gives up its calls fastest from the front.
        candidates[first_woken..].sort_by_key(|call| call.id);
        candidates[first_woken..].iter().for_each(|call| self.blocked.remove(call));
        candidates.sort_by_key(|call| call.id);
        candidates
    }

    /// A call that goes directly before `call`, and is no candidate.
    fn blocker_of(
        &self,
        call: &UnsettledCall,
        candidates: &[Arc<UnsettledCall>],
        tail: &Tail,
        stable: &EventCounts,
        commit: Commit,
    ) -> Option<Blocker> {
        let mut latest = None;
        let mut note = |other: &UnsettledCall| latest = latest.max(Some((other.rank(), other.id)));
        for &link in &call.links {
            let goes_after = |other: &UnsettledCall| call.goes_after(other, link, commit);
            for strand in tail.buckets.strands(link.bucket) {
                let first = strand.count_through(position(stable, strand.origin));
                let unstable = |at: usize| &*strand.calls[first + at].1;
                let count = strand.calls.len() - first;
                let before = partition_point_near(0, count, |at| goes_after(unstable(at)));
                before.checked_sub(1).map(unstable).into_iter().for_each(&mut note);
            }
            let firsts = self.blocked.strands(link.bucket).iter().map(|strand| &*strand.calls[0].1);
            firsts.filter(|first| goes_after(first)).for_each(&mut note);
        }
        let required = call.batch.requires.iter().filter(|&&id| node_of(candidates, id).is_none());
        required.filter_map(|id| tail.calls.get(id)).for_each(|other| note(other));
        latest
    }
}
