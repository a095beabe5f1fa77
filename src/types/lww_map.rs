use super::{LwwRegister, Pointwise, Stamp};
use crate::{StateCrdt, laws, replicated};
use std::collections::BTreeMap;

/// A last-writer-wins map: for each key, the insertion or removal with the greatest stamp counts.
/// Between equal stamps an insertion wins, and then the greater value. It keeps a stamp for every
/// key that was ever removed.
///
/// ```
/// use hamsaz::types::{LwwMap, Stamp};
///
/// let mut settings = LwwMap::new();
/// settings.remove("theme", Stamp::new(2, 1));
/// settings.insert("theme", "dark", Stamp::new(1, 2));
/// assert_eq!(settings.get(&"theme"), None);
/// ```
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LwwMap<K, V> {
    entries: BTreeMap<K, LwwRegister<Option<V>>>,
}

#[replicated(nested)]
impl<K: Ord + Clone, V: Ord + Clone> LwwMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self { entries: BTreeMap::new() }
    }

    /// Gives a key a value, unless it was written or removed later.
    pub fn insert(&mut self, key: K, value: V, stamp: Stamp) {
        self.entries.entry(key).or_default().set(Some(value), stamp);
    }

    /// Removes a key, unless it was written later.
    pub fn remove(&mut self, key: K, stamp: Stamp) {
        self.entries.entry(key).or_default().set(None, stamp);
    }

    /// The value of a key.
    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key)?.get().as_ref()
    }

    /// Whether a key has a value.
    pub fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    /// The stamp with which a key was last written or removed, or else the least.
    pub fn stamp(&self, key: &K) -> Stamp {
        self.entries.get(key).map_or(Stamp::MIN, |entry| entry.stamp())
    }

    /// The keys that have a value, with it, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().filter_map(|(key, entry)| Some((key, entry.get().as_ref()?)))
    }

    /// The number of keys that have a value. It visits the removed ones too.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// Whether no key has a value.
    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }
}

#[laws(state, __proved_by_tests)]
impl<K: Ord + Clone, V: Ord + Clone> StateCrdt for LwwMap<K, V> {
    fn merge(&self, other: &Self) -> Self {
        Self { entries: self.entries.combine(&other.entries, |a, b| a.merge(b)) }
    }

    fn compare(&self, other: &Self) -> bool {
        self.entries
            .iter()
            .all(|(key, own)| other.entries.get(key).is_some_and(|theirs| own.compare(theirs)))
    }
}
