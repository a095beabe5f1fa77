//! Objects whose stock is spent at every replica at once.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

/// A stock that is always about to run out.
#[replicated]
#[derive(Clone, Debug)]
pub struct Pot(Int);

impl Default for Pot {
    fn default() -> Self {
        Self(Int::new(24))
    }
}

#[replicated]
impl Pot {
    #[invariant]
    fn is_not_overdrawn(&self) -> bool {
        self.0 >= 0
    }

    /// Takes a little, or sometimes half of a full pot.
    #[escrow(spend = Self::portion(size), from = self.0)]
    pub fn take(&mut self, size: u8) {
        self.0 -= Int::from(Self::portion(size));
    }

    /// Adds a little.
    pub fn refill(&mut self) {
        self.0 += 3;
    }

    fn portion(size: u8) -> u8 {
        [1, 2, 3, 12][usize::from(size % 4)]
    }
}

/// One balance, which two updates spend from.
#[replicated]
#[derive(Clone, Debug)]
pub struct Wallet {
    /// Never below the floor.
    pub balance: Int,
    floor: u8,
}

impl Default for Wallet {
    fn default() -> Self {
        Self { balance: Int::new(40), floor: 0 }
    }
}

#[replicated]
impl Wallet {
    #[invariant]
    fn keeps_its_floor(&self) -> bool {
        self.balance >= Int::from(self.floor)
    }

    /// Adds to the balance.
    pub fn deposit(&mut self, amount: u8) {
        self.balance += Int::from(amount / 4);
    }

    /// Takes a multiple of two.
    #[escrow(spend = u16::from(pairs) * 2, from = self.balance - Int::from(self.floor))]
    pub fn pay(&mut self, pairs: u8) {
        self.balance -= Int::from(pairs) * 2;
    }

    /// Takes one.
    #[escrow(spend = 1, from = self.balance - Int::from(self.floor))]
    pub fn tip(&mut self) {
        self.balance -= 1;
    }

    /// Changes what must be left.
    pub fn set_floor(&mut self, floor: u8) {
        self.floor = floor;
    }
}

/// The tickets of one event.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Event {
    /// How many are unsold.
    pub left: Int,
    /// How many each customer has.
    pub bought: BTreeMap<u32, Int>,
    is_closed: bool,
}

impl Event {
    /// An event that has sold nothing.
    pub fn with_tickets(tickets: i64) -> Self {
        Self { left: Int::new(tickets), ..Self::default() }
    }
}

/// A stock for each key of a map.
#[replicated]
#[derive(Clone, Debug)]
pub struct BoxOffice {
    /// By number.
    pub events: BTreeMap<u32, Event>,
}

impl Default for BoxOffice {
    fn default() -> Self {
        Self { events: (0..3).map(|number| (number, Event::with_tickets(12))).collect() }
    }
}

#[replicated]
impl BoxOffice {
    #[invariant]
    fn never_oversold(&self) -> bool {
        self.events.values().all(|event| event.left >= 0)
    }

    /// Puts more tickets on sale.
    pub fn release(&mut self, event: u32, tickets: u8) {
        self.events.entry(event).or_default().left += Int::from(tickets);
    }

    /// Sells tickets.
    #[escrow(spend = tickets, from = self.events[&event].left)]
    #[guard(tickets > 0 && !self.events[&event].is_closed)]
    pub fn buy(&mut self, customer: u32, event: u32, tickets: u8) {
        let event = self.events.get_mut(&event).unwrap();
        event.left -= Int::from(tickets);
        *event.bought.entry(customer).or_default() += Int::from(tickets);
    }

    /// Takes back all of a customer's tickets.
    pub fn refund(&mut self, customer: u32, event: u32) {
        let event = self.events.get_mut(&event).unwrap();
        event.left += event.bought.remove(&customer).unwrap();
    }

    /// Stops or resumes the sale.
    pub fn set_closed(&mut self, event: u32, is_closed: bool) {
        self.events.get_mut(&event).unwrap().is_closed = is_closed;
    }
}
