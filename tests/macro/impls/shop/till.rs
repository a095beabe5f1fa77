use super::Shop as Till;
use hamsaz::{Int, replicated};
use std::ops::{AddAssign, SubAssign};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Money(pub Int);

#[replicated]
impl From<u8> for Money {
    fn from(cents: u8) -> Self {
        Self(Int::from(cents))
    }
}

#[replicated]
impl AddAssign for Money {
    fn add_assign(&mut self, more: Self) {
        self.0 += more.0;
    }
}

#[replicated]
impl SubAssign for Money {
    fn sub_assign(&mut self, less: Self) {
        self.0 -= less.0;
    }
}

#[replicated]
impl Till {
    #[expect_free]
    pub fn pay_in(&mut self, cents: u8) {
        self.credit(cents);
    }

    pub fn pay_out(&mut self, amount: Money) {
        self.balance -= amount;
    }

    #[helper]
    #[guard(cents > 0)]
    pub(super) fn credit(&mut self, cents: u8) {
        self.balance += Money::from(cents);
    }
}
