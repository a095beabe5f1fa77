//! A replica checks only what a call can have broken, and comes to the verdict of a full check.

use hamsaz::{Int, Replicated, Samples, replicated};
use hamsaz_core::plan::{Check, Checks};
use hamsaz_objects::{apps, reference};
use hamsaz_runtime::object::{Machine, Quantity, Valid};
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt::Debug;

#[allow(deprecated, reason = "some have conflicts from overflow on purpose")]
#[path = "specimens/checked.rs"]
mod checked;

use checked::objects::*;

fn checks<T: Replicated>(update: &str) -> &'static Checks {
    &T::plan().report().methods[T::plan().id(update).index()].checks
}

/// The updates after which some invariant goes over a whole collection.
fn scanning<T: Replicated>() -> Vec<&'static str> {
    T::plan().updates().filter(|update| !checks::<T>(update).whole_scans.is_empty()).collect()
}

fn verified<T: Replicated + Debug>() -> Vec<&'static str> {
    let verified = hamsaz::verify::<T>(&Samples::new());
    assert!(verified.checks > 1000, "{verified:?}");
    scanning::<T>()
}

#[test]
fn sums_and_counts_are_kept_as_running_values() {
    assert_eq!(verified::<Budget>(), [""; 0]);
}

#[test]
fn inner_scans_and_loops_are_narrowed() {
    assert_eq!(verified::<Inn>(), ["ban", "set_limit"], "{}", Inn::plan());
}

#[test]
fn a_scan_that_must_stay_whole_is_reported() {
    assert_eq!(verified::<Team>(), ["rank"]);
    let plan = Team::plan().to_string();
    let note = "after `rank`, the check of `has_a_leader` goes over all of `self.ranks.values()`";
    assert!(plan.contains(note), "{plan}");
}

#[test]
fn the_applications_scan_only_for_what_refers_to_a_changed_entry() {
    assert_eq!(scanning::<reference::Courseware>(), ["delete_course"]);
    assert_eq!(scanning::<apps::ledger::Ledger>(), [""; 0]);
    assert_eq!(scanning::<apps::orders::Orders>(), [""; 0]);
    assert_eq!(scanning::<apps::usernames::Usernames>(), [""; 0]);
    assert_eq!(scanning::<apps::warehouse::Warehouse>(), [""; 0]);
    assert_eq!(scanning::<apps::jobs::JobQueue>(), ["lease"]);
    let transfer = checks::<apps::ledger::Ledger>("transfer");
    assert_eq!(transfer.invariants["books_balance"], Check::Preserved);
}

thread_local! {
    static COMPARISONS: Cell<usize> = const { Cell::new(0) };
}

/// A number that counts how often it is compared.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Level(u8);

impl PartialOrd for Level {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.partial_cmp(&other.0)
    }
}

#[replicated(opaque(Level))]
#[derive(Clone, Debug)]
pub struct Tank {
    low: Level,
    level: Level,
    high: Level,
}

#[replicated(nested, opaque(Level))]
impl Tank {
    #[invariant]
    fn never_spills(&self) -> bool {
        self.level <= self.high
    }
}

#[replicated(opaque(Level))]
#[derive(Clone, Debug)]
pub struct Farm {
    tanks: BTreeMap<u32, Tank>,
    floor: Level,
}

#[replicated(opaque(Level))]
impl Farm {
    #[invariant]
    fn none_is_dry(&self) -> bool {
        self.tanks.values().all(|tank| tank.level >= self.floor)
    }

    #[invariant]
    fn few_are_low(&self) -> bool {
        self.tanks.values().filter(|tank| tank.level < tank.low).count() <= 2
    }

    pub fn fill(&mut self, tank: u32, to: Level) {
        self.tanks.get_mut(&tank).unwrap().level = to;
    }
}

#[test]
fn the_work_of_a_check_does_not_grow_with_the_state() {
    let comparisons = |tanks: u32| {
        let tank = Tank { low: Level(3), level: Level(5), high: Level(8) };
        let tanks = (0..tanks).map(|id| (id, tank.clone())).collect();
        let mut farm = Valid::new(Farm { tanks, floor: Level(1) });
        let fill = |tank, to| Farm::calls().fill(tank, Level(to));
        let verdict = |farm: &mut Valid<Farm>, tank, to| {
            let call = fill(tank, to);
            let verdict = call.answer(farm.attempt(call.method(), call.arguments()));
            verdict.map_err(|why| why.to_string())
        };
        // The first check builds the running count.
        verdict(&mut farm, 0, 2).unwrap();
        COMPARISONS.set(0);
        let elsewhere = fill(1, 2);
        farm.apply(elsewhere.method(), elsewhere.arguments()).unwrap();
        for (to, broken) in [(0, "none_is_dry"), (9, "never_spills"), (2, "few_are_low")] {
            assert!(verdict(&mut farm, 2, to).unwrap_err().contains(broken));
        }
        verdict(&mut farm, 0, 6).unwrap();
        verdict(&mut farm, 3, 2).unwrap();
        COMPARISONS.get()
    };
    assert_eq!(comparisons(4), comparisons(4000));
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Safe {
    cash: Int,
    is_open: bool,
}

#[replicated]
impl Safe {
    #[guard(self.is_open)]
    fn counted(&self) -> Int {
        self.cash
    }

    #[invariant]
    fn is_solvent(&self) -> bool {
        self.counted() >= 0
    }

    #[escrow(spend = n, from = self.counted())]
    pub fn pay(&mut self, n: u8) {
        self.cash -= Int::from(n);
    }
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Lamp {
    is_plugged: bool,
    is_on: bool,
}

#[replicated(order = resolve)]
impl Lamp {
    #[guard(self.is_plugged)]
    fn shines(&self) -> bool {
        self.is_on
    }

    #[upholds(self.shines())]
    pub fn light(&mut self) {
        self.is_on = true;
    }

    pub fn unplug(&mut self) {
        self.is_plugged = false;
    }
}

#[test]
fn guards_apply_where_a_state_is_only_looked_at() {
    let pay = Safe::calls().pay(1);
    for (is_open, broken, available) in [(true, None, Some(5)), (false, Some("is_solvent"), None)] {
        let safe = Safe { cash: Int::from(5), is_open };
        assert_eq!(safe.broken_invariant().as_deref(), broken);
        assert_eq!(safe.measure(Quantity::Available(0), pay.method(), pay.arguments()), available);
    }
    let mut lamp = Valid::new(Lamp { is_plugged: true, is_on: false });
    let light = Lamp::calls().light();
    let unplug = Lamp::calls().unplug();
    let (_, promises) = lamp.attempt_undoably(light.method(), light.arguments()).unwrap();
    assert!(lamp.upholds(&promises[0]));
    lamp.attempt_undoably(unplug.method(), unplug.arguments()).unwrap();
    assert!(!lamp.upholds(&promises[0]));
}
