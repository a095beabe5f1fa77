//! The committed state: the committed log, applied. It is the same on every replica at one index.

mod apply;
mod atomic;
mod deletion;
mod feeds;
mod meta;
mod migration;
mod objects;
mod policy;
mod side_effects;
mod timers;
mod upgrade;
mod uploads;

pub use apply::{Decision, Effect, Speaker};
pub use feeds::{CONSUMERS_LIMIT, RETENTION_BYTES_LIMIT};
pub use meta::{Attempt, ClusterMeta, MAIN, ObjectEntry, TypeEntry, Upgrade};
pub use migration::{Migrated, Migrations};
pub use objects::{Activity, NAME_BYTES_LIMIT, OBJECTS_LIMIT};
pub use policy::describe_policy;
pub use upgrade::TYPES_LIMIT;
pub use uploads::UPLOADS_LIMIT;

use super::code::Catalog;
use super::machines::{Digest, Machines, ObjectMap};
use super::members::Members;
use super::permits::{Scope, Scopes, Spend};
use super::retries::Retries;
use crate::format::encoding;
use crate::format::ids::{Head, LogIndex, ReplicaId, Term, TypeId};
use crate::format::log::Invocation;
use crate::format::snapshot::{ClusterIdentity, MemberInfo, RetryLimits};
use crate::object::{Machine, Quantity};
use std::collections::{BTreeMap, BTreeSet};
use xxhash_rust::xxh3::xxh3_64;

/// Cuts items into lists, each of which ends with the item that brings it to `weight_limit`.
fn in_batches<T>(
    mut items: impl Iterator<Item = T>,
    weight: impl Fn(&T) -> usize,
    weight_limit: usize,
) -> impl Iterator<Item = Vec<T>> {
    std::iter::from_fn(move || {
        let mut batch = Vec::new();
        let mut total = 0;
        while total < weight_limit
            && let Some(item) = items.next()
        {
            total += weight(&item);
            batch.push(item);
        }
        (!batch.is_empty()).then_some(batch)
    })
}

#[derive(Clone)]
pub struct CommittedState {
    pub meta: ClusterMeta,
    /// Also those of the deleted objects that linger.
    pub states: Machines,
    /// The code to decode and migrate states with. It is this program's, and not replicated.
    pub catalog: Catalog,
    pub activity: Activity,
}

impl CommittedState {
    pub fn assemble(meta: ClusterMeta, states: Machines, catalog: Catalog) -> Self {
        Self { activity: Activity::of(&meta), meta, states, catalog }
    }

    /// The state of a node that belongs to no cluster yet. `main` is of the first type.
    pub fn blank(catalog: &Catalog, main: Option<Box<dyn Machine>>, limits: RetryLimits) -> Self {
        let meta = ClusterMeta {
            cluster_identity: None,
            index: LogIndex::ZERO,
            term: Term::ZERO,
            log_hash: None,
            members: Members::default(),
            streams: BTreeMap::new(),
            retries: Retries::new(limits),
            weights: BTreeMap::new(),
            types: catalog.newest().map(|it| TypeEntry::new(it.definition.clone())).collect(),
            offers: BTreeMap::new(),
            capabilities: BTreeMap::new(),
            objects: ObjectMap::default(),
            timers: Default::default(),
            feeds: Default::default(),
            deletions: Default::default(),
            atomics: Default::default(),
            uploads: Default::default(),
        };
        let mut committed = Self::assemble(meta, Machines::default(), catalog.clone());
        if let Some(state) = main {
            committed.add_object(MAIN, TypeId(0), state);
        }
        committed
    }

    /// Founds a new cluster on these objects and remembered answers. A founder without a weight has 1.
    ///
    /// Each founder does this by itself, and they accept each other if their identities are equal.
    pub fn bootstrap(
        self,
        name: &str,
        founders: BTreeMap<ReplicaId, MemberInfo>,
        weights: &BTreeMap<ReplicaId, u32>,
    ) -> Self {
        let Self { mut meta, mut states, catalog, .. } = self;
        let weights = founders.keys().map(|id| (*id, weights.get(id).copied().unwrap_or(1)));
        meta.weights = weights.filter(|&(_, weight)| weight > 0).collect();

        // A backup may hold what its old members were in the middle of.
        for (id, object) in meta.objects.iter_mut() {
            if let Some(history) = &mut object.history {
                history.bootstrap(&mut states.0[id], meta.weights.clone());
            }
            object.permits = object.permits.stripped();
        }
        meta.types.iter_mut().for_each(|entry| entry.upgrade = Upgrade::Idle);
        meta.offers.clear();
        meta.capabilities.clear();
        meta.streams.clear();
        for (id, _) in meta.deletions.all_lingering() {
            states.0.remove(id);
        }
        meta.deletions = Default::default();
        meta.atomics = Default::default();
        meta.uploads = Default::default();

        // Only closed formats are hashed, so founders that run different releases agree.
        let types = Vec::from_iter(meta.types.iter().map(TypeEntry::to_stored));
        let objects = Vec::from_iter(meta.objects.values().map(ObjectEntry::to_stored));
        let digests = Vec::from_iter(states.0.values().map(|it| Digest::of(it).hash));
        let past = (meta.cluster_identity.as_ref().map(ClusterIdentity::hash), meta.index);
        meta.cluster_identity = Some(ClusterIdentity {
            name: name.to_owned(),
            founders: founders.keys().copied().collect(),
            plans: xxh3_64(&encoding::encode(&(types, objects, &meta.weights))),
            states: xxh3_64(&encoding::encode(&(past, digests))),
        });
        meta.index = meta.index.next();
        meta.term = Term(1);
        meta.log_hash = Some(0);
        meta.members = Members::founded_by(founders);
        Self::assemble(meta, states, catalog)
    }

    /// Where the logged part of a replica's stream ends.
    pub fn head(&self, origin: ReplicaId) -> Head {
        self.meta.streams.get(&origin).copied().unwrap_or_default()
    }

    /// The members that deferred requests wait for: to give back a permit, or to acknowledge the
    /// fence round a removed replica that held one.
    pub fn awaited_members(&self) -> BTreeSet<ReplicaId> {
        let members = &self.meta.members;
        let holders = self.waiting_objects().flat_map(|it| it.permits.awaited_holders(&it.table));
        let awaited = holders.flat_map(|holder| members.awaited(holder).chain([holder]));
        awaited.filter(|&id| members.get(id).is_some()).collect()
    }

    /// The replicas whose permits a call of `origin` would wait for, by itself or behind a deferred
    /// request of its own replica.
    pub fn holders_in_the_way(
        &self,
        origin: ReplicaId,
        call: Invocation<'_>,
    ) -> BTreeSet<ReplicaId> {
        let Some(scopes) = self.scopes_of(call).filter(|_| !self.fits_beside_shares(call)) else {
            return BTreeSet::new();
        };
        let ObjectEntry { table, permits, .. } = &self.meta.objects[call.object];
        let mut awaited: Vec<_> = scopes
            .iter()
            .flat_map(|scope| permits.blocking_permits(table, origin, scope))
            .collect();
        if scopes.iter().all(|scope| permits.usable(origin, scope).is_some()) {
            let earlier = scopes.iter().flat_map(|scope| permits.deferred_against(table, scope));
            let own = earlier.filter(|request| request.origin == origin);
            awaited.extend(own.flat_map(|request| permits.awaited_by(table, request)));
        }
        awaited.into_iter().map(|permit| permit.holder).collect()
    }

    /// Whether a call can be judged while the shares of its stocks stay where they are.
    fn fits_beside_shares(&self, call: Invocation<'_>) -> bool {
        self.stocks_of(call).is_some_and(|stocks| {
            let ObjectEntry { table, permits, .. } = &self.meta.objects[call.object];
            stocks.iter().all(|(spend, available)| permits.fits_beside(table, spend, *available))
        })
    }

    /// The scopes of a call: one for all its keys, unless they are computed or its policy parts them.
    pub fn scopes_of(&self, call: Invocation<'_>) -> Option<Scopes> {
        let ObjectEntry { table, permits, .. } = self.meta.objects.get(call.object)?;
        let machine = self.states.0.get(call.object)?;
        let is_parted = table.computed_keys(call.method).is_some()
            || (permits.has_family_policy() && table.escrow_key(call.method).is_none());
        Some(match is_parted {
            true => Scope::parts_of(table, machine, call.method, call.arguments),
            false => [Scope::of(table, machine, call.method, call.arguments)].into(),
        })
    }

    /// What a call takes from which stocks, if its update has an escrow.
    pub fn spends_of(&self, call: Invocation<'_>) -> Option<Vec<Spend>> {
        let entry = self.meta.objects.get(call.object)?;
        let machine = self.states.0.get(call.object)?;
        Spend::of(&entry.table, machine, call.method, call.arguments)
    }

    /// The same, each with how much of that stock there is.
    fn stocks_of(&self, call: Invocation<'_>) -> Option<Vec<(Spend, u128)>> {
        let with_stock = |spend: Spend| {
            let machine = &self.states.0[call.object];
            let available =
                machine.measure(Quantity::Available(spend.line), call.method, call.arguments)?;
            Some((spend, available))
        };
        self.spends_of(call)?.into_iter().map(with_stock).collect()
    }
}
