//! Computed keys in a cluster: commands, lines of an order, and the simulator's view of them.

use hamsaz::sim::{Bug, Check, Script, Simulation};
use hamsaz::{Int, Path, Policy, Replicated, replicated};
use hamsaz_core::plan::computed::{Access, Step};
use hamsaz_objects::keyed::{Command, Directory, Grocer, Line, Teller};
use std::collections::BTreeMap;

fn grocer(units: u8) -> Grocer {
    Grocer { stock: (0..4).map(|item| (item, Int::from(units))).collect() }
}

fn path_of(cluster: &mut Script<Teller>, node: u64, command: Command) -> Path {
    let made = cluster.call(node, Teller::calls().apply(command));
    cluster.path(made)
}

#[test]
fn a_command_is_free_ordered_or_under_a_permit_by_its_variant() {
    let mut cluster = Script::new(Teller::default(), 3);
    let withdrawal = Command::Withdraw { account: 7, amount: 0 };
    assert_eq!(path_of(&mut cluster, 2, Command::Ring), Path::Free);
    assert_eq!(path_of(&mut cluster, 2, withdrawal.clone()), Path::Ordered);
    cluster.set_policy(&Policy::migrating());
    for expected in [Path::Ordered, Path::Ordered, Path::Permit] {
        assert_eq!(path_of(&mut cluster, 2, withdrawal.clone()), expected);
    }
    assert_eq!(path_of(&mut cluster, 3, Command::Deposit { account: 7, amount: 1 }), Path::Ordered);
    assert_eq!(path_of(&mut cluster, 3, Command::Close { account: 7 }), Path::Recall);
    cluster.settle();
}

fn order(cluster: &mut Script<Grocer>, node: u64, lines: &[(u8, u8)]) -> (&'static str, Path) {
    let lines = lines.iter().map(|&(item, units)| Line { item, units }).collect();
    let made = cluster.call(node, Grocer::calls().order(lines));
    (cluster.answer(made), cluster.path(made))
}

#[test]
fn an_order_is_local_if_the_share_of_each_stock_covers_all_its_lines() {
    let mut cluster = Script::new(grocer(103), 3);
    for node in [1, 1, 2] {
        assert_eq!(order(&mut cluster, node, &[(0, 1), (1, 1)]), ("accepted", Path::Ordered));
    }
    cluster.settle();
    assert_eq!(order(&mut cluster, 2, &[(1, 10), (0, 5), (1, 10)]), ("accepted", Path::Escrow));
    // Each line would fit what is left of the share, and the two together do not.
    assert_eq!(order(&mut cluster, 2, &[(1, 4), (1, 4)]), ("accepted", Path::Ordered));
    assert_eq!(order(&mut cluster, 1, &[(0, 1), (2, 1)]), ("accepted", Path::Ordered));
    assert_eq!(order(&mut cluster, 3, &[(2, 1), (1, 72)]), ("accepted", Path::Recall));
    cluster.settle();
    assert_eq!(cluster.state(1).stock[&1], 0);
}

#[test]
fn computed_keys_keep_every_promise_under_faults() {
    Simulation::new(Teller::default()).check(0..60).unwrap();
    Simulation::new(Directory::default()).check(60..120).unwrap();
    Simulation::new(grocer(40)).check(120..150).unwrap();
}

#[test]
fn the_simulator_finds_a_wrong_computed_key() {
    let mut table = Teller::plan().table().clone();
    let apply = Teller::plan().id("apply");
    let mut computed = table.computed_keys(apply).unwrap().clone();
    // A withdrawal is keyed by a field of another variant, which it never has.
    for step in computed.keys.iter_mut().flat_map(|key| &mut key.steps) {
        if let Step::Read(part) = step
            && part.path == [Access::Variant(1), Access::Field(0)]
        {
            part.path[0] = Access::Variant(2);
        }
    }
    table.set_computed_keys(apply, computed);
    let violation = Simulation::new(Teller::default()).with_table(table).check(0..300).unwrap_err();
    assert!(matches!(violation.check, Check::Invariants | Check::Convergence), "{violation}");
}

/// It has just two stocks, so that short runs reach shares.
#[replicated]
#[derive(Clone, Debug)]
struct Kiosk {
    stock: BTreeMap<u8, Int>,
}

#[replicated]
impl Kiosk {
    #[invariant]
    fn never_oversold(&self) -> bool {
        self.stock.values().all(|left| *left >= 0)
    }

    #[escrow(for item in items, spend = 1, from = self.stock[&(item % 2)])]
    pub fn buy(&mut self, items: Vec<u8>) {
        for item in items {
            *self.stock.get_mut(&(item % 2)).unwrap() -= 1;
        }
    }
}

#[test]
fn the_simulator_finds_lines_that_pass_their_shares() {
    let sound = Simulation::new(Kiosk { stock: [(0, Int::from(12)), (1, Int::from(12))].into() });
    assert!(sound.check(0..100).unwrap().calls_from_shares > 0);
    assert_eq!(
        sound.with_bug(Bug::NoShareLimit).check(0..300).unwrap_err().check,
        Check::Invariants
    );
}
