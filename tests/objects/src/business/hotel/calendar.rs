//! Nights, counted from the hotel's opening.

use hamsaz::replicated;
use std::cmp;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stay {
    pub from: u16,
    pub until: u16,
}

#[replicated(nested)]
impl Stay {
    #[invariant]
    fn at_least_a_night(&self) -> bool {
        self.from < self.until
    }

    pub const fn nights(self) -> u16 {
        self.until - self.from
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        cmp::max(self.from, other.from) < cmp::min(self.until, other.until)
    }
}
