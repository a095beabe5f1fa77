//! One tenant's data and rules. Each tenant is an object of its own.

use hamsaz::{Int, replicated};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};
use uuid::Uuid;

#[replicated]
const HOLD_SECONDS_LIMIT: u32 = 24 * 60 * 60;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CustomerId(pub Uuid);

/// A hold keeps its id when it becomes an order.
#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HoldId(pub Uuid);

#[replicated]
#[derive(Clone, Debug, Serialize)]
pub struct Item {
    pub price_cents: u32,
    /// What is neither held nor sold.
    pub available: Int,
}

#[replicated]
#[derive(Clone, Debug, Serialize)]
pub struct Hold {
    pub sku: String,
    pub quantity: u16,
    /// At the price of when it was made.
    pub total_cents: u64,
}

#[replicated]
#[derive(Clone, Debug, Serialize)]
pub struct Order {
    pub customer: CustomerId,
    pub goods: Hold,
}

/// What the outside should hear of. The mailer consumes these.
#[replicated]
#[derive(Clone, Debug, Serialize)]
pub enum Notice {
    OrderPlaced { order: HoldId, email: String, total_cents: u64 },
    HoldExpired { hold: HoldId },
}

#[replicated]
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BillingError {
    #[error("there is no such customer")]
    NoCustomer,
    #[error("there is no such item")]
    NoItem,
    #[error("there is no such hold; it may have expired")]
    NoHold,
    #[error("an item has this SKU already")]
    DuplicateSku,
    #[error("a customer has this address already")]
    DuplicateEmail,
    #[error("too few are left")]
    OutOfStock,
    #[error("the balance does not cover it")]
    InsufficientFunds,
}

#[replicated]
#[derive(Clone, Debug, Default, Serialize)]
pub struct Tenant {
    balance_cents: Int,
    /// Each customer's address.
    customers: BTreeMap<CustomerId, String>,
    #[serde(skip)]
    emails: BTreeSet<String>,
    items: BTreeMap<String, Item>,
    holds: BTreeMap<HoldId, Hold>,
    orders: BTreeMap<HoldId, Order>,
}

#[replicated(event = Notice)]
impl Tenant {
    #[invariant]
    fn is_solvent(&self) -> bool {
        self.balance_cents >= 0
    }

    #[invariant]
    fn nothing_is_oversold(&self) -> bool {
        self.items.values().all(|item| item.available >= 0)
    }

    pub fn register(&mut self, email: String) -> Result<CustomerId, BillingError> {
        let email = email.trim().to_lowercase();
        if !self.emails.insert(email.clone()) {
            return Err(BillingError::DuplicateEmail);
        }
        let id = CustomerId(Uuid::new_v4());
        self.customers.insert(id, email);
        Ok(id)
    }

    pub fn add_item(&mut self, sku: String, price_cents: u32) -> Result<(), BillingError> {
        if self.items.contains_key(&sku) {
            return Err(BillingError::DuplicateSku);
        }
        self.items.insert(sku, Item { price_cents, available: Int::new(0) });
        Ok(())
    }

    pub fn restock(&mut self, sku: String, quantity: u32) -> Result<(), BillingError> {
        self.items.get_mut(&sku).ok_or(BillingError::NoItem)?.available += Int::from(quantity);
        Ok(())
    }

    /// Sets goods aside. Unless they are checked out in time, the cluster puts them back.
    #[guard(quantity > 0 && seconds <= HOLD_SECONDS_LIMIT)]
    pub fn hold(
        &mut self,
        sku: String,
        quantity: u16,
        seconds: u32,
    ) -> Result<HoldId, BillingError> {
        let item = self.items.get_mut(&sku).ok_or(BillingError::NoItem)?;
        if item.available < Int::from(quantity) {
            return Err(BillingError::OutOfStock);
        }
        item.available -= Int::from(quantity);
        let total_cents = u64::from(item.price_cents) * u64::from(quantity);
        let id = HoldId(Uuid::new_v4());
        self.holds.insert(id, Hold { sku, quantity, total_cents });
        let expiry = SystemTime::now() + Duration::from_secs(u64::from(seconds));
        hamsaz::schedule(expiry, Self::calls().expire(id));
        Ok(id)
    }

    /// A timer cannot be cancelled, so this does nothing if the hold has become an order.
    pub fn expire(&mut self, id: HoldId) {
        if let Some(hold) = self.holds.remove(&id)
            && let Some(item) = self.items.get_mut(&hold.sku)
        {
            item.available += Int::from(hold.quantity);
            hamsaz::emit(Notice::HoldExpired { hold: id });
        }
    }

    /// Turns a hold into an order, and gives its total. A call that returns `Err` is undone whole.
    pub fn check_out(&mut self, id: HoldId, customer: CustomerId) -> Result<u64, BillingError> {
        let goods = self.holds.remove(&id).ok_or(BillingError::NoHold)?;
        let email = self.customers.get(&customer).ok_or(BillingError::NoCustomer)?.clone();
        let total_cents = goods.total_cents;
        self.balance_cents += Int::from(total_cents);
        self.orders.insert(id, Order { customer, goods });
        hamsaz::emit(Notice::OrderPlaced { order: id, email, total_cents });
        Ok(total_cents)
    }

    #[expect_free]
    pub fn deposit(&mut self, cents: u64) {
        self.balance_cents += Int::from(cents);
    }

    pub fn withdraw(&mut self, cents: u64) -> Result<(), BillingError> {
        if self.balance_cents < Int::from(cents) {
            return Err(BillingError::InsufficientFunds);
        }
        self.balance_cents -= Int::from(cents);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use hamsaz::sim::Simulation;
    use hamsaz::{Replicated, Samples};

    #[test]
    fn the_plan_fits_the_code_and_survives_faults() {
        assert!(
            Tenant::plan().is_keyed("hold", "hold")
                && Tenant::plan().is_keyed("register", "register")
        );
        hamsaz::verify::<Tenant>(&Samples::new());
        Simulation::new(Tenant::default()).check(0..20).unwrap();
    }
}
