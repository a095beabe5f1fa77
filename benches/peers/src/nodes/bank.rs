//! The object of the rows that are compared with other systems.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Debug)]
pub struct Bank {
    pub accounts: BTreeMap<u32, Int>,
}

#[replicated]
impl Bank {
    #[invariant]
    fn none_is_overdrawn(&self) -> bool {
        self.accounts.values().all(|balance| *balance >= 0)
    }

    #[expect_free]
    pub fn deposit(&mut self, account: u32, amount: u32) {
        *self.accounts.entry(account).or_default() += Int::from(amount);
    }

    pub fn withdraw(&mut self, account: u32, amount: u32) {
        *self.accounts.entry(account).or_default() -= Int::from(amount);
    }

    pub fn transfer(&mut self, from: u32, to: u32, amount: u32) {
        self.withdraw(from, amount);
        self.deposit(to, amount);
    }
}
