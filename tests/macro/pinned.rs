//! Stored data opens only under the hashes that wrote it, so unchanged code keeps them for ever.
//!
//! `pinned.txt` holds those of release 0.1.0. Add lines to it, and never change one.

use hamsaz::Replicated;
use hamsaz_objects::{apps, bank, business, escrow, reference, reordered, versions};

#[rustfmt::skip]
#[allow(deprecated, dead_code, clippy::all, reason = "this code must stay as it is")]
mod own {
    use hamsaz::types::{Counter, GrowSet, LwwMap, OrSet, Stamp, VersionVector};
    use hamsaz::{Int, StateCrdt, laws, replicated};
    use std::collections::{BTreeMap, BTreeSet};

    #[replicated]
    #[derive(Clone)]
    pub struct Library { likes: Counter, tags: GrowSet<u8>, seen: VersionVector, names: LwwMap<u8, String>, cart: OrSet<u8>, at: Stamp }

    #[replicated]
    impl Library {
        pub fn like(&mut self, by: u64) { self.likes.increment(by); }
        pub fn join(&mut self, other: GrowSet<u8>) { self.tags = self.tags.merge(&other); }
        pub fn see(&mut self, other: VersionVector) { self.seen = self.seen.merge(&other); }
    }

    pub trait Key: Ord + Clone {}
    impl Key for u8 {}

    #[replicated]
    #[derive(Clone)]
    pub struct Slot<V> { value: Option<V>, uses: u8 }

    #[replicated(nested)]
    impl<V: Clone> Slot<V> {
        const MOST: u8 = 9;
        #[invariant]
        fn is_fresh(&self) -> bool { self.uses <= Self::MOST }
        pub fn fill(&mut self, value: V) { self.value = Some(value); }
    }

    #[replicated]
    #[derive(Clone)]
    pub struct Table<K, V> { keys: BTreeSet<K>, slot: Slot<V> }

    #[replicated]
    fn larger<T: Key>(a: T, b: T) -> T { if a < b { b } else { a } }

    #[replicated]
    impl<K, V: Clone + PartialEq> Table<K, V> where K: Ord + Clone {
        pub fn put(&mut self, key: K, value: V) { self.keys.insert(key); self.slot.fill(value); }
        pub fn wear(&mut self, uses: u8) { self.slot.uses = larger(self.slot.uses, uses); }
    }

    #[replicated]
    #[derive(Clone, PartialEq)]
    pub struct Peak(u8);

    #[laws(state)]
    impl StateCrdt for Peak {
        fn merge(&self, other: &Self) -> Self { Self(self.0.max(other.0)) }
        fn compare(&self, other: &Self) -> bool { self.0 <= other.0 }
    }

    #[replicated(nested)]
    impl Peak {
        #[guard(self.0 > 0)]
        pub fn lower(&mut self) { self.0 -= 1; }
        pub fn root(&self) -> u8 { f64::from(self.0).sqrt() as u8 }
    }

    #[replicated]
    #[derive(Clone)]
    pub struct Survey { peak: Peak, log: BTreeMap<u8, String>, total: Int }

    #[replicated]
    impl Survey {
        pub fn report(&mut self, peak: Peak) { self.peak = self.peak.merge(&peak); }

        #[coordinated]
        pub fn erode(&mut self, mut years: u8) {
            use std::fmt::Write;
            while years > self.peak.root() { years -= 1; self.peak.lower(); self.note(years); }
            write!(self.log.entry(years).or_default(), "{years} {}", Self::TITLE).unwrap();
        }

        const TITLE: &str = "eroded";
        fn note(&mut self, years: u8) { loop { self.total += Int::from(years); break; } }
        fn unused(&self) -> u8 { 1 }
    }

    macro_rules! twice { ($value:expr) => { $value + $value }; }

    macro_rules! object {
        ($name:ident, $of:ty, $sum:expr, $low:literal, $small:pat, $test:expr) => {
            #[replicated]
            #[derive(Clone)]
            pub struct $name { level: $of, all: Vec<$of> }

            #[replicated]
            impl $name {
                #[guard($test && n != $sum)]
                pub fn set(&mut self, n: $of) {
                    assert!(!$test || n > $sum * 2, "{}", $sum);
                    self.level = match n { 7 | $small | 9 => $sum * 2, $low..=0 => -$sum, _ => $sum };
                    self.all = vec![$sum - 1, 3 - $sum];
                }

                #[guard(matches!(n, 8 | $small))]
                #[coordinated]
                pub fn double(&mut self, n: $of) { self.level = twice!($sum) + twice!($sum + n); }
            }
        };
    }
    object!(Made, i8, 1 + 2, -5, 1 | 2, true || false);

    pub mod left {
        #[hamsaz::replicated]
        #[derive(Clone)]
        pub struct Part(pub u8);
        #[hamsaz::replicated(nested)]
        impl Part { pub fn get(&self) -> u8 { self.0 / 2 } }
    }

    #[replicated]
    pub mod right {
        pub type Level = u8;
        #[derive(Clone, Default)]
        pub enum Part { Low = 2, #[default] High = 5 }
        impl Part { pub fn get(&self) -> Level { match self { Self::Low => 0, Self::High => 1 } } }
        #[derive(Clone)]
        pub struct Apart { pub right: Part, pub left: super::left::Part }
    }

    #[replicated]
    impl right::Apart {
        #[invariant]
        fn is_low(&self) -> bool { self.left.get() < 100 }
        pub fn level(&mut self) { self.left.0 = self.right.get(); }
    }

    #[replicated]
    pub fn fee(amount: u8) -> u8 { amount / 2 }

    pub mod tariff {
        #[hamsaz::replicated]
        pub fn toll(amount: u8) -> u8 { amount / 3 }
    }

    #[replicated]
    #[derive(Clone)]
    pub struct Hidden { due: Vec<u8>, paid: u8 }

    #[replicated]
    impl Hidden {
        #[coordinated]
        pub fn collect(&mut self) {
            while let Some(fee) = self.due.pop() { self.paid = fee; }
            self.paid = fee(self.paid);
        }

        #[coordinated]
        pub fn pass(&mut self, toll: u8) {
            self.paid = toll;
            { use tariff::toll; self.paid = toll(self.paid); }
        }
    }
}

/// A line for the type, and one for each of its updates.
fn hashes<T: Replicated>(name: &str) -> String {
    let report = T::plan().report();
    let hex = |bytes: [u8; 32]| bytes.map(|byte| format!("{byte:02x}")).concat();
    let schema = hex(report.fingerprints.schema);
    let code = hex(report.fingerprints.code);
    let updates = report.methods.iter().map(|it| format!("  {} {:016x}\n", it.name, it.signature));
    format!("{name}\n  schema {schema}\n  code {code}\n{}", updates.collect::<String>())
}

macro_rules! hashes {
    ($($type:ty),* $(,)?) => { [$(hashes::<$type>(stringify!($type))),*] };
}

#[test]
fn unchanged_code_keeps_its_hashes() {
    let found = hashes![
        own::Library,
        own::Table<u8, bool>,
        own::Survey,
        own::Made,
        own::right::Apart,
        apps::jobs::JobQueue,
        apps::ledger::Ledger,
        apps::orders::Orders,
        apps::usernames::Usernames,
        apps::warehouse::Warehouse,
        bank::Bank,
        business::billing::Billing,
        business::hotel::Hotel,
        business::library::Library,
        business::poll::Poll,
        business::tracker::Tracker<u8>,
        escrow::BoxOffice,
        escrow::Pot,
        escrow::Wallet,
        reference::Airline,
        reference::Auction,
        reference::Courseware,
        reference::Payroll,
        reference::Rubis,
        reference::SmallBank,
        reference::Tournament,
        reordered::AddWins,
        reordered::AuctionSite,
        reordered::Calendar,
        reordered::Carrier,
        reordered::Dashboard,
        reordered::Groceries,
        reordered::LastWinsArray,
        reordered::ListEditor,
        reordered::Store,
        reordered::TreeEditor,
        versions::v1::Board,
        versions::v1::Till,
        versions::Board,
        versions::Till,
        own::Hidden,
    ];
    let mut pinned = include_str!("pinned.txt");
    for object in found {
        let (expected, rest) = pinned.split_at(object.len().min(pinned.len()));
        assert_eq!(object, expected);
        pinned = rest;
    }
    assert_eq!(pinned, "");
}
