//! Permits for a family of keys, such as all those of one tenant, and the lending of single keys.
//!
//! A request does not recall a family. Its holder makes no call that conflicts with a deferred
//! request or with another replica's permit, and says in its stream which requests it has seen.
//! Once that is logged, so are its earlier calls, and those requests can be judged. A holder lends
//! whatever it is waiting for itself, so no two requests can wait for each other.

use super::{Permits, Scope};
use crate::format::ids::ReplicaId;
use crate::format::snapshot::{Family, PermitId, RequestId};
use hamsaz_core::plan::Table;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// What making one request wait for a loan costs, in calls under the permit.
const LOAN_COST: u32 = 2;
/// What a family starts with, and how much it may save up. It is recalled when it runs out.
const FIRST_CREDIT: u32 = 16 * LOAN_COST;
const CREDIT_LIMIT: u32 = 128 * LOAN_COST;

/// Why the holder of a family may not use it for a call.
#[derive(Debug, PartialEq)]
pub enum Lent {
    /// Deferred requests, the latest of which has this number, want the key and wait for nobody else.
    Briefly(u64),
    /// Another replica has a permit for the key, or a request for it waits for a third.
    Away,
}

impl Permits {
    pub fn is_family(&self, id: PermitId) -> bool {
        self.families.contains_key(&id)
    }

    /// The number of the latest permit or deferral.
    pub fn latest_number(&self) -> u64 {
        self.counter
    }

    /// Whether the holder of a permit may still be making calls that conflict with the deferred
    /// request of this number. A family that was granted after it has never been used against it.
    pub(super) fn may_be_used_against(&self, id: PermitId, deferral: u64) -> bool {
        self.families.get(&id).is_none_or(|it| id.number.max(it.lent_through) < deferral)
    }

    /// What keeps `holder` from making the calls of a scope that one of its families covers.
    pub fn lent(&self, table: &Table, holder: ReplicaId, scope: &Scope) -> Option<Lent> {
        if self.blocking_permits(table, holder, scope).next().is_some() {
            return Some(Lent::Away);
        }
        let mut latest = None;
        for request in self.deferred_scopes.conflicting(table, scope) {
            if self.awaited_by(table, request).any(|id| id.holder != holder) {
                return Some(Lent::Away);
            }
            latest = latest.max(self.deferred.get(&request).map(|&(number, _)| number));
        }
        latest.map(Lent::Briefly)
    }

    /// The deferred requests that wait for the holder of a family to lend them their keys.
    fn borrowers<'a>(
        &'a self,
        table: &'a Table,
        id: PermitId,
    ) -> impl Iterator<Item = (RequestId, u64)> {
        let scope = self.held.scopes().get(&id).into_iter();
        let requests = scope.flat_map(|scope| self.deferred_scopes.conflicting(table, scope));
        let numbered =
            requests.filter_map(|request| Some((request, self.deferred.get(&request)?.0)));
        numbered.filter(move |&(request, number)| {
            request.origin != id.holder && self.may_be_used_against(id, number)
        })
    }

    /// The families of `holder` that requests wait for, each with the number of the latest.
    pub fn loans_asked_of<'a>(
        &'a self,
        table: &'a Table,
        holder: ReplicaId,
    ) -> impl Iterator<Item = (PermitId, u64)> {
        let own = self.families.range(super::ids_of(holder)).map(|(&id, _)| id);
        own.filter(|_| !self.deferred.is_empty())
            .filter_map(|id| Some((id, self.borrowers(table, id).map(|(_, number)| number).max()?)))
    }

    /// Notes that the holder of a family has seen the requests up to this number. It has made `uses`
    /// calls under the permit since it last said so.
    pub fn note_loan(&mut self, table: &Table, id: PermitId, through: u64, uses: u32) {
        let served = self.borrowers(table, id).filter(|&(_, number)| number <= through);
        let served: BTreeSet<_> = served.map(|(request, _)| request).collect();
        // The requests wait for this holder anyway, for the family that this permit came with.
        let is_free = self
            .held
            .scopes()
            .get(&id)
            .is_some_and(|it| self.is_beside_family(table, id.holder, it));
        let Some(family) = self.families.get_mut(&id) else { return };
        family.lent_through = family.lent_through.max(through.min(self.counter));
        let cost = if is_free { 0 } else { LOAN_COST.saturating_mul(served.len() as u32) };
        let credit = family.credit.saturating_add(uses).checked_sub(cost);
        family.credit = credit.unwrap_or(0).min(CREDIT_LIMIT);
        self.recalled.extend(credit.is_none().then_some(id));
        self.borrowed.extend(served);
    }

    /// Counts a judged request towards the families that hold one of its scopes.
    pub(super) fn note_family_demand(&mut self, origin: ReplicaId, scope: &Scope) {
        // A key that comes back earns a permit of its own, which holds less up than all keys do.
        let is_new = !self.demand.knows(scope);
        for family in scope.families().filter(|family| is_new || family.is_anchored()) {
            self.demand.vote(&family, origin);
        }
    }

    /// Whether a single key conflicts with a family of the same replica, as a call that goes over
    /// a whole warehouse does with those for its districts.
    fn is_beside_family(&self, table: &Table, holder: ReplicaId, scope: &Scope) -> bool {
        let is_own_family =
            |id: PermitId| id.holder == holder && self.held.scopes()[&id].is_family();
        !scope.is_family() && self.held.conflicting(table, scope).any(is_own_family)
    }

    /// Whether a key is in another replica's family.
    pub(super) fn is_borrowed(&self, table: &Table, holder: ReplicaId, scope: &Scope) -> bool {
        self.blocking_permits(table, holder, scope).any(|id| self.is_family(id))
    }

    /// Grants the family of a scope in which its replica leads most, if that is by `needed`. Failing
    /// that, a key beside one of its families is granted as a family of its own. Every visitor of
    /// the other would recall a plain permit for it.
    pub(super) fn grant_family(
        &mut self,
        table: &Table,
        holder: ReplicaId,
        scope: &Scope,
        needed: u16,
    ) {
        if self.usable(holder, scope).is_some_and(|id| self.is_family(id)) {
            return;
        }
        let earned = scope.families().filter_map(|it| Some((self.demand.lead(&it, holder)?, it)));
        let earned = earned.filter(|&(lead, _)| lead >= needed);
        let family = match earned.min_by_key(|&(lead, _)| Reverse(lead)) {
            Some((_, family)) => family,
            None if self.demand.has_earned(scope, holder)
                && self.is_beside_family(table, holder, scope) =>
            {
                scope.clone()
            }
            None => return,
        };
        if family.is_family() {
            self.demand.forget(&family);
        }
        // Another replica's permit for a single key stays where it is, as if it had been lent.
        let is_rival = |id: &PermitId| self.is_family(*id) || self.shares.contains_key(id);
        let rivals: Vec<_> =
            self.blocking_permits(table, holder, &family).filter(is_rival).collect();
        if rivals.is_empty() {
            let granted = self.hand_out(holder, family);
            self.families
                .extend(granted.zip(Some(Family { lent_through: 0, credit: FIRST_CREDIT })));
        } else if family.is_family() && family.is_anchored() {
            // A busy holder of all keys would otherwise keep every other replica from having a home.
            let has_all = |id: &PermitId| {
                let scope = &self.held.scopes()[id];
                scope.is_family() && !scope.is_anchored()
            };
            let greedy: Vec<_> = rivals.into_iter().filter(has_all).collect();
            self.recalled.extend(greedy);
        }
    }
}
