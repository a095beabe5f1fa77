//! Types in several versions, as programs that upgrade a cluster have them.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

pub mod v1 {
    use super::{BTreeMap, BTreeSet, Int, replicated};

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub balance: Int,
        pub receipts: BTreeSet<u64>,
    }

    #[replicated]
    impl Till {
        #[invariant]
        fn is_covered(&self) -> bool {
            self.balance >= 0
        }

        #[expect_free]
        pub fn pay_in(&mut self, receipt: u64, amount: u8) {
            self.balance += Int::from(amount);
            self.receipts.insert(receipt);
        }

        pub fn pay_out(&mut self, receipt: u64, amount: u8) {
            self.balance -= Int::from(amount);
            self.receipts.insert(receipt);
        }

        #[expect_free]
        pub fn stamp(&mut self, receipt: u64) {
            self.receipts.insert(receipt);
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Board {
        pub notes: BTreeMap<u8, u8>,
    }

    #[replicated(order = resolve)]
    impl Board {
        pub fn pin(&mut self, place: u8, note: u8) {
            self.notes.insert(place, note);
        }
    }
}

/// The most that a till may hold since version 2.
#[replicated]
pub const CAPACITY: u32 = 400;

/// Against version 1 it has a new field, a new invariant under which `pay_in` conflicts, a new
/// update that renumbers the others, and no `stamp`.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Till {
    pub auditors: BTreeSet<u8>,
    pub balance: Int,
    pub receipts: BTreeSet<u64>,
}

#[replicated(version = 2, migrate = till_from_v1)]
impl Till {
    #[invariant]
    fn is_covered(&self) -> bool {
        self.balance >= 0
    }

    #[invariant]
    fn fits(&self) -> bool {
        self.balance <= Int::from(CAPACITY)
    }

    #[expect_free]
    pub fn audit(&mut self, auditor: u8) {
        self.auditors.insert(auditor);
    }

    pub fn pay_in(&mut self, receipt: u64, amount: u8) {
        self.balance += Int::from(amount);
        self.receipts.insert(receipt);
    }

    pub fn pay_out(&mut self, receipt: u64, amount: u8) {
        self.balance -= Int::from(amount);
        self.receipts.insert(receipt);
    }
}

fn till_from_v1(v1::Till { balance, receipts }: v1::Till) -> Till {
    Till { auditors: [0].into(), balance, receipts }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Board {
    pub notes: BTreeMap<u8, u8>,
    pub cleared: BTreeSet<u8>,
}

#[replicated(order = resolve, version = 2, migrate = board_from_v1)]
impl Board {
    pub fn clear(&mut self, place: u8) {
        self.notes.remove(&place);
        self.cleared.insert(place);
    }

    pub fn pin(&mut self, place: u8, note: u8) {
        self.notes.insert(place, note);
    }
}

fn board_from_v1(old: v1::Board) -> Board {
    Board { notes: old.notes, cleared: BTreeSet::new() }
}
