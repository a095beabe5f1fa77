//! A value for each of a cluster's objects.

use crate::format::ids::ObjectId;
use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

/// No id is used twice, so deleted objects leave gaps. Those take no memory.
#[derive(Debug)]
pub struct ObjectMap<V: ?Sized> {
    by_id: BTreeMap<ObjectId, Box<V>>,
    next_id: ObjectId,
}

impl<V: ?Sized> Default for ObjectMap<V> {
    fn default() -> Self {
        Self::below(ObjectId::FIRST)
    }
}

impl<V: Clone> Clone for ObjectMap<V> {
    fn clone(&self) -> Self {
        Self { by_id: self.by_id.clone(), next_id: self.next_id }
    }
}

impl<V: ?Sized> ObjectMap<V> {
    /// An empty map, of a cluster that has used the ids below `next_id`.
    pub fn below(next_id: ObjectId) -> Self {
        Self { by_id: BTreeMap::new(), next_id }
    }

    /// The id that the next new object gets.
    pub fn next_id(&self) -> ObjectId {
        self.next_id
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    #[inline]
    pub fn get(&self, id: ObjectId) -> Option<&V> {
        self.by_id.get(&id).map(|it| &**it)
    }

    #[inline]
    pub fn get_mut(&mut self, id: ObjectId) -> Option<&mut V> {
        self.by_id.get_mut(&id).map(|it| &mut **it)
    }

    /// Whether the id is of an object that was there once, and is no longer.
    pub fn was_deleted(&self, id: ObjectId) -> bool {
        id < self.next_id && !self.by_id.contains_key(&id)
    }

    /// Gives the value that it replaces.
    pub fn insert(&mut self, id: ObjectId, value: Box<V>) -> Option<Box<V>> {
        self.next_id = self.next_id.max(ObjectId(id.0.saturating_add(1)));
        self.by_id.insert(id, value)
    }

    pub fn remove(&mut self, id: ObjectId) -> Option<Box<V>> {
        self.by_id.remove(&id)
    }

    /// Oldest first, as are the other iterators.
    pub fn ids(&self) -> impl Iterator<Item = ObjectId> {
        self.by_id.keys().copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ObjectId, &V)> {
        self.by_id.iter().map(|(&id, value)| (id, &**value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (ObjectId, &mut V)> {
        self.by_id.iter_mut().map(|(&id, value)| (id, &mut **value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.iter_mut().map(|(_, value)| value)
    }
}

impl<V: ?Sized> Index<ObjectId> for ObjectMap<V> {
    type Output = V;

    #[inline]
    fn index(&self, id: ObjectId) -> &V {
        self.get(id).expect("the object exists")
    }
}

impl<V: ?Sized> IndexMut<ObjectId> for ObjectMap<V> {
    #[inline]
    fn index_mut(&mut self, id: ObjectId) -> &mut V {
        self.get_mut(id).expect("the object exists")
    }
}
