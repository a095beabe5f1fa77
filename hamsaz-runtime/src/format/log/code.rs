//! How a type's code is named, and how its plan is stored.
//!
//! The compiler's own types may change from release to release, so plans are converted to these.

use crate::format::encoding::{self, Malformed};
use crate::format::ids::{CodeId, CodeVersion, PlanId, UpdateHash};
use hamsaz_core::plan::computed::ComputedKeys;
use hamsaz_core::plan::{
    ArgumentPair, Commit, Fingerprints, Key, MethodId, Mode, Order, Reordering, Table,
};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use xxhash_rust::xxh3::xxh3_64;

/// What the replicas of one version of a type must agree on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub name: String,
    pub version: CodeVersion,
    pub fingerprints: Fingerprints,
    /// A hash of each field, method and so on, for saying what has changed.
    pub parts: BTreeMap<String, u64>,
    /// Each update's name and hash, by id.
    pub updates: Vec<(String, UpdateHash)>,
}

impl Signature {
    pub fn id(&self) -> CodeId {
        CodeId(xxh3_64(&encoding::encode(&(&self.name, self.version, self.fingerprints))))
    }

    /// The update of `other` that takes the same calls as this version's `method`.
    pub fn counterpart(&self, method: MethodId, other: &Self) -> Option<MethodId> {
        let update = self.updates.get(method.index())?;
        let position = other.updates.iter().position(|it| it == update)?;
        u16::try_from(position).ok().map(MethodId)
    }

    pub fn update_name(&self, method: MethodId) -> &str {
        self.updates.get(method.index()).map_or("?", |(name, _)| name)
    }
}

/// One version of a type, with the plan that it runs by.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredDefinition {
    pub signature: Signature,
    pub table: StoredTable,
    pub reordering: Option<StoredReordering>,
}

impl StoredDefinition {
    /// It leaves out dependencies: the runtime keeps full causal order, and never reads them.
    pub fn plan_id(mut self) -> PlanId {
        self.table.0.iter_mut().for_each(|row| row.dependencies.clear());
        PlanId(xxh3_64(&encoding::encode(&(self.signature.id(), self.table, self.reordering))))
    }
}

/// A row for each update.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredTable(Vec<Row>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Row {
    conflicts: BTreeMap<MethodId, StoredKey>,
    dependencies: BTreeSet<MethodId>,
    keys: RowKeys,
}

/// What a row says of its update's keys. The first two have the bytes of format 1's `Option`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum RowKeys {
    Arguments,
    /// With the positions that name its stock.
    Escrow(Vec<u8>),
    /// Since format 2.
    Computed {
        keys: ComputedKeys,
        escrow: Option<Vec<u8>>,
    },
}

/// Two calls conflict if, in one of these lists, each pair of positions holds equal keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct StoredKey(Vec<Vec<(u8, u8)>>);

/// The plan of an object with an `order`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredReordering {
    is_searched: bool,
    commit: StoredCommit,
    budget: u32,
    hold: u32,
    max_tail: u32,
    related: StoredTable,
    unsafe_orders: BTreeMap<(MethodId, MethodId), StoredKey>,
}

/// How calls are settled, and by which rules they are arranged. The first two have the bytes of
/// format 1's `bool`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum StoredCommit {
    StableOfFormat1,
    VoteOfFormat1,
    Stable,
    Vote,
    Majority,
}

impl StoredKey {
    fn of(key: &Key) -> Self {
        let pairs =
            |pairs: &Vec<ArgumentPair>| pairs.iter().map(|it| (it.left, it.right)).collect();
        Self(key.alternatives().iter().map(pairs).collect())
    }

    fn load(&self) -> Key {
        let pair = |&(left, right): &(u8, u8)| ArgumentPair { left, right };
        Key::new(self.0.iter().map(|pairs| pairs.iter().map(pair).collect()))
    }
}

impl StoredTable {
    pub fn of(table: &Table) -> Self {
        let row = |method| Row {
            conflicts: table
                .conflicts_of(method)
                .map(|(other, key)| (other, StoredKey::of(key)))
                .collect(),
            dependencies: table.dependencies_of(method).collect(),
            keys: match (table.computed_keys(method), table.escrow_key(method).map(<[u8]>::to_vec))
            {
                (Some(keys), escrow) => RowKeys::Computed { keys: keys.clone(), escrow },
                (None, Some(escrow)) => RowKeys::Escrow(escrow),
                (None, None) => RowKeys::Arguments,
            },
        };
        Self(table.methods().map(row).collect())
    }

    pub fn load(&self) -> Result<Table, Malformed> {
        let count = self.0.len();
        let mut others = self.0.iter().flat_map(|row| row.conflicts.keys());
        if count > u16::MAX.into() || others.any(|other| other.index() >= count) {
            return Err(Malformed("a plan names an update that it does not have".into()));
        }
        let mut table = Table::new(count);
        for (method, row) in table.methods().zip(&self.0) {
            // Adding a conflict fills both rows.
            for (&other, key) in row.conflicts.range(method..) {
                table.add_conflict(method, other, key.load());
            }
            for &on in &row.dependencies {
                table.add_dependency(method, on);
            }
            match row.keys.clone() {
                RowKeys::Arguments => {}
                RowKeys::Escrow(escrow) => table.set_escrow_key(method, Some(escrow)),
                RowKeys::Computed { keys, escrow } => {
                    table.set_computed_keys(method, keys);
                    table.set_escrow_key(method, escrow);
                }
            }
        }
        Ok(table)
    }
}

impl StoredReordering {
    pub fn of(plan: &Reordering) -> Self {
        let Mode { order, commit, budget, hold, max_tail } = plan.mode;
        let methods = || plan.related.methods();
        let pairs = methods().flat_map(|first| methods().map(move |second| (first, second)));
        let unsafe_order = |(first, second)| {
            Some(((first, second), StoredKey::of(plan.unsafe_order(first, second)?)))
        };
        Self {
            is_searched: match order {
                Order::Resolve => false,
                Order::Search => true,
            },
            commit: match (commit, plan.is_of_format_1) {
                (Commit::Stable, true) => StoredCommit::StableOfFormat1,
                (Commit::Vote, true) => StoredCommit::VoteOfFormat1,
                (Commit::Stable, false) => StoredCommit::Stable,
                (Commit::Vote, false) => StoredCommit::Vote,
                (Commit::Majority, _) => StoredCommit::Majority,
            },
            budget,
            hold,
            max_tail,
            related: StoredTable::of(&plan.related),
            unsafe_orders: pairs.filter_map(unsafe_order).collect(),
        }
    }

    pub fn load(&self) -> Result<Reordering, Malformed> {
        let Self { budget, hold, max_tail, .. } = *self;
        let order = if self.is_searched { Order::Search } else { Order::Resolve };
        let (commit, is_of_format_1) = match self.commit {
            StoredCommit::StableOfFormat1 => (Commit::Stable, true),
            StoredCommit::VoteOfFormat1 => (Commit::Vote, true),
            StoredCommit::Stable => (Commit::Stable, false),
            StoredCommit::Vote => (Commit::Vote, false),
            StoredCommit::Majority => (Commit::Majority, false),
        };
        let mut plan = Reordering::new(Mode { order, commit, budget, hold, max_tail }, 0);
        plan.is_of_format_1 = is_of_format_1;
        plan.related = self.related.load()?;
        for (&(first, second), key) in &self.unsafe_orders {
            plan.add_unsafe_order(first, second, key.load());
        }
        Ok(plan)
    }
}
