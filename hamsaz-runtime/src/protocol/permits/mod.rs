//! The permits of one object, and the requests that wait for them. Part of the committed state.
//!
//! A permit lets its holder judge the calls of a scope by itself. Two replicas never hold permits
//! that conflict, and a request is judged only while no *other* replica holds one that conflicts
//! with it. The requester's own stay where they are: it makes no local call that conflicts with a
//! request of its own until it has seen the decision. Recalling those too would take a new permit
//! straight back from any replica that has several calls in flight.
//!
//! A permit for a family of keys bends the first rule: see [`families`].

mod cover;
mod families;
mod policy;
mod requests;
mod scope;
mod shares;

pub use cover::outside_cover;

pub use families::Lent;
pub use policy::FAMILY_LEAD;
pub use requests::RequestScopes;
pub use scope::{Scope, ScopeIndex, Scopes};
pub use shares::Spend;

use super::members::Members;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::PermitPolicy;
use crate::format::snapshot::{
    Deferred, Family, FurtherPermits, PermitId, PermitLimits, RequestId, Share, StoredPermits,
};
use hamsaz_core::plan::{MethodId, Table};
use policy::Demand;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::RangeInclusive;

/// What keeping a deferred request costs beyond its arguments.
const DEFERRED_OVERHEAD_BYTES: u64 = 512;

/// Every id that a permit of `holder` can have.
fn ids_of(holder: ReplicaId) -> RangeInclusive<PermitId> {
    PermitId { holder, number: 0 }..=PermitId { holder, number: u64::MAX }
}

fn weight(request: &Deferred) -> u64 {
    request.arguments.len() as u64 + DEFERRED_OVERHEAD_BYTES
}

#[derive(Clone, Debug, Default)]
pub struct Permits {
    pub limits: PermitLimits,
    policy: PermitPolicy,
    /// Numbers permits and deferrals in the order of their making.
    counter: u64,
    held: ScopeIndex<PermitId>,
    /// Those of the held permits that cover a part of a stock.
    shares: BTreeMap<PermitId, Share>,
    /// Those that cover a family of keys.
    families: BTreeMap<PermitId, Family>,
    /// How many permits each replica holds.
    counts: BTreeMap<ReplicaId, u64>,
    /// The held permits that their holders have been asked to release.
    recalled: BTreeSet<PermitId>,
    /// The requests that wait for a release, each with its number from `counter`.
    deferred: BTreeMap<RequestId, (u64, Deferred)>,
    deferred_scopes: RequestScopes,
    deferred_bytes: u64,
    demand: Demand,
    /// The permits that the entry being applied has earned. This and the next two are empty between
    /// entries, and so are not stored.
    pending_grants: Vec<(ReplicaId, Scope)>,
    freed: Vec<Freed>,
    /// The deferred requests that were lent a key.
    borrowed: BTreeSet<RequestId>,
}

/// A permit that came back in this entry.
#[derive(Clone, Debug)]
struct Freed {
    holder: ReplicaId,
    scope: Scope,
    uses: u32,
}

impl Permits {
    pub fn to_stored(&self) -> StoredPermits {
        StoredPermits {
            limits: self.limits,
            policy: self.policy.clone(),
            counter: self.counter,
            held: self.held.to_stored(),
            shares: self.shares.clone(),
            counts: self.counts.clone(),
            recalled: self.recalled.clone(),
            deferred: self.deferred.clone(),
            deferred_scopes: self.deferred_scopes.first_to_stored(),
            deferred_bytes: self.deferred_bytes,
            demand: self.demand.to_stored(),
        }
    }

    pub fn further_to_stored(&self) -> FurtherPermits {
        let deferred_scopes = self.deferred_scopes.further_to_stored();
        FurtherPermits { families: self.families.clone(), deferred_scopes }
    }

    pub fn from_stored(stored: StoredPermits, further: FurtherPermits) -> Self {
        Self {
            limits: stored.limits,
            policy: stored.policy,
            counter: stored.counter,
            held: ScopeIndex::from_stored(stored.held),
            shares: stored.shares,
            families: further.families,
            counts: stored.counts,
            recalled: stored.recalled,
            deferred: stored.deferred,
            deferred_scopes: RequestScopes::from_stored(
                stored.deferred_scopes,
                further.deferred_scopes,
            ),
            deferred_bytes: stored.deferred_bytes,
            demand: Demand::from_stored(stored.demand),
            pending_grants: Vec::new(),
            freed: Vec::new(),
            borrowed: BTreeSet::new(),
        }
    }

    /// No permits, under this policy and these limits. A cluster with other members starts so.
    pub fn stripped(&self) -> Self {
        Self { limits: self.limits, policy: self.policy.clone(), ..Self::default() }
    }

    /// Ends every permit, for code in which the updates have these new ids. No request may wait.
    pub fn start_over(&mut self, renumber: impl Fn(MethodId) -> Option<MethodId>) {
        // The counter is kept, so that a late release of an old permit cannot free a new one.
        *self = Self { counter: self.counter, ..self.stripped() };
        if let PermitPolicy::Blocking(methods) | PermitPolicy::Planned(methods) = &mut self.policy {
            *methods = methods.iter().copied().filter_map(renumber).collect();
        }
    }

    pub fn policy(&self) -> &PermitPolicy {
        &self.policy
    }

    pub fn has_family_policy(&self) -> bool {
        matches!(self.policy, PermitPolicy::Families { .. })
    }

    pub fn set_policy(&mut self, policy: PermitPolicy) {
        let policy = match policy {
            PermitPolicy::Planned(_) if self.policy.planned().is_none() => return,
            PermitPolicy::Planned(methods) if methods.is_empty() => PermitPolicy::NonBlocking,
            policy => policy,
        };
        if policy != self.policy {
            self.recalled.extend(self.held.scopes().keys());
            self.policy = policy;
            self.demand = Demand::default();
            self.pending_grants.clear();
        }
    }

    /// Whether requests can be judged without a look at their keys.
    pub fn is_idle(&self) -> bool {
        self.counts.is_empty()
            && matches!(self.policy, PermitPolicy::NonBlocking | PermitPolicy::Strong)
    }

    pub fn count_of(&self, holder: ReplicaId) -> u64 {
        self.counts.get(&holder).copied().unwrap_or(0)
    }

    /// The permit under which `holder` may make the calls of `scope`.
    pub fn usable(&self, holder: ReplicaId, scope: &Scope) -> Option<PermitId> {
        self.held.covering(scope).find(|id| id.holder == holder && !self.recalled.contains(id))
    }

    /// The permits of `holder` that cover `scope`, recalled or not.
    pub fn held_by<'a>(
        &'a self,
        holder: ReplicaId,
        scope: &'a Scope,
    ) -> impl Iterator<Item = PermitId> {
        self.held.covering(scope).filter(move |id| id.holder == holder)
    }

    /// Grants a permit that was asked for and conflicts with none that is held. If deferred requests
    /// conflict with it, it is recalled at once, so it covers only the calls that asked for it.
    pub fn grant_asked(&mut self, table: &Table, holder: ReplicaId, scope: Scope) {
        let is_wanted = self.deferred_scopes.conflicting(table, &scope).next().is_some();
        if self.held_by(holder, &scope).next().is_none() {
            let lent = self.hand_out(holder, scope);
            self.recalled.extend(lent.filter(|_| is_wanted));
        }
    }

    pub fn recalled_from(&self, holder: ReplicaId) -> impl Iterator<Item = PermitId> {
        self.recalled.range(ids_of(holder)).copied()
    }

    pub fn is_held(&self, id: PermitId) -> bool {
        self.held.scopes().contains_key(&id)
    }

    pub fn is_recalled(&self, id: PermitId) -> bool {
        self.recalled.contains(&id)
    }

    /// The replicas that have yet to return a permit or to lend a key, if any request waits.
    pub fn awaited_holders<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = ReplicaId> {
        let owes = |&holder: &ReplicaId| {
            (!self.deferred.is_empty() && self.recalled_from(holder).next().is_some())
                || self.loans_asked_of(table, holder).next().is_some()
        };
        self.counts.keys().copied().filter(owes)
    }

    pub fn deferred_count(&self) -> usize {
        self.deferred.len()
    }

    /// The deferred requests of one replica, in the order of its stream.
    pub fn deferred_of(&self, origin: ReplicaId) -> impl Iterator<Item = RequestId> {
        self.deferred_scopes.made_by(origin)
    }

    pub fn scopes_of_deferred(&self, id: RequestId) -> impl Iterator<Item = &Scope> {
        self.deferred_scopes.of(id)
    }

    pub fn deferred_against<'a>(
        &'a self,
        table: &'a Table,
        scope: &'a Scope,
    ) -> impl Iterator<Item = RequestId> {
        self.deferred_scopes.conflicting(table, scope)
    }

    pub fn is_deferred(&self, id: RequestId) -> bool {
        self.deferred.contains_key(&id)
    }

    /// The permits that a new request of this replica would have to wait for.
    pub fn blocking_permits<'a>(
        &'a self,
        table: &'a Table,
        of: ReplicaId,
        scope: &'a Scope,
    ) -> impl Iterator<Item = PermitId> {
        let conflicting = self.held.conflicting(table, scope);
        conflicting.filter(move |id| id.holder != of || self.shares.contains_key(id))
    }

    /// The permits that a deferred request still waits for.
    pub fn awaited_by<'a>(
        &'a self,
        table: &'a Table,
        request: RequestId,
    ) -> impl Iterator<Item = PermitId> {
        let number = self.deferred.get(&request).map_or(u64::MAX, |&(number, _)| number);
        let scopes = self.deferred_scopes.of(request);
        let blocking =
            scopes.flat_map(move |scope| self.blocking_permits(table, request.origin, scope));
        blocking.filter(move |&id| self.may_be_used_against(id, number))
    }

    /// Recalls the permits that keep a request from being judged, but for families, which lend it
    /// its keys. True if there are any of either kind.
    pub fn recall_for(&mut self, table: &Table, origin: ReplicaId, scopes: &[Scope]) -> bool {
        if self.counts.is_empty() {
            return false;
        }
        let blocking = scopes.iter().flat_map(|scope| self.blocking_permits(table, origin, scope));
        let blocking: Vec<_> = blocking.collect();
        self.recalled.extend(blocking.iter().filter(|id| !self.families.contains_key(id)));
        !blocking.is_empty()
    }

    pub fn recall_all_of(&mut self, holder: ReplicaId) {
        self.recalled.extend(self.held.scopes().range(ids_of(holder)).map(|(id, _)| id));
    }

    /// Keeps a request until no permit blocks it.
    pub fn defer(&mut self, id: RequestId, scopes: Scopes, request: Deferred) {
        self.deferred_bytes = self.deferred_bytes.saturating_add(weight(&request));
        self.counter = self.counter.wrapping_add(1);
        self.deferred.insert(id, (self.counter, request));
        self.deferred_scopes.insert(id, scopes);
    }

    /// False while too many requests wait already.
    pub fn can_defer(&self) -> bool {
        self.deferred_bytes < self.limits.deferred_bytes
    }

    /// Ends the wait of a request, whether or not a permit blocks it.
    pub fn take_deferred(&mut self, id: RequestId) -> Option<(Scopes, Deferred)> {
        let (_, request) = self.deferred.remove(&id)?;
        self.deferred_bytes = self.deferred_bytes.saturating_sub(weight(&request));
        Some((self.deferred_scopes.remove(id), request))
    }

    pub fn deferred_ids(&self) -> impl Iterator<Item = RequestId> {
        self.deferred.keys().copied()
    }

    pub fn release(&mut self, id: PermitId, uses: u32) {
        let Some(scope) = self.held.remove(id) else { return };
        self.recalled.remove(&id);
        self.shares.remove(&id);
        self.families.remove(&id);
        match self.count_of(id.holder) {
            0 | 1 => self.counts.remove(&id.holder),
            count => self.counts.insert(id.holder, count - 1),
        };
        self.freed.push(Freed { holder: id.holder, scope, uses });
    }

    /// Frees the permits of removed replicas, once the log holds all of their calls that it ever will.
    pub fn release_ended(&mut self, members: &Members) {
        let ended = self.counts.keys().filter(|&&holder| members.has_ended(holder));
        let ids = ended.flat_map(|&holder| self.held.scopes().range(ids_of(holder)));
        for id in ids.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.release(id, u32::MAX);
        }
    }

    /// Takes the deferred requests that the releases and loans so far have cleared the way for, oldest first.
    /// It leaves those for which `stays` is true.
    pub fn take_cleared(
        &mut self,
        table: &Table,
        stays: impl Fn(RequestId) -> bool,
    ) -> Vec<(RequestId, Scopes, Deferred)> {
        let mut touched = mem::take(&mut self.borrowed);
        for Freed { holder, scope, uses } in mem::take(&mut self.freed) {
            let waiting: BTreeSet<_> = self.deferred_scopes.conflicting(table, &scope).collect();
            let is_home = !scope.is_family()
                && self.demand.note_release(&scope, holder, uses, waiting.len() as u32);
            // A holder that keeps using its permit gets it back right after the requests that
            // recalled it, and need not earn it again.
            let is_share = table.escrow_key(scope.method).is_some();
            if is_home && uses > 0 && !waiting.is_empty() && !is_share {
                self.pending_grants.push((holder, scope));
            }
            touched.extend(waiting);
        }
        let mut cleared = BTreeMap::new();
        for id in touched {
            if self.awaited_by(table, id).next().is_none()
                && !stays(id)
                && let Some(&(number, _)) = self.deferred.get(&id)
                && let Some((scopes, request)) = self.take_deferred(id)
            {
                cleared.insert(number, (id, scopes, request));
            }
        }
        cleared.into_values().collect()
    }

    /// Notes a scope of a request that was judged in this entry, which may earn its replica a permit.
    pub fn note_judged(&mut self, table: &Table, origin: ReplicaId, scope: Scope, entry: LogIndex) {
        let scope = match &self.policy {
            // Such an update gets shares instead.
            _ if table.escrow_key(scope.method).is_some() => return,
            PermitPolicy::Blocking(methods) | PermitPolicy::Planned(methods)
                if methods.contains(&scope.method) =>
            {
                scope
            }
            PermitPolicy::Migrating if !table.is_free(scope.method) => {
                self.demand.note(&scope, origin, entry);
                scope
            }
            PermitPolicy::Families { .. } if self.usable(origin, &scope).is_none() => {
                self.note_family_demand(origin, &scope);
                self.demand.note(&scope, origin, entry);
                scope
            }
            PermitPolicy::Blocking(_)
            | PermitPolicy::Planned(_)
            | PermitPolicy::Families { .. }
            | PermitPolicy::Migrating
            | PermitPolicy::NonBlocking
            | PermitPolicy::Strong => {
                return;
            }
        };
        let grant = (origin, scope);
        if self.pending_grants.last() != Some(&grant) {
            self.pending_grants.push(grant);
        }
    }

    /// Makes the grants that this entry's requests have earned, where nothing conflicts with them.
    pub fn grant(&mut self, table: &Table, members: &Members) {
        for (holder, scope) in mem::take(&mut self.pending_grants) {
            if members.get(holder).is_none() {
                continue;
            }
            if let PermitPolicy::Families { lead } = self.policy {
                self.grant_family(table, holder, &scope, lead);
            }
            let is_earned = match self.policy {
                PermitPolicy::Families { .. } if self.is_borrowed(table, holder, &scope) => {
                    self.demand.has_earned_loan(&scope, holder)
                }
                PermitPolicy::Families { .. } | PermitPolicy::Migrating => {
                    self.demand.has_earned(&scope, holder)
                }
                PermitPolicy::Blocking(_)
                | PermitPolicy::Planned(_)
                | PermitPolicy::NonBlocking
                | PermitPolicy::Strong => true,
            };
            if !is_earned {
                continue;
            }
            // The blocking policy grants all keys at once. If a deferred request conflicts with
            // that, it falls back to the one key that was asked for.
            let all_keys =
                matches!(self.policy, PermitPolicy::Blocking(_) | PermitPolicy::Planned(_))
                    .then(|| Scope::any(scope.method));
            for scope in all_keys.into_iter().chain([scope]) {
                if self.is_grantable(table, holder, &scope) {
                    self.hand_out(holder, scope);
                }
            }
        }
    }

    fn is_grantable(&self, table: &Table, holder: ReplicaId, scope: &Scope) -> bool {
        let makes_it_needless = |id: PermitId| {
            id.holder == holder && (!self.is_recalled(id) || self.held.scopes()[&id] == *scope)
        };
        // The key is out of its family's hands already: its request was judged in this entry, or its
        // last permit came back in it.
        let lends_it = |id| self.has_family_policy() && self.is_family(id);
        !self.held.covering(scope).any(makes_it_needless)
            && self.blocking_permits(table, holder, scope).all(lends_it)
            && self.deferred_scopes.conflicting(table, scope).next().is_none()
    }

    /// Makes a permit, unless its holder has too many.
    fn hand_out(&mut self, holder: ReplicaId, scope: Scope) -> Option<PermitId> {
        if self.count_of(holder) >= self.limits.per_holder {
            self.recall_oldest(holder);
            return None;
        }
        self.counter = self.counter.wrapping_add(1);
        let id = PermitId { holder, number: self.counter };
        self.held.insert(id, scope);
        *self.counts.entry(holder).or_default() += 1;
        Some(id)
    }

    fn recall_oldest(&mut self, holder: ReplicaId) {
        if self.recalled_from(holder).next().is_none() {
            let oldest = self.held.scopes().range(ids_of(holder)).map(|(id, _)| id);
            self.recalled.extend(oldest.take(self.limits.per_holder.div_ceil(8) as usize));
        }
    }
}
