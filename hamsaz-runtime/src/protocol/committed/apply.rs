//! What a log entry does to the committed state.

use super::{ClusterMeta, CommittedState, Migrated, Migrations, ObjectEntry};
use crate::format::encoding::{self, Unusable};
use crate::format::ids::{ObjectId, ReplicaId, Seq};
use crate::format::log::{
    Action, Entry, EntryBody, Invocation, MembershipChange, OwnedCall, Record, RetryId,
};
use crate::format::snapshot::{Deferred, FirstAnswer, PermitId, RequestId, Verdict};
use crate::object::codec::StateBytes;
use crate::object::side_effects::{self, SideEffect};
use crate::object::{Rejection, speaking};
use crate::planted::planted;
use crate::protocol::Halt;
use crate::protocol::machines::{Machines, in_runs};
use crate::protocol::optimistic::Placement;
use crate::protocol::permits::{Permits, Scope, Scopes};
use crate::protocol::retries::Lookup;
use hamsaz_core::plan::Table;
use std::mem;
use xxhash_rust::xxh3::xxh3_64;

/// What became of a request.
#[derive(Clone)]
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
    QueueFull,
    /// It asked only for a permit, and has it.
    Granted,
    /// Its object was deleted first. It was not run.
    Deleted,
    /// It is the call of a timer that has ended, so it was not run again.
    TimerEnded,
}

/// One thing that an entry did.
pub enum Effect {
    /// A record was accepted, with these decisions on its requests.
    Record(Record, Vec<Decision>),
    /// A deferred request had its turn.
    Late(RequestId, OwnedCall, Decision),
    Membership(MembershipChange),
    Created(ObjectId),
    Deleted(ObjectId),
    /// This is no longer needed, and may take long to free.
    Freed(Box<dyn Send>),
    PolicySet(ObjectId),
    /// These calls of an object with an `order` are settled by being logged.
    Settled(ObjectId, Vec<Placement>),
    /// These objects were switched to another plan, or to another version. Then it has what is left
    /// of their migration, with the earlier states in place of the new.
    Upgraded(Vec<ObjectId>, Option<Migrated>),
}

/// Names the requests that a running replica has made itself, and so writes the log lines of.
#[derive(Clone, Copy)]
pub struct Speaker {
    pub origin: ReplicaId,
    /// Where its stream ended when it started. An earlier request may have spoken before a crash.
    pub after: Seq,
}

impl Speaker {
    fn has_made(self, request: RequestId) -> bool {
        request.origin == self.origin && request.seq > self.after
    }
}

/// A call with a key or a ticket is always ordered, so a share would be of no use to its caller.
fn earns_share(decision: &Decision, is_retried: bool) -> bool {
    matches!(decision, Decision::Judged(Ok(_))) && !is_retried
}

fn defer(
    permits: &mut Permits,
    id: RequestId,
    scopes: Scopes,
    call: Invocation<'_>,
    retry: Option<RetryId>,
) -> Decision {
    if !permits.can_defer() {
        return Decision::QueueFull;
    }
    permits.defer(id, scopes, Deferred::of(call, retry));
    Decision::Deferred
}

impl CommittedState {
    /// Applies the next entry of the log. This is deterministic, and must stay the same from release
    /// to release: every replica does it for itself, and again whenever it replays its log.
    pub fn apply(&mut self, entry: &Entry) -> Result<Vec<Effect>, Halt> {
        self.apply_with(entry, &mut Migrations::new(), None)
    }

    /// As [`Self::apply`], but a switch of versions takes its states from `ready` if they are there,
    /// and the requests of `speaker` write their log lines.
    pub fn apply_with(
        &mut self,
        entry: &Entry,
        ready: &mut Migrations,
        speaker: Option<Speaker>,
    ) -> Result<Vec<Effect>, Halt> {
        let body = entry.body().map_err(|why| match why {
            Unusable::Damaged(why) => Halt::Diverged(format!("log entry {}: {why}", entry.index)),
            Unusable::Foreign(why) => Halt::Outdated(why),
        })?;
        let mut effects = Vec::new();
        self.meta.log_hash = self.meta.mark().after(entry).hash;
        self.meta.index = entry.index;
        self.meta.term = entry.term;
        self.activity.touched.clear();
        self.activity.changed_feeds.clear();
        self.activity.has_new_code = false;
        self.activity.has_freed_state = false;
        self.activity.speaker = speaker;
        match body {
            Some(EntryBody::Records(records)) => {
                for record in records {
                    if self.is_next(&record) {
                        // A deletion can end requests that this very record has deferred.
                        let mut of_deletions = Vec::new();
                        let decisions = self.accept(&record, &mut effects, &mut of_deletions)?;
                        effects.push(Effect::Record(record, decisions));
                        effects.append(&mut of_deletions);
                        self.judge_cleared(&mut effects);
                    }
                }
            }
            Some(EntryBody::Membership(change)) if self.meta.members.apply(&change) => {
                if let MembershipChange::Add { id, .. } = change {
                    let histories =
                        self.meta.objects.values_mut().filter_map(|it| it.history.as_mut());
                    histories.for_each(|it| it.welcome(id, entry.index, &self.meta.members));
                }
                effects.push(Effect::Membership(change));
                self.meta.call_off_unoffered();
                self.touch_all();
                self.judge_cleared(&mut effects);
            }
            Some(EntryBody::Membership(_)) | None => {}
        }
        for &id in &self.activity.touched {
            let object = &mut self.meta.objects[id];
            let state = &mut self.states.0[id];
            object.permits.grant(&object.table, &self.meta.members);
            if let Some(history) = &mut object.history {
                let placements = history.settle_entry(state, &self.meta.members)?;
                effects.extend((!placements.is_empty()).then(|| Effect::Settled(id, placements)));
            }
        }
        self.advance_upgrades(ready, &mut effects)?;
        self.end_lingering(&mut effects);
        self.activity.review_touched(&self.meta);
        Ok(effects)
    }

    /// Whether a record continues its stream, and all that it depends on is in the log. A new leader
    /// may propose a record twice or too early, and such a one is skipped.
    fn is_next(&self, record: &Record) -> bool {
        let header = record.header();
        let head = self.head(record.origin());
        self.meta.members.is_open(header.origin)
            && header.seq == head.seq.next()
            && header.previous == head.hash
            && header.after.log_index < self.meta.index
            && header.after.vector.iter().all(|&(origin, seq)| self.head(origin).seq >= seq)
    }

    fn change_permits(&mut self, object: ObjectId, change: impl FnOnce(&mut Permits, &Table)) {
        if let Some(entry) = self.meta.objects.get_mut(object) {
            change(&mut entry.permits, &entry.table);
            self.activity.touched.insert(object);
            self.activity.freed.insert(object);
        }
    }

    /// Applies a record's actions, and gives a decision for each of its requests.
    fn accept(
        &mut self,
        record: &Record,
        effects: &mut Vec<Effect>,
        of_deletions: &mut Vec<Effect>,
    ) -> Result<Vec<Decision>, Halt> {
        let origin = record.origin();
        let mut decisions = Vec::new();
        self.meta.streams.insert(origin, record.head());
        let outdated = || Halt::Diverged(format!("{origin} has made a call of another version"));
        let sharing = &self.activity.sharing;
        let may_spend =
            record.sole_object().map_or(!sharing.is_empty(), |it| sharing.contains(&it));
        // The usual record, which can be applied in one run.
        if record.has_only_local_calls() && !may_spend {
            let mut are_current = true;
            let mut checked = None;
            let calls = record.local_calls().inspect(|&call| {
                self.meta.count(call);
                let target = Some((call.object, call.version));
                if checked != target {
                    checked = target;
                    are_current &= self.meta.can_apply(call);
                }
            });
            let mut collected = Vec::new();
            in_runs(calls, |object, run| {
                let (applied, effects) =
                    side_effects::collect(|| self.states.apply_run_to(object, run));
                collected.extend((!effects.is_empty()).then_some((object, effects)));
                applied
            })?;
            collected
                .into_iter()
                .for_each(|(object, effects)| self.keep_side_effects(object, effects));
            return if are_current { Ok(decisions) } else { Err(outdated()) };
        }
        let made_at = record.header().after.log_index;
        let mut actions = record.actions();
        while let Some(action) = actions.next() {
            let id = RequestId { origin, seq: record.seq(), nth: decisions.len() as u32 };
            match action {
                Action::Call(call) => {
                    if !self.meta.can_apply(call) {
                        return Err(outdated());
                    }
                    self.meta.count(call);
                    self.apply_local_call(call)?;
                    for spend in self.spends_of(call).unwrap_or_default() {
                        self.meta.objects[call.object].permits.debit(origin, &spend);
                    }
                }
                Action::Request(call, retry) => {
                    let retry = retry.filter(|_| !planted!(NoRetryTable));
                    decisions.push(self.request(id, call, retry));
                }
                Action::Atomic(mut header) => {
                    let parts =
                        actions.by_ref().take(header.parts as usize).map(|action| match action {
                            Action::Request(call, None) => Ok(call),
                            _ => Err(Halt::Diverged(format!(
                                "{origin} has made a malformed atomic call"
                            ))),
                        });
                    let parts = parts.collect::<Result<Vec<_>, _>>()?;
                    header.retry = header.retry.filter(|_| !planted!(NoRetryTable));
                    let decision = self.request_atomic(id, *header, &parts);
                    decisions.extend(std::iter::repeat_n(decision, parts.len()));
                }
                Action::Delete(object) => self.delete(object, of_deletions),
                Action::DeletionAck => {
                    self.meta.deletions.acknowledged.insert(origin, made_at);
                }
                Action::Upload(event) => {
                    effects.extend(self.take_upload_event(*event, made_at).map(Effect::Created))
                }
                Action::Feed(change) => self.change_feed(*change, made_at),
                Action::FenceAck(fenced) => {
                    self.meta.members.acknowledge(fenced, origin);
                    self.touch_all();
                }
                Action::Release { object, permit: number, uses } => {
                    self.change_permits(object, |permits, _| {
                        permits.release(PermitId { holder: origin, number }, uses)
                    });
                }
                Action::Lend { object, permit: number, through, uses } => {
                    self.change_permits(object, |permits, table| {
                        permits.note_loan(table, PermitId { holder: origin, number }, through, uses)
                    });
                }
                Action::Surrender => {
                    self.meta
                        .objects
                        .values_mut()
                        .for_each(|object| object.permits.recall_all_of(origin));
                    self.touch_all();
                }
                Action::Reordered(object, event) => {
                    let entry = self.meta.objects.get_mut(object);
                    if let Some(history) = entry.and_then(|entry| entry.history.as_mut()) {
                        history.deliver_logged(&self.states.0[object], origin, event);
                        self.activity.touched.insert(object);
                    }
                }
                Action::Create(creation) => {
                    let created =
                        self.create(&creation, StateBytes::Whole(&creation.state), made_at);
                    effects.extend(created.map(Effect::Created))
                }
                Action::Upgrade(event) => self.take_upgrade_event(origin, event)?,
                Action::SetPolicy(object, policy) => {
                    self.change_permits(object, |permits, _| permits.set_policy(policy));
                    effects.push(Effect::PolicySet(object));
                }
                // `Entry::body` has refused any that must not be skipped.
                Action::Extension(_) => {}
            }
        }
        Ok(decisions)
    }

    /// Judges a request now, unless a permit conflicts with it. Then it recalls that, and defers it.
    fn request(&mut self, id: RequestId, call: Invocation<'_>, retry: Option<RetryId>) -> Decision {
        if self.meta.objects.was_deleted(call.object) {
            return Decision::Deleted;
        }
        if !self.meta.is_current(call) {
            let why = "the call is of no object and version that the cluster has".into();
            return Decision::Judged(Err(Rejection::Argument(why)));
        }
        if self.meta.objects[call.object].history.is_some() {
            return self.request_permit(id, call);
        }
        if let Some(settled) = self.earlier_decision(call, retry.as_ref()) {
            return settled;
        }
        let is_idle = self.meta.objects[call.object].permits.is_idle();
        let scopes = if is_idle { None } else { self.scopes_of(call) };
        let Some(scopes) = scopes else {
            return self.judge_at_once(id, call, retry, Scopes::new());
        };
        self.activity.touched.insert(call.object);
        let fits = self.fits_beside_shares(call);
        let object = &mut self.meta.objects[call.object];
        if fits
            || !object.permits.recall_for(&object.table, id.origin, &scopes)
            || planted!(NoWaitForRecall)
        {
            return self.judge_at_once(id, call, retry, scopes);
        }
        defer(&mut object.permits, id, scopes, call, retry)
    }

    /// An object that reorders its calls judges none in the log. Its origin makes the call.
    fn request_permit(&mut self, id: RequestId, call: Invocation<'_>) -> Decision {
        let scopes = self.scopes_of(call).unwrap_or_else(|| [Scope::any(call.method)].into());
        self.activity.touched.insert(call.object);
        let ObjectEntry { permits, table, .. } = &mut self.meta.objects[call.object];
        if permits.recall_for(table, id.origin, &scopes) {
            return defer(permits, id, scopes, call, None);
        }
        scopes.into_iter().for_each(|scope| permits.grant_asked(table, id.origin, scope));
        Decision::Granted
    }

    /// Judges the deferred requests that no permit blocks any longer.
    fn judge_cleared(&mut self, effects: &mut Vec<Effect>) {
        let freed = mem::take(&mut self.activity.freed);
        for &object in &freed {
            let entry = &mut self.meta.objects[object];
            entry.permits.release_ended(&self.meta.members);
            let mut accepted = Vec::new();
            let is_part = |id| self.meta.atomics.has_part(id);
            for (id, scopes, request) in entry.permits.take_cleared(&entry.table, is_part) {
                let Deferred { version, method, arguments, retry } = request;
                let call = Invocation { object, version, method, arguments: &arguments };
                if self.meta.objects[object].history.is_some() {
                    // A permit for a stream that has ended would never come back.
                    if !self.meta.members.has_ended(id.origin) {
                        self.request_permit(id, call);
                    }
                    continue;
                }
                let settled = self.earlier_decision(call, retry.as_ref());
                let is_retried = retry.is_some();
                let decision = settled.unwrap_or_else(|| self.judge(id, call, retry, scopes));
                let origin = id.origin;
                let kept = OwnedCall { origin, object, version, method, arguments, ordered: true };
                if earns_share(&decision, is_retried) {
                    accepted.push((id.origin, version, method, kept.arguments.clone()));
                }
                effects.push(Effect::Late(id, kept, decision));
            }
            // These requests were cleared while no share was out. Granting one before all are judged
            // could let the later ones spend what the share covers.
            for (origin, version, method, arguments) in accepted {
                self.top_up(origin, Invocation { object, version, method, arguments: &arguments });
            }
        }
        if !freed.is_empty() {
            self.judge_cleared_atomics(&freed, effects);
        }
    }

    /// The decision on a retry whose first attempt has, or may have, been judged.
    fn earlier_decision(&self, call: Invocation<'_>, retry: Option<&RetryId>) -> Option<Decision> {
        match retry {
            Some(&RetryId::Timer(id)) => {
                let has_ended =
                    self.meta.timers.get(call.object, id).is_none() && !planted!(NoTimerCheck);
                has_ended.then_some(Decision::TimerEnded)
            }
            _ => self.earlier_answer(retry, || self.hash(call)),
        }
    }

    /// The same for a key or a ticket. `hash` identifies the call.
    pub fn earlier_answer(
        &self,
        retry: Option<&RetryId>,
        hash: impl FnOnce() -> u64,
    ) -> Option<Decision> {
        Some(match self.meta.retries.look_up(retry?) {
            Lookup::New => return None,
            Lookup::TooOld => Decision::TooOld,
            Lookup::Answered(first) if first.call == hash() => {
                Decision::Repeated(first.verdict.clone())
            }
            Lookup::Answered(_) => Decision::Repeated(Err(Rejection::KeyReused)),
        })
    }

    fn judge_at_once(
        &mut self,
        id: RequestId,
        call: Invocation<'_>,
        retry: Option<RetryId>,
        scopes: Scopes,
    ) -> Decision {
        let is_retried = retry.is_some();
        let decision = self.judge(id, call, retry, scopes);
        if earns_share(&decision, is_retried) {
            self.top_up(id.origin, call);
        }
        decision
    }

    fn top_up(&mut self, origin: ReplicaId, call: Invocation<'_>) {
        let Some(stocks) = self.stocks_of(call) else { return };
        self.activity.touched.insert(call.object);
        let ObjectEntry { table, permits, .. } = &mut self.meta.objects[call.object];
        for (spend, available) in stocks {
            permits.top_up(table, &self.meta.members, origin, self.meta.index, spend, available);
        }
    }

    fn judge(
        &mut self,
        id: RequestId,
        call: Invocation<'_>,
        retry: Option<RetryId>,
        scopes: Scopes,
    ) -> Decision {
        let (verdict, effects) = self.judge_for(id, |states| states.attempt(call));
        let decided_at = self.meta.index;
        if verdict.is_ok() {
            self.meta.count(call);
            self.keep_side_effects(call.object, effects);
        }
        if let Some(RetryId::Timer(timer)) = retry {
            // It earns no permit, as the leader makes it only because it leads.
            self.meta.end_timer(timer, call, &verdict);
            return Decision::Judged(verdict);
        }
        if let Some(retry) = retry {
            let answer =
                FirstAnswer { call: self.hash(call), verdict: verdict.clone(), decided_at };
            self.meta.retries.remember(retry, answer);
        }
        if let Some(object) = self.meta.objects.get_mut(call.object) {
            for scope in scopes {
                object.permits.note_judged(&object.table, id.origin, scope, decided_at);
            }
        }
        Decision::Judged(verdict)
    }

    /// Runs `attempt` as the judging of a request, and gives its side effects too.
    #[inline]
    pub(super) fn judge_for(
        &mut self,
        id: RequestId,
        attempt: impl FnOnce(&mut Machines) -> Verdict,
    ) -> (Verdict, Vec<SideEffect>) {
        let speaks = self.activity.speaker.is_some_and(|it| it.has_made(id));
        let attempt = || attempt(&mut self.states);
        let judge = || if speaks { speaking::aloud(attempt) } else { attempt() };
        side_effects::collect(|| side_effects::with_waiting_timers(self.meta.timers.count(), judge))
    }

    /// Identifies a call for the table of retries. It takes the update by its name and types, not
    /// by its number, so that a retry is still recognised after an upgrade. It leaves out the stamp,
    /// as each attempt has its own.
    fn hash(&self, call: Invocation<'_>) -> u64 {
        let signature = self.meta.signature_of(call.object);
        let update = signature.and_then(|it| it.updates.get(call.method.index()));
        let machine = &self.states.0[call.object];
        let arguments = machine.without_stamp(call.method, call.arguments);
        xxh3_64(&encoding::encode(&(call.object, update, arguments)))
    }
}

impl ClusterMeta {
    /// Whether a local call is of the version in force, or of an object that was deleted since.
    #[inline]
    fn can_apply(&self, call: Invocation<'_>) -> bool {
        self.is_current(call) || self.objects.was_deleted(call.object)
    }

    #[inline]
    pub(super) fn is_current(&self, call: Invocation<'_>) -> bool {
        self.signature_of(call.object).is_some_and(|it| it.version == call.version)
    }

    #[inline]
    pub(super) fn count(&mut self, call: Invocation<'_>) {
        let object = self.objects.get_mut(call.object);
        if let Some(count) = object.and_then(|object| object.calls.get_mut(call.method.index())) {
            *count = count.saturating_add(1);
        }
    }
}
