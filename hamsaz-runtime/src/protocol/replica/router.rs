//! Decides which way each call goes, and holds those that cannot go yet.
//!
//! A held call is in no stream, so giving up on it is certain.

use super::Core;
use super::answers::Awaited;
use super::permit_holder::{PermitCheck, Withdrawal};
use super::upgrader::Translation;
use crate::format::ids::{Millis, ObjectId, Seq};
use crate::format::record::{Action, Invocation};
use crate::protocol::committed::Creation;
use crate::protocol::op::{Consistency, Op, OpId, Outcome, Path, Submission, Waiter};
use crate::protocol::permits::PermitPolicy;
use std::collections::VecDeque;
use std::mem;

#[derive(Default)]
pub(super) struct Calls {
    /// These wait for the replica to take calls at all.
    unrouted: VecDeque<QueuedCall>,
    /// These need the log, and wait for it to have a leader.
    leaderless: VecDeque<QueuedCall>,
    /// These are under a permit, and wait for this replica's own conflicting requests.
    behind_requests: VecDeque<QueuedCall>,
    /// These wait for the cluster to change its code.
    behind_upgrade: VecDeque<QueuedCall>,
}

struct QueuedCall {
    waiter: Waiter,
    work: Work,
    /// It waits for the requests in this replica's records up to here, and for no later one.
    waits_through: Option<Seq>,
}

impl QueuedCall {
    fn is_call(&self) -> bool {
        matches!(self.work, Work::Call(_))
    }
}

enum Work {
    Call(Submission),
    Flush,
    SetPolicy(ObjectId, PermitPolicy),
    Create(Box<Creation>),
}

enum Dispatch {
    Local(Path),
    FromShare(Withdrawal),
    Log,
    AfterOwnRequests,
    AfterUpgrade,
    Nowhere(Outcome),
}

impl Calls {
    fn queues(&mut self) -> [&mut VecDeque<QueuedCall>; 4] {
        let Self { unrouted, leaderless, behind_requests, behind_upgrade } = self;
        [unrouted, leaderless, behind_requests, behind_upgrade]
    }

    pub fn is_empty(&self) -> bool {
        self.unrouted.is_empty()
            && self.leaderless.is_empty()
            && self.behind_requests.is_empty()
            && self.behind_upgrade.is_empty()
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = OpId> {
        self.queues().into_iter().flat_map(mem::take).map(|held| held.waiter.op)
    }

    /// Has the calls that wait for the log to move look again, ahead of newer ones.
    pub fn reconsider(&mut self) {
        prepend(&mut self.behind_upgrade, &mut self.unrouted);
        prepend(&mut self.behind_requests, &mut self.unrouted);
    }
}

fn invocation(call: &Submission) -> Invocation<'_> {
    let Submission { object, version, method, .. } = *call;
    Invocation { object, version, method, arguments: &call.arguments }
}

fn prepend(earlier: &mut VecDeque<QueuedCall>, queue: &mut VecDeque<QueuedCall>) {
    earlier.drain(..).rev().for_each(|held| queue.push_front(held));
}

impl Core {
    /// Starts an operation. Exactly one reply to it follows, unless the replica stops.
    pub fn submit(&mut self, waiter: Waiter, op: Op) {
        let work = match op {
            Op::Propose(object, version, update) => {
                return self.propose(waiter, (object, version), *update);
            }
            Op::Call(call) if self.history(call.object).is_some() => {
                let why = "an object with an `order` gives receipts: make the call on its handle";
                return self.reply(waiter, Outcome::Refused(why.into()));
            }
            Op::Call(ref call) if self.is_free_now(call) => {
                self.make_local_call(waiter, call, Path::Free);
                return;
            }
            Op::Call(call) => Work::Call(call),
            // Until it is admitted it may be a wiped node, whose earlier calls are gone, not logged.
            Op::Flush if self.calls.is_empty() && self.takes_calls() => {
                return self.start_flush(waiter);
            }
            Op::Flush => Work::Flush,
            Op::SetPolicy(object, policy) => Work::SetPolicy(object, policy),
            Op::Create(creation) => Work::Create(creation),
            Op::Upgrade => return self.wait_for_upgrades(waiter),
            Op::Latest => return self.wait_for_latest(waiter),
            Op::Reach(frontier) => return self.wait_for_frontier(waiter, frontier),
            Op::Logged(vector) => return self.wait_for_logging(waiter, vector),
            Op::Membership(change) => return self.wait_for_change(waiter, change),
        };
        self.calls.unrouted.push_back(QueuedCall { waiter, work, waits_through: None });
        self.start_held_calls();
    }

    /// Whether a call would leave the queue at once, as a free one.
    fn is_free_now(&self, call: &Submission) -> bool {
        let meta = &self.committed.meta;
        meta.objects.get(call.object.index()).is_some_and(|object| {
            let entry = &meta.types[object.kind.index()];
            entry.definition.signature.version == call.version
                && !self.is_held_for_upgrade(entry)
                && object.table.is_free(call.method)
                && !matches!(object.permits.policy(), PermitPolicy::Strong)
                && !matches!(call.consistency, Consistency::Ordered(_))
        }) && self.calls.unrouted.is_empty()
            && self.takes_calls()
    }

    pub(super) fn takes_calls(&self) -> bool {
        self.halt.is_none()
            && self.committed.meta.members.is_admitted(self.me)
            && self.backlog_bytes() < self.settings.backlog_bytes
    }

    pub(super) fn start_held_calls(&mut self) {
        if self.leader().is_some() {
            prepend(&mut self.calls.leaderless, &mut self.calls.unrouted);
        }
        while !self.calls.unrouted.is_empty() && self.takes_calls() {
            let Some(mut held) = self.calls.unrouted.pop_front() else { break };
            let way = match &mut held.work {
                Work::Call(call) => self.way(call, &mut held.waits_through),
                // A flush stays behind the calls that came before it.
                Work::Flush if !self.calls.behind_requests.is_empty() => Dispatch::AfterOwnRequests,
                Work::Flush if self.calls.behind_upgrade.iter().any(QueuedCall::is_call) => {
                    Dispatch::AfterUpgrade
                }
                Work::Flush | Work::SetPolicy(..) => Dispatch::Log,
                Work::Create(creation) => self.way_to_create(creation),
            };
            match (way, held) {
                (Dispatch::AfterOwnRequests, held) => self.calls.behind_requests.push_back(held),
                (Dispatch::AfterUpgrade, held) => self.calls.behind_upgrade.push_back(held),
                (Dispatch::Nowhere(outcome), held) => self.reply(held.waiter, outcome),
                (Dispatch::Local(path), QueuedCall { waiter, work: Work::Call(call), .. }) => {
                    self.make_local_call(waiter, &call, path);
                }
                (
                    Dispatch::FromShare(withdrawal),
                    QueuedCall { waiter, work: Work::Call(call), .. },
                ) => {
                    if self.make_local_call(waiter, &call, Path::Escrow) {
                        self.holding.withdraw(withdrawal);
                    }
                }
                (_, held) if self.leader().is_none() => self.calls.leaderless.push_back(held),
                (_, QueuedCall { waiter, work, .. }) => self.send_to_log(waiter, work),
            }
        }
    }

    /// The stored plan decides, not the one in this binary.
    fn way(&mut self, call: &mut Submission, waits_through: &mut Option<Seq>) -> Dispatch {
        match self.translate(call.object, call.version, call.method) {
            Translation::To(version, method) => (call.version, call.method) = (version, method),
            Translation::Later => return Dispatch::AfterUpgrade,
            Translation::Missing(outcome) => return Dispatch::Nowhere(outcome),
        }
        let object = &self.committed.meta.objects[call.object.index()];
        if matches!(call.consistency, Consistency::Ordered(_))
            || *object.permits.policy() == PermitPolicy::Strong
        {
            return Dispatch::Log;
        }
        if object.table.is_free(call.method) {
            return Dispatch::Local(Path::Free);
        }
        match self.use_permit(call) {
            PermitCheck::Permit => Dispatch::Local(Path::Permit),
            PermitCheck::Share(withdrawal) => Dispatch::FromShare(withdrawal),
            PermitCheck::Behind(seq) if seq <= *waits_through.get_or_insert(self.open_seq()) => {
                Dispatch::AfterOwnRequests
            }
            PermitCheck::Behind(_) | PermitCheck::None => Dispatch::Log,
        }
    }

    /// No migration leads back, so a state of a newer version waits for that.
    fn way_to_create(&self, creation: &Creation) -> Dispatch {
        let meta = &self.committed.meta;
        let Creation { name, type_name, version, .. } = creation;
        let entry = meta.type_named(type_name).map(|kind| &meta.types[kind.index()]);
        match entry.map(|it| (it.definition.signature.version, self.is_held_for_upgrade(it))) {
            _ if self.committed.object_named(name).is_some() => Dispatch::Nowhere(Outcome::Done),
            Some((running, _)) if running.0 > version.0 => {
                Dispatch::Nowhere(Outcome::Refused(format!(
                    "the cluster runs {running} of `{type_name}`, so it makes no object of {version}"
                )))
            }
            Some((running, false)) if running == *version => Dispatch::Log,
            _ => Dispatch::AfterUpgrade,
        }
    }

    /// Says whether the call was accepted.
    fn make_local_call(&mut self, waiter: Waiter, call: &Submission, path: Path) -> bool {
        let invocation = invocation(call);
        let seq = self.open_seq();
        let verdict = self.live.attempt(invocation);
        let is_accepted = verdict.is_ok();
        if is_accepted {
            self.append_action(&Action::Call(invocation));
        }
        match verdict {
            Ok(value) if call.consistency == Consistency::Logged => {
                self.answers.add(waiter, seq, Awaited::Value(value, path))
            }
            verdict => self.reply(waiter, Outcome::Judged(verdict, path)),
        }
        is_accepted
    }

    fn send_to_log(&mut self, waiter: Waiter, work: Work) {
        match work {
            Work::Call(call) => {
                let retry = if let Consistency::Ordered(retry) = &call.consistency {
                    retry.clone()
                } else {
                    None
                };
                let id = self.append_request(invocation(&call), retry);
                self.answers.add(waiter, id.seq, Awaited::Decision(id.nth));
            }
            Work::Flush => self.start_flush(waiter),
            Work::SetPolicy(object, policy) => {
                self.answers.add(waiter, self.open_seq(), Awaited::Done);
                self.append_action(&Action::SetPolicy(object, policy));
            }
            Work::Create(creation) => {
                self.answers.add(waiter, self.open_seq(), Awaited::Done);
                self.append_action(&Action::Create(creation));
            }
        }
    }

    fn start_flush(&mut self, waiter: Waiter) {
        let last = self.open_seq() - Seq::from(self.own.is_empty());
        if last == self.streams.get(self.me.id).logged() {
            self.wait_for_decisions(waiter, last);
        } else {
            self.answers.add(waiter, last, Awaited::Flush);
        }
    }

    pub(super) fn expire_held_calls(&mut self, now: Millis) {
        let mut expired = Vec::new();
        self.calls.behind_upgrade.retain(|held| held.waiter.outlasts(now, &mut expired));
        for waiter in mem::take(&mut expired) {
            let why = format!("timed out: {}", self.upgrade_obstacles());
            self.reply(waiter, Outcome::Unavailable(why));
        }
        for queue in self.calls.queues() {
            queue.retain(|held| held.waiter.outlasts(now, &mut expired));
        }
        for waiter in expired {
            self.reply(waiter, Outcome::Unavailable(format!("timed out: {}", self.why_held())));
        }
    }

    pub(super) fn why_held(&self) -> String {
        let members = &self.committed.meta.members;
        let me = self.me.id;
        let obstacle = self.obstacle();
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
        self.backlog_bytes() == 0 && self.answers.is_empty() && !self.holds_calls()
    }

    /// Whether it has taken calls that it has yet to make.
    pub fn holds_calls(&self) -> bool {
        !self.calls.is_empty() || self.reordering.holds_calls()
    }
}
