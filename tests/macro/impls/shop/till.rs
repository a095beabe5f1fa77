use super::Shop as Till;
use hamsaz::{Int, replicated};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Money(pub Int);

#[replicated]
impl Till {
    #[expect_free]
    pub fn pay_in(&mut self, cents: u8) {
        self.credit(cents);
    }

    pub fn pay_out(&mut self, amount: Money) {
        self.balance.0 -= amount.0;
    }

    #[helper]
    #[guard(cents > 0)]
    pub(super) fn credit(&mut self, cents: u8) {
        self.balance.0 += Int::from(cents);
    }
}
