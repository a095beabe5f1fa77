//! Exact sequences of calls and faults, each of which breaks some simpler protocol.
//!
//! Node 1 leads at the start. The simulator's own checks run at every step.

use crate::objects::{BankAccount, Byte, Courseware, Forum};
use hamsaz::Replicated;
use hamsaz::sim::Script;

#[test]
fn an_add_at_a_replica_that_has_missed_a_delete_is_judged_after_it() {
    let mut cluster = Script::new(Courseware::default(), 3);
    let calls = Courseware::calls();
    for call in [calls.register(1), calls.add_course(7)] {
        let made = cluster.call(1, call);
        assert_eq!(cluster.answer(made), "accepted");
    }
    cluster.settle();
    cluster.cut(3, [1, 2]);
    let delete = cluster.call(1, calls.delete_course(7));
    assert_eq!(cluster.answer(delete), "accepted");
    let enroll = cluster.call(3, calls.enroll(1, 7));
    cluster.run(30);
    assert!(!cluster.shows(3, delete));
    assert_eq!(cluster.outcome(enroll), "waiting");
    cluster.heal();
    assert_eq!(cluster.answer(enroll), "rejected");
    cluster.settle();
}

#[test]
fn a_withdrawal_that_only_an_unlogged_deposit_covers_is_rejected_everywhere() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let calls = BankAccount::calls();
    cluster.cut(3, [1]);
    let deposit = cluster.call(3, calls.deposit(10.into()));
    let withdrawal = cluster.call(1, calls.withdraw(10.into()));
    cluster.run_until(|cluster| cluster.shows(2, deposit));
    assert_eq!(cluster.answer(withdrawal), "rejected");
    cluster.run(1);
    assert_eq!(cluster.log_position(deposit), None, "node 2 applied the verdict on top of it");
    cluster.settle();
    assert!((1..=3).all(|node| cluster.state(node).balance == 10));
}

#[test]
fn a_withdrawal_is_judged_after_the_deposits_that_its_caller_saw() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let calls = BankAccount::calls();
    cluster.cut(3, [1]);
    let deposit = cluster.call(3, calls.deposit(10.into()));
    cluster.run_until(|cluster| cluster.shows(2, deposit));
    cluster.destroy(3);
    let withdrawal = cluster.call(2, calls.withdraw(10.into()));
    assert_eq!(cluster.answer(withdrawal), "accepted");
}

#[test]
fn the_log_does_not_wedge_when_a_leader_dies_with_a_call_that_its_entry_needs() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let calls = BankAccount::calls();
    cluster.cut(1, [2, 3]);
    let deposit = cluster.call(1, calls.deposit(10.into()));
    assert_eq!(cluster.answer(deposit), "accepted");
    let withdrawal = cluster.call(1, calls.withdraw(10.into()));
    cluster.run(1);
    cluster.crash(1);
    cluster.call(2, calls.deposit(3.into()));
    let later = cluster.call(2, calls.withdraw(3.into()));
    assert_eq!(cluster.answer(later), "accepted");
    cluster.settle();
    assert!(cluster.log_position(deposit).unwrap() < cluster.log_position(withdrawal).unwrap());
}

#[test]
fn a_removed_replicas_call_that_reached_one_survivor_is_logged() {
    let mut cluster = Script::new(Forum::default(), 3);
    cluster.cut(3, [1]);
    let open = cluster.call(3, Forum::calls().open(7));
    cluster.run_until(|cluster| cluster.shows(2, open));
    cluster.destroy(3);
    let post = cluster.call(2, Forum::calls().post(7, "first".into()));
    cluster.remove(1, 3);
    cluster.run_until(|cluster| cluster.knows_removed(1, 3));
    assert_eq!(cluster.log_position(open), None, "the fence comes first");
    cluster.settle();
    assert!(cluster.log_position(open).unwrap() < cluster.log_position(post).unwrap());
}

#[test]
fn a_call_that_reaches_a_survivor_after_its_fence_is_not_applied_from_gossip() {
    let mut cluster = Script::new(BankAccount::default(), 5);
    // Node 4 holds the fence open, and the leader never hears of the call.
    cluster.crash(4);
    cluster.cut(5, [1, 2, 3]);
    cluster.remove(1, 5);
    cluster.run_until(|cluster| cluster.knows_removed(2, 5));
    cluster.run(2);
    cluster.heal();
    cluster.cut(5, [1, 3]);
    cluster.cut(2, [1, 3]);
    let late = cluster.call(5, BankAccount::calls().deposit(10.into()));
    cluster.run(8);
    assert_eq!(cluster.outcome(late), "accepted");
    assert!(!cluster.shows(2, late));
    // It did arrive: once node 2 can relay it, it is applied, from the log.
    cluster.destroy(5);
    cluster.heal();
    cluster.run_until(|cluster| cluster.shows(2, late));
    assert!(cluster.log_position(late).is_some());
    cluster.settle();
}

#[test]
fn a_live_replica_that_is_removed_stops_and_hands_back_its_lost_calls() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let calls = BankAccount::calls();
    cluster.cut_log(3, [1, 2]);
    let delivered = cluster.call(3, calls.deposit(1.into()));
    cluster.run(3);
    cluster.cut(3, [1, 2]);
    let lost = cluster.call(3, calls.deposit(10.into()));
    cluster.remove(1, 3);
    cluster.run(10);
    cluster.heal();
    cluster.run_until(|cluster| !cluster.is_running(3));
    assert!(cluster.handed_back(3, lost) && !cluster.handed_back(3, delivered));
    cluster.settle();
    assert_eq!(cluster.state(1).balance, 1);
}

#[test]
fn nobody_sees_a_call_whose_replica_crashed_before_the_sync() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    cluster.crash_at_next_sync(2);
    let deposit = cluster.call(2, BankAccount::calls().deposit(10.into()));
    assert_eq!(cluster.answer(deposit), "unknown");
    cluster.settle();
    assert!((1..=3).all(|node| !cluster.shows(node, deposit) && cluster.state(node).balance == 0));
}

#[test]
fn a_retry_elsewhere_after_the_leader_dies_has_one_effect_and_the_first_answer() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let calls = BankAccount::calls();
    cluster.call(1, calls.deposit(10.into()));
    let first = cluster.call_with_key(2, calls.withdraw(7.into()));
    cluster.run_until(|cluster| cluster.log_position(first).is_some());
    cluster.crash(1);
    cluster.crash(2);
    assert_eq!(cluster.outcome(first), "unknown");
    cluster.restart(2);
    let again = cluster.retry(3, first);
    assert_eq!(cluster.answer(again), "accepted", "run again, it would overdraw");
    cluster.settle();
    assert_eq!(cluster.state(3).balance, 3);
}

#[test]
fn of_two_deposits_into_a_byte_at_254_one_is_rejected() {
    let mut cluster = Script::new(Byte { value: 254 }, 3);
    let deposits = [2, 3].map(|node| cluster.call(node, Byte::calls().deposit(1)));
    assert_eq!(deposits.map(|deposit| cluster.answer(deposit)), ["accepted", "rejected"]);
    cluster.settle();
    assert_eq!(cluster.state(1).value, 255);
}

#[test]
fn a_replica_that_meets_a_fence_in_a_snapshot_still_acknowledges_it() {
    let mut cluster = Script::new(BankAccount::default(), 5);
    let calls = BankAccount::calls();
    cluster.crash(4);
    cluster.cut(5, 1..=4);
    cluster.remove(1, 5);
    for _ in 0..60 {
        cluster.call(1, calls.deposit(1.into()));
        cluster.run(1);
    }
    cluster.destroy(5);
    cluster.restart(4);
    cluster.run_until(|cluster| cluster.has_ended(1, 5));
    assert_eq!(cluster.snapshots_installed(), 1);
    cluster.settle();
}
