//! Objects whose members vote on which calls to keep.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

/// Meetings that are on until they are cancelled.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Calendar {
    pub tickets: BTreeSet<u8>,
    pub attending: BTreeSet<u8>,
    pub cancelled: BTreeSet<u8>,
}

#[replicated(order = resolve, commit = vote)]
impl Calendar {
    pub fn buy_ticket(&mut self, meeting: u8) {
        self.tickets.insert(meeting);
    }

    #[guard(!self.cancelled.contains(&meeting))]
    #[upholds(!self.cancelled.contains(&meeting))]
    pub fn attend(&mut self, meeting: u8) {
        self.attending.insert(meeting);
    }

    pub fn cancel(&mut self, meeting: u8) {
        self.cancelled.insert(meeting);
    }
}

/// A store whose transactions are serialisable. Each key has a version and a value.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Store {
    pub cells: BTreeMap<u8, (u8, u32)>,
}

#[replicated(order = search, commit = vote)]
impl Store {
    /// `read` has the versions that the transaction saw.
    #[guard(read.iter().all(|&(key, version)| self.version(key) == version))]
    pub fn commit(&mut self, read: Vec<(u8, u8)>, written: Vec<(u8, u32)>) {
        for (key, value) in written {
            self.cells.insert(key, (self.version(key).wrapping_add(1), value));
        }
    }

    pub fn version(&self, key: u8) -> u8 {
        self.cells.get(&key).map_or(0, |&(version, _)| version)
    }
}

/// An account that can be drawn on offline.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Purse {
    pub balance: Int,
}

#[replicated(order = resolve, commit = vote)]
impl Purse {
    #[invariant]
    fn is_covered(&self) -> bool {
        self.balance >= 0
    }

    pub fn deposit(&mut self, amount: u8) {
        self.balance += Int::from(amount);
    }

    pub fn withdraw(&mut self, amount: u8) -> Int {
        self.balance -= Int::from(amount);
        self.balance
    }
}
