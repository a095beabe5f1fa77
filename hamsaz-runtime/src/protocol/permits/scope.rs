//! Which calls a permit or a request stands for, and an index of those that conflict.

use crate::format::snapshot::StoredScope;
use crate::object::Machine;
use crate::object::keys::key_inputs;
use hamsaz_core::plan::computed::KeySet;
use hamsaz_core::plan::{ArgumentPair, Key, MethodId, Table};
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use xxhash_rust::xxh3::xxh3_64;

/// A key's position and the hash of its value.
///
/// Two values with one hash count as one key everywhere, which can only add coordination.
type KeyPart = (u8, u64);

/// The last key of a partial scope.
const PARTIAL: KeyPart = (u8::MAX, 0);

/// In a partial scope, the hash that stands for every value. No real key has it there.
const ANY: u64 = 0;

/// Whether a key is a value, and not the mark of a partial scope or of a command's variant.
fn has_value(part: &KeyPart) -> bool {
    *part != PARTIAL && part.1 != xxh3_64(&[])
}

/// All the scopes of one call. It needs a permit for each, and with none it conflicts with nothing.
pub type Scopes = SmallVec<[Scope; 1]>;

/// The calls of one update that have these keys. With no keys, it is all its calls.
///
/// A *partial* scope stands only for the ways in which they conflict by these very keys: a transfer
/// has one for each of its accounts, and an order one for each line. A *family* is a partial scope
/// in which some keys may have any value.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    pub method: MethodId,
    keys: SmallVec<[KeyPart; 2]>,
}

impl Scope {
    pub fn any(method: MethodId) -> Self {
        Self { method, keys: SmallVec::new() }
    }

    pub fn to_stored(&self) -> StoredScope {
        StoredScope { method: self.method, keys: self.keys.to_vec() }
    }

    pub fn from_stored(stored: StoredScope) -> Self {
        Self { method: stored.method, keys: stored.keys.into() }
    }

    /// The calls that agree with this one in every argument that a conflict of its update is keyed by.
    pub fn of(table: &Table, machine: &dyn Machine, method: MethodId, arguments: &[u8]) -> Self {
        let mut scope = Self::any(method);
        for (_, key) in table.conflicts_of(method) {
            for pair in key.alternatives().iter().flatten() {
                if let Err(place) = scope.keys.binary_search_by_key(&pair.left, |&(at, _)| at) {
                    scope.keys.insert(place, (pair.left, 0));
                }
            }
        }
        scope.hashed(machine, arguments)
    }

    /// A partial scope for each set of keys by which this call can conflict.
    pub fn parts_of(
        table: &Table,
        machine: &dyn Machine,
        method: MethodId,
        arguments: &[u8],
    ) -> Scopes {
        let arguments = key_inputs(table, machine, method, arguments);
        match arguments.as_ref().and_then(|arguments| table.key_sets(method, arguments)) {
            Some(sets) => sets.iter().map(|set| Self::partial(method, set)).collect(),
            None => [Self::any(method)].into(),
        }
    }

    pub fn partial(method: MethodId, keys: &KeySet<'_>) -> Self {
        let hashed = keys.iter().map(|(at, key)| (*at, xxh3_64(key).max(ANY + 1)));
        Self { method, keys: hashed.chain([PARTIAL]).collect() }
    }

    /// Its keys, if it is partial.
    fn partial_keys(&self) -> Option<&[KeyPart]> {
        self.keys.strip_suffix(&[PARTIAL])
    }

    /// The families that a partial scope is in: one for each key that it could keep while the
    /// others vary, or if it has just one key, that of all its values.
    pub fn families(&self) -> impl Iterator<Item = Self> {
        let count = self.values().count();
        self.values().map(move |&(anchor, _)| {
            let kept = |part @ &(at, key): &KeyPart| {
                let is_kept = !has_value(part) || (at == anchor && count > 1);
                (at, if is_kept { key } else { ANY })
            };
            Self { method: self.method, keys: self.keys.iter().map(kept).collect() }
        })
    }

    fn values(&self) -> impl Iterator<Item = &KeyPart> {
        self.partial_keys().unwrap_or_default().iter().filter(|part| has_value(part))
    }

    pub fn is_family(&self) -> bool {
        self.partial_keys().is_some_and(|keys| keys.iter().any(|&(_, key)| key == ANY))
    }

    /// Whether a family has a key that does not vary.
    pub fn is_anchored(&self) -> bool {
        self.values().any(|&(_, key)| key != ANY)
    }

    fn covers(&self, other: &Self) -> bool {
        let is_within =
            |(own, theirs): (&KeyPart, &KeyPart)| own == theirs || *own == (theirs.0, ANY);
        match self.partial_keys().zip(other.partial_keys()) {
            Some((own, theirs)) => {
                own.len() == theirs.len() && own.iter().zip(theirs).all(is_within)
            }
            None => self.keys.is_empty() || self.keys == other.keys,
        }
    }

    /// The calls that have the same arguments as this one at some positions.
    pub fn at(positions: &[u8], machine: &dyn Machine, method: MethodId, arguments: &[u8]) -> Self {
        Self { method, keys: positions.iter().map(|&at| (at, 0)).collect() }
            .hashed(machine, arguments)
    }

    #[inline]
    fn hashed(mut self, machine: &dyn Machine, arguments: &[u8]) -> Self {
        let method = self.method;
        if self.keys.is_empty() {
            return self;
        }
        let arguments = machine.split_arguments(method, arguments).unwrap_or_default();
        for (at, hash) in &mut self.keys {
            let Some(argument) = arguments.get(usize::from(*at)) else { return Self::any(method) };
            *hash = xxh3_64(argument);
        }
        self
    }

    pub fn hash(&self) -> u64 {
        // The partial scopes of one update differ in their positions too.
        let is_partial = self.partial_keys().is_some();
        let mix = |hash: u64, &(at, key): &KeyPart| {
            let seed = if is_partial { hash ^ u64::from(at) } else { hash };
            xxhash_rust::xxh3::xxh3_64_with_seed(&key.to_le_bytes(), seed)
        };
        self.keys.iter().fold(xxh3_64(&self.method.0.to_le_bytes()), mix)
    }

    /// The one value that it has at a position, if it has just one.
    pub fn key(&self, position: u8) -> Option<u64> {
        let &(_, key) = self.keys.iter().find(|(at, _)| *at == position)?;
        (key != ANY || self.partial_keys().is_none()).then_some(key)
    }

    /// Whether none of its calls has a key at this position.
    pub fn lacks(&self, position: u8) -> bool {
        self.partial_keys().is_some_and(|keys| keys.iter().all(|&(at, _)| at != position))
    }

    fn may_equal(&self, other: &Self, pair: ArgumentPair) -> bool {
        match self.key(pair.left).zip(other.key(pair.right)) {
            Some((ours, theirs)) => ours == theirs,
            None => !self.lacks(pair.left) && !other.lacks(pair.right),
        }
    }

    /// Whether a call of this scope and one of `other` may match a key.
    pub fn meets(&self, other: &Self, key: &Key) -> bool {
        key.alternatives().iter().any(|pairs| pairs.iter().all(|&pair| self.may_equal(other, pair)))
    }

    fn buckets(&self) -> impl Iterator<Item = (MethodId, Bucket)> {
        let own = self.partial_keys().unwrap_or(&self.keys).iter().map(|&part| Bucket::Keyed(part));
        let unkeyed = self.keys.is_empty().then_some(Bucket::Unkeyed);
        own.chain(unkeyed).chain([Bucket::All]).map(|bucket| (self.method, bucket))
    }
}

/// A scope is filed under each of its keys, or as having none, and also among all of its update.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Bucket {
    All,
    Unkeyed,
    Keyed(KeyPart),
}

/// Scopes by id. Looking up a keyed conflict does not depend on how many there are.
#[derive(Clone, Debug)]
pub struct ScopeIndex<Id> {
    scopes: BTreeMap<Id, Scope>,
    /// No id is `None`; that only bounds a range from below.
    bucketed: BTreeSet<((MethodId, Bucket), Option<Id>)>,
    /// How many of the scopes are families. Without any, a lookup passes their buckets over.
    families: usize,
}

impl<Id> Default for ScopeIndex<Id> {
    fn default() -> Self {
        Self { scopes: BTreeMap::new(), bucketed: BTreeSet::new(), families: 0 }
    }
}

impl<Id: Copy + Ord> ScopeIndex<Id> {
    pub fn to_stored(&self) -> BTreeMap<Id, StoredScope> {
        self.scopes.iter().map(|(&id, scope)| (id, scope.to_stored())).collect()
    }

    pub fn from_stored(scopes: BTreeMap<Id, StoredScope>) -> Self {
        let mut index = Self::default();
        for (id, scope) in scopes {
            index.insert(id, Scope::from_stored(scope));
        }
        index
    }

    pub fn scopes(&self) -> &BTreeMap<Id, Scope> {
        &self.scopes
    }

    pub fn insert(&mut self, id: Id, scope: Scope) {
        self.remove(id);
        self.bucketed.extend(scope.buckets().map(|bucket| (bucket, Some(id))));
        self.families += usize::from(scope.is_family());
        self.scopes.insert(id, scope);
    }

    pub fn remove(&mut self, id: Id) -> Option<Scope> {
        let scope = self.scopes.remove(&id)?;
        self.families -= usize::from(scope.is_family());
        for bucket in scope.buckets() {
            self.bucketed.remove(&(bucket, Some(id)));
        }
        Some(scope)
    }

    /// The scopes of `method` that have this key, or may have any.
    fn candidates(
        &self,
        method: MethodId,
        part: Option<KeyPart>,
    ) -> impl Iterator<Item = (Id, &Scope)> {
        let buckets = part.map_or([Some(Bucket::All), None, None], |part| {
            let families = (self.families > 0).then_some(Bucket::Keyed((part.0, ANY)));
            [Some(Bucket::Keyed(part)), Some(Bucket::Unkeyed), families]
        });
        buckets.into_iter().flatten().flat_map(move |bucket| {
            let in_bucket = self.bucketed.range(((method, bucket), None)..);
            let ids = in_bucket.map_while(move |&(at, id)| id.filter(|_| at == (method, bucket)));
            ids.map(|id| (id, &self.scopes[&id]))
        })
    }

    /// The scopes that hold every call of `scope`.
    pub fn covering<'a>(&'a self, scope: &'a Scope) -> impl Iterator<Item = Id> {
        let first = scope.keys.first().copied().filter(|&part| part != PARTIAL);
        let candidates = self.candidates(scope.method, first);
        candidates.filter(|(_, other)| other.covers(scope)).map(|(id, _)| id)
    }

    /// The scopes with a call that conflicts with some call of `scope`. An id may come twice.
    pub fn conflicting<'a>(
        &'a self,
        table: &'a Table,
        scope: &'a Scope,
    ) -> impl Iterator<Item = Id> {
        table.conflicts_of(scope.method).flat_map(move |(method, key)| {
            let can_match =
                |pairs: &&Vec<ArgumentPair>| pairs.iter().all(|it| !scope.lacks(it.left));
            key.alternatives().iter().filter(can_match).flat_map(move |pairs| {
                let part = pairs.iter().find_map(|pair| Some((pair.right, scope.key(pair.left)?)));
                let matches =
                    move |other: &Scope| pairs.iter().all(|&pair| scope.may_equal(other, pair));
                self.candidates(method, part)
                    .filter(move |(_, other)| matches(other))
                    .map(|(id, _)| id)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_finds_just_the_scopes_with_calls_that_the_plan_says_conflict() {
        let calls = || [[0, 0], [0, 1], [1, 0], [1, 1]].into_iter();
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut table = Table::new(3);
            for (left, right) in [(0, 1), (0, 2), (1, 2)] {
                let mut pair = || ArgumentPair { left: rng.u8(..2), right: rng.u8(..2) };
                let keys = [
                    vec![],
                    vec![vec![]],
                    vec![vec![pair()]],
                    vec![vec![pair(), pair()], vec![pair()]],
                ];
                table.add_conflict(
                    MethodId(left),
                    MethodId(right),
                    Key::new(keys[rng.usize(..4)].clone()),
                );
            }
            let exact = |method, [a, b]: [u64; 2]| Scope { method, keys: [(0, a), (1, b)].into() };
            let scopes = table
                .methods()
                .flat_map(|m| calls().map(move |c| exact(m, c)).chain([Scope::any(m)]));
            let mut index = ScopeIndex::default();
            scopes.enumerate().for_each(|(id, scope)| index.insert(id, scope));
            index.remove(rng.usize(..15));
            let calls_of = |scope: &Scope| {
                let within =
                    |call: &[u64; 2]| scope.keys.is_empty() || *scope == exact(scope.method, *call);
                calls().filter(within).collect::<Vec<_>>()
            };
            for scope in index.scopes.values() {
                let found: BTreeSet<_> = index.conflicting(&table, scope).collect();
                for (id, other) in &index.scopes {
                    let conflict = calls_of(scope).iter().any(|a| {
                        calls_of(other).iter().any(|b| {
                            let [a, b] = [a, b].map(|call| call.map(u64::to_le_bytes));
                            table.orders((scope.method, &a), (other.method, &b))
                        })
                    });
                    // Against all keys it may err, towards coordinating.
                    let is_exact = !scope.keys.is_empty() && !other.keys.is_empty();
                    assert!(
                        found.contains(id) == conflict || (!conflict && !is_exact),
                        "seed {seed}"
                    );
                }
            }
        }
    }
}
