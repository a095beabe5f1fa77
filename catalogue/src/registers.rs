//! Registers.

use crate::clock::Time;
use hamsaz::types::VersionVector;
use hamsaz::{OpCrdt, PoLog, PureCrdt, StateCrdt, Tagged, laws, replicated};
use std::collections::BTreeSet;
use std::marker::PhantomData;

/// It keeps every value that no other write has seen.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MultiValueRegister<V>(pub BTreeSet<(V, VersionVector)>);

#[replicated(nested)]
impl<V: Ord + Clone> MultiValueRegister<V> {
    pub fn assign(&mut self, replica: u64, value: V) {
        let mut at = self.0.iter().fold(VersionVector::new(), |all, (_, at)| all.merge(at));
        at.increment(replica);
        self.0 = BTreeSet::from([(value, at)]);
    }

    fn has_overwritten(&self, at: &VersionVector) -> bool {
        self.0.iter().any(|(_, own)| at.before(own))
    }

    fn survivors(&self, other: &Self) -> BTreeSet<(V, VersionVector)> {
        self.0.iter().filter(|(_, at)| !other.has_overwritten(at)).cloned().collect()
    }
}

#[laws(state)]
impl<V: Ord + Clone> StateCrdt for MultiValueRegister<V> {
    fn merge(&self, other: &Self) -> Self {
        Self(&self.survivors(other) | &other.survivors(self))
    }

    fn compare(&self, other: &Self) -> bool {
        self.merge(other) == *other
    }

    fn equals(&self, other: &Self) -> bool {
        self == other
    }

    fn reachable(&self) -> bool {
        self.0.iter().all(|(_, at)| !self.has_overwritten(at))
    }
}

/// An operation writes a value, or clears the register with `None`.
#[replicated]
pub struct PureMultiValueRegister<V>(PhantomData<V>);

#[replicated]
impl<V: Ord + Clone> PureMultiValueRegister<V> {
    pub fn values(log: &PoLog<Self>) -> BTreeSet<V> {
        log.iter().filter_map(|entry| entry.op.clone()).collect()
    }
}

#[laws(pure)]
impl<V: Ord + Clone> PureCrdt for PureMultiValueRegister<V> {
    type Op = Option<V>;

    fn self_redundant(new: &Tagged<Self::Op>) -> bool {
        new.op.is_none()
    }

    fn redundant_by(old: &Tagged<Self::Op>, new: &Tagged<Self::Op>) -> bool {
        old.at.before(&new.at)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateLwwRegister<V> {
    pub value: V,
    pub at: Time,
}

#[laws(state)]
impl<V: Clone + PartialEq> StateCrdt for StateLwwRegister<V> {
    fn merge(&self, other: &Self) -> Self {
        if self.at < other.at { other.clone() } else { self.clone() }
    }

    fn compare(&self, other: &Self) -> bool {
        self.at <= other.at
    }

    fn compatible(&self, other: &Self) -> bool {
        self.at != other.at || self.value == other.value
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpLwwRegister<V> {
    pub clock: Time,
    pub latest: StateLwwRegister<V>,
}

#[laws(op)]
impl<V: Clone + PartialEq> OpCrdt for OpLwwRegister<V> {
    type Op = V;
    type Msg = StateLwwRegister<V>;

    fn prepare(&self, value: &V) -> Self::Msg {
        StateLwwRegister { value: value.clone(), at: self.clock.next() }
    }

    fn effect(&mut self, write: &Self::Msg) {
        self.clock.observe(write.at);
        self.latest = self.latest.merge(write);
    }

    fn equals(&self, other: &Self) -> bool {
        self.latest == other.latest
    }

    fn compatible(&self, other: &Self) -> bool {
        self.clock.replica != other.clock.replica
    }
}
