//! Counters.

use hamsaz::types::Pointwise;
use hamsaz::{Int, OpCrdt, StateCrdt, laws, replicated};
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Increment,
    Decrement,
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpCounter(pub Int);

#[laws(op)]
impl OpCrdt for OpCounter {
    type Op = Step;
    type Msg = Step;

    fn prepare(&self, step: &Step) -> Step {
        *step
    }

    fn effect(&mut self, step: &Step) {
        match step {
            Step::Increment => self.0 += 1,
            Step::Decrement => self.0 -= 1,
        }
    }
}

/// A count for each of a fixed number of replicas.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GCounter(pub Vec<u64>);

#[replicated(nested)]
impl GCounter {
    pub fn increment(&mut self, replica: usize) {
        self.0[replica] += 1;
    }

    pub fn value(&self) -> Int {
        self.0.iter().map(|&count| Int::from(count)).sum()
    }
}

#[laws(state)]
impl StateCrdt for GCounter {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(&a, &b)| a.max(b)).collect())
    }

    fn compare(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(a, b)| a <= b)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PnCounter {
    pub up: GCounter,
    pub down: GCounter,
}

#[replicated]
impl PnCounter {
    pub fn value(&self) -> Int {
        self.up.value() - self.down.value()
    }
}

#[laws(state)]
impl StateCrdt for PnCounter {
    fn merge(&self, other: &Self) -> Self {
        Self { up: self.up.merge(&other.up), down: self.down.merge(&other.down) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.up.compare(&other.up) && self.down.compare(&other.down)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.up.compatible(&other.up) && self.down.compatible(&other.down)
    }
}

/// Akka's counter, which replicas can join at any time.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DynamicPnCounter<Id> {
    pub up: BTreeMap<Id, u64>,
    pub down: BTreeMap<Id, u64>,
}

#[replicated(nested)]
impl<Id: Ord + Clone> DynamicPnCounter<Id> {
    pub fn step(&mut self, replica: Id, step: Step) {
        let counts = if step == Step::Increment { &mut self.up } else { &mut self.down };
        *counts.entry(replica).or_default() += 1;
    }

    pub fn value(&self) -> Int {
        let total =
            |counts: &BTreeMap<Id, u64>| counts.values().map(|&n| Int::from(n)).sum::<Int>();
        total(&self.up) - total(&self.down)
    }
}

/// Whether `other` has each key of `map`, with a value that is at least as far on.
#[replicated]
pub fn is_within<K: Ord, V>(
    map: &BTreeMap<K, V>,
    other: &BTreeMap<K, V>,
    compare: impl Fn(&V, &V) -> bool,
) -> bool {
    map.iter().all(|(key, own)| other.get(key).is_some_and(|theirs| compare(own, theirs)))
}

#[laws(state)]
impl<Id: Ord + Clone> StateCrdt for DynamicPnCounter<Id> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            up: self.up.combine(&other.up, |a, b| *a.max(b)),
            down: self.down.combine(&other.down, |a, b| *a.max(b)),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        is_within(&self.up, &other.up, |a, b| a <= b)
            && is_within(&self.down, &other.down, |a, b| a <= b)
    }
}
