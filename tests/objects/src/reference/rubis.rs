//! An auction site, after Kevin De Porre, "When Sequential Code Meets Replicated Data".

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug)]
struct Listing {
    bids: BTreeSet<(Int, u64)>,
    open: bool,
    winner: Option<u64>,
}

#[replicated]
impl Listing {
    #[invariant]
    fn only_a_closed_auction_has_its_winner(&self) -> bool {
        self.winner == if self.open { None } else { self.top_bidder() }
    }

    fn top_bidder(&self) -> Option<u64> {
        self.bids.last().map(|&(_, user)| user)
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Rubis {
    users: BTreeSet<u64>,
    stock: BTreeMap<u64, Int>,
    auctions: BTreeMap<u64, Listing>,
}

#[replicated]
impl Rubis {
    #[invariant]
    fn stock_is_not_negative(&self) -> bool {
        self.stock.values().all(|&units| units >= 0)
    }

    #[invariant]
    fn bidders_are_users(&self) -> bool {
        self.auctions
            .values()
            .flat_map(|listing| &listing.bids)
            .all(|(_, user)| self.users.contains(user))
    }

    #[guard(!self.users.contains(&u))]
    pub fn register_user(&mut self, u: u64) {
        self.users.insert(u);
    }

    #[guard(n > 0)]
    pub fn sell_item(&mut self, i: u64, n: Int) {
        *self.stock.entry(i).or_default() += n;
    }

    #[guard(n > 0 && self.stock.contains_key(&i))]
    pub fn store_buy_now(&mut self, i: u64, n: Int) {
        *self.stock.get_mut(&i).unwrap() -= n;
    }

    #[guard(self.auctions.get(&a).is_none_or(|listing| listing.open))]
    pub fn open_auction(&mut self, a: u64) {
        self.auctions.entry(a).or_insert(Listing {
            bids: BTreeSet::new(),
            open: true,
            winner: None,
        });
    }

    #[guard(self.auctions.get(&a).is_some_and(|listing| listing.open))]
    #[guard(self.users.contains(&u) && price > 0)]
    pub fn place_bid(&mut self, a: u64, u: u64, price: Int) {
        self.auctions.get_mut(&a).unwrap().bids.insert((price, u));
    }

    #[guard(self.auctions.contains_key(&a))]
    pub fn close_auction(&mut self, a: u64) {
        let listing = self.auctions.get_mut(&a).unwrap();
        listing.open = false;
        listing.winner = listing.top_bidder();
    }
}
