//! The way of a call, from its submission into this replica's stream and on to its answer.

use super::Core;
use crate::protocol::encoding;
use crate::protocol::ids::{Millis, ReplicaId, Seq};
use crate::protocol::ledger::Decision;
use crate::protocol::op::{Op, OpId, Outcome, Path, Route, Submission, Waiter};
use crate::protocol::record::{Action, Header, Invocation, KeptCall, RECORD_BYTES_TARGET, Record};
use std::collections::{BTreeSet, VecDeque};

#[derive(Default)]
pub(super) struct Calls {
    /// The encoded actions of the record that is being filled.
    open: Vec<u8>,
    open_requests: usize,
    /// The fences acknowledged since the start. Doing it again after a restart is harmless.
    acknowledged_fences: BTreeSet<ReplicaId>,
    /// Calls that cannot start yet. They are in no stream, so giving up on them is certain.
    held_local: VecDeque<(Waiter, Submission)>,
    /// The same for requests, which also need a leader. `None` is a flush that waits its turn.
    held_ordered: VecDeque<(Waiter, Option<Submission>)>,
    /// Those who wait for a record of this replica to be logged, in the order of the stream.
    unlogged: VecDeque<(Waiter, Seq, Awaited)>,
}

enum Awaited {
    /// The decision on the record's request at this position.
    Decision(usize),
    /// Nothing more: the call was applied, and gave this value.
    Value(Vec<u8>),
    Flush,
}

impl Calls {
    pub fn open_bytes(&self) -> usize {
        self.open.len()
    }

    pub fn take_held(&mut self) -> impl Iterator<Item = OpId> {
        let local = self.held_local.drain(..).map(|(waiter, _)| waiter.op);
        local.chain(self.held_ordered.drain(..).map(|(waiter, _)| waiter.op))
    }
}

impl Core {
    /// Starts an operation. Exactly one reply to it follows, unless the replica stops.
    pub fn submit(&mut self, waiter: Waiter, op: Op) {
        match op {
            Op::Call(call) => self.submit_call(waiter, call),
            Op::Flush if self.calls.held_local.is_empty() && self.calls.held_ordered.is_empty() => {
                self.start_flush(waiter);
            }
            Op::Flush => self.calls.held_ordered.push_back((waiter, None)),
            Op::Latest => self.wait_for_latest(waiter),
            Op::Reach(frontier) => self.wait_for_frontier(waiter, frontier),
            Op::Membership(change) => self.wait_for_change(waiter, change),
        }
    }

    fn submit_call(&mut self, waiter: Waiter, call: Submission) {
        if self.is_ordered(&call) {
            self.calls.held_ordered.push_back((waiter, Some(call)));
        } else {
            self.calls.held_local.push_back((waiter, call));
        }
        self.start_held_calls();
    }

    /// The stored plan decides, and a new member has it only once it is admitted.
    fn is_ordered(&self, call: &Submission) -> bool {
        let object = self.ledger.book.objects.get(call.object.index());
        matches!(call.route, Route::Ordered(_))
            || !object.is_some_and(|o| o.table.is_free(call.method))
    }

    fn takes_calls(&self) -> bool {
        self.halt.is_none()
            && self.ledger.book.members.is_admitted(self.me)
            && self.backlog_bytes() < self.settings.backlog_bytes
    }

    pub(super) fn start_held_calls(&mut self) {
        while !self.calls.held_local.is_empty() && self.takes_calls() {
            let Some((waiter, call)) = self.calls.held_local.pop_front() else { break };
            self.start_call(waiter, call);
        }
        while !self.calls.held_ordered.is_empty() && self.takes_calls() && self.leader().is_some() {
            match self.calls.held_ordered.pop_front() {
                Some((waiter, Some(call))) => self.start_call(waiter, call),
                Some((waiter, None)) => self.start_flush(waiter),
                None => break,
            }
        }
    }

    fn start_call(&mut self, waiter: Waiter, call: Submission) {
        let ordered = self.is_ordered(&call);
        let Submission { object, method, ref arguments, route } = call;
        let Some(entry) = self.ledger.book.objects.get(object.index()) else {
            return self.reply(waiter, Outcome::Refused("the cluster has no such object".into()));
        };
        let call = Invocation { object, version: entry.signature.version, method, arguments };
        let seq = self.streams.get(self.me.id).applied() + 1;
        if ordered {
            let retry = if let Route::Ordered(retry) = route { retry } else { None };
            self.calls.unlogged.push_back((
                waiter,
                seq,
                Awaited::Decision(self.calls.open_requests),
            ));
            self.calls.open_requests += 1;
            return self.append_action(&Action::Request(call, retry));
        }
        let verdict = self.live.attempt(call);
        if verdict.is_ok() {
            self.append_action(&Action::Call(call));
        }
        match verdict {
            Ok(value) if route == Route::Logged => {
                self.calls.unlogged.push_back((waiter, seq, Awaited::Value(value)));
            }
            verdict => self.reply(waiter, Outcome::Judged(verdict, Path::Local)),
        }
    }

    fn start_flush(&mut self, waiter: Waiter) {
        let own = self.streams.get(self.me.id);
        let last = own.applied() + Seq::from(!self.calls.open.is_empty());
        if last == own.logged() {
            self.reply(waiter, Outcome::Done);
        } else {
            self.calls.unlogged.push_back((waiter, last, Awaited::Flush));
        }
    }

    pub(super) fn reply(&mut self, waiter: Waiter, outcome: Outcome) {
        self.out.replies.push((waiter.op, outcome));
    }

    fn append_action(&mut self, action: &Action<'_>) {
        encoding::append(&mut self.calls.open, action);
        if self.calls.open.len() >= RECORD_BYTES_TARGET.min(self.settings.batch_bytes) {
            self.seal_record();
        }
    }

    /// Closes the open record. Nothing else may touch the live state while one is open.
    pub(super) fn seal_record(&mut self) {
        if self.calls.open.is_empty() {
            return;
        }
        let mut after = self.frontier();
        after.vector.retain(|&(origin, _)| origin != self.me.id);
        let own = self.streams.get_mut(self.me.id);
        let head = own.received();
        let header = Header { origin: self.me.id, seq: head.seq + 1, previous: head.hash, after };
        let record = Record::new(header, &self.calls.open);
        self.calls.open.clear();
        self.calls.open_requests = 0;
        own.insert(record.clone(), usize::MAX);
        own.mark_applied(record.seq());
        self.out.update.calls.extend(record.local_calls().map(|call| record.keep(call, false)));
        self.write.records.push(record);
    }

    /// Appends the acknowledgements that the ledger awaits, also those met in a snapshot.
    pub(super) fn acknowledge_fences(&mut self) {
        let owed: Vec<ReplicaId> = self.ledger.book.members.fences_awaiting(self.me.id).collect();
        for fenced in owed {
            if self.calls.acknowledged_fences.insert(fenced) {
                self.append_action(&Action::FenceAck(fenced));
            }
        }
    }

    /// Answers those who waited for this replica's stream to be logged up to `seq`.
    pub(super) fn answer_logged(&mut self, seq: Seq, decisions: Vec<Decision>) {
        let mut decisions = decisions.into_iter().enumerate();
        while self.calls.unlogged.front().is_some_and(|&(_, awaited, _)| awaited <= seq) {
            let Some((waiter, _, awaited)) = self.calls.unlogged.pop_front() else { break };
            let outcome = match awaited {
                Awaited::Flush => Outcome::Done,
                Awaited::Value(value) => Outcome::Judged(Ok(value), Path::Local),
                Awaited::Decision(nth) => match decisions.find(|(position, _)| *position == nth) {
                    Some((_, Decision::Judged(verdict) | Decision::Repeated(verdict))) => {
                        Outcome::Judged(verdict, Path::Ordered)
                    }
                    Some((_, Decision::TooOld)) => Outcome::Unknown(
                        "the ticket is older than the answers that the cluster remembers, \
                         so this attempt was not run"
                            .into(),
                    ),
                    None => Outcome::Unknown(
                        "it was judged in a part of the log that this node got as a snapshot"
                            .into(),
                    ),
                },
            };
            self.reply(waiter, outcome);
        }
    }

    pub(super) fn expire_calls(&mut self, now: Millis) {
        let (mut never_started, mut started) = (Vec::new(), Vec::new());
        let keep = |waiter: &Waiter, expired: &mut Vec<Waiter>| {
            expired.extend((waiter.deadline <= now).then_some(*waiter));
            waiter.deadline > now
        };
        self.calls.held_local.retain(|(waiter, _)| keep(waiter, &mut never_started));
        self.calls.held_ordered.retain(|(waiter, _)| keep(waiter, &mut never_started));
        self.calls.unlogged.retain(|(waiter, ..)| keep(waiter, &mut started));
        for waiter in never_started {
            self.reply(waiter, Outcome::Unavailable(format!("timed out: {}", self.why_held())));
        }
        for waiter in started {
            let why = format!("timed out waiting for the log: {}", self.obstacle());
            self.reply(waiter, Outcome::Unknown(why));
        }
    }

    fn why_held(&self) -> String {
        let (members, me, obstacle) = (&self.ledger.book.members, self.me.id, self.obstacle());
        if members.is_removed(me) {
            format!("{me} was removed from the cluster")
        } else if members.get(me).is_none() {
            format!("{me} is waiting to join: a member must add it with `add_node`")
        } else if !members.is_admitted(self.me) {
            format!("a new node takes no call until a majority has admitted it, and {obstacle}")
        } else if !self.takes_calls() {
            let limit = self.settings.backlog_bytes;
            format!("its calls outside the log fill `backlog_bytes` ({limit}), and {obstacle}")
        } else {
            obstacle
        }
    }

    /// Whether every call that this replica has taken is in the log and answered.
    pub fn is_drained(&self) -> bool {
        self.backlog_bytes() == 0
            && self.calls.held_local.is_empty()
            && self.calls.held_ordered.is_empty()
    }

    /// This replica's own local calls that lie after `seq` and outside its log.
    pub(super) fn own_calls_after(&self, seq: Seq) -> Vec<KeptCall> {
        let records = self.streams.get(self.me.id).after(seq);
        records
            .flat_map(|record| record.local_calls().map(|call| record.keep(call, false)))
            .collect()
    }
}
