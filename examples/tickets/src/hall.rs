//! The replicated state of the shop. Nothing here says which calls need coordination.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Debug)]
pub enum Refusal {
    NoSuchSeat,
    Taken,
    NotYours,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Hall {
    pub seats: u32,
    /// The buyer of each seat that is sold.
    pub sold: BTreeMap<u32, String>,
    pub programmes: Int,
    /// Each entry's time in milliseconds, author and text.
    pub guest_book: BTreeSet<(u64, String, String)>,
}

#[replicated]
impl Hall {
    pub fn new(seats: u32) -> Self {
        Self { seats, programmes: Int::from(100), ..Self::default() }
    }

    #[invariant]
    fn only_real_seats_are_sold(&self) -> bool {
        self.sold.keys().all(|seat| (1..=self.seats).contains(seat))
    }

    #[invariant]
    fn programmes_are_never_oversold(&self) -> bool {
        self.programmes >= 0
    }

    /// Two of these conflict if they are of one seat, so they go through the log.
    pub fn buy(&mut self, seat: u32, buyer: String) -> Result<(), Refusal> {
        if !(1..=self.seats).contains(&seat) {
            return Err(Refusal::NoSuchSeat);
        }
        if self.sold.contains_key(&seat) {
            return Err(Refusal::Taken);
        }
        self.sold.insert(seat, buyer);
        Ok(())
    }

    pub fn refund(&mut self, seat: u32, buyer: String) -> Result<(), Refusal> {
        if self.sold.get(&seat) != Some(&buyer) {
            return Err(Refusal::NotYours);
        }
        self.sold.remove(&seat);
        Ok(())
    }

    /// These conflict too, but a node that keeps selling gets a share to sell by itself.
    #[escrow(spend = count, from = self.programmes)]
    pub fn buy_programmes(&mut self, count: u8) {
        self.programmes -= Int::from(count);
    }

    #[expect_free]
    pub fn print_programmes(&mut self, count: u8) {
        self.programmes += Int::from(count);
    }

    #[expect_free]
    pub fn sign(&mut self, at: u64, author: String, text: String) {
        self.guest_book.insert((at, author, text));
    }
}
