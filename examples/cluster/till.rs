//! The object that the nodes share.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

/// Each payment is booked under its receipt, so one that is applied twice shows.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Till {
    pub balance: Int,
    pub receipts: BTreeMap<u64, Int>,
}

#[replicated]
impl Till {
    #[invariant]
    fn never_overdrawn(&self) -> bool {
        self.balance >= 0
    }

    #[expect_free]
    pub fn pay_in(&mut self, receipt: u64, n: u32) {
        self.balance += Int::from(n);
        *self.receipts.entry(receipt).or_default() += Int::from(n);
    }

    pub fn pay_out(&mut self, receipt: u64, n: u32) {
        self.balance -= Int::from(n);
        *self.receipts.entry(receipt).or_default() -= Int::from(n);
    }
}
