//! Answers the callers whose calls are in this replica's stream, as the log gets to them.

use super::Core;
use crate::format::ids::{Millis, Seq};
use crate::object::codec::Encoded;
use crate::protocol::committed::Decision;
use crate::protocol::op::{Outcome, Path, Waiter};
use crate::protocol::permits::RequestId;
use std::collections::{BTreeMap, VecDeque};

#[derive(Default)]
pub(super) struct Answers {
    /// Those who wait for a record to be logged, in the order of the stream.
    unlogged: VecDeque<(Waiter, Seq, Awaited)>,
    /// Those whose request is logged, and waits for a permit to come back.
    deferred: BTreeMap<RequestId, Waiter>,
}

pub(super) enum Awaited {
    /// The decision on the record's request at this position.
    Decision(u32),
    /// Nothing more: the call was applied, and gave this value.
    Value(Encoded, Path),
    /// The decisions on all requests up to the record.
    Flush,
    Done,
}

impl Answers {
    pub fn add(&mut self, waiter: Waiter, seq: Seq, awaited: Awaited) {
        self.unlogged.push_back((waiter, seq, awaited));
    }

    pub fn is_empty(&self) -> bool {
        self.unlogged.is_empty() && self.deferred.is_empty()
    }
}

impl Core {
    pub(super) fn reply(&mut self, waiter: Waiter, outcome: Outcome) {
        self.out.replies.push((waiter.op, outcome));
    }

    /// Answers those who waited for this replica's stream to be logged up to `through`.
    pub(super) fn answer_logged(&mut self, through: Seq, decisions: Vec<Decision>) {
        let mut decisions = (0..).zip(decisions);
        while self.answers.unlogged.front().is_some_and(|&(_, seq, _)| seq <= through) {
            let Some((waiter, seq, awaited)) = self.answers.unlogged.pop_front() else { break };
            match awaited {
                Awaited::Done => self.reply(waiter, Outcome::Done),
                Awaited::Flush => self.wait_for_decisions(waiter, seq),
                Awaited::Value(value, path) => self.reply(waiter, Outcome::Judged(Ok(value), path)),
                Awaited::Decision(nth) => {
                    let decision = decisions.find(|(position, _)| *position == nth);
                    let decision = decision.map_or(Decision::Deferred, |(_, decision)| decision);
                    self.answer(
                        waiter,
                        RequestId { origin: self.me.id, seq, nth },
                        decision,
                        Path::Ordered,
                    );
                }
            }
        }
    }

    pub(super) fn answer_late(&mut self, id: RequestId, decision: Decision) {
        if let Some(waiter) = self.answers.deferred.remove(&id) {
            self.answer(waiter, id, decision, Path::Recall);
        }
    }

    fn answer(&mut self, waiter: Waiter, id: RequestId, decision: Decision, path: Path) {
        let outcome = match decision {
            Decision::Judged(verdict) | Decision::Repeated(verdict) => {
                Outcome::Judged(verdict, path)
            }
            Decision::TooOld => Outcome::TooOld,
            Decision::QueueFull => Outcome::Unavailable(format!(
                "too many calls wait for permits: {}",
                self.obstacle()
            )),
            Decision::Granted => Outcome::Done,
            Decision::Deferred => {
                self.answers.deferred.insert(id, waiter);
                return;
            }
        };
        self.reply(waiter, outcome);
    }

    /// A snapshot holds the effects of requests, and not their verdicts.
    pub(super) fn answer_from_snapshot(&mut self) {
        self.answer_logged(self.committed.head(self.me.id).seq, Vec::new());
        for (id, waiter) in std::mem::take(&mut self.answers.deferred) {
            if self.committed.waiting_objects().any(|object| object.permits.is_deferred(id)) {
                self.answers.deferred.insert(id, waiter);
            } else {
                let why = "it was judged in a part of the log that this node got as a snapshot";
                self.reply(waiter, Outcome::Unknown(why.into()));
            }
        }
    }

    pub(super) fn expire_answers(&mut self, now: Millis) {
        let mut expired = Vec::new();
        self.answers.unlogged.retain(|(waiter, ..)| waiter.outlasts(now, &mut expired));
        self.answers.deferred.retain(|_, waiter| waiter.outlasts(now, &mut expired));
        for waiter in expired {
            let why = format!("timed out waiting for the log: {}", self.obstacle());
            self.reply(waiter, Outcome::Unknown(why));
        }
    }
}
