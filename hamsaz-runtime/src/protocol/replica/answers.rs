//! The callers whose operations are in this replica's stream, and wait for the log to get there.

use super::waiters::{Goal, Waiters};
use crate::format::client::{Failure, Path, Reply};
use crate::format::ids::{ReplicaId, Seq};
use crate::format::snapshot::RequestId;
use crate::object::Cause;
use crate::object::codec::Encoded;
use crate::protocol::committed::{CommittedState, Decision};
use crate::protocol::op::{Millis, Replies, Waiter};
use std::collections::{BTreeMap, VecDeque};

pub struct Answers {
    me: ReplicaId,
    /// Those who wait for a record to be logged, in the order of the stream.
    unlogged: VecDeque<(Waiter, Seq, Awaited)>,
    /// Those whose request is logged, and waits for a permit to come back.
    deferred: BTreeMap<RequestId, Waiter>,
}

/// What a caller gets once its record is logged.
pub enum Awaited {
    /// The decision on the record's request at this position.
    Decision(u32),
    /// The value of a local call, which was held back until now.
    Value(Encoded, Path),
    /// Nothing yet: a flush also waits for the decisions on all requests up to the record.
    Flush,
    Done,
}

impl Answers {
    pub fn new(me: ReplicaId) -> Self {
        Self { me, unlogged: VecDeque::new(), deferred: BTreeMap::new() }
    }

    pub fn add(&mut self, waiter: Waiter, seq: Seq, awaited: Awaited) {
        self.unlogged.push_back((waiter, seq, awaited));
    }

    pub fn is_empty(&self) -> bool {
        self.unlogged.is_empty() && self.deferred.is_empty()
    }

    /// Answers those who waited for the stream to be logged up to `through`, the record that
    /// `decisions` are on. Flushes go on to `waiters`.
    pub fn on_logged(
        &mut self,
        through: Seq,
        decisions: Vec<Decision>,
        waiters: &mut Waiters,
        replies: &mut Replies,
    ) {
        let mut decisions = (0..).zip(decisions);
        while let Some((waiter, seq, awaited)) = self.unlogged.pop_front_if(|it| it.1 <= through) {
            match awaited {
                Awaited::Done => replies.push((waiter.op, Ok(Reply::Done))),
                Awaited::Flush => waiters.add(waiter, Goal::Decided(seq)),
                Awaited::Value(value, path) => {
                    replies.push((waiter.op, Ok(Reply::Judged(Ok(value), path))))
                }
                Awaited::Decision(nth) => {
                    // Callers who have timed out leave gaps, and a snapshot brings no decisions.
                    let decision = decisions.find(|(position, _)| *position == nth);
                    let decision = decision.map_or(Decision::Deferred, |(_, decision)| decision);
                    let id = RequestId { origin: self.me, seq, nth };
                    self.decide(waiter, id, decision, Path::Ordered, replies);
                }
            }
        }
    }

    /// Takes the decision on a request that was deferred.
    pub fn on_late_decision(&mut self, id: RequestId, decision: Decision, replies: &mut Replies) {
        if let Some(waiter) = self.deferred.remove(&id) {
            self.decide(waiter, id, decision, Path::Recall, replies);
        }
    }

    fn decide(
        &mut self,
        waiter: Waiter,
        id: RequestId,
        decision: Decision,
        path: Path,
        replies: &mut Replies,
    ) {
        let answer = match decision {
            Decision::Judged(verdict) | Decision::Repeated(verdict) => {
                Ok(Reply::Judged(verdict, path))
            }
            Decision::TooOld => Err(Failure::TooOld),
            Decision::QueueFull => {
                let why = "too many calls wait for permits; `remove_node` frees a dead node's";
                Err(Failure::Unavailable(Cause::Overloaded, why.into()))
            }
            Decision::Granted | Decision::TimerEnded => Ok(Reply::Done),
            Decision::Deleted => Err(Failure::deleted()),
            Decision::Deferred => {
                self.deferred.insert(id, waiter);
                return;
            }
        };
        replies.push((waiter.op, answer));
    }

    /// Follows a jump to a peer's snapshot. That holds the effects of requests and not their
    /// verdicts, so a request that it has decided ends as unknown.
    pub fn on_snapshot(
        &mut self,
        committed: &CommittedState,
        waiters: &mut Waiters,
        replies: &mut Replies,
    ) {
        self.on_logged(committed.head(self.me).seq, Vec::new(), waiters, replies);
        let is_deferred = |id| committed.waiting_objects().any(|it| it.permits.is_deferred(id));
        for (_, waiter) in self.deferred.extract_if(.., |&id, _| !is_deferred(id)) {
            let why = "it was judged in a part of the log that this node got as a snapshot";
            replies.push((waiter.op, Err(Failure::Unknown(Cause::Other, why.into()))));
        }
    }

    pub fn take_expired(&mut self, now: Millis) -> Vec<Waiter> {
        let mut expired = Vec::new();
        self.unlogged.retain(|(waiter, ..)| waiter.outlasts(now, &mut expired));
        self.deferred.retain(|_, waiter| waiter.outlasts(now, &mut expired));
        expired
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::waiter;

    #[test]
    fn each_caller_gets_its_own_decision_although_an_earlier_one_has_given_up() {
        let me = ReplicaId(1);
        let mut answers = Answers::new(me);
        let mut replies = Replies::new();
        for nth in 0..3 {
            answers.add(waiter(nth as usize + 1), Seq(5), Awaited::Decision(nth));
        }
        assert_eq!(answers.take_expired(waiter(1).deadline).len(), 1);
        let value = |byte| Ok(Encoded::from_slice(&[byte]));
        let decisions =
            vec![Decision::Judged(value(1)), Decision::Deferred, Decision::Judged(value(3))];
        answers.on_logged(Seq(5), decisions, &mut Waiters::new(me), &mut replies);
        answers.on_late_decision(
            RequestId { origin: me, seq: Seq(5), nth: 1 },
            Decision::Judged(value(2)),
            &mut replies,
        );
        let judged = |op, byte, path| (waiter(op).op, Ok(Reply::Judged(value(byte), path)));
        assert_eq!(replies, [judged(3, 3, Path::Ordered), judged(2, 2, Path::Recall)]);
        assert!(answers.is_empty());
    }
}
