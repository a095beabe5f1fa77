//! More programs with a `Till`, beside those of `hamsaz_objects::versions`.

/// Version 1, written otherwise.
pub mod respelled {
    use hamsaz::{Int, replicated};

    /// A comment that the other does not have.
    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Till {
        pub balance: Int,
        pub receipts: std::collections::BTreeSet<u64>,
    }

    #[replicated]
    #[rustfmt::skip]
    impl Till {
        pub fn stamp(&mut self, number: u64) { self.receipts.insert(number); }

        pub fn pay_out(&mut self, number: u64, cents: u8) {
            self.balance -= Int::from(cents); // The invariant refuses an overdraft.
            self.receipts
                .insert(number);
        }

        pub fn pay_in(&mut self, number: u64, cents: u8) {
            self.balance += Int::from(cents); self.receipts.insert(number,);
        }

        pub fn payments(&self) -> usize { self.receipts.len() }

        #[invariant]
        fn is_covered(&self) -> bool { self.balance >= 0x0 }
    }
}

/// Version 1, changed without saying so.
pub mod undeclared {
    use hamsaz::{Int, replicated};
    use std::collections::BTreeSet;

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub balance: Int,
        pub receipts: BTreeSet<u64>,
        pub is_shut: bool,
    }

    #[replicated]
    impl Till {
        #[invariant]
        fn is_covered(&self) -> bool {
            self.balance >= 0
        }

        pub fn pay_in(&mut self, receipt: u64, amount: u8) {
            self.balance += Int::from(amount);
            self.receipts.insert(receipt);
        }

        pub fn pay_out(&mut self, receipt: u64, amount: u8) {
            self.balance -= Int::from(amount) + 1;
            self.receipts.insert(receipt);
        }
    }
}

/// Another version 2, which takes any balance.
pub mod roomy {
    use hamsaz::{Int, replicated};
    use hamsaz_objects::versions::v1;

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub balance: Int,
    }

    #[replicated(version = 2, migrate = from_v1)]
    impl Till {
        pub fn pay_in(&mut self, _receipt: u64, amount: u8) {
            self.balance += Int::from(amount);
        }
    }

    fn from_v1(old: v1::Till) -> Till {
        Till { balance: old.balance }
    }
}

/// The same version 2, in a program that no longer has version 1.
pub mod trimmed {
    use hamsaz::{Int, replicated};

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub balance: Int,
    }

    #[replicated(version = 2)]
    impl Till {
        pub fn pay_in(&mut self, _receipt: u64, amount: u8) {
            self.balance += Int::from(amount);
        }
    }
}

/// What follows `roomy`.
pub mod v3 {
    use hamsaz::{Int, replicated};

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub cents: Int,
    }

    #[replicated(version = 3, migrate = from_v2)]
    impl Till {
        pub fn add_cent(&mut self) {
            self.cents += 1;
        }
    }

    fn from_v2(old: super::roomy::Till) -> Till {
        Till { cents: old.balance * 100 }
    }
}
