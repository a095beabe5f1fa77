use crate::replicated;
use std::collections::BTreeMap;

/// A map that keeps a key which is inserted and removed concurrently.
///
/// Of two concurrent insertions under one key, every replica keeps the same.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddWinsMap<K, V> {
    entries: BTreeMap<K, V>,
}

#[replicated(nested)]
impl<K: Ord + Clone, V: Clone> AddWinsMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self { entries: BTreeMap::new() }
    }

    /// Sets the value under a key.
    #[upholds(self.entries.contains_key(&key))]
    pub fn insert(&mut self, key: K, value: V) {
        self.entries.insert(key, value);
    }

    /// Takes a key out, if it is there.
    pub fn remove(&mut self, key: &K) {
        self.entries.remove(key);
    }

    /// The value under a key.
    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key)
    }

    /// The entries.
    pub fn as_map(&self) -> &BTreeMap<K, V> {
        &self.entries
    }
}

/// A map that loses a key which is inserted and removed concurrently.
///
/// Of two concurrent insertions under one key, every replica keeps the same.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RemoveWinsMap<K, V> {
    entries: BTreeMap<K, V>,
}

#[replicated(nested)]
impl<K: Ord + Clone, V: Clone> RemoveWinsMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self { entries: BTreeMap::new() }
    }

    /// Sets the value under a key.
    pub fn insert(&mut self, key: K, value: V) {
        self.entries.insert(key, value);
    }

    /// Takes a key out, if it is there.
    #[upholds(!self.entries.contains_key(key))]
    pub fn remove(&mut self, key: &K) {
        self.entries.remove(key);
    }

    /// The value under a key.
    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key)
    }

    /// The entries.
    pub fn as_map(&self) -> &BTreeMap<K, V> {
        &self.entries
    }
}
