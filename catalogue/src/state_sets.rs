//! State-based sets.

use crate::counters::{PnCounter, is_within};
use hamsaz::types::{Pointwise, VersionVector};
use hamsaz::{StateCrdt, laws, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GSet<T>(pub BTreeSet<T>);

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for GSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    fn compare(&self, other: &Self) -> bool {
        self.0.is_subset(&other.0)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateTwoPhaseSet<T> {
    pub added: GSet<T>,
    pub removed: GSet<T>,
}

#[replicated(nested)]
impl<T: Ord + Clone> StateTwoPhaseSet<T> {
    pub fn add(&mut self, value: T) {
        self.added.0.insert(value);
    }

    #[guard(self.contains(&value))]
    pub fn remove(&mut self, value: T) {
        self.removed.0.insert(value);
    }

    pub fn contains(&self, value: &T) -> bool {
        self.added.0.contains(value) && !self.removed.0.contains(value)
    }
}

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for StateTwoPhaseSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self { added: self.added.merge(&other.added), removed: self.removed.merge(&other.removed) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.added.compare(&other.added) && self.removed.compare(&other.removed)
    }
}

/// The same as printed, with "or" in `compare`. It converges, but takes different sets for equal.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PrintedTwoPhaseSet<T>(pub StateTwoPhaseSet<T>);

#[laws(state, refuted(equality))]
impl<T: Ord + Clone> StateCrdt for PrintedTwoPhaseSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0.merge(&other.0))
    }

    fn compare(&self, other: &Self) -> bool {
        self.0.added.compare(&other.0.added) || self.0.removed.compare(&other.0.removed)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LwwSet<T> {
    pub adds: GSet<(T, VersionVector)>,
    pub removes: GSet<(T, VersionVector)>,
}

#[replicated]
impl<T: Ord + Clone> LwwSet<T> {
    pub fn contains(&self, value: &T) -> bool {
        let is_undone = |added: &VersionVector| {
            self.removes.0.iter().any(|(own, at)| own == value && added.before(at))
        };
        self.adds.0.iter().any(|(own, at)| own == value && !is_undone(at))
    }
}

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for LwwSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self { adds: self.adds.merge(&other.adds), removes: self.removes.merge(&other.removes) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.adds.compare(&other.adds) && self.removes.compare(&other.removes)
    }
}

/// It keeps one vector of adds and one of removes for each element.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OptimisedLwwSet<T> {
    pub adds: BTreeMap<T, VersionVector>,
    pub removes: BTreeMap<T, VersionVector>,
}

#[replicated]
impl<T: Ord + Clone> OptimisedLwwSet<T> {
    pub fn contains(&self, value: &T) -> bool {
        self.adds
            .get(value)
            .is_some_and(|added| !self.removes.get(value).is_some_and(|at| added.before(at)))
    }
}

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for OptimisedLwwSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            adds: self.adds.combine(&other.adds, |a, b| a.merge(b)),
            removes: self.removes.combine(&other.removes, |a, b| a.merge(b)),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        is_within(&self.adds, &other.adds, |a, b| b.covers(a))
            && is_within(&self.removes, &other.removes, |a, b| b.covers(a))
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PnSet<T>(pub BTreeMap<T, PnCounter>);

#[replicated]
impl<T: Ord + Clone> PnSet<T> {
    pub fn contains(&self, value: &T) -> bool {
        self.0.get(value).is_some_and(|count| count.value() > 0)
    }
}

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for PnSet<T> {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0.combine(&other.0, PnCounter::merge))
    }

    fn compare(&self, other: &Self) -> bool {
        is_within(&self.0, &other.0, PnCounter::compare)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.0.zip(&other.0).values().all(|(a, b)| a.compatible(b))
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateOrSet<T, Tag> {
    pub added: BTreeMap<T, GSet<Tag>>,
    pub removed: BTreeMap<T, GSet<Tag>>,
}

#[replicated]
impl<T: Ord + Clone, Tag: Ord + Clone> StateOrSet<T, Tag> {
    pub fn contains(&self, value: &T) -> bool {
        let is_removed =
            |tag: &Tag| self.removed.get(value).is_some_and(|tags| tags.0.contains(tag));
        self.added.get(value).is_some_and(|tags| !tags.0.iter().all(is_removed))
    }
}

#[laws(state)]
impl<T: Ord + Clone, Tag: Ord + Clone> StateCrdt for StateOrSet<T, Tag> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            added: self.added.combine(&other.added, GSet::merge),
            removed: self.removed.combine(&other.removed, GSet::merge),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        is_within(&self.added, &other.added, GSet::compare)
            && is_within(&self.removed, &other.removed, GSet::compare)
    }
}

/// The `count`th operation of `replica`, which added `value`.
#[replicated]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Addition<T> {
    pub value: T,
    pub replica: u64,
    pub count: u64,
}

/// It keeps no tombstones. From Annette Bieniusa and others, "An optimized conflict-free
/// replicated set".
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OptimisedOrSet<T> {
    pub additions: BTreeSet<Addition<T>>,
    pub seen: VersionVector,
}

#[replicated(nested)]
impl<T: Ord + Clone> OptimisedOrSet<T> {
    pub fn add(&mut self, value: T, replica: u64) {
        self.seen.increment(replica);
        self.additions.retain(|old| old.value != value || old.replica != replica);
        self.additions.insert(Addition { value, replica, count: self.seen.get(replica) });
    }

    pub fn remove(&mut self, value: &T) {
        self.additions.retain(|old| old.value != *value);
    }

    fn has_removed(&self, addition: &Addition<T>) -> bool {
        addition.count <= self.seen.get(addition.replica) && !self.additions.contains(addition)
    }

    fn survivors(&self, other: &Self) -> BTreeSet<Addition<T>> {
        self.additions.iter().filter(|addition| !other.has_removed(addition)).cloned().collect()
    }

    fn is_latest(addition: &Addition<T>, all: &BTreeSet<Addition<T>>) -> bool {
        !all.iter().any(|other| {
            other.value == addition.value
                && other.replica == addition.replica
                && other.count > addition.count
        })
    }
}

#[laws(state)]
impl<T: Ord + Clone> StateCrdt for OptimisedOrSet<T> {
    fn merge(&self, other: &Self) -> Self {
        let all = &self.survivors(other) | &other.survivors(self);
        let additions =
            all.iter().filter(|addition| Self::is_latest(addition, &all)).cloned().collect();
        Self { additions, seen: self.seen.merge(&other.seen) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.merge(other) == *other
    }

    fn equals(&self, other: &Self) -> bool {
        self == other
    }

    fn reachable(&self) -> bool {
        self.additions.iter().all(|addition| {
            addition.count <= self.seen.get(addition.replica)
                && Self::is_latest(addition, &self.additions)
        })
    }
}
