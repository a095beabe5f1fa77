//! Many accounts in one object.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

/// Its withdrawals conflict only on the same account.
#[replicated]
#[derive(Clone, Debug, Default)]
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
    pub fn deposit(&mut self, account: u32, n: u32) {
        *self.accounts.entry(account).or_default() += Int::from(n);
    }

    pub fn withdraw(&mut self, account: u32, n: u32) {
        *self.accounts.entry(account).or_default() -= Int::from(n);
    }
}
