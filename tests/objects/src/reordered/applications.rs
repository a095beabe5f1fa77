//! Applications in which most conflicts have a safe order.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Lot {
    pub is_closed: bool,
    /// Price and bidder.
    pub bids: BTreeSet<(u32, u32)>,
}

/// The RUBiS auction site.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct AuctionSite {
    pub users: BTreeSet<u32>,
    pub stock: BTreeMap<u32, Int>,
    pub auctions: BTreeMap<u32, Lot>,
}

#[replicated(order = resolve)]
impl AuctionSite {
    #[invariant]
    fn stock_is_not_negative(&self) -> bool {
        self.stock.values().all(|units| *units >= 0)
    }

    #[guard(!self.users.contains(&name))]
    pub fn register(&mut self, name: u32) {
        self.users.insert(name);
    }

    #[expect_free]
    pub fn sell(&mut self, item: u32, units: u32) {
        *self.stock.entry(item).or_default() += Int::from(units);
    }

    pub fn buy(&mut self, item: u32, units: u32) {
        *self.stock.get_mut(&item).unwrap() -= Int::from(units);
    }

    #[expect_free]
    pub fn open(&mut self, auction: u32) {
        self.auctions.entry(auction).or_default();
    }

    #[expect_free]
    #[guard(price > 0 && self.users.contains(&user) && !self.auctions[&auction].is_closed)]
    pub fn bid(&mut self, auction: u32, user: u32, price: u32) {
        self.auctions.get_mut(&auction).unwrap().bids.insert((price, user));
    }

    /// Gives the winner, who is certain once the call is settled.
    #[expect_free]
    pub fn close(&mut self, auction: u32) -> Option<u32> {
        let lot = self.auctions.get_mut(&auction).unwrap();
        lot.is_closed = true;
        lot.bids.last().map(|&(_, user)| user)
    }
}

/// Viewers vote for candidates, who are eliminated one by one.
#[replicated]
#[derive(Clone, Debug)]
pub struct VotingGame {
    pub candidates: BTreeSet<u8>,
    pub votes: BTreeMap<u32, u8>,
}

impl Default for VotingGame {
    fn default() -> Self {
        Self { candidates: (0..4).collect(), votes: BTreeMap::new() }
    }
}

#[replicated(order = resolve)]
impl VotingGame {
    #[guard(self.candidates.contains(&candidate))]
    pub fn cast(&mut self, viewer: u32, candidate: u8) {
        self.votes.entry(viewer).or_insert(candidate);
    }

    #[upholds(!self.candidates.contains(&candidate))]
    pub fn eliminate(&mut self, candidate: u8) {
        self.candidates.remove(&candidate);
        self.votes.retain(|_, chosen| *chosen != candidate);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Customer {
    pub checking: Int,
    pub savings: Int,
}

/// SmallBank, after Alomari et al., "The Cost of Serializability on Platforms That Use Snapshot
/// Isolation".
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct SavingsBank {
    pub customers: BTreeMap<u32, Customer>,
}

#[replicated(order = resolve)]
impl SavingsBank {
    #[invariant]
    fn savings_are_not_negative(&self) -> bool {
        self.customers.values().all(|customer| customer.savings >= 0)
    }

    pub fn deposit_checking(&mut self, customer: u32, amount: u32) {
        self.of(customer).checking += Int::from(amount);
    }

    pub fn add_savings(&mut self, customer: u32, amount: u32) {
        self.of(customer).savings += Int::from(amount);
    }

    pub fn take_savings(&mut self, customer: u32, amount: u32) {
        self.of(customer).savings -= Int::from(amount);
    }

    #[guard(from != to)]
    pub fn amalgamate(&mut self, from: u32, to: u32) {
        let Customer { checking, savings } = std::mem::take(self.of(from));
        self.of(to).checking += checking + savings;
    }

    pub fn write_cheque(&mut self, customer: u32, amount: u32) {
        let customer = self.of(customer);
        let amount = Int::from(amount);
        let fee = if customer.checking + customer.savings < amount { 1 } else { 0 };
        customer.checking -= amount + fee;
    }

    fn of(&mut self, customer: u32) -> &mut Customer {
        self.customers.entry(customer).or_default()
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Traveller {
    pub name: String,
    pub balance: Int,
    /// Whether each booked flight is paid.
    pub bookings: BTreeMap<u32, bool>,
}

/// An airline after Acme Air. It may overbook.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Carrier {
    pub users: BTreeMap<u32, Traveller>,
    pub fares: BTreeMap<u32, u32>,
    pub withdrawn: BTreeSet<u32>,
}

#[replicated(order = resolve)]
impl Carrier {
    #[invariant]
    fn nobody_is_in_debt(&self) -> bool {
        self.users.values().all(|user| user.balance >= 0)
    }

    pub fn sign_up(&mut self, user: u32) {
        self.users.entry(user).or_default();
    }

    pub fn rename(&mut self, user: u32, name: String) {
        self.user(user).name = name;
    }

    pub fn top_up(&mut self, user: u32, amount: u32) {
        self.user(user).balance += Int::from(amount);
    }

    pub fn add_flight(&mut self, flight: u32, fare: u32) {
        self.fares.entry(flight).or_insert(fare);
    }

    pub fn discount(&mut self, flight: u32, to: u32) {
        let fare = self.fares.get_mut(&flight).unwrap();
        *fare = to.min(*fare);
    }

    pub fn withdraw_flight(&mut self, flight: u32) {
        self.withdrawn.insert(flight);
    }

    #[guard(self.fares.contains_key(&flight) && !self.withdrawn.contains(&flight))]
    pub fn book(&mut self, user: u32, flight: u32) {
        self.user(user).bookings.entry(flight).or_insert(false);
    }

    /// Debits the fare, unless the booking is paid.
    pub fn pay(&mut self, user: u32, flight: u32) {
        let fare = Int::from(self.fares[&flight]);
        let user = self.user(user);
        if !std::mem::replace(user.bookings.get_mut(&flight).unwrap(), true) {
            user.balance -= fare;
        }
    }

    /// Does nothing to a booking that is paid.
    pub fn cancel(&mut self, user: u32, flight: u32) {
        let bookings = &mut self.user(user).bookings;
        if bookings.get(&flight) == Some(&false) {
            bookings.remove(&flight);
        }
    }

    fn user(&mut self, user: u32) -> &mut Traveller {
        self.users.get_mut(&user).unwrap()
    }
}
