//! A replica as the holder of permits: when it may use one, and how it gives one back.

use super::Core;
use crate::format::ids::{ObjectId, Seq};
use crate::format::record::{Action, Invocation, Record};
use crate::protocol::committed::{ClusterMeta, Decision, ObjectEntry};
use crate::protocol::op::Submission;
use crate::protocol::permits::{PermitId, RequestId, Scope, ScopeIndex};
use crate::protocol::settings::Bug;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

pub(super) struct PermitHolder {
    /// A directory that was copied back looks like any other, and may hold permits that are long
    /// gone. So none is used until the log is applied as far as the answer to this question.
    distrusted_until: Option<u64>,
    /// This replica's requests that it has seen no decision on. Kept only while it holds permits.
    undecided: BTreeMap<ObjectId, ScopeIndex<RequestId>>,
    uses: BTreeMap<(ObjectId, PermitId), u32>,
    /// How much of each share this replica has spent, in the log or not.
    spent: BTreeMap<(ObjectId, PermitId), u128>,
    /// Its records up to here may hold spends that `spent` does not know of.
    spent_unknown_through: Seq,
    /// The recalled permits whose release is in the stream. Releasing twice is harmless.
    released: BTreeSet<(ObjectId, PermitId)>,
    /// The objects that the committed state has touched since their recalls were last looked at.
    unreviewed: BTreeSet<ObjectId>,
}

pub(super) enum PermitCheck {
    None,
    Permit,
    Share(Withdrawal),
    /// There is a permit, but also undecided requests that conflict, one of them in this record.
    Behind(Seq),
}

/// What a share will have spent in all, if a call is accepted.
pub(super) struct Withdrawal {
    share: (ObjectId, PermitId),
    spent: u128,
}

impl PermitHolder {
    pub fn new(first_question: u64) -> Self {
        let (undecided, uses, released) = Default::default();
        Self {
            distrusted_until: Some(first_question),
            undecided,
            uses,
            spent: BTreeMap::new(),
            spent_unknown_through: Seq::MAX,
            released,
            unreviewed: BTreeSet::new(),
        }
    }

    pub fn note_decision(&mut self, object: ObjectId, id: RequestId) {
        self.undecided.get_mut(&object).map(|index| index.remove(id));
    }

    /// Takes the decisions on the requests of one of this replica's records.
    pub fn note_decisions(&mut self, record: &Record, decisions: &[Decision]) {
        if self.undecided.is_empty() {
            return;
        }
        for ((nth, decision), call) in (0..).zip(decisions).zip(record.requests()) {
            if !matches!(decision, Decision::Deferred) {
                let id = RequestId { origin: record.origin(), seq: record.seq(), nth };
                self.note_decision(call.object, id);
            }
        }
    }

    pub fn withdraw(&mut self, Withdrawal { share, spent }: Withdrawal) {
        self.spent.insert(share, spent);
        self.count_use(share);
    }

    fn count_use(&mut self, permit: (ObjectId, PermitId)) {
        let uses = self.uses.entry(permit).or_default();
        *uses = uses.saturating_add(1);
    }

    pub fn forget_requests(&mut self) {
        self.undecided.clear();
    }
}

impl Core {
    fn scope_of(&self, call: Invocation<'_>) -> Option<Scope> {
        self.committed.scope_of(call.object, call.method, call.arguments)
    }

    /// Finds out whether a call may be made under a permit now, and counts the use if so.
    pub(super) fn use_permit(&mut self, call: &Submission) -> PermitCheck {
        let ObjectEntry { permits, table, .. } = &self.committed.meta.objects[call.object.index()];
        if self.holding.distrusted_until.is_some() || permits.count_of(self.me.id) == 0 {
            return PermitCheck::None;
        }
        if table.escrow_key(call.method).is_some() {
            return self.withdrawal(call).map_or(PermitCheck::None, PermitCheck::Share);
        }
        let scope = self.committed.scope_of(call.object, call.method, &call.arguments);
        let Some((permit, scope)) =
            scope.and_then(|scope| Some((permits.usable(self.me.id, &scope)?, scope)))
        else {
            return PermitCheck::None;
        };
        if !self.holding.undecided.contains_key(&call.object) {
            self.seal_record();
            self.holding.undecided.insert(call.object, self.undecided_requests(call.object));
        }
        let table = &self.committed.meta.objects[call.object.index()].table;
        let earlier = self.holding.undecided[&call.object].conflicting(table, &scope).next();
        if let Some(request) = earlier.filter(|_| !Bug::NoWaitForOwnRequests.is(self.settings.bug))
        {
            return PermitCheck::Behind(request.seq);
        }
        self.holding.count_use((call.object, permit));
        PermitCheck::Permit
    }

    pub(super) fn trusts_permits(&self) -> bool {
        self.holding.distrusted_until.is_none()
    }

    /// Whether a call that is then reordered may be made. One that has asked for its permit may
    /// use it once although it is recalled, or no call would ever get through under contention.
    pub(super) fn holds_permit(&self, call: Invocation<'_>, has_asked: bool) -> bool {
        let permits = &self.committed.meta.objects[call.object.index()].permits;
        let is_usable = |id| {
            !permits.is_recalled(id)
                || (has_asked && !self.holding.released.contains(&(call.object, id)))
        };
        let scope = self.scope_of(call).filter(|_| self.trusts_permits());
        scope.is_some_and(|scope| permits.held_by(self.me.id, &scope).any(is_usable))
    }

    fn withdrawal(&self, call: &Submission) -> Option<Withdrawal> {
        let permits = &self.committed.meta.objects[call.object.index()].permits;
        let spend = self.committed.spend_of(call.object, call.method, &call.arguments)?;
        let (id, share) = permits.share(self.me.id, &spend)?;
        let before = self.holding.spent.get(&(call.object, id)).copied().unwrap_or(share.spent);
        let spent = before.checked_add(spend.amount)?;
        let is_known = self.streams.get(self.me.id).logged() >= self.holding.spent_unknown_through;
        let fits = spent <= share.granted || Bug::NoShareLimit.is(self.settings.bug);
        (is_known && fits && !permits.is_recalled(id))
            .then_some(Withdrawal { share: (call.object, id), spent })
    }

    fn undecided_requests(&self, object: ObjectId) -> ScopeIndex<RequestId> {
        let origin = self.me.id;
        let mut index = ScopeIndex::default();
        for (id, scope) in self.committed.meta.objects[object.index()].permits.deferred_of(origin) {
            index.insert(id, scope.clone());
        }
        for record in self.streams.get(origin).after(0) {
            for (nth, call) in
                (0..).zip(record.requests()).filter(|(_, call)| call.object == object)
            {
                let scope = self.scope_of(call).unwrap_or_else(|| Scope::any(call.method));
                index.insert(RequestId { origin, seq: record.seq(), nth }, scope);
            }
        }
        index
    }

    pub(super) fn note_request(&mut self, id: RequestId, call: Invocation<'_>) {
        if self.holding.undecided.contains_key(&call.object)
            && let Some(scope) = self.scope_of(call)
        {
            self.holding.undecided.entry(call.object).or_default().insert(id, scope);
        }
    }

    /// Works towards leaving nothing behind that others would wait for, and says whether that is
    /// done. Call it between rounds.
    pub fn wind_down(&mut self) -> bool {
        let ClusterMeta { objects, members, .. } = &self.committed.meta;
        let holds_permits = objects.iter().any(|object| object.permits.count_of(self.me.id) > 0);
        if self.is_drained() && holds_permits && members.is_admitted(self.me) {
            self.append_action(&Action::Surrender);
        }
        self.is_drained()
    }

    pub(super) fn follow_permits(&mut self, touched: &[ObjectId]) {
        for &object in touched {
            if self.committed.meta.objects[object.index()].permits.count_of(self.me.id) == 0 {
                self.holding.undecided.remove(&object);
            }
        }
        self.holding.unreviewed.extend(touched);
    }

    /// An upgrade ends permits without their being released.
    pub(super) fn forget_ended_permits(&mut self) {
        let objects = &self.committed.meta.objects;
        let is_held = |&(object, permit): &(ObjectId, PermitId)| {
            objects.get(object.index()).is_some_and(|it| it.permits.is_held(permit))
        };
        self.holding.uses.retain(|permit, _| is_held(permit));
        self.holding.spent.retain(|permit, _| is_held(permit));
    }

    /// Appends a release of each recalled permit, also of those met in a snapshot or at a restart.
    pub(super) fn release_permits(&mut self) {
        let index =
            self.holding.distrusted_until.and_then(|question| self.reads.index_for(question));
        if index.is_some_and(|index| index <= self.committed.meta.index) {
            self.holding.distrusted_until = None;
            self.holding.spent_unknown_through = self.streams.get(self.me.id).applied();
        }
        if self.holding.unreviewed.is_empty() || !self.committed.meta.members.is_admitted(self.me) {
            return;
        }
        let objects = &self.committed.meta.objects;
        self.holding
            .released
            .retain(|&(object, permit)| objects[object.index()].permits.is_recalled(permit));
        let recalled = mem::take(&mut self.holding.unreviewed).into_iter().flat_map(|object| {
            let permits = &objects[object.index()].permits;
            permits.recalled_from(self.me.id).map(move |permit| (object, permit))
        });
        for (object, permit) in recalled.collect::<Vec<_>>() {
            if self.holding.released.insert((object, permit)) {
                self.holding.spent.remove(&(object, permit));
                let uses = self.holding.uses.remove(&(object, permit)).unwrap_or(0);
                self.append_action(&Action::Release { object, permit: permit.number, uses });
                self.out.releases += 1;
            }
        }
    }
}
