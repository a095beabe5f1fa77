//! Permits for families of keys, the lending of single keys, and calls that fail fast.

use crate::objects::Bank;
use hamsaz::sim::{Bug, Made, Script, Simulation};
use hamsaz::{Call, CallOptions, Cause, Cluster, Error, Int, Path, Policy, Replicated, replicated};
use hamsaz_objects::keyed::{Command, Directory, Signup, Teller};
use hamsaz_runtime::object::Machine;
use hamsaz_runtime::object::keys::key_inputs;
use std::collections::BTreeMap;
use std::time::Duration;
use uuid::Uuid;

fn form(tenant: u8, name: &str) -> Signup {
    Signup { tenant, name: name.into(), seats: 1 }
}

fn sign_up(cluster: &mut Script<Directory>, node: u64, tenant: u8, name: &str) -> Made {
    cluster.call(node, Directory::calls().sign_up(form(tenant, name)))
}

fn outcome(
    cluster: &mut Script<Directory>,
    node: u64,
    tenant: u8,
    name: &str,
) -> (&'static str, Path) {
    let made = sign_up(cluster, node, tenant, name);
    (cluster.answer(made), cluster.path(made))
}

/// Node 2 is the home of tenant 2, and node 3 that of tenant 3.
fn directory_with_homes() -> Script<Directory> {
    let mut cluster = Script::new(Directory::default(), 3);
    cluster.set_policy(&Policy::families());
    for number in 0..16 {
        for node in [2, 3] {
            let name = format!("early {number}");
            assert_eq!(outcome(&mut cluster, node, node as u8, &name), ("accepted", Path::Ordered));
        }
    }
    cluster.settle();
    cluster
}

#[test]
fn a_name_that_was_never_seen_is_local_at_its_tenants_home_even_when_that_is_cut_off() {
    let mut cluster = directory_with_homes();
    cluster.cut(3, [1, 2]);
    cluster.run(30);
    assert_eq!(outcome(&mut cluster, 3, 3, "Ann"), ("accepted", Path::Permit));
    assert_eq!(outcome(&mut cluster, 3, 3, "ANN"), ("rejected", Path::Permit));
    assert_eq!(outcome(&mut cluster, 2, 2, "Ann"), ("accepted", Path::Permit));
    assert_eq!(outcome(&mut cluster, 1, 1, "Ann"), ("accepted", Path::Ordered));
    let visitor = sign_up(&mut cluster, 1, 3, "ann");
    cluster.run(10);
    assert_eq!(cluster.outcome(visitor), "waiting");
    cluster.heal();
    assert_eq!((cluster.answer(visitor), cluster.path(visitor)), ("rejected", Path::Recall));
    cluster.settle();
}

#[test]
fn a_visitor_borrows_one_key_and_the_rest_of_the_family_stays_in_use() {
    let mut cluster = directory_with_homes();
    // Node 3 reads the request in the log, but its loan cannot get there.
    cluster.cut_gossip(3, [1, 2]);
    let visitor = sign_up(&mut cluster, 2, 3, "ann");
    cluster.run(5);
    let same = sign_up(&mut cluster, 3, 3, "Ann");
    assert_eq!(outcome(&mut cluster, 3, 3, "bob"), ("accepted", Path::Permit));
    assert_eq!((cluster.outcome(visitor), cluster.outcome(same)), ("waiting", "waiting"));
    cluster.heal();
    assert_eq!((cluster.answer(visitor), cluster.answer(same)), ("accepted", "rejected"));
    assert_eq!(cluster.path(same), Path::Permit);
    cluster.settle();
}

#[test]
fn a_holder_that_lent_a_key_and_crashed_does_not_use_it() {
    let mut cluster = directory_with_homes();
    cluster.cut_gossip(3, [1, 2]);
    let visitor = sign_up(&mut cluster, 2, 3, "ann");
    cluster.run(5);
    cluster.crash(3);
    cluster.restart(3);
    cluster.run(15);
    assert_eq!(outcome(&mut cluster, 3, 3, "bob"), ("accepted", Path::Permit));
    let same = sign_up(&mut cluster, 3, 3, "Ann");
    cluster.heal();
    assert_eq!((cluster.answer(visitor), cluster.answer(same)), ("accepted", "rejected"));
    cluster.settle();
}

#[test]
fn a_key_that_a_visitor_keeps_using_is_lent_to_it_until_its_home_wants_it() {
    let mut cluster = directory_with_homes();
    for expected in [Path::Recall; 8].into_iter().chain([Path::Permit]) {
        assert_eq!(outcome(&mut cluster, 1, 3, "ann").1, expected);
    }
    assert_eq!(outcome(&mut cluster, 3, 3, "bob"), ("accepted", Path::Permit));
    assert_eq!(outcome(&mut cluster, 3, 3, "ann"), ("rejected", Path::Recall));
    cluster.settle();
}

#[test]
fn a_family_moves_to_the_node_that_now_uses_it() {
    let mut cluster = directory_with_homes();
    let paths: Vec<_> =
        (0..40).map(|it| outcome(&mut cluster, 1, 3, &format!("late {it}")).1).collect();
    assert_eq!((paths[0], paths[39]), (Path::Recall, Path::Permit));
    cluster.settle();
}

#[test]
fn removing_a_dead_holder_frees_its_families() {
    let mut cluster = directory_with_homes();
    cluster.destroy(3);
    let visitor = sign_up(&mut cluster, 2, 3, "ann");
    cluster.run(10);
    assert_eq!(cluster.outcome(visitor), "waiting");
    cluster.remove(1, 3);
    assert_eq!(cluster.answer(visitor), "accepted");
    cluster.settle();
}

#[test]
fn a_node_whose_ids_are_always_new_gets_all_of_them() {
    let mut cluster = Script::new(Bank::default(), 3);
    cluster.set_policy(&Policy::families());
    let mut path = |node, account| {
        let made = cluster.call(node, Bank::calls().withdraw(account, 0));
        cluster.path(made)
    };
    assert!((0..16).all(|account| path(2, account) == Path::Ordered));
    assert_eq!(
        (path(2, 100), path(3, 101), path(2, 102)),
        (Path::Permit, Path::Recall, Path::Permit)
    );
    cluster.settle();
}

#[test]
fn calls_that_each_need_the_others_permit_both_go_through() {
    let accounts = [(2, Int::from(50)), (3, Int::from(50))].into();
    let mut cluster = Script::new(Teller { accounts, ..Teller::default() }, 3);
    cluster.set_policy(&Policy::families());
    for expected in [Path::Ordered, Path::Ordered, Path::Permit] {
        for account in [2, 3] {
            let made = cluster.call(
                account.into(),
                Teller::calls().apply(Command::Withdraw { account, amount: 1 }),
            );
            assert_eq!(cluster.path(made), expected);
        }
    }
    let transfer = |from, to| Teller::calls().apply(Command::Transfer { from, to, amount: 40 });
    let crossed = [cluster.call(2, transfer(3, 2)), cluster.call(3, transfer(2, 3))];
    assert_eq!(crossed.map(|made| cluster.answer(made)), ["accepted"; 2]);

    let mut cluster = directory_with_homes();
    let crossed = [sign_up(&mut cluster, 2, 3, "ann"), sign_up(&mut cluster, 3, 2, "ann")];
    assert_eq!(crossed.map(|made| cluster.answer(made)), ["accepted"; 2]);
    cluster.settle();
}

/// It has just two keys, so that short runs reach families and loans.
#[replicated]
#[derive(Clone, Debug, Default)]
struct Queues {
    issued: BTreeMap<u8, Int>,
}

#[replicated]
impl Queues {
    pub fn take_number(&mut self, desk: u8) -> Int {
        let issued = self.issued.entry(desk % 2).or_default();
        *issued += 1;
        *issued
    }
}

#[test]
fn the_simulator_finds_a_holder_that_uses_a_key_which_it_has_lent() {
    let sound = || Simulation::new(Queues::default());
    sound().check(0..100).unwrap();
    let violation = sound().with_bug(Bug::NoPauseForLoan).check(0..300).unwrap_err();
    sound().run(violation.seed).expect("without the bug, that seed is clean");
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Cloakroom {
    coats: BTreeMap<Uuid, u8>,
    bags: BTreeMap<String, u8>,
}

#[replicated]
impl Cloakroom {
    pub fn hand_in(&mut self, size: u8) -> (Uuid, String) {
        let ticket = Uuid::new_v4();
        let label = format!("bag-{}", Uuid::now_v7());
        self.coats.insert(ticket, size);
        self.bags.insert(label.clone(), size);
        (ticket, label)
    }

    pub fn take_coat(&mut self, ticket: Uuid) {
        self.coats.remove(&ticket);
    }

    pub fn take_bag(&mut self, label: String) {
        self.bags.remove(&label);
    }
}

#[test]
fn the_key_of_a_fresh_id_is_the_id_that_the_call_goes_on_to_draw() {
    let plan = Cloakroom::plan();
    assert!(
        plan.is_keyed("hand_in", "take_coat") && plan.is_keyed("hand_in", "take_bag"),
        "{plan}"
    );
    let hand_in = Cloakroom::calls().hand_in(1);
    let stamped = [hand_in.arguments(), &[7; 24]].concat();
    let mut room = Cloakroom::default();
    let own = key_inputs(plan.table(), &room, hand_in.method(), &stamped).unwrap();
    let (ticket, label) = hand_in.answer(room.attempt(hand_in.method(), &stamped)).unwrap();
    let is_ordered = |other: Call<Cloakroom, ()>| {
        let theirs = key_inputs(plan.table(), &room, other.method(), other.arguments()).unwrap();
        plan.table().orders((hand_in.method(), &own), (other.method(), &theirs))
    };
    let calls = Cloakroom::calls();
    assert!(is_ordered(calls.take_coat(ticket)) && is_ordered(calls.take_bag(label)));
    assert!(
        !is_ordered(calls.take_coat(Uuid::nil())) && !is_ordered(calls.take_bag("bag-".into()))
    );
    hamsaz::verify::<Cloakroom>(&hamsaz::Samples::new());
    Simulation::new(Cloakroom::default()).check(0..30).unwrap();
}

#[test]
fn a_call_that_draws_its_ids_becomes_local() {
    let mut cluster = Script::new(Cloakroom::default(), 3);
    cluster.set_policy(&Policy::families());
    let mut path = |node, call: Call<Cloakroom, _>| {
        let made = cluster.call(node, call);
        cluster.path(made)
    };
    let paths: Vec<_> = (0..17).map(|_| path(2, Cloakroom::calls().hand_in(1))).collect();
    assert_eq!(paths[15..], [Path::Ordered, Path::Permit]);
    cluster.settle();
}

#[tokio::test]
async fn a_call_that_would_wait_for_a_silent_holder_can_fail_fast() {
    let [a, b, c] = Cluster::local(Directory::default()).await.unwrap();
    a.control().set_policy(Policy::families()).await.unwrap();
    for number in 0..20 {
        c.sign_up(form(3, &number.to_string())).await.unwrap();
    }
    c.flush().await.unwrap();
    b.latest().await.unwrap();
    c.control().disconnect().await;

    let options = CallOptions::new().fail_fast().timeout(Duration::from_millis(200));
    let control = b.control();
    let sign_up = |tenant, name| {
        control.call(Directory::calls().sign_up(form(tenant, name)), options.clone())
    };
    // Until the holder has been silent for long enough, a call waits as usual.
    let mut is_refused = false;
    for _ in 0..100 {
        is_refused = matches!(
            sign_up(3, "ann").await,
            Err(Error::Unavailable { cause: Cause::HolderSilent, .. })
        );
        if is_refused {
            break;
        }
    }
    assert!(is_refused);
    assert!(matches!(
        sign_up(3, "bob").await,
        Err(Error::Unavailable { cause: Cause::HolderSilent, .. })
    ));
    let patient = CallOptions::new().fail_fast();
    control.call(Directory::calls().sign_up(form(1, "bob")), patient).await.unwrap();

    c.control().reconnect().await;
    b.flush().await.unwrap();
    assert!(!b.latest().await.unwrap().users.contains_key(&(3, "bob".into())));
}
