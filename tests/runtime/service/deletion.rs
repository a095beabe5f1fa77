//! Deleting objects.

use super::office::{Notice, Office};
use super::{assert_cause, await_status, client_of, found, host, offices, three, types};
use crate::site::{Site, start};
use hamsaz::{CallOptions, Cause, Change, Cluster, Config, Error, Node, Policy, Replicated};
use hamsaz_objects::bank::Bank;
use hamsaz_objects::versions::Board;
use std::time::{Duration, Instant, SystemTime};

#[tokio::test]
async fn old_handles_end_with_an_error_and_the_name_starts_anew() {
    let [a, b, c] = Cluster::host(types()).await.unwrap();
    let old = b.open("office", Office::default()).await.unwrap();
    let board = b.open("board", Board::default()).await.unwrap();
    let mut changes = old.control().watch();
    assert!(matches!(changes.next().await, Some(Change::State(_))));
    let mut consumer = old.control().events("mailer").await.unwrap();
    old.remind(SystemTime::now() + Duration::from_secs(3600), vec![1]).await.unwrap();
    board.pin(1, 1).await.unwrap();
    old.flush().await.unwrap();

    let (deleted, waiting) = tokio::join!(a.delete("office"), consumer.next());
    assert!(deleted.unwrap() && a.delete("board").await.unwrap());
    assert_cause(waiting, Cause::Deleted);
    assert_cause(old.pay_in(1).await, Cause::Deleted);
    assert_cause(old.pay_out(0).await, Cause::Deleted);
    assert_cause(old.latest().await, Cause::Deleted);
    assert_cause(old.control().set_policy(Policy::strong()).await, Cause::Deleted);
    assert_cause(old.control().events("mailer").await, Cause::Deleted);
    assert_cause(board.pin(1, 2).await, Cause::Deleted);
    while changes.next().await.is_some() {}
    assert!(!c.delete("office").await.unwrap() && c.objects().await.unwrap().is_empty());
    assert_eq!(offices(&c.status().await.unwrap()).timers, 0);

    let new = c.open("office", Bank::default()).await.unwrap();
    new.deposit(1, 1).await.unwrap();
    assert_cause(old.pay_in(1).await, Cause::Deleted);
}

#[tokio::test]
async fn a_cut_off_nodes_calls_reach_no_successor_and_their_events_are_kept() {
    let site = Site::new();
    let tune = |config: Config| config.snapshot_after_bytes(4096);
    let [a, b, c] = three(&site, tune).await;
    let office = c.open("office", Office::default()).await.unwrap();
    let bank = c.open("bank", Bank::default()).await.unwrap();
    c.disconnect().await;
    office.pay_in(5).await.unwrap();
    office.remind(SystemTime::UNIX_EPOCH, vec![1]).await.unwrap();
    bank.deposit(1, 5).await.unwrap();
    assert!(a.delete("office").await.unwrap() && a.delete("bank").await.unwrap());
    let successor = a.open("bank", Bank::default()).await.unwrap();
    for _ in 0..200 {
        successor.withdraw(2, 0).await.unwrap();
    }
    b.shutdown().await;
    let b = host(tune(site.config(2, &super::ALL))).await;
    assert_eq!(b.status().await.unwrap().deletions_pending, 1);

    c.reconnect().await;
    let mut mailer = b.events_of::<Office>("mailer").await.unwrap();
    let event = mailer.next().await.unwrap();
    assert_eq!(
        (event.object(), event.value()),
        ("office", &Notice::Paid { amount: 5, balance: 5.into() })
    );
    for node in [&a, &b, &c] {
        let status =
            await_status(node, |it| it.deletions_pending == 0 && offices(it).events == 1).await;
        assert_eq!(offices(&status).timers, 0);
        assert!(found::<Bank>(node, "bank").await.latest().await.unwrap().accounts.keys().eq(&[2]));
    }
    assert_cause(bank.deposit(1, 1).await, Cause::Deleted);
}

#[tokio::test]
async fn a_creation_that_reaches_the_log_late_brings_no_object_back() {
    let nodes: [Node; 3] = Cluster::host(types()).await.unwrap();
    let leader =
        await_status(&nodes[0], |it| it.leader.is_some()).await.leader.unwrap() as usize - 1;
    let [leader, follower] = [leader, (leader + 1) % 3].map(|it| &nodes[it]);
    follower.open("office", Office::default()).await.unwrap();
    follower.disconnect().await;
    // It still knows a leader, so this goes into its stream.
    let unanswered =
        follower.with_timeout(Duration::from_millis(100)).open("bank", Bank::default()).await;
    assert!(matches!(unanswered, Err(Error::Unknown { .. })));
    leader.open("bank", Bank::default()).await.unwrap();
    assert!(leader.delete("bank").await.unwrap());
    follower.reconnect().await;
    follower.flush().await.unwrap();
    assert!(leader.find::<Bank>("bank").await.unwrap().is_none());
    follower.open("bank", Bank::default()).await.unwrap();
}

#[tokio::test]
async fn calls_that_wait_for_a_silent_holder_end_with_the_deletion() {
    let [a, _b, c] = Cluster::host(types()).await.unwrap();
    let held = c.open("bank", Bank::default()).await.unwrap();
    let other = a.open("other", Bank::default()).await.unwrap();
    held.control().set_policy(Policy::migrating()).await.unwrap();
    while c.status().await.unwrap().members[2].permits == 0 {
        held.withdraw(1, 0).await.unwrap();
    }
    c.disconnect().await;
    let a = a.with_timeout(Duration::from_secs(30));
    let bank = found::<Bank>(&a, "bank").await;
    bank.latest().await.unwrap();
    let mut transfer = a.atomic();
    transfer.add(&other, Bank::calls().deposit(1, 9));
    transfer.add(&bank, Bank::calls().withdraw(1, 0));
    let (single, atomic, _) =
        tokio::join!(bank.withdraw(1, 0), transfer.call(CallOptions::new()), async {
            await_status(&a, |it| it.calls_awaiting_permits == 3).await;
            a.delete("bank").await.unwrap()
        });
    assert_cause(single, Cause::Deleted);
    assert_cause(atomic.map_err(|it| it.into_error::<()>()), Cause::Deleted);
    assert_eq!(a.status().await.unwrap().calls_awaiting_permits, 0);
    assert!(other.latest().await.unwrap().accounts.is_empty());
    c.reconnect().await;
    assert_cause(held.latest().await, Cause::Deleted);
}

#[tokio::test]
async fn clients_delete_and_learn_of_deletions_also_after_a_reconnect() {
    let site = Site::new();
    let [a, _b, _c] = three(&site, |it| it).await;
    for follows in [true, false] {
        let client = client_of(&site).follow(follows).connect_node(types()).await.unwrap();
        let mut handles = Vec::new();
        for name in ["first", "second", "kept"] {
            handles.push(client.open(name, Bank::default()).await.unwrap());
        }
        assert!(client.delete("first").await.unwrap());
        client.disconnect().await;
        assert!(a.delete("second").await.unwrap());
        client.reconnect().await;
        for deleted in &handles[..2] {
            assert_cause(deleted.latest().await, Cause::Deleted);
            assert_cause(deleted.deposit(1, 1).await, Cause::Deleted);
            assert!(deleted.control().watch().next().await.is_none());
        }
        handles[2].deposit(follows.into(), 1).await.unwrap();
        assert_eq!(handles[2].latest().await.unwrap().accounts[&follows.into()], 1);
    }
}

#[tokio::test]
async fn a_deletion_frees_the_disk_and_its_id_is_not_used_again_after_a_restart() {
    let site = Site::new();
    let config = || site.alone().tick(Duration::from_millis(5)).snapshot_after_bytes(64 << 10);
    let snapshot_bytes = || -> u64 {
        let files = std::fs::read_dir(site.path("1")).unwrap().flatten();
        let segments = files.filter(|it| it.file_name().to_string_lossy().contains("snapshot"));
        segments.filter_map(|it| it.metadata().ok()).map(|it| it.len()).sum()
    };
    let await_disk = async |reached: fn(u64) -> bool| {
        let started = Instant::now();
        while !reached(snapshot_bytes()) {
            assert!(started.elapsed() < Duration::from_secs(30), "{}", snapshot_bytes());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    let node = host(config()).await;
    let large = Bank { accounts: (0..50_000).map(|id| (id, id.into())).collect() };
    let key = || CallOptions::new().object_idempotency_key("once");
    let bank = node.open("bank", large).await.unwrap();
    bank.control().call(Bank::calls().deposit(1, 1), key()).await.unwrap();
    await_disk(|bytes| bytes > 200_000).await;
    node.delete("bank").await.unwrap();
    await_disk(|bytes| bytes < 10_000).await;
    node.shutdown().await;

    let bank = host(config()).await.open("bank", Bank::default()).await.unwrap();
    bank.control().call(Bank::calls().deposit(1, 1), key()).await.unwrap();
    assert_eq!(bank.read().accounts[&1], 1);
}

#[tokio::test]
async fn the_object_that_a_node_starts_with_cannot_be_deleted() {
    let site = Site::new();
    let bank = start::<Bank>(site.alone()).await;
    assert_cause(bank.control().delete("main").await, Cause::Invalid);
    bank.control().shutdown().await;
    assert_cause(host(site.alone()).await.delete("main").await, Cause::Invalid);
}
