//! The part of a plan that the runtime obeys.

use super::computed::{ComputedKeys, Form, KeySet, key_sets};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// An update's position among its type's updates, sorted by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MethodId(pub u16);

impl MethodId {
    /// The id at `index`, which the limit on updates keeps small.
    pub fn from_index(index: usize) -> Self {
        Self(u16::try_from(index).expect("the number of updates is limited"))
    }

    /// The position of the update.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// The equality of a key of the left call with one of the right call. Each is an argument, or from
/// [`FIRST_COMPUTED`](super::computed::FIRST_COMPUTED) on a computed key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ArgumentPair {
    /// The position among the left call's keys.
    pub left: u8,
    /// The position among the right call's keys.
    pub right: u8,
}

/// When two calls of conflicting methods do conflict: every equality of some alternative holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key {
    alternatives: Vec<Vec<ArgumentPair>>,
}

impl Key {
    /// A key in normal form: sorted, and without alternatives that another one covers.
    pub fn new(alternatives: impl IntoIterator<Item = Vec<ArgumentPair>>) -> Self {
        let all: BTreeSet<BTreeSet<_>> =
            alternatives.into_iter().map(|pairs| pairs.into_iter().collect()).collect();
        let minimal = all.iter().filter(|a| !all.iter().any(|b| b != *a && b.is_subset(a)));
        Self { alternatives: minimal.map(|pairs| pairs.iter().copied().collect()).collect() }
    }

    /// The key of a conflict between any two calls.
    pub fn always() -> Self {
        Self { alternatives: vec![Vec::new()] }
    }

    /// Whether the arguments make no difference.
    pub fn is_always(&self) -> bool {
        self.alternatives.iter().any(Vec::is_empty)
    }

    /// The conjunctions of equalities, any of which makes a conflict.
    pub fn alternatives(&self) -> &[Vec<ArgumentPair>] {
        &self.alternatives
    }

    /// The key that matches where both do.
    pub fn and(&self, other: &Self) -> Self {
        let with_each = |ours: &Vec<_>| -> Vec<_> {
            other.alternatives.iter().map(|theirs| [&ours[..], theirs].concat()).collect()
        };
        Self::new(self.alternatives.iter().flat_map(with_each))
    }

    /// The same key, seen from the other call.
    pub fn flipped(&self) -> Self {
        let flip = |pair: &ArgumentPair| ArgumentPair { left: pair.right, right: pair.left };
        Self::new(self.alternatives.iter().map(|pairs| pairs.iter().map(flip).collect()))
    }

    /// Whether two calls that have these keys conflict.
    pub fn matches(&self, left: &KeySet<'_>, right: &KeySet<'_>) -> bool {
        let equal = |pair: &ArgumentPair| {
            let is_right = |ours| right.iter().any(|(at, it)| *at == pair.right && it == ours);
            left.iter().any(|(at, ours)| *at == pair.left && is_right(ours))
        };
        self.alternatives.iter().any(|pairs| pairs.iter().all(equal))
    }
}

/// The conflicts and dependencies between the updates of one type.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    rows: Vec<Row>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Row {
    conflicts: BTreeMap<MethodId, Key>,
    dependencies: BTreeSet<MethodId>,
    escrow_key: Option<Vec<u8>>,
    computed: ComputedKeys,
}

impl Table {
    /// A table of `methods` updates and no edge.
    pub fn new(methods: usize) -> Self {
        Self { rows: vec![Row::default(); methods] }
    }

    /// Every update.
    pub fn methods(&self) -> impl ExactSizeIterator<Item = MethodId> + use<> {
        (0..self.rows.len()).map(MethodId::from_index)
    }

    /// When `left` conflicts with `right`, if it ever does.
    pub fn key(&self, left: MethodId, right: MethodId) -> Option<&Key> {
        self.rows.get(left.index())?.conflicts.get(&right)
    }

    /// Whether `left` conflicts with `right`, but never for their variants alone.
    pub fn is_keyed(&self, left: MethodId, right: MethodId) -> bool {
        let compares_values = |pair: &ArgumentPair| {
            let computed = self.computed_keys(left).and_then(|keys| keys.get(pair.left));
            computed.is_none_or(|key| key.form != Form::Presence)
        };
        let alternatives = self.key(left, right).map(Key::alternatives);
        alternatives.is_some_and(|all| all.iter().all(|pairs| pairs.iter().any(compares_values)))
    }

    /// The computed keys of an update, if it has any.
    pub fn computed_keys(&self, method: MethodId) -> Option<&ComputedKeys> {
        Some(&self.rows.get(method.index())?.computed).filter(|it| !it.keys.is_empty())
    }

    /// Records what the positions of an update's computed keys stand for.
    pub fn set_computed_keys(&mut self, method: MethodId, computed: ComputedKeys) {
        self.rows[method.index()].computed = computed;
    }

    /// The values that a call has at these lists of positions, as [`key_sets`] gives them.
    pub fn keys_at<'a>(
        &self,
        method: MethodId,
        lists: &[impl AsRef<[u8]>],
        arguments: &'a [impl AsRef<[u8]>],
    ) -> Option<Vec<KeySet<'a>>> {
        key_sets(&self.rows.get(method.index())?.computed, lists, arguments)
    }

    /// The keys by which a call can conflict: a set for each alternative that it can match, less
    /// those that are part of another. With no set it conflicts with nothing, and with `None` it
    /// counts as having every key.
    pub fn key_sets<'a>(
        &self,
        method: MethodId,
        arguments: &'a [impl AsRef<[u8]>],
    ) -> Option<Vec<KeySet<'a>>> {
        let mut lists: Vec<Vec<u8>> = Vec::new();
        for pairs in self.conflicts_of(method).flat_map(|(_, key)| key.alternatives()) {
            let mut positions: Vec<_> = pairs.iter().map(|pair| pair.left).collect();
            positions.dedup();
            if !lists.contains(&positions) {
                lists.push(positions);
            }
        }
        let mut sets = self.keys_at(method, &lists, arguments)?;
        sets.sort_unstable_by(|a, b| b.len().cmp(&a.len()).then_with(|| a.cmp(b)));
        sets.dedup();
        let mut kept: Vec<KeySet<'a>> = Vec::new();
        for set in sets {
            let mut larger = kept.iter().take_while(|other| other.len() > set.len());
            if !larger.any(|other| set.iter().all(|key| other.contains(key))) {
                kept.push(set);
            }
        }
        Some(kept)
    }

    /// Whether two calls must be ordered. Each is an update with its arguments, encoded one by one.
    pub fn orders<A: AsRef<[u8]>>(&self, left: (MethodId, &[A]), right: (MethodId, &[A])) -> bool {
        let Some(key) = self.key(left.0, right.0) else { return false };
        match (self.key_sets(left.0, left.1), self.key_sets(right.0, right.1)) {
            (Some(ours), Some(theirs)) => {
                ours.iter().any(|a| theirs.iter().any(|b| key.matches(a, b)))
            }
            _ => true,
        }
    }

    /// The updates that `method` conflicts with; `method` is the left call of each key.
    pub fn conflicts_of(&self, method: MethodId) -> impl Iterator<Item = (MethodId, &Key)> {
        let row = self.rows.get(method.index());
        row.into_iter().flat_map(|row| &row.conflicts).map(|(&other, key)| (other, key))
    }

    /// The updates that `method` depends on.
    pub fn dependencies_of(&self, method: MethodId) -> impl Iterator<Item = MethodId> {
        self.rows.get(method.index()).into_iter().flat_map(|row| &row.dependencies).copied()
    }

    /// Whether a call of `on` can make a call of `method` permissible.
    pub fn depends(&self, method: MethodId, on: MethodId) -> bool {
        self.rows.get(method.index()).is_some_and(|row| row.dependencies.contains(&on))
    }

    /// Whether `method` is an update that conflicts with none.
    pub fn is_free(&self, method: MethodId) -> bool {
        self.rows.get(method.index()).is_some_and(|row| row.conflicts.is_empty())
    }

    /// The updates that are not rare, and that conflict with rare ones and no others. Every
    /// replica can hold permits for all of these at once.
    pub fn local_beside(&self, is_rare: impl Fn(MethodId) -> bool) -> Vec<MethodId> {
        let qualifies = |&method: &MethodId| {
            !is_rare(method)
                && !self.is_free(method)
                && self.conflicts_of(method).all(|(other, _)| is_rare(other))
        };
        self.methods().filter(qualifies).collect()
    }

    /// If `method` has an escrow, the positions of the keys that say which stock it spends.
    /// Its conflicts are keyed by no others.
    pub fn escrow_key(&self, method: MethodId) -> Option<&[u8]> {
        self.rows.get(method.index())?.escrow_key.as_deref()
    }

    /// Records whether `method` has an escrow.
    pub fn set_escrow_key(&mut self, method: MethodId, key: Option<Vec<u8>>) {
        self.rows[method.index()].escrow_key = key;
    }

    /// Records a conflict, in both directions.
    pub fn add_conflict(&mut self, left: MethodId, right: MethodId, key: Key) {
        self.rows[right.index()].conflicts.insert(left, key.flipped());
        self.rows[left.index()].conflicts.insert(right, key);
    }

    /// Forgets a conflict. This makes the table unsound; tests use it to see a check fail.
    pub fn remove_conflict(&mut self, left: MethodId, right: MethodId) {
        self.rows[left.index()].conflicts.remove(&right);
        self.rows[right.index()].conflicts.remove(&left);
    }

    /// Records that `method` depends on `on`.
    pub fn add_dependency(&mut self, method: MethodId, on: MethodId) {
        self.rows[method.index()].dependencies.insert(on);
    }

    /// Forgets a dependency. This makes the table unsound; tests use it to see a check fail.
    pub fn remove_dependency(&mut self, method: MethodId, on: MethodId) {
        self.rows[method.index()].dependencies.remove(&on);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(left: u8, right: u8) -> ArgumentPair {
        ArgumentPair { left, right }
    }

    #[test]
    fn a_key_drops_alternatives_that_another_covers() {
        let key = Key::new([vec![pair(1, 1), pair(0, 0)], vec![pair(0, 0)]]);
        assert_eq!(key.alternatives(), [vec![pair(0, 0)]]);
    }

    #[test]
    fn a_conflict_reads_the_same_from_both_sides() {
        let enroll = MethodId(0);
        let delete = MethodId(1);
        let mut table = Table::new(2);
        table.add_conflict(enroll, delete, Key::new([vec![pair(1, 0)]]));
        assert!(table.orders((enroll, &["ann", "logic"]), (delete, &["logic"])));
        assert!(table.orders((delete, &["logic"]), (enroll, &["ann", "logic"])));
        assert!(!table.orders((delete, &["ann"]), (enroll, &["ann", "logic"])));
    }
}
