//! Sequential types that their contracts alone make replicated.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub count: Int,
}

#[replicated(order = resolve)]
impl Tally {
    pub fn increment(&mut self) {
        self.count += 1;
    }

    pub fn decrement(&mut self) {
        self.count -= 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct EnableWins {
    pub is_on: bool,
}

#[replicated(order = resolve)]
impl EnableWins {
    #[upholds(self.is_on)]
    pub fn enable(&mut self) {
        self.is_on = true;
    }

    pub fn disable(&mut self) {
        self.is_on = false;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct DisableWins {
    pub is_on: bool,
}

#[replicated(order = resolve)]
impl DisableWins {
    pub fn enable(&mut self) {
        self.is_on = true;
    }

    #[upholds(!self.is_on)]
    pub fn disable(&mut self) {
        self.is_on = false;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct AddWins {
    pub members: BTreeSet<u32>,
}

#[replicated(order = resolve)]
impl AddWins {
    #[upholds(self.members.contains(&value))]
    pub fn add(&mut self, value: u32) {
        self.members.insert(value);
    }

    pub fn remove(&mut self, value: u32) {
        self.members.remove(&value);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct RemoveWins {
    pub members: BTreeSet<u32>,
}

#[replicated(order = resolve)]
impl RemoveWins {
    pub fn add(&mut self, value: u32) {
        self.members.insert(value);
    }

    #[upholds(!self.members.contains(&value))]
    pub fn remove(&mut self, value: u32) {
        self.members.remove(&value);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct LastWins {
    pub members: BTreeSet<u32>,
}

#[replicated(order = resolve)]
impl LastWins {
    pub fn add(&mut self, value: u32) {
        self.members.insert(value);
    }

    pub fn remove(&mut self, value: u32) {
        self.members.remove(&value);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct PutWins {
    pub entries: BTreeMap<u32, String>,
}

#[replicated(order = resolve)]
impl PutWins {
    #[upholds(self.entries.contains_key(&key))]
    pub fn put(&mut self, key: u32, value: String) {
        self.entries.insert(key, value);
    }

    pub fn delete(&mut self, key: u32) {
        self.entries.remove(&key);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct DeleteWins {
    pub entries: BTreeMap<u32, String>,
}

#[replicated(order = resolve)]
impl DeleteWins {
    pub fn put(&mut self, key: u32, value: String) {
        self.entries.insert(key, value);
    }

    #[upholds(!self.entries.contains_key(&key))]
    pub fn delete(&mut self, key: u32) {
        self.entries.remove(&key);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct LastWinsArray {
    pub cells: [u32; 4],
}

#[replicated(order = resolve)]
impl LastWinsArray {
    #[guard(index < self.cells.len())]
    pub fn write(&mut self, index: usize, value: u32) {
        self.cells[index] = value;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct SynchronisedArray {
    pub cells: [u32; 4],
}

#[replicated(order = resolve)]
impl SynchronisedArray {
    #[guard(index < self.cells.len())]
    #[upholds(self.cells[index] == value)]
    pub fn write(&mut self, index: usize, value: u32) {
        self.cells[index] = value;
    }
}

/// A stack.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Pile {
    pub items: Vec<u32>,
}

#[replicated(order = resolve)]
impl Pile {
    pub fn push(&mut self, item: u32) {
        self.items.push(item);
    }

    #[guard(!self.items.is_empty())]
    pub fn pop(&mut self) {
        self.items.pop();
    }
}

/// A queue.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Line {
    pub items: VecDeque<u32>,
}

#[replicated(order = resolve)]
impl Line {
    pub fn push(&mut self, item: u32) {
        self.items.push_back(item);
    }

    #[guard(!self.items.is_empty())]
    pub fn pop(&mut self) {
        self.items.pop_front();
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct List {
    pub items: Vec<u32>,
}

#[replicated(order = resolve)]
impl List {
    pub fn insert(&mut self, index: usize, item: u32) {
        self.items.insert(index.min(self.items.len()), item);
    }

    pub fn delete(&mut self, item: u32) {
        self.items.retain(|other| *other != item);
    }
}
