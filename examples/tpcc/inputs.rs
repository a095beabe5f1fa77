//! The initial rows of TPC-C, and the calls that a terminal draws, in the specification's shares.

use super::company::{
    Company, Customer, DISTRICTS, District, Line, Order, OrderLine, Payer, Payment, Stock, Unknown,
    Warehouse,
};
use fastrand::Rng;
use hamsaz::{Call, Int, Replicated};

const SYLLABLES: [&str; 10] =
    ["BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"];

/// The specification has 100,000 items, and 3,000 customers in a district.
#[derive(Clone, Copy)]
pub struct Scale {
    pub warehouses: u16,
    pub items: u32,
    pub customers: u32,
}

pub enum Transaction {
    NewOrder(Call<Company, (u64, Int), Unknown>),
    Payment(Call<Company, Int, Unknown>),
    Delivery(Call<Company, (), Unknown>),
}

fn last_name(number: u32) -> String {
    [100, 10, 1].map(|place| SYLLABLES[(number / place % 10) as usize]).concat()
}

/// The specification's NURand: a number below `count`, some of which come far more often.
fn skewed(rng: &mut Rng, mask: u32, count: u32) -> u32 {
    (rng.u32(..=mask) | rng.u32(..count)) % count
}

impl Scale {
    /// The same rows on every node.
    pub fn company(self) -> Company {
        let rng = &mut Rng::with_seed(1);
        let prices = (1..=self.items).map(|item| (item, rng.u16(100..=10_000))).collect();
        let warehouses = (1..=self.warehouses).map(|it| (it, self.warehouse(it, rng))).collect();
        Company { prices, warehouses }
    }

    fn warehouse(self, number: u16, rng: &mut Rng) -> Warehouse {
        let stock = |item| (item, Stock { quantity: rng.u32(10..=100), ..Stock::default() });
        Warehouse {
            stock: (1..=self.items).map(stock).collect(),
            tax: rng.u16(..=2000),
            paid_this_year: Int::from(3_000_000 * u32::from(DISTRICTS)),
            districts: (1..=DISTRICTS).map(|it| (it, self.district(number, rng))).collect(),
        }
    }

    /// Each customer has made one order, and the last three in ten are not delivered.
    fn district(self, warehouse: u16, rng: &mut Rng) -> District {
        let orders = u64::from(self.customers);
        let delivered = orders * 7 / 10;
        let mut district = District {
            tax: rng.u16(..=2000),
            paid_this_year: Int::from(3_000_000),
            next_order: orders + 1,
            new_orders: (delivered + 1..=orders).collect(),
            ..District::default()
        };
        for (number, customer) in (1..).zip(1..=self.customers) {
            let name = if customer <= 1000 { customer - 1 } else { skewed(rng, 255, 1000) };
            let row = Customer {
                first_name: (0..8).map(|_| rng.alphabetic()).collect(),
                last_name: last_name(name),
                discount: rng.u16(..=5000),
                has_bad_credit: rng.u8(..10) == 0,
                balance: Int::from(-1000),
                ..Customer::default()
            };
            district.customers.insert(customer, row);
            let line_count = rng.usize(5..=15);
            let line = |_| OrderLine {
                line: Line { supplier: warehouse, item: rng.u32(1..=self.items), quantity: 5 },
                amount: if number <= delivered { 0 } else { rng.u32(1..=999_999) },
            };
            let order = Order {
                lines: (0..line_count).map(line).collect(),
                line_count,
                customer,
                entered: 0,
                carrier: (number <= delivered).then(|| rng.u8(1..=10)),
                delivered: (number <= delivered).then_some(0),
            };
            district.orders.insert(number, order);
        }
        district
    }

    /// The next call of a terminal of the warehouse `home`. The specification's mix is 45
    /// New-Orders to 43 Payments and 4 Deliveries. Its other two transactions only read.
    pub fn draw(self, home: u16, now: u64, rng: &mut Rng) -> Transaction {
        match rng.u8(..92) {
            0..45 => Transaction::NewOrder(self.new_order(home, now, rng)),
            45..88 => Transaction::Payment(self.payment(home, now, rng)),
            _ => Transaction::Delivery(Company::calls().delivery(home, rng.u8(1..=10), now)),
        }
    }

    fn other_than(self, home: u16, rng: &mut Rng) -> u16 {
        (home - 1 + rng.u16(1..self.warehouses)) % self.warehouses + 1
    }

    /// One line in a hundred is supplied by another warehouse, and one order in a hundred ends
    /// with an item that does not exist.
    fn new_order(self, home: u16, now: u64, rng: &mut Rng) -> Call<Company, (u64, Int), Unknown> {
        let count = rng.usize(5..=15);
        let line = |_| Line {
            supplier: if rng.u8(..100) == 0 { self.other_than(home, rng) } else { home },
            item: 1 + skewed(rng, 8191, self.items),
            quantity: rng.u8(1..=10),
        };
        let mut lines: Vec<_> = (0..count).map(line).collect();
        if rng.u8(..100) == 0 {
            lines[count - 1].item = self.items + 1;
        }
        let customer = 1 + skewed(rng, 1023, self.customers);
        Company::calls().new_order(home, rng.u8(1..=DISTRICTS), customer, lines, now)
    }

    /// 15 customers in a hundred are of another warehouse, and 60 give their last name.
    fn payment(self, home: u16, now: u64, rng: &mut Rng) -> Call<Company, Int, Unknown> {
        let district = rng.u8(1..=DISTRICTS);
        let amount = rng.u32(100..=500_000);
        let payment = Payment { warehouse: home, district, amount, date: now };
        let (their_warehouse, their_district) = match rng.u8(..100) {
            0..15 => (self.other_than(home, rng), rng.u8(1..=DISTRICTS)),
            _ => (home, district),
        };
        let payer = match rng.u8(..100) {
            0..60 => Payer::LastName(last_name(skewed(rng, 255, self.customers.min(1000)))),
            _ => Payer::Number(1 + skewed(rng, 1023, self.customers)),
        };
        Company::calls().payment(payment, their_warehouse, their_district, payer)
    }
}
