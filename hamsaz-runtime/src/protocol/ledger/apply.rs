//! What a log entry does to the ledger.

use super::{Book, Ledger, ObjectEntry};
use crate::object::Rejection;
use crate::protocol::Halt;
use crate::protocol::encoding;
use crate::protocol::entry::{Command, Entry};
use crate::protocol::ids::{ObjectId, ReplicaId};
use crate::protocol::members::Change;
use crate::protocol::permits::{Deferred, PermitId, Permits, RequestId, Scope};
use crate::protocol::record::{Action, Invocation, KeptCall, Record};
use crate::protocol::retries::{Answer, Lookup, RetryId, Verdict};
use crate::protocol::settings::Bug;
use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

/// What became of a request.
pub enum Decision {
    /// It was judged here, and applied if the verdict is a value.
    Judged(Verdict),
    /// An earlier attempt settled it.
    Repeated(Verdict),
    /// An earlier attempt may have been forgotten, so it was not run.
    TooOld,
    /// It will be judged once some permits have come back.
    Deferred,
    /// It would have had to wait for permits, and too many do. It was not run.
    Crowded,
    /// It asked only for a permit, and has it.
    Granted,
}

/// One thing that an entry did.
pub enum Step {
    /// A record was accepted, with these decisions on its requests.
    Record(Record, Vec<Decision>),
    /// A deferred request had its turn.
    Late(RequestId, KeptCall, Decision),
    Membership(Change),
}

fn hash(call: Invocation<'_>) -> u64 {
    xxh3_64(&encoding::encode(&(call.object, call.method, call.arguments)))
}

/// A caller who may retry elsewhere has no use for a share.
fn earns_share(decision: &Decision, is_retried: bool) -> bool {
    matches!(decision, Decision::Judged(Ok(_))) && !is_retried
}

fn defer(
    permits: &mut Permits,
    (id, scope): (RequestId, Scope),
    call: Invocation<'_>,
    retry: Option<RetryId>,
) -> Decision {
    let arguments = Bytes::copy_from_slice(call.arguments);
    let request = Deferred { version: call.version, method: call.method, arguments, retry };
    if permits.defer(id, scope, request) { Decision::Deferred } else { Decision::Crowded }
}

impl Ledger {
    pub fn apply(&mut self, entry: &Entry, bug: Option<Bug>) -> Result<Vec<Step>, Halt> {
        let unreadable = |why| Halt::Diverged(format!("log entry {}: {why}", entry.index));
        let (command, mut steps) = (entry.command().map_err(unreadable)?, Vec::new());
        (self.book.index, self.book.term) = (entry.index, entry.term);
        match command {
            Some(Command::Records(records)) => {
                for record in records {
                    if self.is_next(&record) {
                        let decisions = self.accept(&record, bug)?;
                        steps.push(Step::Record(record, decisions));
                        self.judge_cleared(&mut steps);
                    }
                }
            }
            Some(Command::Membership(change)) if self.book.members.apply(&change) => {
                if let Change::Add { id, .. } = change {
                    let histories =
                        self.book.objects.iter_mut().filter_map(|it| it.history.as_mut());
                    histories.for_each(|it| it.welcome(id, entry.index, &self.book.members));
                }
                steps.push(Step::Membership(change));
                self.judge_cleared(&mut steps);
            }
            Some(Command::Membership(_)) | None => {}
        }
        for (object, state) in self.book.objects.iter_mut().zip(&mut self.states.0) {
            object.permits.grant(&object.table, &self.book.members);
            if let Some(history) = &mut object.history {
                history.settle(&mut **state, &self.book.members)?;
            }
        }
        Ok(steps)
    }

    fn is_next(&self, record: &Record) -> bool {
        let (header, head) = (record.header(), self.head(record.origin()));
        self.book.members.is_open(header.origin)
            && (header.seq.checked_sub(1), header.previous) == (Some(head.seq), head.hash)
            && header.after.log_index < self.book.index
            && header.after.vector.iter().all(|&(origin, seq)| self.head(origin).seq >= seq)
    }

    fn change_permits(&mut self, object: ObjectId, change: impl FnOnce(&mut Permits)) {
        if let Some(object) = self.book.objects.get_mut(object.index()) {
            change(&mut object.permits);
        }
    }

    fn accept(&mut self, record: &Record, bug: Option<Bug>) -> Result<Vec<Decision>, Halt> {
        let (origin, mut decisions) = (record.origin(), Vec::new());
        self.book.streams.insert(origin, record.head());
        let may_spend = self.book.objects.iter().any(|object| object.permits.has_shares());
        if record.has_only_local_calls() && !may_spend {
            self.states.apply_all(record.local_calls().inspect(|&call| self.book.count(call)))?;
            return Ok(decisions);
        }
        for action in record.actions() {
            match action {
                Action::Call(call) => {
                    self.states.apply(call)?;
                    self.book.count(call);
                    if let Some(spend) = self.spend_of(call.object, call.method, call.arguments) {
                        self.change_permits(call.object, |permits| permits.debit(origin, &spend));
                    }
                }
                Action::Request(call, retry) => {
                    let id = RequestId { origin, seq: record.seq(), nth: decisions.len() as u32 };
                    let retry = retry.filter(|_| !Bug::NoRetryTable.is(bug));
                    decisions.push(self.request(id, call, retry, bug));
                }
                Action::FenceAck(fenced) => self.book.members.acknowledge(fenced, origin),
                Action::Release { object, permit: number, uses } => {
                    self.change_permits(object, |permits| {
                        permits.release(PermitId { holder: origin, number }, uses)
                    });
                }
                Action::Surrender => {
                    self.book
                        .objects
                        .iter_mut()
                        .for_each(|object| object.permits.recall_all_of(origin));
                }
                Action::Reordered(object, event) => {
                    let entry = self.book.objects.get_mut(object.index());
                    if let Some(history) = entry.and_then(|entry| entry.history.as_mut()) {
                        history.deliver(&*self.states.0[object.index()], origin, event);
                    }
                }
                Action::SetPolicy(object, policy) => {
                    self.change_permits(object, |permits| permits.set_policy(policy));
                }
            }
        }
        Ok(decisions)
    }

    fn request(
        &mut self,
        id: RequestId,
        call: Invocation<'_>,
        retry: Option<RetryId>,
        bug: Option<Bug>,
    ) -> Decision {
        if self.book.objects.get(call.object.index()).is_some_and(|it| it.history.is_some()) {
            return self.request_permit(id, call);
        }
        if let Some(settled) = self.settled(call, retry.as_ref()) {
            return settled;
        }
        let is_idle =
            self.book.objects.get(call.object.index()).is_none_or(|it| it.permits.is_idle());
        let scope =
            if is_idle { None } else { self.scope_of(call.object, call.method, call.arguments) };
        let Some(scope) = scope else { return self.judge_at_once(id.origin, call, retry, None) };
        let stock = self.stock_of(call);
        let object = &mut self.book.objects[call.object.index()];
        let fits =
            |(spend, available)| object.permits.fits_beside(&object.table, &spend, available);
        if stock.is_some_and(fits)
            || !object.permits.recall_for(&object.table, id.origin, &scope)
            || Bug::NoWaitForRecall.is(bug)
        {
            return self.judge_at_once(id.origin, call, retry, Some(scope));
        }
        defer(&mut object.permits, (id, scope), call, retry)
    }

    /// An object that reorders its calls judges none in the log. Its origin makes the call.
    fn request_permit(&mut self, id: RequestId, call: Invocation<'_>) -> Decision {
        let scope = self.scope_of(call.object, call.method, call.arguments);
        let scope = scope.unwrap_or_else(|| Scope::any(call.method));
        let ObjectEntry { permits, table, .. } = &mut self.book.objects[call.object.index()];
        if permits.recall_for(table, id.origin, &scope) {
            return defer(permits, (id, scope), call, None);
        }
        permits.lend(table, id.origin, scope);
        Decision::Granted
    }

    fn judge_cleared(&mut self, steps: &mut Vec<Step>) {
        for object in (0..self.book.objects.len() as u32).map(ObjectId) {
            let entry = &mut self.book.objects[object.index()];
            entry.permits.release_ended(&self.book.members);
            let mut accepted = Vec::new();
            for (id, scope, request) in entry.permits.take_cleared(&entry.table) {
                let Deferred { version, method, arguments, retry } = request;
                let call = Invocation { object, version, method, arguments: &arguments };
                if self.book.objects[object.index()].history.is_some() {
                    // A permit for a stream that has ended would never come back.
                    if !self.book.members.has_ended(id.origin) {
                        self.request_permit(id, call);
                    }
                    continue;
                }
                let (settled, is_retried) = (self.settled(call, retry.as_ref()), retry.is_some());
                let decision =
                    settled.unwrap_or_else(|| self.judge(id.origin, call, retry, Some(scope)));
                let kept = KeptCall { origin: id.origin, object, method, arguments, ordered: true };
                if earns_share(&decision, is_retried) {
                    accepted.push((id.origin, version, method, kept.arguments.clone()));
                }
                steps.push(Step::Late(id, kept, decision));
            }
            // Each was cleared with no share in its way, so none is granted until all are judged.
            for (origin, version, method, arguments) in accepted {
                self.top_up(origin, Invocation { object, version, method, arguments: &arguments });
            }
        }
    }

    /// The decision on a retry whose first attempt has, or may have, been judged.
    fn settled(&self, call: Invocation<'_>, retry: Option<&RetryId>) -> Option<Decision> {
        Some(match self.book.retries.look_up(retry?) {
            Lookup::New => return None,
            Lookup::TooOld => Decision::TooOld,
            Lookup::Answered(first) if first.call == hash(call) => {
                Decision::Repeated(first.verdict.clone())
            }
            Lookup::Answered(_) => Decision::Repeated(Err(Rejection::Argument(
                "this idempotency key or ticket was already used for a different call".into(),
            ))),
        })
    }

    fn judge_at_once(
        &mut self,
        origin: ReplicaId,
        call: Invocation<'_>,
        retry: Option<RetryId>,
        scope: Option<Scope>,
    ) -> Decision {
        let (is_retried, decision) = (retry.is_some(), self.judge(origin, call, retry, scope));
        if earns_share(&decision, is_retried) {
            self.top_up(origin, call);
        }
        decision
    }

    fn top_up(&mut self, origin: ReplicaId, call: Invocation<'_>) {
        let Some((spend, available)) = self.stock_of(call) else { return };
        let ObjectEntry { table, permits, .. } = &mut self.book.objects[call.object.index()];
        permits.top_up((table, &self.book.members), (origin, self.book.index), spend, available);
    }

    fn judge(
        &mut self,
        origin: ReplicaId,
        call: Invocation<'_>,
        retry: Option<RetryId>,
        scope: Option<Scope>,
    ) -> Decision {
        let (verdict, decided_at) = (self.states.attempt(call), self.book.index);
        if verdict.is_ok() {
            self.book.count(call);
        }
        if let Some(id) = retry {
            self.book
                .retries
                .remember(id, Answer { call: hash(call), verdict: verdict.clone(), decided_at });
        }
        if let Some((scope, object)) = scope.zip(self.book.objects.get_mut(call.object.index())) {
            object.permits.note_judged(&object.table, origin, scope, decided_at);
        }
        Decision::Judged(verdict)
    }
}

impl Book {
    #[inline]
    fn count(&mut self, call: Invocation<'_>) {
        let object = self.objects.get_mut(call.object.index());
        if let Some(count) = object.and_then(|object| object.calls.get_mut(call.method.index())) {
            *count = count.saturating_add(1);
        }
    }
}
