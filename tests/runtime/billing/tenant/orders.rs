use super::{Tenant, error::*, ids::*, model::*};
use chrono::{DateTime, Utc};
use hamsaz::replicated;

#[replicated]
impl Tenant {
    pub fn register(&mut self, id: CustomerId, name: String, email: String, now: DateTime<Utc>) -> Result<()> {
        let email = email.trim().to_lowercase();
        if self.by_email.contains_key(&email) { return Err(BillingError::DuplicateEmail); }
        self.by_email.insert(email.clone(), id);
        self.customers.insert(id, Customer { name, email, created: now });
        Ok(())
    }

    pub fn new_order(&mut self, customer: CustomerId, lines: Vec<Line>, now: DateTime<Utc>) -> Result<OrderNo> {
        if lines.is_empty() { return Err(BillingError::EmptyOrder); }
        let email = self.customers.get(&customer).ok_or(BillingError::NoCustomer)?.email.clone();
        let mut total = Money::ZERO;
        for line in &lines {
            let item = self.items.get_mut(&line.sku).ok_or_else(|| BillingError::NoItem(line.sku.clone()))?;
            if item.available() < line.qty {
                return Err(BillingError::OutOfStock { sku: line.sku.clone(), available: item.available() });
            }
            item.on_hand -= line.qty;
            total += item.price.times(line.qty);
        }
        self.next_order += 1;
        let no = OrderNo(self.next_order);
        self.orders.insert(no, Order { customer, lines, total, at: now, status: Status::Placed });
        self.orders_by_customer.entry(customer).or_default().push(no);
        self.balance += total;
        self.outbox.push_back(Email { to: email, subject: format!("Order {} confirmed", no.0) });
        self.log(now, format!("order {}", no.0));
        debug_assert!(total >= Money::ZERO);
        eprintln!("placed order {no:?}");
        Ok(no)
    }

    pub fn take_email(&mut self) -> Option<Email> { self.outbox.pop_front() }

    #[helper]
    pub(super) fn log(&mut self, at: DateTime<Utc>, what: String) { self.audit.push(AuditEntry { at, what }); }
}
