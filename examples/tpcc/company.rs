//! The wholesale supplier of TPC-C: its three transactions that write, and its consistency
//! conditions 1 to 4. Money is in cents, and rates are in ten-thousandths.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

/// A warehouse's districts are numbered from 1 to this.
#[replicated]
pub const DISTRICTS: u8 = 10;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Company {
    pub prices: BTreeMap<u32, u16>,
    pub warehouses: BTreeMap<u16, Warehouse>,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Warehouse {
    pub tax: u16,
    pub paid_this_year: Int,
    pub districts: BTreeMap<u8, District>,
    pub stock: BTreeMap<u32, Stock>,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Stock {
    pub quantity: u32,
    pub sold_this_year: Int,
    pub orders: Int,
    pub remote_orders: Int,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct District {
    pub tax: u16,
    pub paid_this_year: Int,
    pub next_order: u64,
    pub customers: BTreeMap<u32, Customer>,
    pub orders: BTreeMap<u64, Order>,
    /// The orders that are not delivered yet.
    pub new_orders: BTreeSet<u64>,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Customer {
    pub first_name: String,
    pub last_name: String,
    pub discount: u16,
    pub has_bad_credit: bool,
    pub balance: Int,
    pub paid_this_year: Int,
    pub payments: Int,
    pub deliveries: Int,
    pub notes: String,
    pub history: Vec<Payment>,
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Payment {
    pub warehouse: u16,
    pub district: u8,
    pub amount: u32,
    pub date: u64,
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Order {
    pub customer: u32,
    pub entered: u64,
    pub carrier: Option<u8>,
    pub delivered: Option<u64>,
    pub line_count: usize,
    pub lines: Vec<OrderLine>,
}

#[replicated]
#[derive(Clone, Debug)]
pub struct OrderLine {
    pub line: Line,
    pub amount: u32,
}

/// What a customer asks for, and from which warehouse.
#[replicated]
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub supplier: u16,
    pub item: u32,
    pub quantity: u8,
}

/// How a payment names its customer.
#[replicated]
#[derive(Clone, Debug)]
pub enum Payer {
    Number(u32),
    LastName(String),
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unknown {
    Warehouse,
    District,
    Customer,
    Item,
}

#[replicated]
impl Warehouse {
    /// Condition 1.
    #[invariant]
    fn payments_add_up(&self) -> bool {
        self.paid_this_year == self.districts.values().map(|it| it.paid_this_year).sum::<Int>()
    }
}

#[replicated]
impl District {
    /// Condition 2.
    #[invariant]
    fn orders_are_sequential(&self) -> bool {
        let last = self.orders.last_key_value().map_or(0, |(&number, _)| number);
        self.next_order == last + 1 && self.new_orders.last().is_none_or(|&newest| newest == last)
    }

    /// Condition 3.
    #[invariant]
    fn new_orders_have_no_gap(&self) -> bool {
        match (self.new_orders.first(), self.new_orders.last()) {
            (Some(oldest), Some(newest)) => newest - oldest + 1 == self.new_orders.len() as u64,
            _ => true,
        }
    }

    /// Condition 4.
    #[invariant]
    fn lines_add_up(&self) -> bool {
        let counted: usize = self.orders.values().map(|order| order.line_count).sum();
        counted == self.orders.values().map(|order| order.lines.len()).sum::<usize>()
    }

    /// Of the customers with a last name, the middle one by first name.
    fn customer_named(&self, last_name: &str) -> Option<u32> {
        let namesakes = self.customers.iter().filter(|(_, it)| it.last_name == last_name);
        let mut namesakes: Vec<_> =
            namesakes.map(|(&number, it)| (&it.first_name, number)).collect();
        namesakes.sort();
        namesakes.get(namesakes.len().saturating_sub(1) / 2).map(|&(_, number)| number)
    }
}

#[replicated]
impl Company {
    /// Gives the order's number and its total.
    #[guard(!lines.is_empty() && lines.len() <= 15)]
    pub fn new_order(
        &mut self,
        warehouse: u16,
        district: u8,
        customer: u32,
        lines: Vec<Line>,
        now: u64,
    ) -> Result<(u64, Int), Unknown> {
        let mut priced = Vec::new();
        for &line in &lines {
            let price = *self.prices.get(&line.item).ok_or(Unknown::Item)?;
            let supplier = self.warehouses.get_mut(&line.supplier).ok_or(Unknown::Warehouse)?;
            let stock = supplier.stock.get_mut(&line.item).ok_or(Unknown::Item)?;
            let quantity = u32::from(line.quantity);
            if stock.quantity < quantity + 10 {
                stock.quantity += 91;
            }
            stock.quantity -= quantity;
            stock.sold_this_year += Int::from(quantity);
            stock.orders += 1;
            if line.supplier != warehouse {
                stock.remote_orders += 1;
            }
            priced.push(OrderLine { line, amount: quantity * u32::from(price) });
        }
        let home = self.warehouses.get_mut(&warehouse).ok_or(Unknown::Warehouse)?;
        let district = home.districts.get_mut(&district).ok_or(Unknown::District)?;
        let discount = district.customers.get(&customer).ok_or(Unknown::Customer)?.discount;
        let net: Int = priced.iter().map(|line| Int::from(line.amount)).sum();
        let taxes = Int::from(home.tax) + Int::from(district.tax);
        let total =
            net * (Int::from(10_000) - Int::from(discount)) * (taxes + 10_000) / 100_000_000;

        let number = district.next_order;
        district.next_order += 1;
        let order = Order {
            customer,
            entered: now,
            carrier: None,
            delivered: None,
            line_count: lines.len(),
            lines: priced,
        };
        district.orders.insert(number, order);
        district.new_orders.insert(number);
        Ok((number, total))
    }

    /// A customer of any district pays at this one. Gives the customer's new balance.
    pub fn payment(
        &mut self,
        payment: Payment,
        customer_warehouse: u16,
        customer_district: u8,
        payer: Payer,
    ) -> Result<Int, Unknown> {
        let amount = Int::from(payment.amount);
        let warehouse = self.warehouses.get_mut(&payment.warehouse).ok_or(Unknown::Warehouse)?;
        warehouse.paid_this_year += amount;
        warehouse.districts.get_mut(&payment.district).ok_or(Unknown::District)?.paid_this_year +=
            amount;

        let warehouse = self.warehouses.get_mut(&customer_warehouse).ok_or(Unknown::Warehouse)?;
        let district = warehouse.districts.get_mut(&customer_district).ok_or(Unknown::District)?;
        let number = match payer {
            Payer::Number(number) => number,
            Payer::LastName(name) => district.customer_named(&name).ok_or(Unknown::Customer)?,
        };
        let customer = district.customers.get_mut(&number).ok_or(Unknown::Customer)?;
        customer.balance -= amount;
        customer.paid_this_year += amount;
        customer.payments += 1;
        if customer.has_bad_credit {
            let Payment { warehouse, district, amount, .. } = payment;
            let notes = format!("{number} {warehouse} {district} {amount} {}", customer.notes);
            customer.notes = notes.chars().take(500).collect();
        }
        customer.history.push(payment);
        Ok(customer.balance)
    }

    /// Delivers the oldest new order of each district of a warehouse.
    pub fn delivery(&mut self, warehouse: u16, carrier: u8, now: u64) -> Result<(), Unknown> {
        let warehouse = self.warehouses.get_mut(&warehouse).ok_or(Unknown::Warehouse)?;
        for district in 1..=DISTRICTS {
            let district = warehouse.districts.get_mut(&district).ok_or(Unknown::District)?;
            let Some(number) = district.new_orders.pop_first() else { continue };
            let order = district.orders.get_mut(&number).unwrap();
            order.carrier = Some(carrier);
            order.delivered = Some(now);
            let amount: Int = order.lines.iter().map(|line| Int::from(line.amount)).sum();
            let customer = district.customers.get_mut(&order.customer).unwrap();
            customer.balance += amount;
            customer.deliveries += 1;
        }
        Ok(())
    }
}
