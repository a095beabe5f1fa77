use super::{Stamp, TwoPhaseSet};
use crate::{StateCrdt, laws, replicated};
use std::collections::BTreeSet;

/// An observed-remove set: a value can be inserted again after it was removed.
///
/// Each insertion has a tag of its own, and a removal names the tags that its caller has seen. So
/// an insertion wins over a concurrent removal. The set keeps every tag that was ever removed.
///
/// ```
/// use hamsaz::types::{OrSet, Stamp};
///
/// let mut cart = OrSet::new();
/// cart.insert("milk", Stamp::new(1, 1));
/// let seen = cart.tags(&"milk");
/// cart.insert("milk", Stamp::new(1, 2));
/// cart.remove(&"milk", &seen);
/// assert!(cart.contains(&"milk"));
/// ```
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OrSet<T> {
    insertions: TwoPhaseSet<(T, Stamp)>,
}

#[replicated(nested)]
impl<T: Ord + Clone> OrSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { insertions: TwoPhaseSet::new() }
    }

    /// Makes a value a member. A tag that was once removed for this value has no effect.
    pub fn insert(&mut self, value: T, tag: Stamp) {
        self.insertions.insert((value, tag));
    }

    /// Undoes the insertions of a value that have these tags.
    ///
    /// Read the [`tags`](Self::tags) before the call and pass them in. An update that reads them
    /// itself depends on the order of calls, and conflicts with insertions.
    pub fn remove(&mut self, value: &T, seen: &BTreeSet<Stamp>) {
        for tag in seen {
            self.insertions.remove((value.clone(), *tag));
        }
    }

    /// The tags that keep a value in the set.
    pub fn tags(&self, value: &T) -> BTreeSet<Stamp> {
        self.insertions_of(value).map(|(_, tag)| *tag).collect()
    }

    /// Whether a value is a member.
    pub fn contains(&self, value: &T) -> bool {
        self.insertions_of(value).next().is_some()
    }

    /// The members, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.insertions.iter().map(|(value, _)| value).collect::<BTreeSet<_>>().into_iter()
    }

    /// The number of members. It visits them all.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// Whether it has no members.
    pub fn is_empty(&self) -> bool {
        self.insertions.is_empty()
    }

    fn insertions_of(&self, value: &T) -> impl Iterator<Item = &(T, Stamp)> {
        self.insertions.between((value.clone(), Stamp::MIN), (value.clone(), Stamp::MAX))
    }
}

#[laws(state, __proved_by_tests)]
impl<T: Ord + Clone> StateCrdt for OrSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self { insertions: self.insertions.merge(&other.insertions) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.insertions.compare(&other.insertions)
    }

    fn reachable(&self) -> bool {
        self.insertions.reachable()
    }
}
