//! The path of an operation into a replica. This is where a call is found to be local or ordered.

use super::answers::Awaited;
use super::call_queue::{Blocker, Horizon, QueuedCall, Work};
use super::permit_holder::{Hindrance, PermitCheck, Withdrawal};
use super::waiters::Goal;
use crate::format::client::{Answer, Consistency, Failure, Path, Reply};
use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::{
    Action, Creation, Invocation, PermitPolicy, RetryId, Signature, UploadEvent,
};
use crate::format::snapshot::RequestId;
use crate::object::{Cause, side_effects, speaking};
use crate::protocol::Core;
use crate::protocol::code::Code;
use crate::protocol::op::{Millis, Op, Submission, Waiter};
use crate::protocol::permits::Lent;
use hamsaz_core::plan::MethodId;

/// Where an operation goes next.
pub(super) enum Dispatch {
    /// It is judged here and now, on the live state.
    Local(Path),
    /// Likewise, and paid for from this replica's share of an escrow.
    FromShare(Withdrawal),
    /// It goes into the stream, and is answered once the log has it.
    Log,
    Wait(Blocker),
    /// It has its answer already.
    Done(Box<Answer>),
}

impl Core {
    /// Starts an operation. Exactly one reply to it follows, unless the replica stops.
    pub fn submit(&mut self, waiter: Waiter, op: Op) {
        let work = match op {
            Op::Call(call) if self.history(call.object).is_some() => {
                let why = "an object with an `order` gives receipts: make the call on its handle";
                return self.reply(waiter, Err(Failure::Refused(Cause::Invalid, why.into())));
            }
            Op::Call(call) if self.starts_at_once() => return self.start_call(waiter, call, None),
            Op::Call(call) => Work::Call(call),
            Op::Propose(object, version, batch) => {
                return self.propose(waiter, object, version, *batch);
            }
            // A replica that is not admitted may be a wiped one. Its empty stream would then pass
            // for flushed, although its earlier calls are gone.
            Op::Flush if self.starts_at_once() => return self.start_flush(waiter),
            Op::Flush => Work::Flush,
            Op::SetPolicy(object, policy) => Work::SetPolicy(object, policy),
            Op::Atomic(call) => Work::Atomic(call),
            Op::Create(creation) => Work::Create(creation),
            Op::Upload(event) => Work::Upload(event),
            Op::Delete(object) => Work::Delete(object),
            Op::ChangeFeed(change) => Work::ChangeFeed(change),
            Op::DeletionsAcknowledged => {
                return self.waiters.add(
                    waiter,
                    Goal::DeletionsAcknowledged(self.committed.meta.deletions.latest),
                );
            }
            Op::Upgrade => {
                self.upgrader.retry_refused();
                return self.waiters.add(waiter, Goal::Upgraded(self.committed.meta.index));
            }
            Op::Latest => return self.waiters.add(waiter, Goal::Latest(self.reads.start())),
            Op::Reach(frontier) => return self.waiters.add(waiter, Goal::Frontier(frontier)),
            Op::Logged(vector) => return self.waiters.add(waiter, Goal::Logged(vector)),
            Op::Membership(change) => {
                self.ask_leader(change.clone());
                return self.waiters.add(waiter, Goal::Membership(change));
            }
        };
        self.queue.push(Blocker::Turn, QueuedCall { waiter, work, waits_through: None });
        self.start_queued_calls();
    }

    /// Whether a new operation would leave the queue as soon as it had entered it.
    #[inline]
    fn starts_at_once(&self) -> bool {
        self.queue.is_empty() && self.takes_calls()
    }

    pub(super) fn takes_calls(&self) -> bool {
        self.halt.is_none()
            && self.committed.meta.members.is_admitted(self.me)
            && self.backlog_bytes() < self.settings.backlog_bytes
    }

    pub(super) fn start_queued_calls(&mut self) {
        if self.leader().is_some() {
            self.queue.retry(Blocker::Leader);
        }
        while self.takes_calls()
            && let Some(call) = self.queue.pop()
        {
            self.start(call);
        }
    }

    fn start(&mut self, QueuedCall { waiter, work, waits_through }: QueuedCall) {
        let has_calls_behind = |blocker| {
            self.queue
                .behind(blocker)
                .iter()
                .any(|it| matches!(it.work, Work::Call(_) | Work::Atomic(_)))
        };
        let dispatch = match work {
            Work::Call(call) => return self.start_call(waiter, call, waits_through),
            // A flush stays behind the calls that came before it.
            Work::Flush if !self.queue.behind(Blocker::OwnRequests).is_empty() => {
                Dispatch::Wait(Blocker::OwnRequests)
            }
            Work::Flush if has_calls_behind(Blocker::Upgrade) => Dispatch::Wait(Blocker::Upgrade),
            Work::Upload(ref event) if let UploadEvent::Finish { creation, .. } = &**event => {
                self.dispatch_creation(creation)
            }
            Work::Flush | Work::SetPolicy(..) | Work::Upload(_) | Work::ChangeFeed(_) => {
                Dispatch::Log
            }
            Work::Atomic(ref call) => self.dispatch_atomic(call),
            Work::Delete(object) => self.dispatch_deletion(object),
            Work::Create(ref creation) => self.dispatch_creation(creation),
        };
        self.pass_on(QueuedCall { waiter, work, waits_through }, dispatch);
    }

    // Left to itself, the compiler does not inline this path, and a free call takes a tenth longer.
    #[inline(always)]
    fn start_call(
        &mut self,
        waiter: Waiter,
        mut call: Submission,
        mut waits_through: Option<Horizon>,
    ) {
        let visible_bytes = call.arguments.len();
        match self.dispatch_call(&mut call, &mut waits_through) {
            Dispatch::Local(path) => {
                self.make_local_call(waiter, &call, path);
            }
            Dispatch::FromShare(withdrawal) => {
                if self.make_local_call(waiter, &call, Path::Escrow) {
                    self.permit_holder.withdraw(withdrawal);
                }
            }
            other => {
                // A call that waits is stamped anew at its next turn, when another version may be in force.
                if !matches!(other, Dispatch::Log) || self.leader().is_none() {
                    call.arguments.truncate(visible_bytes);
                }
                self.pass_on(QueuedCall { waiter, work: Work::Call(call), waits_through }, other)
            }
        }
    }

    /// Takes an operation that is not judged here.
    fn pass_on(&mut self, queued: QueuedCall, dispatch: Dispatch) {
        match dispatch {
            Dispatch::Log | Dispatch::Wait(Blocker::OwnRequests)
                if let Work::Call(call @ Submission { fails_fast: true, .. }) = &queued.work
                    && let Some(refusal) = self.refusal_to_wait(call.invocation()) =>
            {
                self.reply(queued.waiter, Err(refusal))
            }
            Dispatch::Wait(blocker) => self.queue.push(blocker, queued),
            Dispatch::Done(answer) => self.reply(queued.waiter, *answer),
            // In the stream its outcome would be unknown until a leader comes. Here it can still
            // time out with no effect.
            _ if self.leader().is_none() => self.queue.push(Blocker::Leader, queued),
            _ => self.send_to_log(queued.waiter, queued.work),
        }
    }

    /// The one rule for which calls are local. It goes by the plan in the log, not this program's.
    #[inline(always)]
    fn dispatch_call(
        &mut self,
        call: &mut Submission,
        waits_through: &mut Option<Horizon>,
    ) -> Dispatch {
        match self.translate(call.object, call.version, call.method) {
            Translation::To(version, method) => {
                call.version = version;
                call.method = method;
            }
            Translation::Later => return Dispatch::Wait(Blocker::Upgrade),
            Translation::Missing(failure) => return Dispatch::Done(Box::new(Err(*failure))),
        }
        if self.live.0[call.object].draws(call.method)
            && let Err(failure) = self.stamp(call)
        {
            return Dispatch::Done(failure);
        }
        let object = &self.committed.meta.objects[call.object];
        if matches!(call.consistency, Consistency::Ordered(_))
            || matches!(object.permits.policy(), PermitPolicy::Strong)
            || self.upgrader.is_unsafe_locally(object.kind, call.method)
        {
            return Dispatch::Log;
        }
        if object.table.is_free(call.method) {
            return Dispatch::Local(Path::Free);
        }
        self.dispatch_by_permits(call.invocation(), waits_through)
    }

    /// Appends a stamp whatever the arguments end in, so one that a client sends makes them invalid.
    #[cold]
    fn stamp(&mut self, call: &mut Submission) -> Result<(), Box<Answer>> {
        let stamp = self.stamper.stamp().map_err(|why| Box::new(Err(why.into())))?;
        call.arguments.extend_from_slice(&stamp.to_bytes());
        Ok(())
    }

    fn dispatch_by_permits(
        &mut self,
        call: Invocation<'_>,
        waits_through: &mut Option<Horizon>,
    ) -> Dispatch {
        let logged = self.streams.get(self.me.id).logged();
        let cover = match self.permit_holder.check(&self.committed, call, logged) {
            PermitCheck::None => return Dispatch::Log,
            PermitCheck::Share(withdrawal) => return Dispatch::FromShare(withdrawal),
            PermitCheck::Needless => return Dispatch::Local(Path::Free),
            PermitCheck::Permits(cover) => cover,
        };
        if !self.permit_holder.tracks_requests(call.object) {
            // The holder finds the requests in the stream, so those in the open record go there.
            self.seal_record();
            self.permit_holder.track_requests(call.object, &self.committed, &self.streams);
        }
        let Err(hindrance) =
            self.permit_holder.use_permits(&self.committed.meta, call.object, &cover)
        else {
            return Dispatch::Local(Path::Permit);
        };
        let deferred = self.committed.meta.objects[call.object].permits.latest_number();
        let horizon = waits_through.get_or_insert(Horizon { own: self.open_seq(), deferred });
        let is_worth_waiting = match hindrance {
            Hindrance::OwnRequest(earlier) => earlier.seq <= horizon.own,
            Hindrance::Lent(Lent::Briefly(number)) => number <= horizon.deferred,
            Hindrance::Lent(Lent::Away) => false,
        };
        if is_worth_waiting { Dispatch::Wait(Blocker::OwnRequests) } else { Dispatch::Log }
    }

    /// Why a call that is to fail fast is not made, if it would wait for a silent holder of a permit:
    /// by itself, or behind a deferred request of this replica that it conflicts with.
    pub(super) fn refusal_to_wait(&self, call: Invocation<'_>) -> Option<Failure> {
        let holders = self.committed.holders_in_the_way(self.me.id, call);
        let silent = self.gossip.silent().find(|peer| holders.contains(peer))?;
        let why = format!(
            "it needs a permit back from {silent}, which is silent; `remove_node` frees a dead node's"
        );
        Some(Failure::Unavailable(Cause::HolderSilent, why))
    }

    fn dispatch_creation(&self, Creation { name, type_name, version, .. }: &Creation) -> Dispatch {
        if self.committed.object_named(name).is_some() {
            return Dispatch::Done(Box::new(Ok(Reply::Done)));
        }
        let Some(entry) = self.committed.meta.entry_of_type(type_name) else {
            return Dispatch::Wait(Blocker::Upgrade);
        };
        let running = entry.definition.signature.version;
        if running.0 > version.0 {
            let why = format!(
                "the cluster runs {running} of `{type_name}`, so it makes no object of {version}"
            );
            Dispatch::Done(Box::new(Err(Failure::Refused(Cause::Upgrade, why))))
        } else if running == *version && !entry.holds_calls() {
            Dispatch::Log
        } else {
            // A state cannot be migrated backwards, so the cluster must catch up with it first.
            Dispatch::Wait(Blocker::Upgrade)
        }
    }

    /// Judges a call on the live state, and if it is accepted adds it to the stream. True if it was.
    #[inline]
    fn make_local_call(&mut self, waiter: Waiter, call: &Submission, path: Path) -> bool {
        let judge = || speaking::aloud(|| self.live.attempt(call.invocation()));
        let verdict = side_effects::with_waiting_timers(self.committed.meta.timers.count(), judge);
        let is_accepted = verdict.is_ok();
        match verdict {
            Ok(value) if matches!(call.consistency, Consistency::Logged) => {
                self.answers.add(waiter, self.open_seq(), Awaited::Value(value, path))
            }
            verdict => self.reply(waiter, Ok(Reply::Judged(verdict, path))),
        }
        // This comes last, as it may seal the record and so move `open_seq` on.
        if is_accepted {
            self.append_action(&Action::Call(call.invocation()));
        }
        is_accepted
    }

    fn send_to_log(&mut self, waiter: Waiter, work: Work) {
        match work {
            Work::Call(call) => {
                let retry = match &call.consistency {
                    Consistency::Ordered(retry) => retry.clone(),
                    Consistency::Local | Consistency::Logged => None,
                };
                self.ask_for_planned_policy(call.object, call.version);
                let id = self.append_request(call.invocation(), retry);
                self.answers.add(waiter, id.seq, Awaited::Decision(id.nth));
            }
            Work::Flush => self.start_flush(waiter),
            Work::SetPolicy(object, policy) => {
                let policy = self.as_chosen(object, policy);
                self.append_awaited(waiter, &Action::SetPolicy(object, policy));
            }
            Work::Atomic(call) => self.send_atomic(waiter, &call),
            Work::Create(creation) => self.append_awaited(waiter, &Action::Create(creation)),
            Work::Upload(event) => self.append_awaited(waiter, &Action::Upload(event)),
            Work::Delete(object) => self.append_awaited(waiter, &Action::Delete(object)),
            Work::ChangeFeed(change) => self.append_awaited(waiter, &Action::Feed(change)),
        }
    }

    /// Appends an action, and answers its caller once that is in the log.
    fn append_awaited(&mut self, waiter: Waiter, action: &Action<'_>) {
        self.answers.add(waiter, self.open_seq(), Awaited::Done);
        self.append_action(action);
    }

    pub(super) fn append_request(
        &mut self,
        call: Invocation<'_>,
        retry: Option<RetryId>,
    ) -> RequestId {
        let id = self.push_request(call, retry);
        self.seal_full_record();
        id
    }

    /// As [`Self::append_request`], but the record stays open however long it is.
    pub(super) fn push_request(
        &mut self,
        call: Invocation<'_>,
        retry: Option<RetryId>,
    ) -> RequestId {
        let id = RequestId {
            origin: self.me.id,
            seq: self.open_seq(),
            nth: self.open_record.next_request(),
        };
        self.permit_holder.note_request(&self.committed, id, call);
        self.open_record.push(&Action::Request(call, retry));
        id
    }

    fn start_flush(&mut self, waiter: Waiter) {
        let last = if self.open_record.is_empty() { self.own_seq() } else { self.open_seq() };
        if last == self.streams.get(self.me.id).logged() {
            self.waiters.add(waiter, Goal::Decided(last));
        } else {
            self.answers.add(waiter, last, Awaited::Flush);
        }
    }

    /// Numbers a caller's update as the version in force does.
    #[inline(always)]
    pub(super) fn translate(
        &self,
        object: ObjectId,
        version: CodeVersion,
        method: MethodId,
    ) -> Translation {
        match self.committed.meta.type_of(object) {
            None => Translation::Missing(Box::new(self.committed.meta.lacks(object))),
            Some(entry) if entry.holds_calls() => Translation::Later,
            Some(entry) if entry.definition.signature.version == version => {
                Translation::To(version, method)
            }
            Some(entry) => self.translate_to(&entry.definition.signature, version, method),
        }
    }

    #[cold]
    fn translate_to(
        &self,
        running: &Signature,
        version: CodeVersion,
        method: MethodId,
    ) -> Translation {
        let Signature { name, version: in_force, .. } = running;
        let Some(theirs) = self.committed.catalog.version(name, version).map(Code::signature)
        else {
            let why = format!("{} does not have {version} of `{name}`", self.me.id);
            return Translation::Missing(Box::new(Failure::Refused(Cause::NotFound, why)));
        };
        let update = theirs.update_name(method);
        let failure = match theirs.counterpart(method, running) {
            Some(method) => return Translation::To(*in_force, method),
            None if version.0 > in_force.0 => Failure::Unavailable(
                Cause::Upgrade,
                format!(
                    "`{update}` needs {version} of `{name}`, and the cluster runs {in_force}: {}",
                    self.upgrade_obstacle(name).unwrap_or_default()
                ),
            ),
            None => Failure::Refused(
                Cause::NotFound,
                format!("{in_force} of `{name}` has no `{update}` with those types"),
            ),
        };
        Translation::Missing(Box::new(failure))
    }

    pub(super) fn expire_queued_calls(&mut self, now: Millis) {
        for blocker in [Blocker::Upgrade, Blocker::Turn, Blocker::Leader, Blocker::OwnRequests] {
            for waiter in self.queue.take_expired(blocker, now) {
                let (cause, why) = match blocker {
                    Blocker::Upgrade => (Cause::Upgrade, self.upgrade_obstacles()),
                    Blocker::Turn | Blocker::Leader | Blocker::OwnRequests => self.why_queued(),
                };
                self.reply(waiter, Err(Failure::Unavailable(cause, format!("timed out: {why}"))));
            }
        }
    }

    pub(super) fn expire_waits(&mut self, now: Millis) {
        for waiter in self.answers.take_expired(now) {
            let why = format!("timed out waiting for the log: {}", self.obstacle());
            self.reply(waiter, Err(Failure::Unknown(self.timeout_cause(), why)));
        }
        for (waiter, goal) in self.waiters.take_expired(now) {
            let failure = match goal {
                Goal::Upgraded(_) => Failure::Unknown(
                    Cause::Upgrade,
                    format!("timed out: {}", self.upgrade_obstacles()),
                ),
                _ => goal.timeout(&self.committed, self.timeout_cause(), &self.obstacle()),
            };
            self.reply(waiter, Err(failure));
        }
    }
}

/// What a call of some version of an object's code is to the version in force.
pub(super) enum Translation {
    To(CodeVersion, MethodId),
    /// It must wait for an upgrade to end.
    Later,
    /// The version in force has no such update.
    Missing(Box<Failure>),
}
