//! The part of a plan that the runtime obeys.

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

/// The equality of an argument of the left call with one of the right call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ArgumentPair {
    /// The position among the left call's arguments.
    pub left: u8,
    /// The position among the right call's arguments.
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

    /// Whether calls with these arguments conflict. A missing argument counts as equal, which errs
    /// on the side of coordinating.
    pub fn matches<A: PartialEq>(&self, left: &[A], right: &[A]) -> bool {
        let equal = |pair: &ArgumentPair| {
            let both = left.get(usize::from(pair.left)).zip(right.get(usize::from(pair.right)));
            both.is_none_or(|(a, b)| a == b)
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

    /// If `method` has an escrow, the positions of the arguments that say which stock it spends.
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
        let forward = table.key(enroll, delete).unwrap();
        let back = table.key(delete, enroll).unwrap();
        assert!(forward.matches(&["ann", "logic"], &["logic"]));
        assert!(back.matches(&["logic"], &["ann", "logic"]));
        assert!(!back.matches(&["ann"], &["ann", "logic"]));
    }
}
