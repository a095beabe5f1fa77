//! Checking and savings accounts, after Kevin De Porre, "When Sequential Code Meets Replicated
//! Data".

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Debug, Default)]
struct Account {
    checking: Int,
    savings: Int,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct SmallBank {
    accounts: BTreeMap<u64, Account>,
}

#[replicated]
impl SmallBank {
    #[invariant]
    fn savings_are_not_negative(&self) -> bool {
        self.accounts.values().all(|account| account.savings >= 0)
    }

    pub fn open_account(&mut self, c: u64) {
        self.accounts.entry(c).or_default();
    }

    #[guard(n > 0 && self.has(c))]
    pub fn deposit_checking(&mut self, c: u64, n: Int) {
        self.account(c).checking += n;
    }

    #[guard(n > 0 && self.has(c))]
    pub fn deposit_savings(&mut self, c: u64, n: Int) {
        self.account(c).savings += n;
    }

    #[guard(n > 0 && self.has(c))]
    pub fn withdraw_savings(&mut self, c: u64, n: Int) {
        self.account(c).savings -= n;
    }

    #[guard(self.has(src) && self.has(dst) && src != dst)]
    pub fn amalgamate(&mut self, src: u64, dst: u64) {
        let total = self.total(src);
        *self.account(src) = Account::default();
        self.account(dst).checking += total;
    }

    #[guard(n > 0 && self.has(src) && self.has(dst) && src != dst)]
    pub fn write_check(&mut self, src: u64, dst: u64, n: Int) {
        let fee = if self.total(src) < n { 1 } else { 0 };
        self.account(src).checking -= n + fee;
        self.account(dst).checking += n;
    }

    pub fn total(&self, c: u64) -> Int {
        self.accounts[&c].checking + self.accounts[&c].savings
    }

    fn has(&self, c: u64) -> bool {
        self.accounts.contains_key(&c)
    }

    fn account(&mut self, c: u64) -> &mut Account {
        self.accounts.get_mut(&c).unwrap()
    }
}
