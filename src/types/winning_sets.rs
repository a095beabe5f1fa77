use crate::replicated;
use std::collections::BTreeSet;

/// A set that keeps a value which is inserted and removed concurrently.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddWinsSet<T> {
    members: BTreeSet<T>,
}

#[replicated(nested)]
impl<T: Ord + Clone> AddWinsSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: BTreeSet::new() }
    }

    /// Makes a value a member.
    #[upholds(self.members.contains(&value))]
    pub fn insert(&mut self, value: T) {
        self.members.insert(value);
    }

    /// Takes a value out, if it is a member.
    pub fn remove(&mut self, value: &T) {
        self.members.remove(value);
    }

    /// Whether a value is a member.
    pub fn contains(&self, value: &T) -> bool {
        self.members.contains(value)
    }

    /// The members.
    pub fn as_set(&self) -> &BTreeSet<T> {
        &self.members
    }
}

/// A set that loses a value which is inserted and removed concurrently.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RemoveWinsSet<T> {
    members: BTreeSet<T>,
}

#[replicated(nested)]
impl<T: Ord + Clone> RemoveWinsSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: BTreeSet::new() }
    }

    /// Makes a value a member.
    pub fn insert(&mut self, value: T) {
        self.members.insert(value);
    }

    /// Takes a value out, if it is a member.
    #[upholds(!self.members.contains(value))]
    pub fn remove(&mut self, value: &T) {
        self.members.remove(value);
    }

    /// Whether a value is a member.
    pub fn contains(&self, value: &T) -> bool {
        self.members.contains(value)
    }

    /// The members.
    pub fn as_set(&self) -> &BTreeSet<T> {
        &self.members
    }
}
