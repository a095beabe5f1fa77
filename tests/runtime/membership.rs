//! Nodes that join and leave, and backups.

use crate::objects::{BankAccount, Forum};
use crate::site::{Site, await_status, refusal, start};
use hamsaz::{CallOptions, Replicated, Status, StopCause};
use std::fs;
use std::time::Duration;

fn voters(status: &Status) -> Vec<u64> {
    status.members.iter().filter(|member| member.votes).map(|member| member.id).collect()
}

#[tokio::test]
async fn one_node_grows_to_three_by_a_snapshot_of_many_pieces_and_then_leaves() {
    let site = Site::new();
    let first = start::<Forum>(site.config(1, &[])).await;
    for topic in 0..5 {
        first.open(topic).await.unwrap();
        first.post(topic, "x".repeat(1_000_000)).await.unwrap();
    }
    let second = start::<Forum>(site.config(2, &[1]).join(true)).await;
    let early = second.control().with_timeout(Duration::from_millis(50)).open(9).await.unwrap_err();
    assert!(early.to_string().contains("node 2 is waiting to join"), "{early}");
    for id in [2, 3] {
        first.control().add_node(id, site.address(id)).await.unwrap();
    }
    let third = start::<Forum>(site.config(3, &[1]).join(true)).await;
    await_status(first.control(), |status| voters(status) == [1, 2, 3]).await;

    first.open(5).await.unwrap();
    first.control().remove_node(1).await.unwrap();
    let stopped = first.control().stopped().await;
    assert_eq!((stopped.cause(), stopped.undelivered().len()), (StopCause::Removed, 0));
    second.post(5, "still here".into()).await.unwrap();
    second.flush().await.unwrap();
    assert_eq!(third.latest().await.unwrap().posts.len(), 6);
    assert_eq!(voters(&third.control().status().await.unwrap()), [2, 3]);
}

#[tokio::test]
async fn changes_that_make_no_sense_are_refused_with_the_reason() {
    let site = Site::new();
    let control = start::<BankAccount>(site.config(1, &[])).await.control();
    control.add_node(2, site.address(2)).await.unwrap();
    control.add_node(3, site.address(3)).await.unwrap();
    control.remove_node(3).await.unwrap();
    for (refusal, expected) in [
        (control.add_node(0, site.address(4)).await, "must be above 0"),
        (control.add_node(2, site.address(4)).await, "node 2 is already a member"),
        (control.add_node(3, site.address(3)).await, "an id is never used again"),
        (control.add_node(4, "nowhere").await, "not of the form host:port"),
        (control.remove_node(9).await, "node 9 is not a member"),
        (control.replace_node(9, 4, site.address(4)).await, "node 9 is not a member"),
        (control.replace_node(2, 2, site.address(2)).await, "needs a new id"),
        (control.remove_node(1).await, "node 1 is the only voting member"),
    ] {
        let refusal = refusal.unwrap_err();
        assert!(refusal.is_rejection() && refusal.to_string().contains(expected), "{refusal}");
    }
    assert_eq!(control.status().await.unwrap().members.len(), 2);
}

#[tokio::test]
async fn a_backup_restores_as_a_new_member_and_as_a_new_cluster() {
    let site = Site::new();
    let elsewhere = Site::new();
    let backup = site.path("backup");
    let fee = || CallOptions::new().idempotency_key("fee");
    let [a, b, c] = site.three::<BankAccount>(|config| config).await;
    b.deposit(100.into()).await.unwrap();
    b.control().call(BankAccount::calls().withdraw(1.into()), fee()).await.unwrap();
    b.deposit(1.into()).await.unwrap();
    b.control().backup(&backup).await.unwrap();
    a.withdraw(40.into()).await.unwrap();

    drop(c);
    let as_old = site.config(3, &[1, 2]).join(true).restore_from(&backup);
    fs::remove_dir_all(site.path("3")).unwrap();
    assert!(refusal::<BankAccount>(as_old).await.contains("a restored node is a new member"));
    let d = start::<BankAccount>(site.config(4, &[1, 2]).join(true).restore_from(&backup)).await;
    assert_eq!(d.read().balance, 100);
    a.control().replace_node(3, 4, site.address(4)).await.unwrap();
    d.withdraw(10.into()).await.unwrap();
    assert_eq!(d.read().balance, 50);

    let reborn = |id| start::<BankAccount>(elsewhere.config(id, &[1, 2]).restore_from(&backup));
    let x = reborn(1).await;
    let y = reborn(2).await;
    x.control().call(BankAccount::calls().withdraw(1.into()), fee()).await.unwrap();
    assert_eq!(y.latest().await.unwrap().balance, 100, "the key is remembered");
}

#[tokio::test]
async fn a_backup_that_is_damaged_missing_or_of_another_type_is_refused() {
    let site = Site::new();
    let target = Site::new();
    let control = start::<BankAccount>(site.alone()).await.control();
    control.backup(site.path("backup")).await.unwrap();
    let unwritable = control.backup(site.path("no/such/place")).await.unwrap_err();
    assert!(unwritable.to_string().starts_with("cannot write the backup"), "{unwritable}");
    let mut bytes = fs::read(site.path("backup")).unwrap();
    bytes[30] ^= 1;
    fs::write(site.path("flipped"), bytes).unwrap();
    for (file, expected) in [
        ("flipped", "a checksum does not match"),
        ("absent", "No such file"),
        ("backup", "it holds a `BankAccount`"),
    ] {
        let refusal = refusal::<Forum>(target.alone().restore_from(site.path(file))).await;
        assert!(
            refusal.starts_with("setting `restore_from`") && refusal.contains(expected),
            "{refusal}"
        );
    }
}

#[tokio::test]
async fn the_last_survivor_is_salvaged_into_a_new_cluster() {
    let site = Site::new();
    let elsewhere = Site::new();
    let [a, b, c] = site.three::<BankAccount>(|config| config).await;
    c.deposit(10.into()).await.unwrap();
    c.withdraw(3.into()).await.unwrap();
    drop((a, b));
    c.deposit(100.into()).await.unwrap();
    let file = site.path("salvaged");
    let hasty = c.control().with_timeout(Duration::from_millis(100));
    hasty.control().backup(&file).await.unwrap_err();
    c.control().salvage(&file).await.unwrap();

    let joining = elsewhere.config(4, &[1]).join(true).restore_from(&file);
    assert!(refusal::<BankAccount>(joining).await.contains("but not join one"));
    let reborn = start::<BankAccount>(elsewhere.alone().restore_from(&file)).await;
    reborn.withdraw(7.into()).await.unwrap();
    assert_eq!(reborn.read().balance, 100);
}

#[tokio::test]
async fn a_node_that_retires_under_load_loses_no_call() {
    let site = Site::new();
    let [a, _b, c] = site.three::<BankAccount>(|config| config).await;
    c.deposit(1.into()).await.unwrap();
    let load = async {
        let mut answered = 1;
        while c.deposit(1.into()).await.is_ok() {
            answered += 1;
        }
        answered
    };
    let control = c.control();
    let (answered, removal) = tokio::join!(load, control.remove_node(3));
    removal.unwrap();
    assert!(control.stopped().await.undelivered().is_empty());
    assert_eq!(a.latest().await.unwrap().balance, answered);
}

#[tokio::test]
async fn a_node_that_cannot_retire_serves_again() {
    let site = Site::new();
    let only = start::<BankAccount>(site.config(1, &[])).await;
    only.deposit(1.into()).await.unwrap();
    assert!(only.control().remove_node(1).await.unwrap_err().is_rejection());
    only.deposit(1.into()).await.unwrap();
}
