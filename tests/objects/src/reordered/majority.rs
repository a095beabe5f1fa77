//! Objects whose calls are settled as soon as a majority has logged them.

use hamsaz::types::{AnchoredList, Counter, Stamp};
use hamsaz::{Int, replicated};
use std::collections::BTreeSet;

/// A kitty that can be drawn on offline, with labels.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Kitty {
    pub balance: Int,
    pub labels: BTreeSet<u8>,
    pub visits: Counter,
}

#[replicated(order = resolve, commit = majority)]
impl Kitty {
    #[invariant]
    fn is_covered(&self) -> bool {
        self.balance >= 0
    }

    pub fn deposit(&mut self, amount: u8) {
        self.balance += Int::from(amount);
    }

    #[expect_free]
    pub fn withdraw(&mut self, amount: u8) -> Int {
        self.balance -= Int::from(amount);
        self.balance
    }

    #[upholds(self.labels.contains(&label))]
    pub fn label(&mut self, label: u8) {
        self.labels.insert(label);
    }

    pub fn unlabel(&mut self, label: u8) {
        self.labels.remove(&label);
    }

    pub fn visit(&mut self) {
        self.visits.increment(1);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub letters: AnchoredList<char>,
}

#[replicated(order = search, commit = majority)]
impl Draft {
    pub fn insert_after(&mut self, anchor: Stamp, id: Stamp, letter: char) -> bool {
        self.letters.insert_after(anchor, id, letter)
    }

    pub fn remove(&mut self, id: Stamp) {
        self.letters.remove(id);
    }
}
