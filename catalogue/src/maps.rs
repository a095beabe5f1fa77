//! Maps. Two are from Martin Kleppmann, "Assessing the understandability of a distributed algorithm
//! by tweeting buggy pseudocode".

use crate::clock::Time;
use crate::counters::is_within;
use crate::registers::StateLwwRegister;
use hamsaz::types::Pointwise;
use hamsaz::{OpCrdt, StateCrdt, laws, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GMap<K, V>(pub BTreeMap<K, StateLwwRegister<V>>);

#[laws(state)]
impl<K: Ord + Clone, V: Clone + PartialEq> StateCrdt for GMap<K, V> {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0.combine(&other.0, StateLwwRegister::merge))
    }

    fn compare(&self, other: &Self) -> bool {
        is_within(&self.0, &other.0, StateLwwRegister::compare)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.0.zip(&other.0).values().all(|(a, b)| a.compatible(b))
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum MapOp<K, V> {
    Put(K, V),
    Delete(K),
}

/// A value that was put, with its key and its time.
#[replicated]
type Write<K, V> = (Time, K, V);

/// Whether two writes agree on what each time names.
#[replicated]
fn agree<K: PartialEq, V: PartialEq>(a: &Write<K, V>, b: &Write<K, V>) -> bool {
    a.0 != b.0 || a == b
}

/// Whether a replica has yet to use this time. Its clock is the next that it will use.
#[replicated]
fn is_unused(time: Time, clock: Time) -> bool {
    clock.is_behind(time.next())
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum BuggyMessage<K, V> {
    Put(Time, K, V),
    Delete(Time),
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BuggyMap<K, V> {
    pub clock: Time,
    pub entries: BTreeMap<K, (Time, V)>,
}

#[replicated]
impl<K: Ord + Clone, V: Clone + PartialEq> BuggyMap<K, V> {
    fn writes(&self) -> impl Iterator<Item = Write<K, V>> {
        self.entries.iter().map(|(key, (time, value))| (*time, key.clone(), value.clone()))
    }

    fn fits(&self, other: &Self) -> bool {
        self.writes().all(|own| {
            !is_unused(own.0, other.clock) && other.writes().all(|theirs| agree(&own, &theirs))
        })
    }
}

#[laws(op, refuted(commute))]
impl<K: Ord + Clone, V: Clone + PartialEq> OpCrdt for BuggyMap<K, V> {
    type Op = MapOp<K, V>;
    type Msg = BuggyMessage<K, V>;

    fn prepare(&self, op: &Self::Op) -> Self::Msg {
        match op {
            MapOp::Put(key, value) => BuggyMessage::Put(self.clock, key.clone(), value.clone()),
            MapOp::Delete(key) => BuggyMessage::Delete(self.entries[key].0),
        }
    }

    fn effect(&mut self, message: &Self::Msg) {
        match message {
            BuggyMessage::Put(time, key, value) => {
                self.clock.observe(*time);
                self.clock = self.clock.next();
                if self.entries.get(key).is_none_or(|(stored, _)| stored < time) {
                    self.entries.insert(key.clone(), (*time, value.clone()));
                }
            }
            BuggyMessage::Delete(time) => self.entries.retain(|_, (stored, _)| stored != time),
        }
    }

    fn equals(&self, other: &Self) -> bool {
        self.entries == other.entries
    }

    fn enabled(&self, op: &Self::Op) -> bool {
        !matches!(op, MapOp::Delete(key) if !self.entries.contains_key(key))
    }

    fn reachable(&self) -> bool {
        self.fits(self) && self.writes().all(|(time, ..)| time.counter < self.clock.counter)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.clock.replica != other.clock.replica && self.fits(other) && other.fits(self)
    }
}

/// It removes the times that its origin saw for the key, and a put then adds its own.
#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct CorrectedMessage<K, V> {
    pub key: K,
    pub seen: BTreeSet<Time>,
    pub put: Option<(Time, V)>,
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CorrectedMap<K, V> {
    pub clock: Time,
    pub entries: BTreeMap<K, BTreeMap<Time, V>>,
}

#[replicated]
impl<K: Ord + Clone, V: Clone + PartialEq> CorrectedMap<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key)?.last_key_value().map(|(_, value)| value)
    }

    fn writes(&self) -> impl Iterator<Item = Write<K, V>> {
        self.entries.iter().flat_map(|(key, values)| {
            values.iter().map(|(time, value)| (*time, key.clone(), value.clone()))
        })
    }

    fn fits(&self, other: &Self) -> bool {
        self.writes().all(|own| {
            !is_unused(own.0, other.clock) && other.writes().all(|theirs| agree(&own, &theirs))
        })
    }
}

#[laws(op)]
impl<K: Ord + Clone, V: Clone + PartialEq> OpCrdt for CorrectedMap<K, V> {
    type Op = MapOp<K, V>;
    type Msg = CorrectedMessage<K, V>;

    fn prepare(&self, op: &Self::Op) -> Self::Msg {
        let (key, put) = match op {
            MapOp::Put(key, value) => (key, Some((self.clock, value.clone()))),
            MapOp::Delete(key) => (key, None),
        };
        let seen = self.entries.get(key).map(|values| values.keys().copied().collect());
        CorrectedMessage { key: key.clone(), seen: seen.unwrap_or_default(), put }
    }

    fn effect(&mut self, message: &Self::Msg) {
        let values = self.entries.entry(message.key.clone()).or_default();
        values.retain(|time, _| !message.seen.contains(time));
        if let Some((time, value)) = &message.put {
            values.insert(*time, value.clone());
            self.clock.observe(*time);
            self.clock = self.clock.next();
        }
    }

    fn equals(&self, other: &Self) -> bool {
        self.entries == other.entries
    }

    fn reachable(&self) -> bool {
        self.fits(self) && self.writes().all(|(time, ..)| time.counter < self.clock.counter)
    }

    fn compatible(&self, other: &Self) -> bool {
        self.clock.replica != other.clock.replica && self.fits(other) && other.fits(self)
    }
}
