use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Doubling {
    value: Int,
    steady: Int,
}

#[replicated]
impl Doubling {
    pub fn double(&mut self) {
        self.value += self.value;
    }
    pub fn bump(&mut self) {
        self.value += 1;
    }
    pub fn tick(&mut self) {
        self.steady += 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Fibonacci {
    a: Int,
    b: Int,
    echo: Int,
}

#[replicated]
impl Fibonacci {
    pub fn left(&mut self) {
        self.a += self.b;
    }
    pub fn right(&mut self) {
        self.b += self.a;
    }
    pub fn copy(&mut self) {
        self.echo = self.a;
    }
    pub fn bump_echo(&mut self) {
        self.echo += 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Till {
    drawer: Int,
    safe: Int,
    prices: BTreeMap<u8, Int>,
}

#[replicated]
impl Till {
    #[guard(!self.prices.contains_key(&item))]
    pub fn list(&mut self, item: u8, price: Int) {
        self.prices.insert(item, price);
    }
    pub fn sell(&mut self, item: u8) {
        self.drawer += self.prices[&item];
    }
    pub fn bank(&mut self) {
        self.safe += std::mem::take(&mut self.drawer);
    }
    pub fn gift(&mut self, cents: u64) {
        self.safe += Int::from(cents);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Narrow {
    count: u8,
    peak: u8,
    turns: u8,
    flags: u8,
}

#[replicated]
impl Narrow {
    pub fn count(&mut self, n: u8) {
        self.count += n;
    }
    pub fn saturate(&mut self, n: u8) {
        self.peak = self.peak.saturating_add(n);
    }
    pub fn wrap(&mut self, n: u8) {
        self.turns = self.turns.wrapping_add(n);
    }
    pub fn raise(&mut self, flags: u8) {
        self.flags |= flags;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Batches {
    stock: BTreeMap<u8, Int>,
    tags: BTreeSet<u8>,
    total: Int,
}

#[replicated]
impl Batches {
    #[invariant]
    fn stocked(&self) -> bool {
        self.stock.values().all(|units| *units >= 0)
    }
    pub fn restock(&mut self, lines: Vec<(u8, u32)>) {
        for (sku, units) in lines {
            *self.stock.entry(sku).or_default() += Int::from(units);
            self.total += Int::from(units);
        }
    }
    pub fn take(&mut self, lines: Vec<(u8, u32)>) -> Result<(), u8> {
        for (sku, units) in lines {
            *self.stock.get_mut(&sku).ok_or(sku)? -= Int::from(units);
        }
        Ok(())
    }
    pub fn tag(&mut self, tags: Vec<u8>) {
        for tag in tags {
            self.tags.insert(tag);
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Budget {
    parts: HashMap<u8, u32>,
    limit: Int,
}

#[replicated]
impl Budget {
    #[invariant]
    fn within(&self) -> bool {
        self.parts.values().map(|part| Int::from(*part)).sum::<Int>() <= self.limit
    }
    #[guard(!self.parts.contains_key(&id))]
    pub fn grant(&mut self, id: u8, amount: u32) {
        self.parts.insert(id, amount);
    }
    pub fn prune(&mut self, below: u32) {
        self.parts.retain(|_, part| *part >= below);
    }
    pub fn raise(&mut self, by: u32) {
        self.limit += Int::from(by);
    }
}

/// The only conflict needs five elements, which is more than a witness may have.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Roomy {
    guests: BTreeSet<u8>,
}

#[replicated]
impl Roomy {
    #[invariant]
    fn fits(&self) -> bool {
        self.guests.len() <= 100
    }
    pub fn admit(&mut self, guest: u8) {
        self.guests.insert(guest);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Seating {
    seats: BTreeMap<u8, u8>,
    notes: BTreeSet<u8>,
}

#[replicated]
impl Seating {
    #[invariant]
    fn one_seat_each(&self) -> bool {
        self.seats.values().collect::<BTreeSet<_>>().len() == self.seats.len()
    }
    #[guard(!self.seats.contains_key(&seat))]
    pub fn sit(&mut self, seat: u8, guest: u8) {
        self.seats.insert(seat, guest);
    }
    pub fn leave(&mut self, guest: u8) {
        self.seats.retain(|_, holder| *holder != guest);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Line {
    waiting: VecDeque<u8>,
    log: Vec<u8>,
}

#[replicated]
impl Line {
    pub fn join(&mut self, who: u8) {
        self.waiting.push_back(who);
    }
    pub fn serve(&mut self) {
        self.waiting.pop_front().expect("someone waits");
    }
    pub fn mark(&mut self) {
        self.log.push(0);
    }
    pub fn forget(&mut self, what: u8) {
        self.log.retain(|entry| *entry != what);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Latest {
    cells: BTreeMap<String, (u64, String)>,
    hits: Int,
}

#[replicated]
impl Latest {
    #[guard(key.contains('@'))]
    pub fn put(&mut self, key: &str, at: u64, value: String) {
        let cell = self.cells.entry(key.to_lowercase()).or_default();
        if (at, &value) > (cell.0, &cell.1) {
            *cell = (at, value);
        }
    }
    pub fn hit(&mut self) -> Int {
        self.hits += 1;
        self.hits
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Scrambled {
    cells: BTreeMap<u8, Vec<u8>>,
    other: Int,
}

#[replicated]
impl Scrambled {
    pub fn mix(&mut self, key: u8) {
        let mut seed = 1_u8;
        if let Some(cell) = self.cells.get_mut(&key) {
            for item in cell.iter_mut() {
                seed = seed.wrapping_mul(3).wrapping_add(*item);
                *item = seed;
            }
        }
    }
    pub fn push(&mut self, key: u8, item: u8) {
        self.cells.entry(key).or_default().push(item);
    }
    pub fn tick(&mut self) {
        self.other += 1;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Members {
    list: Vec<u8>,
    cap: u8,
}

#[replicated]
impl Members {
    #[invariant]
    fn capped(&self) -> bool {
        self.list.len() <= usize::from(self.cap)
    }
    pub fn add(&mut self, who: u8) {
        if !self.list.contains(&who) {
            self.list.push(who);
        }
    }
    pub fn drop(&mut self, who: u8) {
        if let Some(at) = self.list.iter().position(|m| *m == who) {
            self.list.remove(at);
        }
    }
    pub fn widen(&mut self, cap: u8) {
        self.cap = self.cap.max(cap);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Shop {
    prices: BTreeMap<u8, u32>,
    carts: BTreeMap<u8, BTreeMap<u8, u32>>,
    revenue: Int,
    discount: u8,
}

#[replicated]
impl Shop {
    #[invariant]
    fn priced(&self) -> bool {
        self.discount <= 100
            && self
                .carts
                .values()
                .all(|cart| cart.keys().all(|item| self.prices.contains_key(item)))
    }
    pub fn price(&mut self, item: u8, cents: u32) {
        self.prices.insert(item, cents);
    }
    pub fn sale(&mut self, percent: u8) {
        self.discount = percent;
    }
    pub fn put(&mut self, cart: u8, item: u8, count: u32) {
        self.carts.entry(cart).or_default().insert(item, count);
    }
    pub fn buy(&mut self, item: u8, count: u32) {
        self.revenue += Int::from(
            u64::from(self.prices[&item]) * u64::from(count) * u64::from(100 - self.discount) / 100,
        );
    }
    pub fn checkout(&mut self, cart: u8) -> Option<u64> {
        let total: u64 = self
            .carts
            .remove(&cart)?
            .iter()
            .map(|(item, count)| u64::from(self.prices[item]) * u64::from(*count))
            .sum();
        self.revenue += Int::from(total);
        Some(total)
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Savings {
    accounts: BTreeMap<u8, Int>,
    fees: Int,
}

#[replicated]
impl Savings {
    #[invariant]
    fn solvent(&self) -> bool {
        self.accounts.values().all(|balance| *balance >= 0)
    }
    pub fn deposit(&mut self, account: u8, cents: u64) {
        *self.accounts.entry(account).or_default() += Int::from(cents);
    }
    pub fn interest(&mut self, points: u8) {
        for balance in self.accounts.values_mut() {
            *balance += *balance * Int::from(points) / 10_000;
        }
    }
    pub fn fee(&mut self, rate: u32, count: u32) {
        self.fees += Int::from(rate) * Int::from(count);
    }
}
