//! Plans and calls of objects with loops, recursion, floats, decimals, ids and hash order.

use anyhow::Context;
use chrono::TimeDelta;
use hamsaz::types::VersionVector;
use hamsaz::{Clock, Error, Replicated, Samples, replicated, verify};
use rust_decimal::{Decimal, dec};
use std::cmp::Ordering;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::fmt::Debug;
use std::marker::PhantomData;
use std::time::{Duration, Instant, SystemTime};
use uuid::Uuid;

fn panics_with<R: Debug, E: Debug>(outcome: Result<R, Error<E>>, words: &str) {
    assert!(
        matches!(&outcome, Err(Error::Panic { message, .. }) if message.contains(words)),
        "{outcome:?}"
    );
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Depot {
    bays: BTreeMap<u8, VecDeque<u8>>,
    parents: BTreeMap<u8, u8>,
    visited: BTreeSet<u8>,
    notes: BTreeSet<String>,
}

#[replicated]
impl Depot {
    pub fn arrive(&mut self, bay: u8, weight: u8) {
        self.bays.entry(bay).or_default().push_back(weight);
    }

    pub fn load(&mut self, bay: u8, mut room: u8) {
        let Some(queue) = self.bays.get_mut(&bay) else { return };
        while let Some(weight) = queue.pop_front_if(|it| *it <= room) {
            room -= weight;
        }
    }

    pub fn link(&mut self, child: u8, parent: u8) {
        self.parents.insert(child, parent);
    }

    pub fn climb(&mut self, from: u8) {
        if let (true, Some(&parent)) = (self.visited.insert(from), self.parents.get(&from)) {
            self.climb(parent);
        }
    }

    pub fn note(&mut self, text: String) {
        self.notes.insert(text);
    }
}

#[test]
fn a_loop_and_a_recursion_conflict_only_with_what_they_touch() {
    verify::<Depot>(&Samples::new());
    let plan = Depot::plan();
    assert!(plan.is_keyed("arrive", "load") && plan.is_keyed("load", "load"), "{plan:#}");
    assert!(
        plan.conflicts("climb", "link") && !plan.conflicts("climb", "load") && plan.is_free("note")
    );
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Spinner(u32);

#[replicated]
fn depth(levels: u32) -> u32 {
    if levels == 0 { 0 } else { depth(levels - 1) + 1 }
}

#[replicated]
fn leaves(levels: u32) -> u32 {
    if levels == 0 { 1 } else { leaves(levels - 1) + leaves(levels - 1) }
}

#[replicated]
impl Spinner {
    pub fn count_to(&mut self, last: u32) {
        self.0 = 0;
        while self.0 < last {
            self.0 += 1;
        }
    }

    pub fn descend(&mut self, levels: u32, splits: bool) {
        self.0 = if splits { leaves(levels) } else { depth(levels) };
    }

    #[coordinated]
    pub fn count_past_the_limit(&mut self) {
        self.count_to(5_000_001);
    }
}

#[test]
fn a_call_is_rejected_at_the_stated_limits_and_leaves_no_trace() {
    let mut spinner = Spinner::default();
    let calls = Spinner::calls();
    // The test that ends the loop is a pass too.
    spinner.try_call(calls.count_to(4_999_999)).unwrap();
    panics_with(spinner.try_call(calls.count_to(5_000_000)), "limit of 5000000");
    panics_with(spinner.try_call(calls.descend(100_000, false)), "limit of 100000");
    panics_with(spinner.try_call(calls.descend(31, true)), "limit of 5000000");
    assert_eq!(spinner, Spinner(4_999_999));
    spinner.try_call(calls.descend(99_999, false)).unwrap();
    spinner.try_call(calls.count_past_the_limit()).unwrap();
    assert_eq!(spinner, Spinner(5_000_001));
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Market {
    peak: f64,
    highest: Decimal,
    levels: BTreeMap<Decimal, u8>,
    prices: BTreeSet<Decimal>,
}

#[replicated]
impl Market {
    pub fn reach(&mut self, value: f64) {
        self.peak = self.peak.max(value);
    }

    pub fn scale(&mut self, by: f64) {
        self.peak /= by;
    }

    pub fn bid(&mut self, price: Decimal) {
        self.highest = self.highest.max(price);
    }

    pub fn list(&mut self, price: Decimal) {
        self.prices.insert(price);
    }

    pub fn take(&mut self, price: Decimal) -> Option<u8> {
        self.levels.remove(&price)
    }

    #[coordinated]
    pub fn guess(&mut self, by: f64, keeps: bool) {
        let ratio = 0.0 / by;
        self.peak = if keeps || !ratio.is_nan() { ratio } else { 7.0 };
    }
}

#[test]
fn equal_values_that_differ_conflict_and_are_no_key() {
    verify::<Market>(&Samples::new());
    let plan = Market::plan();
    for update in ["reach", "bid", "list", "take"] {
        assert!(plan.conflicts(update, update) && !plan.is_keyed(update, update), "{update}");
    }
    let mut market = Market::default();
    market.try_call(Market::calls().list(dec!(1.00))).unwrap();
    market.try_call(Market::calls().list(dec!(1.0))).unwrap();
    assert_eq!(format!("{:?}", market.prices), "{1.00}");
}

#[test]
fn no_nan_reaches_the_state() {
    let mut market = Market::default();
    panics_with(market.try_call(Market::calls().scale(0.0)), "NaN");
    panics_with(market.try_call(Market::calls().guess(0.0, true)), "NaN");
    let given = market.try_call(Market::calls().reach(f64::NAN));
    assert!(matches!(given, Err(Error::Argument { reason, .. }) if reason.contains("NaN")));
    assert_eq!(market.peak, 0.0);
    market.try_call(Market::calls().guess(0.0, false)).unwrap();
    assert_eq!(market.peak, 7.0);
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Desk {
    tickets: BTreeMap<Uuid, SystemTime>,
    draws: BTreeMap<u8, SystemTime>,
    slugs: BTreeSet<String>,
    started: Option<Instant>,
}

#[replicated]
#[pure]
fn slug(title: &str) -> String {
    title.split(|it: char| !it.is_alphanumeric()).collect::<Vec<_>>().join("-")
}

#[replicated]
impl Desk {
    pub fn open(&mut self) -> Uuid {
        let id = Uuid::new_v4();
        self.tickets.insert(id, SystemTime::now());
        id
    }

    pub fn close(&mut self, id: Uuid) {
        self.tickets.remove(&id);
    }

    pub fn draw(&mut self) {
        self.draws.insert(rand::random(), SystemTime::now());
    }

    pub fn publish(&mut self, title: &str) {
        self.slugs.insert(slug(title));
    }

    pub fn lap(&mut self) -> Duration {
        self.started.get_or_insert_with(Instant::now).elapsed()
    }

    pub fn first_slug(&mut self) -> Result<&str, &str> {
        self.slugs.first().map(|it| it.as_str()).ok_or("none yet")
    }
}

#[test]
fn two_ids_never_collide_and_two_random_numbers_may() {
    verify::<Desk>(&Samples::new());
    let plan = Desk::plan();
    assert!(!plan.conflicts("open", "open") && !plan.conflicts("publish", "publish"));
    assert!(plan.conflicts("close", "open") && plan.conflicts("draw", "draw"));
}

#[test]
fn an_instant_follows_the_clock_of_the_call() {
    let clock = Clock::at(SystemTime::UNIX_EPOCH + Duration::from_secs(9));
    let mut desk = Desk::default();
    assert_eq!(clock.try_call(&mut desk, Desk::calls().lap()).unwrap(), Duration::ZERO);
    clock.advance(Duration::from_millis(1500));
    assert_eq!(
        clock.try_call(&mut desk, Desk::calls().lap()).unwrap(),
        Duration::from_millis(1500)
    );
}

#[test]
fn the_caller_gets_a_copy_of_what_an_update_lends() {
    let mut desk = Desk::default();
    assert!(
        matches!(desk.try_call(Desk::calls().first_slug()), Err(Error::Method(why)) if why == "none yet")
    );
    desk.try_call(Desk::calls().publish("a b")).unwrap();
    assert_eq!(desk.try_call(Desk::calls().first_slug()).unwrap(), "a-b");
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Liar(u64);

#[replicated]
impl Liar {
    #[pure]
    fn hash_of(number: u8) -> u64 {
        std::hash::BuildHasher::hash_one(HashMap::<u8, u8>::new().hasher(), number)
    }

    pub fn set(&mut self, number: u8) {
        self.0 = Self::hash_of(number);
    }
}

#[test]
#[should_panic = "does not fit its code"]
fn verify_finds_a_function_that_is_not_pure() {
    verify::<Liar>(&Samples::new());
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Shelf {
    stock: HashMap<i16, u8>,
}

#[replicated]
impl Shelf {
    #[invariant]
    fn first_is_in_stock(&self) -> bool {
        self.stock.values().next() != Some(&0)
    }

    pub fn put(&mut self, item: i16, count: u8) {
        self.stock.insert(item, count);
    }

    pub fn items(&mut self) -> Vec<i16> {
        self.stock.keys().copied().collect()
    }

    pub fn total(&mut self) -> usize {
        self.stock.values().count()
    }
}

#[test]
fn hash_order_is_fixed_where_it_shows_and_the_plan_says_so() {
    verify::<Shelf>(&Samples::new());
    let sorts = |name| Shelf::plan().to_string().contains(&format!("would show in `{name}`"));
    assert_eq!(
        ["first_is_in_stock", "items", "put", "total"].map(sorts),
        [true, true, false, false]
    );
    let mut shelf = Shelf { stock: (-200..200).map(|item| (item, 1)).collect() };
    assert_eq!(shelf.try_call(Shelf::calls().items()).unwrap(), Vec::from_iter(-200..200));
    assert!((-199..200).all(|item| shelf.try_call(Shelf::calls().put(item, 0)).is_ok()));
    assert!(matches!(shelf.try_call(Shelf::calls().put(-200, 0)), Err(Error::Invariant { .. })));
}

#[replicated]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Id<T>(u8, PhantomData<T>);

#[replicated]
#[derive(Clone, Debug, Default)]
struct Index {
    lists: HashSet<Id<Vec<u8>>>,
    versions: HashSet<VersionVector>,
}

#[replicated]
impl Index {
    pub fn lists(&mut self) -> Vec<u8> {
        self.lists.iter().map(|id| id.0).collect()
    }

    pub fn versions(&mut self) -> Vec<VersionVector> {
        self.versions.iter().cloned().collect()
    }

    pub fn orderings(&mut self) -> Vec<i8> {
        let all = HashSet::from([Ordering::Greater, Ordering::Less, Ordering::Equal]);
        all.into_iter().map(|ordering| ordering as i8).collect()
    }
}

#[test]
fn every_key_that_the_analysis_takes_for_sorted_is_sorted() {
    let vector =
        |counts: u64| VersionVector::from([(1, counts / 9), (2, counts / 3 % 3), (7, counts % 3)]);
    let versions = BTreeSet::from_iter((0..27).map(vector));
    let mut index = Index {
        lists: (0..50).map(|number| Id(number, PhantomData)).collect(),
        versions: versions.iter().cloned().collect(),
    };
    assert_eq!(index.try_call(Index::calls().lists()).unwrap(), Vec::from_iter(0..50));
    assert_eq!(index.try_call(Index::calls().versions()).unwrap(), Vec::from_iter(versions));
    for _ in 0..20 {
        assert_eq!(index.try_call(Index::calls().orderings()).unwrap(), [-1, 0, 1]);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Register(u8);

#[replicated]
impl Register {
    pub fn set(&mut self, text: &str) -> anyhow::Result<()> {
        self.0 = text.parse().context("not a byte")?;
        Ok(())
    }
}

#[test]
fn an_error_of_anyhow_keeps_its_messages() {
    let Err(Error::Method(error)) = Register(0).try_call(Register::calls().set("300")) else {
        panic!()
    };
    assert_eq!(format!("{error:#}"), "not a byte: number too large to fit in target type");
}

/// Format 1 did not read these bodies, and stores these types as opaque values.
#[rustfmt::skip]
#[allow(deprecated, clippy::all, reason = "this code must stay as it is")]
mod earlier {
    use super::replicated;
    use std::cmp::Reverse;
    use std::time::Duration;

    #[replicated] pub const STEP: u8 = 3;
    #[replicated(opaque(Duration, Reverse<u8>))] #[derive(Clone)] pub struct Timer { n: u8, left: Duration, rank: Reverse<u8>, laps: Vec<u8> }

    #[replicated(opaque(Duration, Reverse<u8>))]
    impl Timer {
        #[coordinated] pub fn run(&mut self, to: u8) { while self.n < to { println!("{STEP}"); self.tick(); } }
        fn tick(&mut self) { self.n += *Box::new(dbg!(1.5) as u8); self.left += Duration::from_secs(1); }
        pub fn set(&mut self, left: Duration, rank: Reverse<u8>) { self.left = self.left.max(left); self.rank = rank; self.laps.sort_by_key(|it| Reverse(*it)); }
    }
}

#[test]
fn code_that_is_now_read_keeps_its_hashes_and_its_bytes() {
    let hashes = earlier::Timer::plan().report().fingerprints;
    assert_eq!([&hashes.schema[..4], &hashes.code[..4]], [[200, 30, 8, 60], [163, 87, 211, 137]]);
    let call = earlier::Timer::calls().set(Duration::from_secs(5), std::cmp::Reverse(3));
    assert_eq!(call.arguments(), [3, 0, 5, 0, 2, 0, 3]);
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Quote {
    price: Decimal,
    level: f64,
}

#[replicated]
#[pure]
fn logarithm(number: f64) -> Option<f64> {
    Some(number.ln())
}

#[replicated]
impl Quote {
    pub fn cut(&mut self, price: Decimal, scale: u32) {
        self.price = price.trunc_with_scale(scale);
    }

    #[allow_stale]
    pub fn show(&mut self) -> String {
        format!("{:.18}", self.price)
    }

    #[allow_stale]
    pub fn show_plainly(&mut self) -> String {
        format!("{}.", self.price)
    }

    pub fn measure(&mut self, number: f64) {
        self.level = logarithm(number).unwrap_or_default();
    }
}

#[test]
fn what_another_crate_can_get_wrong_rejects_the_call_and_counts_in_the_plan() {
    assert!(Quote::plan().conflicts("cut", "show") && Quote::plan().is_free("show_plainly"));
    panics_with(Quote::default().try_call(Quote::calls().cut(Decimal::ONE, 29)), "at most 28");
    panics_with(Quote::default().try_call(Quote::calls().measure(-1.0)), "NaN");
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Lease {
    term: TimeDelta,
    rates: BTreeMap<Decimal, ()>,
    mark: u8,
}

#[replicated]
fn shown<T: Debug>(value: T, depth: u8) -> String {
    if depth == 0 { plainly_shown(value) } else { shown(value, depth - 1) }
}

#[replicated]
fn plainly_shown<T: Debug>(value: T) -> String {
    format!("{value:?}")
}

#[replicated]
impl Lease {
    pub fn extend(&mut self, factor: i32) {
        self.term = self.term * factor;
    }

    pub fn extended(&mut self, factor: i32) -> Option<TimeDelta> {
        self.term.checked_mul(factor)
    }

    pub fn fail_to_drop(&mut self, rate: Decimal) -> Result<(), ()> {
        if let Entry::Occupied(entry) = self.rates.entry(rate) {
            entry.remove();
        }
        Err(())
    }

    pub fn mark(&mut self, mark: u8) {
        if plainly_shown(Duration::ZERO) != plainly_shown(TimeDelta::zero()) {
            self.mark = mark;
        }
    }

    pub fn describe(&mut self, depth: u8) -> String {
        shown(self.term, depth)
    }
}

#[test]
fn a_product_that_a_time_delta_cannot_hold_is_an_overflow() {
    let mut lease = Lease { term: TimeDelta::MAX, ..Lease::default() };
    panics_with(lease.try_call(Lease::calls().extend(2)), "overflow");
    assert_eq!(lease.try_call(Lease::calls().extended(-2)).unwrap(), None);
    assert_eq!(lease.try_call(Lease::calls().extended(-1)).unwrap(), Some(TimeDelta::MIN));
}

#[test]
fn a_rejected_call_puts_back_the_stored_key_and_not_an_equal_one() {
    let mut lease = Lease { rates: [(dec!(1.0), ())].into(), ..Lease::default() };
    assert!(lease.try_call(Lease::calls().fail_to_drop(dec!(1.00))).is_err());
    assert_eq!(format!("{:?}", lease.rates), "{1.0: ()}");
}

#[test]
fn generic_code_prints_each_kind_of_duration_in_its_own_way() {
    assert!(Lease::plan().conflicts("mark", "mark"));
    let text = Lease::default().try_call(Lease::calls().describe(2)).unwrap();
    assert_eq!(text, format!("{:?}", TimeDelta::zero()));
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Book {
    asks: BTreeMap<u8, VecDeque<u8>>,
    traders: BTreeSet<u8>,
}

#[replicated]
impl Book {
    pub fn ask(&mut self, price: u8, size: u8) {
        self.asks.entry(price).or_default().push_back(size);
    }

    pub fn buy(&mut self, mut size: u8) -> Option<u8> {
        for (price, queue) in &mut self.asks {
            while let Some(resting) = queue.pop_front() {
                if resting >= size {
                    queue.push_front(resting - size);
                    return Some(*price);
                }
                size -= resting;
            }
        }
        None
    }

    pub fn join(&mut self, trader: u8) {
        self.traders.insert(trader);
    }
}

#[test]
fn a_loop_around_an_open_loop_conflicts_only_with_what_it_touches() {
    verify::<Book>(&Samples::new());
    let plan = Book::plan();
    assert!(plan.conflicts("ask", "buy") && plan.conflicts("buy", "buy") && plan.is_free("join"));
}

#[replicated]
#[derive(Clone, Debug)]
struct Ring {
    slots: [u16; 4096],
    ranks: std::collections::BinaryHeap<u8>,
}

#[replicated]
fn listed(items: impl IntoIterator<Item = u8>) -> Vec<u8> {
    items.into_iter().collect()
}

#[replicated]
impl Ring {
    pub fn set(&mut self, slot: usize, value: u16) {
        self.slots[slot] = value;
    }

    pub fn clear(&mut self) {
        self.slots = [0; 4096];
    }

    pub fn used(&mut self) -> usize {
        self.slots.iter().filter(|it| **it != 0).count()
    }

    pub fn ranks(&mut self) -> Vec<u8> {
        listed(self.ranks.clone())
    }
}

#[test]
fn a_long_array_conflicts_by_position() {
    let plan = Ring::plan();
    assert!(plan.is_keyed("set", "set") && plan.conflicts("clear", "set"), "{plan:#}");
    assert!(plan.conflicts("set", "used") && plan.conflicts("clear", "used"), "{plan:#}");
    assert!(!plan.conflicts("clear", "clear"), "{plan:#}");
    let mut ring = Ring { slots: [0; 4096], ranks: [].into() };
    ring.try_call(Ring::calls().set(4095, 1)).unwrap();
    assert_eq!(ring.try_call(Ring::calls().used()).unwrap(), 1);
}

#[test]
fn generic_code_gets_the_items_of_a_heap_in_ascending_order() {
    let mut ring = Ring { slots: [0; 4096], ranks: [2, 9, 4, 7].into() };
    assert_eq!(ring.try_call(Ring::calls().ranks()).unwrap(), [2, 4, 7, 9]);
}
