//! Each application's plan fits every fact that is known of it.

use hamsaz::{Replicated, Samples};
use hamsaz_objects::apps::*;
use std::fmt::Debug;
use uuid::Uuid;

fn check<T: Replicated + Debug>(facts: &str, samples: &Samples) {
    let plan = T::plan();
    let holds = |line: &&str| match line.split(' ').collect::<Vec<_>>()[..] {
        ["type", name] => plan.report().object == name,
        ["conflict", a, b] => plan.conflicts(a, b),
        ["depends", method, on] => plan.depends(method, on),
        ["keyed", a, b] => plan.is_keyed(a, b),
        ["concur", a, b] => !plan.conflicts(a, b),
        ["free", a] => plan.is_free(a),
        _ => false,
    };
    assert_eq!(facts.lines().filter(|line| !holds(line)).collect::<Vec<_>>(), [""; 0], "{plan:#}");
    let verified = hamsaz::verify::<T>(samples);
    assert_eq!(
        verified.witnesses,
        plan.report().conflicts.len() + plan.report().dependencies.len()
    );
    assert!(verified.races > 100, "{verified:?}");
}

#[test]
fn jobs() {
    check::<jobs::JobQueue>(include_str!("../objects/src/apps/jobs.expect"), &Samples::new());
}

#[test]
fn ledger() {
    check::<ledger::Ledger>(include_str!("../objects/src/apps/ledger.expect"), &Samples::new());
}

#[test]
fn orders() {
    check::<orders::Orders>(include_str!("../objects/src/apps/orders.expect"), &Samples::new());
}

#[test]
fn usernames() {
    let samples = Samples::new().with((1..=4).map(Uuid::from_u128));
    check::<usernames::Usernames>(include_str!("../objects/src/apps/usernames.expect"), &samples);
}

#[test]
fn warehouse() {
    check::<warehouse::Warehouse>(
        include_str!("../objects/src/apps/warehouse.expect"),
        &Samples::new(),
    );
}
