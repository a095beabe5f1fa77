//! The committed state: the committed log, applied. It is the same on every replica at one index.

mod apply;
mod objects;
mod upgrade;

pub use apply::{Decision, Effect};
pub use objects::{Activity, Creation, MAIN, NAME_BYTES_LIMIT, OBJECTS_LIMIT, ObjectEntry};
pub use upgrade::{Attempt, AttemptId, Stage, TYPES_LIMIT, TypeEntry, Upgrade, UpgradeEvent};

use super::code::Catalog;
use super::machines::Machines;
use super::members::{MemberInfo, Members};
use super::permits::{Scope, Spend};
use super::retries::{Retries, RetryLimits};
use crate::format::encoding;
use crate::format::ids::{self, CodeId, Head, LogIndex, ObjectId, ReplicaId, TypeId};
use crate::format::record::Invocation;
use crate::object::{Machine, Quantity};
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use xxhash_rust::xxh3::xxh3_64;

/// What a cluster was founded with. It tells one cluster from another of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClusterIdentity {
    pub name: String,
    founders: Vec<ReplicaId>,
    plans: u64,
    states: u64,
}

impl ClusterIdentity {
    fn id(&self) -> u64 {
        xxh3_64(&encoding::encode(self))
    }

    /// How `theirs` differs from this one, in words.
    pub fn difference(&self, theirs: &Self) -> Option<String> {
        if theirs.founders != self.founders {
            let [theirs, ours] = [theirs, self].map(|c| ids::list(c.founders.iter().copied()));
            Some(format!(
                "its cluster was founded by {theirs}, and this one by {ours} \
                 (a node that is added later needs `join = true` and an empty directory)"
            ))
        } else if theirs.states != self.states {
            Some(
                "its cluster was founded with another initial state or backup (all founders need \
                 the same, and a wiped node must join under a new id)"
                    .into(),
            )
        } else if theirs.plans != self.plans {
            Some(
                "its cluster was founded with other types, plans or `weights`: run one build on all founders, and give them the same weights"
                    .into(),
            )
        } else {
            (theirs != self).then(|| format!("it belongs to the cluster `{}`", theirs.name))
        }
    }
}

/// All of the committed state but the objects themselves. This is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClusterMeta {
    /// `None` on a node that has yet to receive its cluster's state.
    pub cluster_identity: Option<ClusterIdentity>,
    pub index: LogIndex,
    pub term: u64,
    pub members: Members,
    /// How much of each stream is in the log.
    pub streams: BTreeMap<ReplicaId, Head>,
    pub retries: Retries,
    /// The founders' votes on the order of calls.
    pub weights: BTreeMap<ReplicaId, u32>,
    pub types: Vec<TypeEntry>,
    /// The code that each member's program has, and the cluster could take up next.
    pub offers: BTreeMap<ReplicaId, BTreeSet<CodeId>>,
    pub objects: Vec<ObjectEntry>,
}

impl ClusterMeta {
    /// Tells this cluster from every other, even one founded alike, once a member is admitted.
    pub fn cluster_id(&self) -> Option<u64> {
        // Clients see this, and an incarnation salts its disk's checksums: give away only half.
        let chance = xxh3_64(&self.members.first_admitted()?.0.to_le_bytes()) >> 32;
        Some(self.cluster_identity.as_ref()?.id() ^ chance)
    }

    /// A metadata that a new cluster can be founded on, and that no node can join with. It goes with
    /// the states that its replica shows, which may be ahead of it.
    pub fn salvaged(mut self) -> Self {
        self.objects.iter_mut().filter_map(|it| it.history.as_mut()).for_each(|it| it.drop_tail());
        Self { cluster_identity: None, members: Members::default(), ..self }
    }
}

#[derive(Clone)]
pub struct CommittedState {
    pub meta: ClusterMeta,
    pub states: Machines,
    pub catalog: Catalog,
    pub activity: Activity,
}

impl CommittedState {
    /// `None` if the metadata contradicts itself.
    pub fn assemble(meta: ClusterMeta, states: Machines, catalog: Catalog) -> Option<Self> {
        let mut committed = Self { meta, states, catalog, activity: Activity::default() };
        committed.relink().then_some(committed)
    }

    /// The committed state of a node that belongs to no cluster yet. `main` is of the first type.
    pub fn blank(catalog: &Catalog, main: Option<Box<dyn Machine>>, limits: RetryLimits) -> Self {
        let meta = ClusterMeta {
            cluster_identity: None,
            index: 0,
            term: 0,
            members: Members::default(),
            streams: BTreeMap::new(),
            retries: Retries::new(limits),
            weights: BTreeMap::new(),
            types: catalog.newest().map(|it| TypeEntry::new(it.definition.clone())).collect(),
            offers: BTreeMap::new(),
            objects: Vec::new(),
        };
        let (states, activity) = Default::default();
        let mut committed = Self { meta, states, catalog: catalog.clone(), activity };
        if let Some(state) = main {
            committed.add_object(MAIN, TypeId(0), state);
        }
        committed
    }

    /// Starts a new cluster from this committed state's states and remembered answers.
    /// A founder without a weight has 1.
    pub fn bootstrap(
        mut self,
        name: &str,
        founders: BTreeMap<ReplicaId, MemberInfo>,
        weights: &BTreeMap<ReplicaId, u32>,
    ) -> Self {
        let meta = &mut self.meta;
        let weights = founders.keys().map(|id| (*id, weights.get(id).copied().unwrap_or(1)));
        let weights: BTreeMap<_, _> = weights.filter(|&(_, weight)| weight > 0).collect();
        for (object, base) in meta.objects.iter_mut().zip(&mut self.states.0) {
            object.history.iter_mut().for_each(|it| it.bootstrap(&mut **base, weights.clone()));
        }
        meta.objects.iter_mut().for_each(|object| object.permits = object.permits.stripped());
        meta.types.iter_mut().for_each(|entry| entry.upgrade = Upgrade::Idle);
        meta.weights = weights;
        meta.offers = BTreeMap::new();
        let states = self.states.0.iter().map(|machine| xxh3_64(&machine.encode_state()));
        let past = (meta.cluster_identity.as_ref().map(ClusterIdentity::id), meta.index);
        meta.cluster_identity = Some(ClusterIdentity {
            name: name.to_owned(),
            founders: founders.keys().copied().collect(),
            plans: xxh3_64(&encoding::encode(&(&meta.types, &meta.objects, &meta.weights))),
            states: xxh3_64(&encoding::encode(&(past, states.collect::<Vec<_>>()))),
        });
        meta.index += 1;
        meta.term = 1;
        meta.members = Members::founded_by(founders);
        meta.streams.clear();
        self.relink();
        self
    }

    pub fn head(&self, origin: ReplicaId) -> Head {
        self.meta.streams.get(&origin).copied().unwrap_or_default()
    }

    pub fn scope_of(&self, object: ObjectId, method: MethodId, arguments: &[u8]) -> Option<Scope> {
        let (entry, machine) =
            self.meta.objects.get(object.index()).zip(self.states.0.get(object.index()))?;
        Some(Scope::of(&entry.table, &**machine, method, arguments))
    }

    /// What a call takes from which stock, if its update has an escrow.
    pub fn spend_of(&self, object: ObjectId, method: MethodId, arguments: &[u8]) -> Option<Spend> {
        let (entry, machine) =
            self.meta.objects.get(object.index()).zip(self.states.0.get(object.index()))?;
        Spend::of(&entry.table, &**machine, method, arguments)
    }

    /// The same, with how much of that stock the committed state has.
    fn stock_of(&self, call: Invocation<'_>) -> Option<(Spend, u128)> {
        let spend = self.spend_of(call.object, call.method, call.arguments)?;
        let machine = &self.states.0[call.object.index()];
        Some((spend, machine.measure(Quantity::Available, call.method, call.arguments)?))
    }
}
