//! Reordering objects under crashes, partitions and changes of membership.

use hamsaz::sim::{Script, Simulation};
use hamsaz::{CallId, CallOptions, Cluster, Config, Error, Node, Replicated, replicated};
use hamsaz_objects::reordered::*;

#[test]
fn every_mode_keeps_its_promises_in_the_simulator() {
    for coverage in [
        Simulation::new(AuctionSite::default()).check(0..40),
        Simulation::new(ListEditor::default()).check(40..80),
        Simulation::new(Purse::default()).check(80..120),
        Simulation::new(Store::default()).check(120..160),
        Simulation::new(Dashboard::default()).check(160..180),
        Simulation::new(Kitty::default()).check(180..220),
        Simulation::new(Shelf::default()).check(220..240),
    ] {
        let coverage = coverage.unwrap();
        assert!(coverage.reorderings > 0 && coverage.crashes > 0, "{coverage:?}");
    }
}

/// In this run the log's only voter asks for a permit while there is no room for waiting requests.
#[test]
fn a_request_that_is_turned_down_at_once_is_not_repeated_for_ever() {
    Simulation::new(Pile::default()).run(2656).unwrap();
}

#[test]
fn calls_are_settled_with_no_leader() {
    let mut cluster = Script::new(AddWins::default(), 3);
    cluster.cut_log(1, [2, 3]);
    cluster.cut_log(2, [3]);
    cluster.run(40);
    let add = cluster.call(1, AddWins::calls().add(1));
    let remove = cluster.call(2, AddWins::calls().remove(1));
    cluster.run(5);
    assert_eq!([add, remove].map(|call| cluster.fate(3, call)), ["kept"; 2]);
    cluster.settle();
}

#[tokio::test]
async fn an_outcome_is_learnt_after_a_restart_from_the_id_alone() {
    let directory = tempfile::tempdir().unwrap();
    let start = || Node::start(Config::new(1, directory.path()), Groceries::default());
    let node = start().await.unwrap();
    node.add("eggs", 6).await.unwrap();
    let id = node.bought("eggs", 2).await.unwrap().id().to_string();
    node.control().shutdown().await;
    let node = start().await.unwrap();
    assert_eq!(node.outcome(id.parse::<CallId<u8>>().unwrap()).await, Ok(4));
    assert!("1-0".parse::<CallId>().is_err());
    let plain = node.control().call(Groceries::calls().delete("eggs"), CallOptions::new()).await;
    assert!(matches!(plain, Err(Error::Argument { .. })));
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Notepad(u8);

#[replicated(order = search, max_tail = 3)]
impl Notepad {
    pub fn write(&mut self, value: u8) {
        self.0 = value;
    }
}

#[tokio::test]
async fn past_max_tail_calls_are_refused_until_some_are_settled() {
    let [a, _b] = Cluster::local(Notepad::default()).await.unwrap();
    a.control().disconnect().await;
    let receipts = [a.write(1).await, a.write(2).await, a.write(3).await];
    assert!(a.write(4).await.unwrap_err().to_string().contains("`max_tail` calls are unsettled"));
    a.control().reconnect().await;
    receipts[2].as_ref().unwrap().settled().await.unwrap();
    a.write(4).await.unwrap();
}
