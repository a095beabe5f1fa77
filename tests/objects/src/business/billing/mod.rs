//! Subscriptions that are paid from prepaid credit.

pub mod plans;

use self::plans::*;
use hamsaz::{Int, replicated};
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum BillingError {
    UnknownCustomer,
    NoSubscription,
    Short { by: Cents },
    WrongMonth,
}

#[replicated]
type Outcome<T = ()> = Result<T, BillingError>;

#[replicated]
#[derive(Clone, Debug)]
struct Subscription {
    tier: Tier,
    coupon: Option<Coupon>,
    paid_until: (u16, u8),
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Account {
    credit: Cents,
    subscription: Option<Subscription>,
}

#[replicated(nested)]
impl Account {
    #[invariant]
    fn not_in_debt(&self) -> bool {
        self.credit >= Cents(Int::ZERO)
    }

    fn charge(&mut self, Cents(amount): Cents) -> Outcome {
        let Cents(credit) = &mut self.credit;
        if *credit < amount {
            Err(BillingError::Short { by: Cents(amount - *credit) })?;
        }
        *credit -= amount;
        Ok(())
    }
}

#[replicated]
fn next_month((year, month): (u16, u8)) -> Option<(u16, u8)> {
    Some(if month >= 12 { (year.checked_add(1)?, 1) } else { (year, month + 1) })
}

#[replicated(opaque(Uuid))]
#[derive(Clone, Debug, Default)]
pub struct Billing {
    accounts: BTreeMap<Uuid, Account>,
    receipts: BTreeSet<Uuid>,
    revenue: Cents,
}

#[replicated]
impl Billing {
    fn account(&mut self, customer: &Uuid) -> Outcome<&mut Account> {
        self.accounts.get_mut(customer).ok_or(BillingError::UnknownCustomer)
    }

    pub fn top_up(&mut self, customer: Uuid, cents: u32) {
        self.accounts.entry(customer).or_default().credit.0 += Int::from(cents);
    }

    pub fn redeem(&mut self, customer: Uuid, voucher: Uuid) -> Outcome<bool> {
        let fresh = self.receipts.insert(voucher);
        self.account(&customer)?.credit.0 += if fresh { 1_000 } else { 0 };
        Ok(fresh)
    }

    #[guard(matches!(start, (2000.., 1..=12)))]
    pub fn subscribe(&mut self, customer: Uuid, tier: Tier, start: (u16, u8)) -> Outcome {
        let account = self.account(&customer)?;
        match account.subscription.as_mut() {
            Some(current) => current.tier = tier,
            None => {
                let first = Subscription { tier, coupon: None, paid_until: start };
                account.subscription = Some(first);
            }
        }
        Ok(())
    }

    pub fn apply_coupon(&mut self, customer: Uuid, coupon: Coupon) -> Outcome {
        if let Some(account) = self.accounts.get_mut(&customer)
            && let Some(subscription) = &mut account.subscription
        {
            subscription.coupon.get_or_insert(coupon);
            return Ok(());
        }
        Err(BillingError::NoSubscription)
    }

    pub fn bill(&mut self, customer: Uuid, month: (u16, u8)) -> Outcome<Cents> {
        let account = self.account(&customer)?;
        let subscription = account.subscription.as_mut().ok_or(BillingError::NoSubscription)?;
        let price = match subscription.paid_until.cmp(&month) {
            Ordering::Greater => return Ok(Cents::default()),
            Ordering::Less => return Err(BillingError::WrongMonth),
            Ordering::Equal => monthly_price(&subscription.tier, subscription.coupon.take()),
        };
        subscription.paid_until = next_month(month).ok_or(BillingError::WrongMonth)?;
        account.charge(price)?;
        self.revenue.0 += price.0;
        Ok(price)
    }

    pub fn credit(&self, customer: Uuid) -> Option<Cents> {
        self.accounts.get(&customer).map(|account| account.credit)
    }
}
