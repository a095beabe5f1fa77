//! The operations that cannot go into this replica's stream yet.
//!
//! A queued operation has had no effect, so its timeout is `Unavailable` and never `Unknown`.

use crate::format::client::AtomicRequest;
use crate::format::ids::{ObjectId, Seq};
use crate::format::log::{Creation, FeedChange, PermitPolicy, UploadEvent};
use crate::protocol::op::{Millis, Submission, Waiter};
use std::collections::VecDeque;
use std::mem;

pub struct QueuedCall {
    pub waiter: Waiter,
    pub work: Work,
    pub waits_through: Option<Horizon>,
}

/// The latest requests that a call waits for. It waits for no later one, or a steady flow of
/// requests could keep it waiting for ever.
#[derive(Clone, Copy)]
pub struct Horizon {
    /// Those in this replica's records up to here.
    pub own: Seq,
    /// The deferred ones of other replicas, up to this number.
    pub deferred: u64,
}

pub enum Work {
    Call(Submission),
    Flush,
    SetPolicy(ObjectId, PermitPolicy),
    Atomic(Box<AtomicRequest>),
    Create(Box<Creation>),
    Upload(Box<UploadEvent>),
    Delete(ObjectId),
    ChangeFeed(Box<FeedChange>),
}

/// What a queued operation waits for.
#[derive(Clone, Copy)]
pub enum Blocker {
    /// For the replica to take calls at all, or just for its turn.
    Turn,
    /// It needs the log, which has no leader.
    Leader,
    /// It is under a permit, and conflicts with undecided requests: of this same replica, or of
    /// one that it lends the key to.
    OwnRequests,
    /// For the cluster to change its code or plan.
    Upgrade,
}

/// One queue for each [`Blocker`].
#[derive(Default)]
pub struct CallQueue([VecDeque<QueuedCall>; 4]);

impl CallQueue {
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(VecDeque::is_empty)
    }

    pub fn behind(&self, blocker: Blocker) -> &VecDeque<QueuedCall> {
        &self.0[blocker as usize]
    }

    pub fn push(&mut self, blocker: Blocker, call: QueuedCall) {
        self.0[blocker as usize].push_back(call);
    }

    /// The next operation whose turn it is.
    pub fn pop(&mut self) -> Option<QueuedCall> {
        self.0[Blocker::Turn as usize].pop_front()
    }

    /// Gives those behind `blocker` another turn, ahead of newer operations.
    pub fn retry(&mut self, blocker: Blocker) {
        while let Some(call) = self.0[blocker as usize].pop_back() {
            self.0[Blocker::Turn as usize].push_front(call);
        }
    }

    pub fn take_expired(&mut self, blocker: Blocker, now: Millis) -> Vec<Waiter> {
        let mut expired = Vec::new();
        self.0[blocker as usize].retain(|call| call.waiter.outlasts(now, &mut expired));
        expired
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = Waiter> {
        self.0.iter_mut().flat_map(mem::take).map(|call| call.waiter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::waiter;

    #[test]
    fn retried_operations_keep_their_order_and_go_before_newer_ones() {
        let mut queue = CallQueue::default();
        for (op, blocker) in
            [(1, Blocker::Leader), (2, Blocker::Leader), (3, Blocker::Leader), (4, Blocker::Turn)]
        {
            queue.push(
                blocker,
                QueuedCall { waiter: waiter(op), work: Work::Flush, waits_through: None },
            );
        }
        assert_eq!(queue.take_expired(Blocker::Leader, waiter(1).deadline).len(), 1);
        queue.retry(Blocker::Leader);
        assert!(std::iter::from_fn(|| queue.pop()).map(|it| it.waiter.op.0).eq([2, 3, 4]));
        assert!(queue.is_empty());
    }
}
