//! An object that emits events and schedules calls.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;
use std::time::SystemTime;

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Paid { amount: u32, balance: Int },
    Spent(u32),
    Rang(u32, SystemTime),
    Memo(String),
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Office {
    pub balance: Int,
    /// How often each reminder has rung.
    pub rung: BTreeMap<u32, Int>,
}

#[replicated(event = Notice)]
impl Office {
    #[invariant]
    fn is_solvent(&self) -> bool {
        self.balance >= 0
    }

    #[expect_free]
    pub fn pay_in(&mut self, amount: u32) {
        self.balance += Int::from(amount);
        hamsaz::emit(Notice::Paid { amount, balance: self.balance });
    }

    pub fn pay_out(&mut self, amount: u32) {
        self.balance -= Int::from(amount);
        hamsaz::emit(Notice::Spent(amount));
    }

    #[expect_free]
    pub fn write(&mut self, text: String, copies: u16) {
        for _ in 0..copies {
            hamsaz::emit(Notice::Memo(text.clone()));
        }
    }

    #[expect_free]
    pub fn remind(&mut self, at: SystemTime, ids: Vec<u32>) {
        for id in ids {
            hamsaz::schedule(at, Self::calls().ring(id));
        }
    }

    pub fn ring(&mut self, id: u32) {
        *self.rung.entry(id).or_default() += 1;
        hamsaz::emit(Notice::Rang(id, SystemTime::now()));
    }

    /// Takes a fee now, and the amount later.
    pub fn order_payment(&mut self, at: SystemTime, fee: u32, amount: u32) {
        hamsaz::schedule(at, Self::calls().pay_out(amount));
        self.balance -= Int::from(fee);
    }
}
