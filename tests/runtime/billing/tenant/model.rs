use super::ids::*;
use chrono::{DateTime, Utc};
use hamsaz::replicated;
use rust_decimal::Decimal;
use std::ops::{Add, AddAssign, SubAssign};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Money(pub Decimal);
#[replicated]
impl Money {
    pub const ZERO: Money = Money(Decimal::ZERO);
    pub fn times(self, n: u32) -> Money { Money(self.0 * Decimal::from(n)) }
}
#[replicated]
impl Add for Money { type Output = Money; fn add(self, o: Money) -> Money { Money(self.0 + o.0) } }
#[replicated]
impl AddAssign for Money { fn add_assign(&mut self, o: Money) { self.0 += o.0 } }
#[replicated]
impl SubAssign for Money { fn sub_assign(&mut self, o: Money) { self.0 -= o.0 } }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Customer { pub name: String, pub email: String, pub created: DateTime<Utc> }

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Item { pub title: String, pub price: Money, pub on_hand: u32, pub reserved: u32 }
#[replicated]
impl Item { pub fn available(&self) -> u32 { self.on_hand - self.reserved } }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Hold { pub sku: Sku, pub qty: u32, pub expires: DateTime<Utc> }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Line { pub sku: Sku, pub qty: u32 }

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status { Placed, Shipped, Cancelled }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Order { pub customer: CustomerId, pub lines: Vec<Line>, pub total: Money, pub at: DateTime<Utc>, pub status: Status }

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TokenBucket { pub tokens: f64, pub last: Option<DateTime<Utc>> }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct AuditEntry { pub at: DateTime<Utc>, pub what: String }

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Email { pub to: String, pub subject: String }
