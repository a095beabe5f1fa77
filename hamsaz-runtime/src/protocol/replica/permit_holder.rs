//! A replica as the holder of permits: when it may use one, and when it gives one back.

use crate::format::ids::{LogIndex, ObjectId, ReadId, ReplicaId, Seq};
use crate::format::log::{Action, Invocation, Record};
use crate::format::snapshot::{PermitId, RequestId};
use crate::planted::planted;
use crate::protocol::causal::streams::Streams;
use crate::protocol::committed::{ClusterMeta, CommittedState, Decision, ObjectEntry};
use crate::protocol::permits::{Lent, RequestScopes, Scope, Scopes};
use crate::protocol::raft::read_index::ReadIndex;
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// One of this replica's permits. Each object numbers its own.
type OwnPermit = (ObjectId, PermitId);

pub struct PermitHolder {
    me: ReplicaId,
    /// A directory that was copied back looks like any other, and may hold permits that are long
    /// gone. So after a start none is used until the log is applied up to this read index.
    distrusted_until: Option<ReadId>,
    /// This replica's requests that it has seen no decision on. They do not recall its own permits,
    /// so it must not use one against them. Kept only for objects of which it holds permits.
    undecided: BTreeMap<ObjectId, RequestScopes>,
    /// How many calls it has made under each. A release or a loan reports that, for the policy.
    uses: BTreeMap<OwnPermit, u32>,
    /// How much of each share this replica has spent, in the log or not.
    spent: BTreeMap<OwnPermit, u128>,
    /// Its records up to here are from before the start, and may hold spends that `spent` lacks.
    spent_unknown_through: Seq,
    /// The recalled permits whose release is in the stream. Releasing twice is harmless.
    released: BTreeSet<OwnPermit>,
    /// For each family, the latest request for which a loan is in the stream. Likewise.
    lent_through: BTreeMap<OwnPermit, u64>,
    /// The objects that entries have touched since their recalls were last looked at.
    unreviewed: BTreeSet<ObjectId>,
}

/// What covers a call that conflicts with others.
pub enum PermitCheck {
    None,
    /// It has none of the keys by which its update conflicts, as a variant of a command may not.
    Needless,
    Permits(Cover),
    Share(Withdrawal),
}

/// Each scope of a call, with the permit that covers it.
pub type Cover = SmallVec<[(PermitId, Scope); 1]>;

/// What each of its shares will have spent in all, if a call is accepted.
pub struct Withdrawal(Vec<(OwnPermit, u128)>);

/// Why a call that has its permits cannot be made now.
#[derive(Debug, PartialEq)]
pub enum Hindrance {
    /// An undecided request of this replica conflicts with it.
    OwnRequest(RequestId),
    Lent(Lent),
}

impl PermitHolder {
    /// `first_read` is the number of a read index that was asked for at this start.
    pub fn new(me: ReplicaId, first_read: ReadId) -> Self {
        Self {
            me,
            distrusted_until: Some(first_read),
            undecided: BTreeMap::new(),
            uses: BTreeMap::new(),
            spent: BTreeMap::new(),
            spent_unknown_through: Seq::MAX,
            released: BTreeSet::new(),
            lent_through: BTreeMap::new(),
            unreviewed: BTreeSet::new(),
        }
    }

    pub fn trusts_permits(&self) -> bool {
        self.distrusted_until.is_none()
    }

    /// Starts to trust its permits, once it has applied all that was in the log at its start.
    pub fn review_trust(&mut self, reads: &ReadIndex, applied: LogIndex, streams: &Streams) {
        let needed = self.distrusted_until.and_then(|read| reads.index_for(read));
        if needed.is_some_and(|index| index <= applied) {
            self.distrusted_until = None;
            self.spent_unknown_through = streams.get(self.me).applied();
        }
    }

    /// `logged` is how far this replica's own stream is in the log.
    pub fn check(
        &self,
        committed: &CommittedState,
        call: Invocation<'_>,
        logged: Seq,
    ) -> PermitCheck {
        let ObjectEntry { permits, table, .. } = &committed.meta.objects[call.object];
        let has_permits = self.trusts_permits() && permits.count_of(self.me) > 0;
        let computed = table.computed_keys(call.method).and_then(|_| committed.scopes_of(call));
        if computed.as_ref().is_some_and(Scopes::is_empty) {
            return PermitCheck::Needless;
        }
        if !has_permits {
            return PermitCheck::None;
        }
        if table.escrow_key(call.method).is_some() {
            let withdrawal =
                self.withdrawal(committed, call).filter(|_| logged >= self.spent_unknown_through);
            return withdrawal.map_or(PermitCheck::None, PermitCheck::Share);
        }
        let covered = |scope| Some((permits.usable(self.me, &scope)?, scope));
        let scopes = computed.or_else(|| committed.scopes_of(call));
        let cover = scopes.and_then(|scopes| scopes.into_iter().map(covered).collect());
        cover.map_or(PermitCheck::None, PermitCheck::Permits)
    }

    fn withdrawal(&self, committed: &CommittedState, call: Invocation<'_>) -> Option<Withdrawal> {
        let permits = &committed.meta.objects[call.object].permits;
        let from_share = |spend| {
            let (id, share) = permits.share(self.me, &spend)?;
            let before = self.spent.get(&(call.object, id)).copied().unwrap_or(share.spent);
            let spent = before.checked_add(spend.amount)?;
            let fits = spent <= share.granted || planted!(NoShareLimit);
            (fits && !permits.is_recalled(id)).then_some(((call.object, id), spent))
        };
        committed
            .spends_of(call)?
            .into_iter()
            .map(from_share)
            .collect::<Option<_>>()
            .map(Withdrawal)
    }

    pub fn withdraw(&mut self, Withdrawal(shares): Withdrawal) {
        for (share, spent) in shares {
            self.spent.insert(share, spent);
            self.count_use(share);
        }
    }

    /// Counts a call under its permits, unless something hinders it. The object's requests must be
    /// tracked.
    pub fn use_permits(
        &mut self,
        meta: &ClusterMeta,
        object: ObjectId,
        cover: &Cover,
    ) -> Result<(), Hindrance> {
        let ObjectEntry { permits, table, .. } = &meta.objects[object];
        for (permit, scope) in cover {
            let earlier = self.undecided[&object].conflicting(table, scope).next();
            if let Some(request) = earlier.filter(|_| !planted!(NoWaitForOwnRequests)) {
                return Err(Hindrance::OwnRequest(request));
            }
            if permits.is_family(*permit)
                && !planted!(NoPauseForLoan)
                && let Some(lent) = permits.lent(table, self.me, scope)
            {
                return Err(Hindrance::Lent(lent));
            }
        }
        for (permit, _) in cover {
            self.count_use((object, *permit));
        }
        Ok(())
    }

    fn count_use(&mut self, permit: OwnPermit) {
        let uses = self.uses.entry(permit).or_default();
        *uses = uses.saturating_add(1);
    }

    /// Whether a call of an object with an `order` may be made. One that has asked for its permit
    /// may use it until it is released, or no call would ever get through under contention.
    pub fn covers_proposal(
        &self,
        committed: &CommittedState,
        call: Invocation<'_>,
        has_asked: bool,
    ) -> bool {
        let permits = &committed.meta.objects[call.object].permits;
        let is_usable = |id| {
            !permits.is_recalled(id) || (has_asked && !self.released.contains(&(call.object, id)))
        };
        let scopes = committed.scopes_of(call).filter(|_| self.trusts_permits());
        scopes.is_some_and(|all| all.iter().all(|it| permits.held_by(self.me, it).any(is_usable)))
    }

    pub fn tracks_requests(&self, object: ObjectId) -> bool {
        self.undecided.contains_key(&object)
    }

    /// Finds this replica's undecided requests of an object: deferred in the log, or not yet there.
    pub fn track_requests(
        &mut self,
        object: ObjectId,
        committed: &CommittedState,
        streams: &Streams,
    ) {
        let mut index = RequestScopes::default();
        let permits = &committed.meta.objects[object].permits;
        for id in permits.deferred_of(self.me) {
            index.insert(id, permits.scopes_of_deferred(id).cloned());
        }
        for record in streams.get(self.me).after(Seq::ZERO) {
            for (nth, call) in (0..).zip(record.requests()).filter(|(_, it)| it.object == object) {
                let scopes =
                    committed.scopes_of(call).unwrap_or_else(|| [Scope::any(call.method)].into());
                index.insert(RequestId { origin: self.me, seq: record.seq(), nth }, scopes);
            }
        }
        self.undecided.insert(object, index);
    }

    pub fn note_request(
        &mut self,
        committed: &CommittedState,
        id: RequestId,
        call: Invocation<'_>,
    ) {
        if let Some(index) = self.undecided.get_mut(&call.object)
            && let Some(scopes) = committed.scopes_of(call)
        {
            index.insert(id, scopes);
        }
    }

    pub fn note_decision(&mut self, object: ObjectId, id: RequestId) {
        if let Some(index) = self.undecided.get_mut(&object) {
            index.remove(id);
        }
    }

    /// Takes the decisions on the requests of one of this replica's records.
    pub fn note_decisions(&mut self, record: &Record, decisions: &[Decision]) {
        if self.undecided.is_empty() {
            return;
        }
        for ((nth, decision), call) in (0..).zip(decisions).zip(record.requests()) {
            if !matches!(decision, Decision::Deferred) {
                self.note_decision(
                    call.object,
                    RequestId { origin: self.me, seq: record.seq(), nth },
                );
            }
        }
    }

    /// Notes objects whose permits may have changed.
    pub fn note_touched(&mut self, meta: &ClusterMeta, touched: &[ObjectId]) {
        for &object in touched {
            if meta.objects[object].permits.count_of(self.me) == 0 {
                self.undecided.remove(&object);
            }
        }
        self.unreviewed.extend(touched);
    }

    /// Drops what it holds of a deleted object.
    pub fn forget(&mut self, object: ObjectId) {
        let [first, last] =
            [0, u64::MAX].map(|number| (object, PermitId { holder: self.me, number }));
        self.uses.extract_if(first..=last, |_, _| true).for_each(drop);
        self.spent.extract_if(first..=last, |_, _| true).for_each(drop);
        self.lent_through.extract_if(first..=last, |_, _| true).for_each(drop);
        self.released.extract_if(first..=last, |_| true).for_each(drop);
        self.undecided.remove(&object);
        self.unreviewed.remove(&object);
    }

    /// Follows an upgrade or a snapshot, in which permits end and requests are decided unseen.
    pub fn start_over(&mut self, meta: &ClusterMeta) {
        let is_held = |&(object, permit): &OwnPermit| {
            meta.objects.get(object).is_some_and(|it| it.permits.is_held(permit))
        };
        self.uses.retain(|permit, _| is_held(permit));
        self.spent.retain(|permit, _| is_held(permit));
        self.lent_through.retain(|permit, _| is_held(permit));
        self.undecided.clear();
    }

    /// A release for each newly recalled permit, and a loan for each family that new requests wait
    /// for. It goes by the committed state and not by entries, so it also finds those in a snapshot,
    /// or from before a restart.
    pub fn take_releases(&mut self, meta: &ClusterMeta) -> Vec<Action<'static>> {
        let mut releases = Vec::new();
        if self.unreviewed.is_empty() {
            return releases;
        }
        let permits_of = |object: ObjectId| &meta.objects[object].permits;
        self.released.retain(|&(object, permit)| permits_of(object).is_recalled(permit));
        for object in mem::take(&mut self.unreviewed) {
            for permit in permits_of(object).recalled_from(self.me) {
                if self.released.insert((object, permit)) {
                    self.spent.remove(&(object, permit));
                    self.lent_through.remove(&(object, permit));
                    let uses = self.uses.remove(&(object, permit)).unwrap_or(0);
                    releases.push(Action::Release { object, permit: permit.number, uses });
                }
            }
            let ObjectEntry { permits, table, .. } = &meta.objects[object];
            for (permit, through) in permits.loans_asked_of(table, self.me) {
                if !permits.is_recalled(permit)
                    && self.lent_through.insert((object, permit), through) != Some(through)
                {
                    let uses = self.uses.remove(&(object, permit)).unwrap_or(0);
                    releases.push(Action::Lend { object, permit: permit.number, through, uses });
                }
            }
        }
        releases
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};

    const ME: ReplicaId = ReplicaId(1);

    #[test]
    fn a_permit_is_used_only_between_catching_up_and_its_recall_and_is_released_once() {
        let mut committed = trio::admitted();
        let ObjectEntry { permits, table, .. } = &mut committed.meta.objects[ObjectId::FIRST];
        permits.grant_asked(table, ME, Scope::any(tally::TAKE));
        let take = tally::take();
        let call = take.invocation();
        let mut holder = PermitHolder::new(ME, ReadId::ZERO);
        assert!(matches!(holder.check(&committed, call, Seq::ZERO), PermitCheck::None));

        holder.review_trust(&ReadIndex::new(ME, 0), committed.meta.index, &Streams::default());
        let PermitCheck::Permits(cover) = holder.check(&committed, call, Seq::ZERO) else {
            panic!("the permit is not trusted");
        };
        holder.track_requests(call.object, &committed, &Streams::default());
        let request = RequestId { origin: ME, seq: Seq(1), nth: 0 };
        holder.note_request(&committed, request, call);
        assert_eq!(
            holder.use_permits(&committed.meta, call.object, &cover),
            Err(Hindrance::OwnRequest(request))
        );
        holder.note_decision(call.object, request);
        assert_eq!(holder.use_permits(&committed.meta, call.object, &cover), Ok(()));

        committed.meta.objects[ObjectId::FIRST].permits.recall_all_of(ME);
        assert!(matches!(holder.check(&committed, call, Seq::ZERO), PermitCheck::None));
        let release = Action::Release { object: call.object, permit: cover[0].0.number, uses: 1 };
        for expected in [vec![release], Vec::new()] {
            holder.note_touched(&committed.meta, &[call.object]);
            assert_eq!(holder.take_releases(&committed.meta), expected);
        }
    }
}
