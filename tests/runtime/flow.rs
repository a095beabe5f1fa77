//! Slow links, slow updates, and cuts that leave some members in touch.
//!
//! Node 1 leads at the start. The simulator's own checks run at every step.

use crate::objects::BankAccount;
use hamsaz::Replicated;
use hamsaz::sim::{Made, Script};

type Cluster = Script<BankAccount>;

fn deposits(cluster: &mut Cluster, node: u64, count: usize) -> Made {
    let deposit = |_| {
        let made = cluster.call(node, BankAccount::calls().deposit(1.into()));
        cluster.run(1);
        made
    };
    Vec::from_iter((0..count).map(deposit))[count - 1]
}

#[test]
fn a_node_that_is_cut_off_from_the_leader_alone_shows_the_free_calls_of_the_others() {
    // The larger count is more than the log keeps, and so takes a snapshot.
    for (missed, snapshots) in [(1, 0), (60, 1)] {
        let mut cluster = Script::new(BankAccount::default(), 3);
        cluster.cut(3, [1, 2]);
        deposits(&mut cluster, 2, missed);
        cluster.run(30);
        cluster.heal();
        cluster.cut(3, [1]);
        let theirs = deposits(&mut cluster, 2, 5);
        let own = deposits(&mut cluster, 3, 5);
        cluster.run_until(|it| it.shows(3, theirs) && it.shows(1, own));
        assert_eq!(cluster.snapshots_installed(), snapshots);
        cluster.settle();
    }
}

#[test]
fn a_slow_link_carries_no_more_than_a_fast_one_and_costs_no_election() {
    // Node 3 catches up by entries, by a snapshot, and has a backlog of its own for the leader.
    for (origin, count, receiver) in [(2, 8, 3), (2, 60, 3), (3, 30, 1)] {
        let bytes_at = |bytes_per_tick| {
            let mut cluster = Script::new(BankAccount::default(), 3);
            let term = cluster.term(1);
            cluster.cut(3, [1, 2]);
            let last = deposits(&mut cluster, origin, count);
            cluster.run(3);
            cluster.throttle(bytes_per_tick);
            let before = cluster.data_bytes(receiver);
            cluster.heal();
            cluster.cut(3, [2]);
            cluster.run_until(|it| it.shows(receiver, last));
            assert_eq!(cluster.term(1), term);
            cluster.data_bytes(receiver) - before
        };
        assert_eq!(bytes_at(12), bytes_at(1 << 20), "{count} calls at node {origin}");
    }
}

#[test]
fn a_burst_of_the_leaders_own_calls_does_not_cross_a_link_twice() {
    let bytes_of_burst = |has_gossip: bool| {
        let mut cluster = Script::new(BankAccount::default(), 2);
        if !has_gossip {
            cluster.cut_gossip(1, [2]);
        }
        let before = cluster.data_bytes(2);
        let deposit = |_| cluster.call(1, BankAccount::calls().deposit(1.into()));
        let burst = Vec::from_iter((0..1000).map(deposit));
        cluster.run_until(|it| it.shows(2, burst[999]) && it.log_position(burst[999]).is_some());
        cluster.data_bytes(2) - before
    };
    assert_eq!(bytes_of_burst(true), bytes_of_burst(false));
}

#[test]
fn a_slow_update_costs_no_election() {
    let mut cluster = Script::new(BankAccount::default(), 3);
    let term = cluster.term(1);
    for busy in [&[1][..], &[2, 3]] {
        busy.iter().for_each(|&node| cluster.keep_busy(node, 60));
        cluster.run(100);
        assert_eq!([1, 2, 3].map(|node| cluster.term(node)), [term; 3]);
    }
}
