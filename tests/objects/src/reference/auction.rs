//! One auction, which closes on its highest bid.

use hamsaz::{Int, replicated};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Auction {
    pub bids: BTreeSet<Int>,
    pub winner: Option<Int>,
}

#[replicated]
impl Auction {
    #[invariant]
    fn the_highest_bid_wins(&self) -> bool {
        match self.winner {
            Some(winner) => {
                self.bids.contains(&winner) && self.bids.iter().all(|&bid| bid <= winner)
            }
            None => true,
        }
    }

    #[guard(self.winner.is_none())]
    pub fn place(&mut self, b: Int) {
        self.bids.insert(b);
    }

    #[guard(self.winner.is_none() && !self.bids.is_empty())]
    pub fn close(&mut self) {
        self.winner = self.bids.iter().max().copied();
    }
}
