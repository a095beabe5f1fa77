//! Escrow: a stock that every replica spends at once.

use hamsaz::sim::{Bug, Check, Script, Simulation};
use hamsaz::{Cluster, Int, Path, Policy, Replicated};
use hamsaz_objects::escrow::{BoxOffice, Event, Pot, Wallet};

const EVENT: u32 = 7;

fn office(tickets: u8) -> BoxOffice {
    let mut office = BoxOffice::default();
    office.release(EVENT, tickets);
    office
}

/// An event with 100 tickets left, of which each node has a share of at least 25.
fn office_with_shares() -> Script<BoxOffice> {
    let mut cluster = Script::new(office(104), 3);
    for node in [1, 1, 2, 3] {
        assert_eq!(buy(&mut cluster, node, 1), ("accepted", Path::Ordered));
    }
    cluster.settle();
    cluster
}

fn buy(cluster: &mut Script<BoxOffice>, node: u64, tickets: u8) -> (&'static str, Path) {
    let made = cluster.call(node, BoxOffice::calls().buy(1, EVENT, tickets));
    (cluster.answer(made), cluster.path(made))
}

#[test]
fn replicas_that_are_all_cut_off_each_spend_their_share_and_no_more() {
    let mut cluster = office_with_shares();
    cluster.cut(1, [2, 3]);
    cluster.cut(2, [3]);
    let mut beyond = Vec::new();
    for node in 1..=3 {
        assert_eq!(buy(&mut cluster, node, 25), ("accepted", Path::Escrow));
        beyond.push(cluster.call(node, BoxOffice::calls().buy(1, EVENT, 10)));
    }
    cluster.run(5);
    assert!(beyond.iter().all(|&made| cluster.outcome(made) == "waiting"));
    cluster.settle();
    let mut answers: Vec<_> = beyond.iter().map(|&made| cluster.outcome(made)).collect();
    answers.sort_unstable();
    assert_eq!(answers, ["accepted", "accepted", "rejected"]);
    assert_eq!(cluster.state(2).events[&EVENT].left, 5);
}

#[test]
fn a_spend_within_the_unshared_rest_waits_for_no_holder() {
    let mut cluster = office_with_shares();
    assert_eq!(buy(&mut cluster, 1, 25), ("accepted", Path::Escrow));
    cluster.crash(3);
    assert_eq!(buy(&mut cluster, 1, 20), ("accepted", Path::Ordered));
}

#[test]
fn the_last_tickets_are_sold_wherever_their_shares_were() {
    let mut cluster = office_with_shares();
    assert_eq!(buy(&mut cluster, 2, 100), ("accepted", Path::Recall));
    assert_eq!(buy(&mut cluster, 3, 1), ("rejected", Path::Ordered));
}

#[test]
fn a_conflicting_call_recalls_every_share_of_its_key_alone() {
    let mut cluster = office_with_shares();
    let other = cluster.call(1, BoxOffice::calls().set_closed(0, true));
    assert_eq!(cluster.path(other), Path::Ordered);
    let own = cluster.call(1, BoxOffice::calls().set_closed(EVENT, true));
    assert_eq!(cluster.path(own), Path::Recall);
    cluster.settle();
    for node in 1..=3 {
        assert_eq!(buy(&mut cluster, node, 1), ("rejected", Path::Ordered));
    }
}

#[test]
fn a_restarted_replica_remembers_what_it_spent() {
    let mut cluster = office_with_shares();
    cluster.cut(3, [1, 2]);
    assert_eq!(buy(&mut cluster, 3, 20), ("accepted", Path::Escrow));
    cluster.crash(3);
    cluster.restart(3);
    cluster.settle();
    assert_eq!(buy(&mut cluster, 3, 5), ("accepted", Path::Escrow));
    assert_eq!(buy(&mut cluster, 3, 1), ("accepted", Path::Ordered));
}

#[test]
fn a_replica_that_holds_the_only_share_recalls_it_for_a_conflicting_call() {
    let mut cluster = Script::new(office(102), 3);
    for expected in [Path::Ordered, Path::Ordered, Path::Escrow] {
        assert_eq!(buy(&mut cluster, 1, 1), ("accepted", expected));
    }
    for _ in 0..10 {
        assert_eq!(buy(&mut cluster, 1, 1), ("accepted", Path::Escrow));
    }
    let close = cluster.call(1, BoxOffice::calls().set_closed(EVENT, true));
    assert_eq!(cluster.path(close), Path::Recall);
    cluster.settle();
    assert_eq!(cluster.permits(1, 1), 0, "a share does not return as a key does");
}

#[test]
fn a_rejected_spend_costs_nothing_of_the_share() {
    let mut cluster = office_with_shares();
    assert_eq!(buy(&mut cluster, 3, 0), ("rejected", Path::Escrow));
    assert_eq!(buy(&mut cluster, 3, 25), ("accepted", Path::Escrow));
}

#[test]
fn requests_that_waited_together_leave_no_share_beyond_what_they_spent() {
    let mut wallet = Wallet::default();
    wallet.balance = Int::new(100);
    let mut cluster = Script::new(wallet, 3);
    let calls = Wallet::calls();
    for (node, call) in [(1, calls.pay(1)), (3, calls.tip()), (3, calls.tip())] {
        let made = cluster.call(node, call);
        assert_eq!(cluster.answer(made), "accepted");
    }
    cluster.settle();
    cluster.cut(3, [1, 2]);
    for (node, pairs) in [(1, 1), (2, 1), (1, 45)] {
        let made = cluster.call(node, calls.pay(pairs));
        cluster.run(3);
        assert_eq!(cluster.outcome(made), "waiting");
    }
    cluster.settle();
    assert_eq!(cluster.state(2).balance, Int::new(2));

    let last = [1, 2].map(|node| cluster.call(node, calls.pay(1)));
    let mut answers = last.map(|made| cluster.answer(made));
    answers.sort_unstable();
    assert_eq!(answers, ["accepted", "rejected"]);
}

#[test]
fn the_share_of_a_removed_replica_returns_to_the_stock() {
    let mut cluster = office_with_shares();
    cluster.destroy(3);
    let all = cluster.call(1, BoxOffice::calls().buy(1, EVENT, 100));
    cluster.run(30);
    assert_eq!(cluster.outcome(all), "waiting");
    cluster.remove(1, 3);
    assert_eq!(cluster.answer(all), "accepted");
}

#[test]
fn the_strong_policy_takes_shares_back_and_grants_none() {
    let mut cluster = office_with_shares();
    cluster.set_policy(&Policy::strong());
    cluster.settle();
    for _ in 0..4 {
        assert_eq!(buy(&mut cluster, 2, 1), ("accepted", Path::Ordered));
    }
    assert_eq!(cluster.permits(1, 2), 0);
}

#[tokio::test]
async fn running_replicas_sell_every_ticket_once_and_most_of_them_locally() {
    let mut initial = office(0);
    initial.events.insert(EVENT, Event::with_tickets(3000));
    let cluster: [_; 3] = Cluster::local(initial).await.unwrap();
    let sell_out = async |node: usize| {
        let mut sold = 0;
        let mut local = 0;
        loop {
            let call = BoxOffice::calls().buy(1, EVENT, 1);
            let options = Default::default();
            match cluster[node].control().call_with_path(call, options).await {
                (Ok(()), path) => {
                    sold += 1;
                    local += u32::from(path == Some(Path::Escrow));
                }
                (Err(hamsaz::Error::Invariant { .. }), _) => return (sold, local),
                (Err(why), _) => panic!("{why}"),
            }
        }
    };
    let (a, b, c) = tokio::join!(sell_out(0), sell_out(1), sell_out(2));
    assert_eq!(a.0 + b.0 + c.0, 3000);
    assert!(a.1 + b.1 + c.1 > 2700, "{a:?} {b:?} {c:?}");
    let state = cluster[0].latest().await.unwrap();
    assert_eq!(state.events[&EVENT].left, Int::ZERO);
}

#[test]
fn the_simulator_finds_a_replica_that_overspends() {
    let violation = Simulation::new(Pot::default()).with_bug(Bug::NoShareLimit).check(0..300);
    assert_eq!(violation.unwrap_err().check, Check::Invariants);
}
