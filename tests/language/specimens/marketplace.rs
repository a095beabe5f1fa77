//! An object of thirty updates, for timing the analysis.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

#[replicated]
#[derive(Clone, Debug, Default)]
struct Member {
    balance: Int,
    is_suspended: bool,
    last_seen: u64,
    follows: BTreeSet<u64>,
}

#[replicated]
#[derive(Clone, Debug)]
struct Listing {
    seller: u64,
    title: String,
    price: u32,
    stock: Int,
    tags: BTreeSet<String>,
    views: Int,
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Paid,
    Shipped,
    Delivered,
    Disputed,
}

#[replicated]
#[derive(Clone, Debug)]
struct Order {
    buyer: u64,
    seller: u64,
    held: u32,
    stage: Stage,
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Unknown,
    Suspended,
    WrongStage,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Marketplace {
    members: BTreeMap<u64, Member>,
    listings: BTreeMap<u64, Listing>,
    orders: BTreeMap<u64, Order>,
    reviews: BTreeMap<(u64, u64), u8>,
    coupons: BTreeMap<String, u32>,
    complaints: VecDeque<u64>,
    fees: Int,
    is_closed: bool,
}

#[replicated]
impl Marketplace {
    #[invariant]
    fn nobody_is_in_debt(&self) -> bool {
        self.members.values().all(|member| member.balance >= 0)
    }

    #[invariant]
    fn listings_are_real(&self) -> bool {
        self.listings
            .values()
            .all(|listing| listing.stock >= 0 && self.members.contains_key(&listing.seller))
    }

    #[invariant]
    fn orders_are_between_members(&self) -> bool {
        self.orders.values().all(|order| {
            self.members.contains_key(&order.buyer) && self.members.contains_key(&order.seller)
        })
    }

    #[invariant]
    fn ratings_are_stars(&self) -> bool {
        self.reviews.values().all(|stars| (1..=5).contains(stars))
    }

    pub fn join(&mut self, member: u64) {
        self.members.entry(member).or_default();
    }

    #[guard(self.members.get(&member).is_some_and(|found| found.balance == 0))]
    pub fn leave(&mut self, member: u64) {
        self.members.remove(&member);
    }

    pub fn suspend(&mut self, member: u64) -> Result<(), Refusal> {
        self.member(member)?.is_suspended = true;
        Ok(())
    }

    pub fn reinstate(&mut self, member: u64) -> Result<(), Refusal> {
        self.member(member)?.is_suspended = false;
        Ok(())
    }

    pub fn seen(&mut self, member: u64, now: u64) -> Result<(), Refusal> {
        let member = self.member(member)?;
        member.last_seen = member.last_seen.max(now);
        Ok(())
    }

    pub fn follow(&mut self, member: u64, other: u64) -> Result<(), Refusal> {
        self.member(member)?.follows.insert(other);
        Ok(())
    }

    pub fn unfollow(&mut self, member: u64, other: u64) -> Result<(), Refusal> {
        self.member(member)?.follows.remove(&other);
        Ok(())
    }

    pub fn top_up(&mut self, member: u64, cents: u32) -> Result<(), Refusal> {
        self.member(member)?.balance += Int::from(cents);
        Ok(())
    }

    pub fn pay_out(&mut self, member: u64, cents: u32) -> Result<(), Refusal> {
        self.charge(member, cents)
    }

    #[guard(from != to)]
    pub fn tip(&mut self, from: u64, to: u64, cents: u32) -> Result<(), Refusal> {
        self.charge(from, cents)?;
        self.top_up(to, cents)
    }

    #[guard(!self.is_closed && !title.is_empty() && !self.listings.contains_key(&listing))]
    pub fn list(&mut self, listing: u64, seller: u64, title: String, price: u32) {
        self.listings.insert(
            listing,
            Listing {
                seller,
                title,
                price,
                stock: Int::ZERO,
                tags: BTreeSet::new(),
                views: Int::ZERO,
            },
        );
    }

    pub fn delist(&mut self, listing: u64) {
        self.listings.remove(&listing);
    }

    pub fn retitle(&mut self, listing: u64, title: String) -> Result<(), Refusal> {
        self.listing(listing)?.title = title;
        Ok(())
    }

    pub fn reprice(&mut self, listing: u64, price: u32) -> Result<(), Refusal> {
        self.listing(listing)?.price = price;
        Ok(())
    }

    pub fn restock(&mut self, listing: u64, units: u32) -> Result<(), Refusal> {
        self.listing(listing)?.stock += Int::from(units);
        Ok(())
    }

    pub fn tag(&mut self, listing: u64, tags: Vec<String>) -> Result<(), Refusal> {
        self.listing(listing)?.tags.extend(tags);
        Ok(())
    }

    pub fn view(&mut self, listing: u64) -> Result<(), Refusal> {
        self.listing(listing)?.views += 1;
        Ok(())
    }

    #[guard(!self.is_closed && !self.orders.contains_key(&order))]
    pub fn buy(&mut self, order: u64, buyer: u64, listing: u64) -> Result<(), Refusal> {
        let listing = self.listing(listing)?;
        listing.stock -= 1;
        let (seller, held) = (listing.seller, listing.price);
        self.orders.insert(order, Order { buyer, seller, held, stage: Stage::Paid });
        self.charge(buyer, held)
    }

    pub fn ship(&mut self, order: u64) -> Result<(), Refusal> {
        self.advance(order, Stage::Paid, Stage::Shipped)
    }

    pub fn deliver(&mut self, order: u64) -> Result<(), Refusal> {
        self.advance(order, Stage::Shipped, Stage::Delivered)
    }

    pub fn dispute(&mut self, order: u64) -> Result<(), Refusal> {
        self.complaints.push_back(order);
        self.advance(order, Stage::Delivered, Stage::Disputed)
    }

    pub fn next_complaint(&mut self) -> Option<u64> {
        self.complaints.pop_front()
    }

    pub fn settle(&mut self, order: u64) -> Result<(), Refusal> {
        let order = self
            .orders
            .remove(&order)
            .filter(|order| order.stage == Stage::Delivered)
            .ok_or(Refusal::WrongStage)?;
        self.fees += Int::from(order.held / 20);
        self.top_up(order.seller, order.held - order.held / 20)
    }

    pub fn refund(&mut self, order: u64) -> Result<(), Refusal> {
        match self.orders.remove(&order) {
            Some(Order { buyer, held, stage: Stage::Paid | Stage::Disputed, .. }) => {
                self.top_up(buyer, held)
            }
            _ => Err(Refusal::WrongStage),
        }
    }

    pub fn review(&mut self, listing: u64, member: u64, stars: u8) {
        self.reviews.insert((listing, member), stars);
    }

    pub fn purge_reviews(&mut self, member: u64) {
        self.reviews.retain(|&(_, author), _| author != member);
    }

    #[guard(!self.coupons.contains_key(&code))]
    pub fn issue_coupon(&mut self, code: String, cents: u32) {
        self.coupons.insert(code, cents);
    }

    pub fn redeem(&mut self, member: u64, code: &str) -> Result<(), Refusal> {
        let cents = self.coupons.remove(code).ok_or(Refusal::Unknown)?;
        self.fees -= Int::from(cents);
        self.top_up(member, cents)
    }

    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn reopen(&mut self) {
        self.is_closed = false;
    }

    fn member(&mut self, member: u64) -> Result<&mut Member, Refusal> {
        self.members.get_mut(&member).ok_or(Refusal::Unknown)
    }

    fn listing(&mut self, listing: u64) -> Result<&mut Listing, Refusal> {
        self.listings.get_mut(&listing).ok_or(Refusal::Unknown)
    }

    fn charge(&mut self, member: u64, cents: u32) -> Result<(), Refusal> {
        let member = self.member(member)?;
        if member.is_suspended {
            return Err(Refusal::Suspended);
        }
        member.balance -= Int::from(cents);
        Ok(())
    }

    fn advance(&mut self, order: u64, from: Stage, to: Stage) -> Result<(), Refusal> {
        let order = self.orders.get_mut(&order).ok_or(Refusal::Unknown)?;
        if std::mem::replace(&mut order.stage, to) == from {
            Ok(())
        } else {
            Err(Refusal::WrongStage)
        }
    }
}
