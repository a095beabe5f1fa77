//! The TPC-C example: its plan, and how much of its traffic stays local.

#[path = "../../examples/tpcc/company.rs"]
mod company;
#[path = "../../examples/tpcc/inputs.rs"]
mod inputs;

use company::Company;
use hamsaz::sim::Script;
use hamsaz::{Policy, Replicated};
use inputs::{Scale, Transaction};

#[test]
fn every_conflict_has_a_key() {
    let plan = Company::plan();
    for (a, b) in [("new_order", "new_order"), ("payment", "payment"), ("delivery", "delivery")] {
        assert!(plan.is_keyed(a, b) && plan.is_keyed(a, "delivery"), "{plan}");
    }
    assert!(!plan.conflicts("new_order", "payment"), "{plan}");
    let key = plan.resolution_key("delivery", "payment");
    assert_eq!(key.unwrap(), "warehouse == customer_warehouse'");
}

/// So few items and customers make calls of different nodes meet often. The simulator checks the
/// invariants, and that each call has in the log the result that its own replica gave.
#[test]
fn three_in_four_calls_are_local_while_all_warehouses_work_at_once() {
    let scale = Scale { warehouses: 3, items: 200, customers: 4 };
    let mut cluster = Script::new(scale.company(), 3);
    cluster.set_policy(&Policy::families());
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut are_local = Vec::new();
    for now in 0..400 {
        let made = [1, 2, 3].map(|home| match scale.draw(home, now, rng) {
            Transaction::NewOrder(call) => cluster.call(home.into(), call),
            Transaction::Payment(call) => cluster.call(home.into(), call),
            Transaction::Delivery(call) => cluster.call(home.into(), call),
        });
        are_local.extend(made.map(|made| cluster.path(made).is_local()));
    }
    cluster.settle();
    // It takes about 300 calls at each node to earn all the families.
    let later = &are_local[3 * 300..];
    let local = later.iter().filter(|&&is_local| is_local).count();
    assert!(4 * local >= 3 * later.len(), "{local} of {}", later.len());
}
