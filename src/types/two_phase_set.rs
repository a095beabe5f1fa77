use crate::{StateCrdt, laws, replicated};
use std::collections::BTreeSet;

/// A set in which removal is final. It keeps every value that was ever removed.
///
/// ```
/// let mut tokens = hamsaz::types::TwoPhaseSet::new();
/// tokens.remove(7);
/// tokens.insert(7);
/// assert!(!tokens.contains(&7));
/// ```
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TwoPhaseSet<T> {
    members: BTreeSet<T>,
    removed: BTreeSet<T>,
}

#[replicated(nested)]
impl<T: Ord + Clone> TwoPhaseSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: BTreeSet::new(), removed: BTreeSet::new() }
    }

    /// Makes a value a member, unless it was ever removed.
    pub fn insert(&mut self, value: T) {
        if !self.removed.contains(&value) {
            self.members.insert(value);
        }
    }

    /// Keeps a value out for good, whether or not it is a member yet.
    pub fn remove(&mut self, value: T) {
        self.members.remove(&value);
        self.removed.insert(value);
    }

    /// Whether a value is a member.
    pub fn contains(&self, value: &T) -> bool {
        self.members.contains(value)
    }

    /// Whether a value was ever removed.
    pub fn is_removed(&self, value: &T) -> bool {
        self.removed.contains(value)
    }

    /// The members, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.members.iter()
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether it has no members.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub(super) fn between(&self, first: T, last: T) -> impl Iterator<Item = &T> {
        self.members.range(first..=last)
    }
}

#[laws(state, __proved_by_tests)]
impl<T: Ord + Clone> StateCrdt for TwoPhaseSet<T> {
    fn merge(&self, other: &Self) -> Self {
        let removed = &self.removed | &other.removed;
        Self { members: &(&self.members | &other.members) - &removed, removed }
    }

    fn compare(&self, other: &Self) -> bool {
        self.removed.is_subset(&other.removed)
            && self.iter().all(|value| other.contains(value) || other.is_removed(value))
    }

    fn reachable(&self) -> bool {
        self.members.is_disjoint(&self.removed)
    }
}
