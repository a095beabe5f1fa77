//! Counters, a register, an account and sets.

use hamsaz::{Int, replicated};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Counter {
    pub value: Int,
}

#[replicated]
impl Counter {
    pub fn increment(&mut self) {
        self.value += 1;
    }

    pub fn decrement(&mut self) {
        self.value -= 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct NNCounter {
    pub value: Int,
}

#[replicated]
impl NNCounter {
    #[invariant]
    fn is_not_negative(&self) -> bool {
        self.value >= 0
    }

    pub fn increment(&mut self) {
        self.value += 1;
    }

    pub fn decrement(&mut self) {
        self.value -= 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Register {
    pub value: Int,
}

#[replicated]
impl Register {
    pub fn write(&mut self, v: Int) {
        self.value = v;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct BankAccount {
    pub balance: Int,
}

#[replicated]
impl BankAccount {
    #[invariant]
    fn is_not_overdrawn(&self) -> bool {
        self.balance >= 0
    }

    #[guard(n > 0)]
    pub fn deposit(&mut self, n: Int) {
        self.balance += n;
    }

    #[guard(n > 0)]
    pub fn withdraw(&mut self, n: Int) {
        self.balance -= n;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct ClassicalSet {
    pub items: BTreeSet<u64>,
}

#[replicated]
impl ClassicalSet {
    pub fn add(&mut self, e: u64) {
        self.items.insert(e);
    }

    pub fn remove(&mut self, e: u64) {
        self.items.remove(&e);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct GrowOnlySet {
    pub items: BTreeSet<u64>,
}

#[replicated]
impl GrowOnlySet {
    pub fn add(&mut self, e: u64) {
        self.items.insert(e);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct FiniteSet {
    pub a: bool,
    pub b: bool,
    pub c: bool,
}

#[replicated]
impl FiniteSet {
    pub fn add_a(&mut self) {
        self.a = true;
    }

    pub fn remove_a(&mut self) {
        self.a = false;
    }

    pub fn add_b(&mut self) {
        self.b = true;
    }

    pub fn remove_b(&mut self) {
        self.b = false;
    }

    pub fn add_c(&mut self) {
        self.c = true;
    }

    pub fn remove_c(&mut self) {
        self.c = false;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct TwoPhaseSet {
    added: BTreeSet<u64>,
    removed: BTreeSet<u64>,
}

#[replicated]
impl TwoPhaseSet {
    pub fn add(&mut self, e: u64) {
        self.added.insert(e);
    }

    pub fn remove(&mut self, e: u64) {
        self.removed.insert(e);
    }

    pub fn contains(&self, e: u64) -> bool {
        self.added.contains(&e) && !self.removed.contains(&e)
    }
}
