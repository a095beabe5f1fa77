//! Permits: exact traces in the simulator, and the policies on running replicas.

use crate::objects::{Bank, BankAccount, BankAccountHandle, Courseware};
use crate::site::{Site, await_status};
use hamsaz::sim::{BareCores, Script};
use hamsaz::{CallOptions, Cluster, Error, Path, Policy, Replicated};
use hamsaz_objects::reference::ClassicalSet;
use std::time::Duration;

/// A bank with 100 in account 7, whose permit node 3 holds.
fn bank_held_by_node_3() -> Script<Bank> {
    let mut cluster = Script::new(Bank::default(), 3);
    let calls = Bank::calls();
    cluster.set_policy(&Policy::migrating());
    cluster.call(3, calls.deposit(7, 103));
    for expected in [Path::Ordered, Path::Ordered, Path::Permit] {
        let withdrawal = cluster.call(3, calls.withdraw(7, 1));
        assert_eq!(cluster.path(withdrawal), expected);
    }
    cluster.settle();
    cluster
}

/// A school with student 1 and courses 7 and 8, where node 3 may enrol by itself.
fn school_with_a_permit_at_node_3() -> Script<Courseware> {
    let mut cluster = Script::new(Courseware::default(), 3);
    let calls = Courseware::calls();
    for call in [calls.register(1), calls.add_course(7), calls.add_course(8)] {
        cluster.call(3, call);
    }
    cluster.settle();
    cluster.set_policy(&Policy::blocking_with([("enroll", 100), ("delete_course", 1)]));
    cluster.call(3, calls.enroll(1, 8));
    cluster.settle();
    assert_eq!(cluster.permits(1, 3), 1);
    cluster
}

#[test]
fn a_holder_that_is_cut_off_goes_on_and_holds_up_only_its_own_key() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    cluster.cut(3, [1, 2]);
    cluster.run(30);
    let own = cluster.call(3, calls.withdraw(7, 1));
    let same_key = cluster.call(1, calls.withdraw(7, 1));
    let other_key = cluster.call(1, calls.withdraw(8, 1));
    assert_eq!((cluster.path(own), cluster.path(other_key)), (Path::Permit, Path::Ordered));
    cluster.run(30);
    assert_eq!(cluster.outcome(same_key), "waiting");
    cluster.settle();
    assert_eq!(cluster.path(same_key), Path::Recall);
}

#[test]
fn a_withdrawal_under_a_permit_is_logged_before_a_conflicting_request_is_judged() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    cluster.cut(3, [1, 2]);
    let local = cluster.call(3, calls.withdraw(7, 60));
    let request = cluster.call(2, calls.withdraw(7, 60));
    cluster.run(5);
    assert_eq!((cluster.outcome(local), cluster.log_position(local)), ("accepted", None));
    cluster.heal();
    assert_eq!(cluster.answer(request), "rejected");
    assert!(cluster.log_position(local).is_some());
    cluster.settle();
}

#[test]
fn a_replica_that_released_a_permit_and_crashed_does_not_use_it() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    cluster.call(3, calls.deposit(8, 10));
    for _ in 0..3 {
        let withdrawal = cluster.call(3, calls.withdraw(8, 1));
        cluster.answer(withdrawal);
    }
    // Node 3 reads the recall in the log, but its release cannot get there.
    cluster.cut_gossip(3, [1, 2]);
    let request = cluster.call(1, calls.withdraw(7, 60));
    cluster.run(5);
    cluster.crash(3);
    cluster.restart(3);
    cluster.run(15);
    assert_eq!((cluster.permits(3, 3), cluster.outcome(request)), (2, "waiting"));
    let other_key = cluster.call(3, calls.withdraw(8, 1));
    assert_eq!(cluster.path(other_key), Path::Permit, "it trusts its permits again");
    let again = cluster.call(3, calls.withdraw(7, 60));
    cluster.run(5);
    assert_eq!(cluster.outcome(again), "waiting");
    cluster.heal();
    assert_eq!((cluster.answer(request), cluster.answer(again)), ("accepted", "rejected"));
    cluster.settle();
}

#[test]
fn a_restarted_replica_uses_its_permit_only_once_it_has_checked_the_log() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    cluster.crash(3);
    cluster.cut(3, [1, 2]);
    cluster.restart(3);
    let early = cluster.call(3, calls.withdraw(7, 1));
    cluster.run(5);
    assert_eq!(cluster.outcome(early), "waiting");
    cluster.settle();
    let later = cluster.call(3, calls.withdraw(7, 1));
    assert_eq!(cluster.path(later), Path::Permit);
}

#[test]
fn an_evicted_replicas_enrolment_that_reached_one_survivor_is_logged_before_the_delete() {
    let mut cluster = school_with_a_permit_at_node_3();
    let calls = Courseware::calls();
    cluster.cut(3, [1]);
    let enroll = cluster.call(3, calls.enroll(1, 7));
    let delete = cluster.call(1, calls.delete_course(7));
    cluster.run_until(|cluster| cluster.shows(2, enroll));
    cluster.destroy(3);
    cluster.remove(1, 3);
    cluster.run_until(|cluster| cluster.knows_removed(1, 3));
    assert_eq!((cluster.log_position(enroll), cluster.outcome(delete)), (None, "waiting"));
    assert_eq!(cluster.answer(delete), "rejected");
    cluster.settle();
}

#[test]
fn an_evicted_replicas_enrolment_that_reached_nobody_gives_way_to_the_delete() {
    let mut cluster = school_with_a_permit_at_node_3();
    let calls = Courseware::calls();
    cluster.cut(3, [1, 2]);
    let enroll = cluster.call(3, calls.enroll(1, 7));
    let delete = cluster.call(1, calls.delete_course(7));
    cluster.remove(1, 3);
    assert_eq!((cluster.answer(enroll), cluster.answer(delete)), ("accepted", "accepted"));
    cluster.heal();
    cluster.run_until(|cluster| cluster.handed_back(3, enroll));
    cluster.settle();
}

#[test]
fn a_holder_that_meets_its_recall_in_a_snapshot_still_releases() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    cluster.cut(3, [1, 2]);
    let request = cluster.call(1, calls.withdraw(7, 1));
    for _ in 0..60 {
        cluster.call(1, calls.deposit(8, 1));
        cluster.run(1);
    }
    cluster.heal();
    assert_eq!(cluster.path(request), Path::Recall);
    assert_eq!(cluster.snapshots_installed(), 1);
    cluster.settle();
}

#[test]
fn a_holder_makes_no_local_call_that_conflicts_with_its_own_undecided_request() {
    let mut cluster = school_with_a_permit_at_node_3();
    let calls = Courseware::calls();
    let delete = cluster.call(3, calls.delete_course(7));
    let same_course = cluster.call(3, calls.enroll(1, 7));
    let other_course = cluster.call(3, calls.enroll(1, 8));
    assert_eq!(cluster.path(other_course), Path::Permit);
    assert_eq!(cluster.outcome(same_course), "waiting");
    assert_eq!((cluster.answer(delete), cluster.answer(same_course)), ("accepted", "rejected"));
    assert_eq!(cluster.path(same_course), Path::Permit, "its own request recalled nothing");
    cluster.settle();
}

#[test]
fn while_a_delete_waits_the_other_courses_get_permits_that_it_does_not_recall() {
    let mut cluster = school_with_a_permit_at_node_3();
    let calls = Courseware::calls();
    cluster.cut(3, [1, 2]);
    let delete = cluster.call(1, calls.delete_course(7));
    cluster.run(2);
    for expected in [Path::Ordered, Path::Permit] {
        let enroll = cluster.call(2, calls.enroll(1, 8));
        assert_eq!(cluster.path(enroll), expected);
    }
    let same_course = cluster.call(2, calls.enroll(1, 7));
    assert_eq!((cluster.path(same_course), cluster.permits(2, 2)), (Path::Ordered, 1));
    let conflicting = cluster.call(1, calls.delete_course(8));
    cluster.settle();
    assert_eq!([delete, conflicting].map(|made| cluster.outcome(made)), ["rejected"; 2]);
    assert_eq!(cluster.permits(2, 2), 0);
}

#[test]
fn a_key_that_replicas_take_in_turns_stops_moving() {
    let mut cluster = bank_held_by_node_3();
    let calls = Bank::calls();
    let mut recalls = 0;
    for turn in 0..90 {
        let withdrawal = cluster.call(turn / 3 % 3 + 1, calls.withdraw(7, 1));
        recalls += usize::from(cluster.path(withdrawal) == Path::Recall);
    }
    assert_eq!(recalls, 1, "one permit that was hardly used is the last");
}

/// The paths of one withdrawal from account 7 at each of these nodes in turn.
fn paths<const N: usize>(cluster: &mut Script<Bank>, nodes: [u64; N]) -> [Path; N] {
    nodes.map(|node| {
        let withdrawal = cluster.call(node, Bank::calls().withdraw(7, 1));
        let path = cluster.path(withdrawal);
        cluster.settle();
        path
    })
}

#[test]
fn a_key_goes_straight_home_after_a_visit_and_moves_when_its_home_stops_using_it() {
    use Path::{Ordered, Permit, Recall};
    let mut cluster = bank_held_by_node_3();
    assert_eq!(paths(&mut cluster, [3; 20]), [Permit; 20]);
    assert_eq!(paths(&mut cluster, [1, 3, 2, 3]), [Recall, Permit, Recall, Permit]);
    assert_eq!(paths(&mut cluster, [1, 1, 1, 1]), [Recall, Recall, Ordered, Permit]);
}

#[test]
fn what_a_cluster_keeps_for_permits_stops_growing_over_two_million_keys() {
    const BATCH: u32 = 4000;
    let mut cluster = BareCores::new(ClassicalSet::default(), 1);
    cluster.set_policy(&Policy::migrating());
    // Removing what is not there leaves the state empty, so the snapshot is all bookkeeping.
    let mut use_keys = |keys: std::ops::Range<u32>, times| {
        for first in keys.step_by(BATCH as usize) {
            for _ in 0..times {
                for key in first..first + BATCH {
                    cluster.call(0, ClassicalSet::calls().remove(key.into()));
                }
                assert_eq!(cluster.settle(), BATCH as usize);
                assert!(cluster.permits(0) <= 16_384);
            }
        }
        (cluster.permits(0), cluster.snapshot_bytes())
    };
    let (permits, _) = use_keys(0..40_000, 2);
    assert!(permits >= 14_000, "{permits}");
    let (_, early) = use_keys(40_000..400_000, 1);
    let (_, late) = use_keys(400_000..2_000_000, 1);
    assert!(late < early * 11 / 10 && late < 2 << 20, "{early} and then {late} bytes");
}

async fn withdraw(bank: &BankAccountHandle) -> Path {
    let (result, path) = bank
        .control()
        .call_with_path(BankAccount::calls().withdraw(1.into()), CallOptions::new())
        .await;
    result.map(|()| path.unwrap()).unwrap()
}

#[tokio::test]
async fn the_blocking_policy_favours_the_updates_that_were_called_most() {
    let [a, b] = Cluster::local(Courseware::default()).await.unwrap();
    let in_force = async |policy| {
        a.control().set_policy(policy).await?;
        a.control().status().await.map(|status| status.policy)
    };
    for _ in 0..5 {
        b.delete_course(7).await.unwrap();
    }
    assert_eq!(
        in_force(Policy::blocking()).await.unwrap(),
        "blocking, with permits for [delete_course]"
    );
    let given = in_force(Policy::blocking_with([("enroll", 9)])).await.unwrap();
    assert_eq!(given, "blocking, with permits for [add_course, enroll]");
    let misspelt = in_force(Policy::blocking_with([("enrol", 9)])).await.unwrap_err();
    assert!(misspelt.to_string().contains("there is no update named `enrol`"), "{misspelt}");

    for (policy, expected) in
        [(Policy::strong(), Path::Ordered), (Policy::non_blocking(), Path::Free)]
    {
        in_force(policy).await.unwrap();
        let answer =
            a.control().call_with_path(Courseware::calls().register(1), CallOptions::new()).await;
        assert_eq!(answer, (Ok(()), Some(expected)));
    }
}

#[tokio::test]
async fn a_replica_holds_a_bounded_number_of_permits_however_many_keys_it_uses() {
    let [bank] = Cluster::local(Bank::default()).await.unwrap();
    bank.control().set_policy(Policy::migrating()).await.unwrap();
    let mut most = 0;
    for first in (0..24_000).step_by(2000) {
        for _ in 0..2 {
            let calls = (first..first + 2000).map(|account| (bank.clone(), account));
            let calls = calls.map(|(bank, account)| async move { bank.withdraw(account, 1).await });
            calls.collect::<tokio::task::JoinSet<_>>().join_all().await;
        }
        most = most.max(bank.control().status().await.unwrap().members[0].permits);
    }
    assert!((14_000..=16_384).contains(&most), "{most}");
}

/// Three durable nodes, of which the third has died with the account's permit.
async fn bank_with_a_dead_holder(
    site: &Site,
    tune: fn(hamsaz::Config) -> hamsaz::Config,
) -> [BankAccountHandle; 2] {
    let [a, b, c] = site.three::<BankAccount>(tune).await;
    c.deposit(100.into()).await.unwrap();
    c.control().set_policy(Policy::migrating()).await.unwrap();
    while withdraw(&c).await != Path::Permit {}
    await_status(a.control(), |status| status.members[2].permits == 1).await;
    [a, b]
}

#[tokio::test]
async fn a_dead_holder_is_named_and_its_removal_frees_its_permits() {
    let site = Site::new();
    let [a, b] = bank_with_a_dead_holder(&site, |config| config).await;
    await_status(a.control(), |status| status.leader.is_some_and(|leader| leader != 3)).await;
    let stuck =
        a.control().with_timeout(Duration::from_secs(1)).withdraw(1.into()).await.unwrap_err();
    assert!(matches!(stuck, Error::Unknown { .. }), "{stuck}");
    assert!(stuck.to_string().contains("permits must first come back from node 3"), "{stuck}");
    b.control().remove_node(3).await.unwrap();
    assert_eq!(withdraw(&b).await, Path::Ordered);
}

#[tokio::test]
async fn a_leader_that_may_evict_removes_a_dead_holder_by_itself() {
    let site = Site::new();
    let [a, _b] =
        bank_with_a_dead_holder(&site, |config| config.evict_after(Duration::from_secs(1))).await;
    assert_eq!(withdraw(&a).await, Path::Recall);
    assert_eq!(a.control().status().await.unwrap().members.len(), 2);
}

#[tokio::test]
async fn a_holder_that_shuts_down_gives_its_permits_back() {
    let [a, _, c] = Cluster::local(BankAccount { balance: 100.into() }).await.unwrap();
    c.control().set_policy(Policy::migrating()).await.unwrap();
    while withdraw(&c).await != Path::Permit {}
    c.control().shutdown().await;
    assert_eq!(withdraw(&a).await, Path::Ordered);
}
