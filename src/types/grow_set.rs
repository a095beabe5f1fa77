use crate::{StateCrdt, laws, replicated};
use std::collections::BTreeSet;

/// A set from which nothing is removed.
///
/// ```
/// let mut visitors = hamsaz::types::GrowSet::new();
/// visitors.insert("ann");
/// assert!(visitors.contains(&"ann"));
/// ```
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GrowSet<T> {
    members: BTreeSet<T>,
}

#[replicated(nested)]
impl<T: Ord + Clone> GrowSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: BTreeSet::new() }
    }

    /// Makes a value a member.
    pub fn insert(&mut self, value: T) {
        self.members.insert(value);
    }

    /// Whether a value is a member.
    pub fn contains(&self, value: &T) -> bool {
        self.members.contains(value)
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
}

#[laws(state, __proved_by_tests)]
impl<T: Ord + Clone> StateCrdt for GrowSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self { members: &self.members | &other.members }
    }

    fn compare(&self, other: &Self) -> bool {
        self.members.is_subset(&other.members)
    }
}
