use super::{Tenant, error::*, ids::*, model::*};
use chrono::{DateTime, Duration, Utc};
use hamsaz::replicated;

#[replicated]
const HOLD_TTL: Duration = Duration::minutes(15);

#[replicated]
impl Tenant {
    pub fn add_item(&mut self, sku: Sku, title: &str, price: Money) {
        self.items.entry(sku).or_insert_with(|| Item { title: title.to_owned(), price, ..Default::default() });
    }

    pub fn restock(&mut self, sku: Sku, qty: u32, now: DateTime<Utc>) -> Result<()> {
        let item = self.items.get_mut(&sku).ok_or_else(|| BillingError::NoItem(sku.clone()))?;
        item.on_hand += qty;
        self.log(now, format!("restock {sku:?} +{qty}"));
        Ok(())
    }

    pub fn hold(&mut self, sku: Sku, qty: u32) -> Result<HoldId> {
        let item = self.items.get_mut(&sku).ok_or_else(|| BillingError::NoItem(sku.clone()))?;
        if item.available() < qty {
            return Err(BillingError::OutOfStock { sku, available: item.available() });
        }
        item.reserved += qty;
        let id = HoldId::new();
        let expires = Utc::now() + HOLD_TTL;
        self.holds.insert(id, Hold { sku, qty, expires });
        self.holds_by_expiry.insert((expires, id));
        Ok(id)
    }

    pub fn expire_holds(&mut self, now: DateTime<Utc>) -> usize {
        let mut n = 0;
        while let Some(&(at, id)) = self.holds_by_expiry.first() {
            if at > now { break; }
            self.holds_by_expiry.pop_first();
            if let Some(h) = self.holds.remove(&id) {
                self.items.get_mut(&h.sku).unwrap().reserved -= h.qty;
                n += 1;
            }
        }
        n
    }

    pub fn import(&mut self, rows: Vec<(Sku, Item)>) {
        self.items.extend(rows);
    }
}
