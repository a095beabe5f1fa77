//! What callers see before, at and after the switch.

use super::programs::{roomy, trimmed};
use super::{ALL, assert_says, only_type, restart_as, roll_out};
use crate::site::{Site, await_status, start};
use hamsaz::{CallOptions, Change, Client, Error, Path, Policy, Replicated, State};
use hamsaz_objects::versions::{Board, Till, v1};
use std::time::Duration;

#[tokio::test]
async fn a_new_program_serves_by_the_old_code_until_the_last_member_has_it() {
    let site = Site::new();
    let [a, b, c] = site.three::<v1::Till>(|config| config).await;
    let fee = || CallOptions::new().idempotency_key("fee");
    a.pay_in(1, 200).await.unwrap();
    a.control().call(v1::Till::calls().pay_out(2, 10), fee()).await.unwrap();
    let a = restart_as::<Till>(&site, &a.control()).await;
    let b = restart_as::<Till>(&site, &b.control()).await;
    let mut changes = a.control().watch();

    // Version 2 would order this call, and refuse it.
    let paid = a.control().call_with_path(Till::calls().pay_in(3, 250), CallOptions::new()).await;
    assert_eq!(paid, (Ok(()), Some(Path::Free)));
    a.pay_out(4, 140).await.unwrap();
    c.stamp(5).await.unwrap();
    c.flush().await.unwrap();
    let shown = a.latest().await.unwrap();
    assert_eq!((shown.balance, shown.receipts.len(), shown.auditors.len()), (300.into(), 5, 1));
    assert_eq!(State::unmigrated::<v1::Till>(&a.read()).unwrap().balance, 300);

    let waiting = "version 2 of `Till` waits for node 3 to run a program that has it";
    await_status(a.control(), |it| it.types[0].pending_upgrade.as_deref() == Some(waiting)).await;
    let early = a.audit(1).await.unwrap_err();
    assert!(matches!(early, Error::Unavailable { .. }), "{early}");
    assert_says(&early, "`audit` needs version 2 of `Till`, and the cluster runs version 1");
    let hasty = a.control().with_timeout(Duration::from_millis(50)).control();
    assert_says(hasty.upgrade().await.unwrap_err(), waiting);
    assert!(matches!(changes.next().await, Some(Change::State(_))));

    let c = restart_as::<Till>(&site, &c.control()).await;
    a.control().upgrade().await.unwrap();
    assert!(matches!(changes.next().await, Some(Change::State(state)) if state.balance == 300));
    assert!(State::unmigrated::<v1::Till>(&a.read()).is_none());
    a.audit(1).await.unwrap();
    assert!(matches!(changes.next().await, Some(Change::Call(call)) if call.name() == "audit"));
    assert!(matches!(b.pay_in(6, 250).await, Err(Error::Invariant { name, .. }) if name == "fits"));
    c.control().call(Till::calls().pay_out(2, 10), fee()).await.unwrap();
    assert_eq!(c.latest().await.unwrap().balance, 300, "the key outlasts the switch");
}

#[tokio::test]
async fn a_member_can_go_back_to_the_old_program_before_the_switch() {
    let site = Site::new();
    let [a, b, c] = site.three::<v1::Till>(|config| config).await;
    let a = restart_as::<Till>(&site, &a.control()).await;
    a.pay_in(1, 9).await.unwrap();
    a.pay_out(2, 1).await.unwrap();
    let a = restart_as::<v1::Till>(&site, &a.control()).await;
    a.stamp(3).await.unwrap();
    a.flush().await.unwrap();
    let b = restart_as::<Till>(&site, &b.control()).await;
    let _c = restart_as::<Till>(&site, &c.control()).await;
    let waiting = "version 2 of `Till` waits for node 1 to run a program that has it";
    await_status(b.control(), |it| it.types[0].pending_upgrade.as_deref() == Some(waiting)).await;
    b.pay_out(4, 8).await.unwrap();
    assert_eq!(a.latest().await.unwrap().receipts.len(), 4);
}

#[tokio::test]
async fn a_refused_version_is_replaced_by_another_one_node_at_a_time() {
    let site = Site::new();
    let [a, b, c] = site.three::<v1::Till>(|config| config).await;
    a.pay_in(1, 250).await.unwrap();
    a.pay_in(2, 250).await.unwrap();
    let [a, b, c] = roll_out::<Till>(&site, [&a.control(), &b.control(), &c.control()]).await;
    assert_says(a.control().upgrade().await.unwrap_err(), "`fits`");

    let a = restart_as::<roomy::Till>(&site, &a.control()).await;
    // With the second away, the two that differ in their version 2 must make the majority.
    b.control().shutdown().await;
    c.pay_out(3, 1).await.unwrap();
    assert_eq!(a.latest().await.unwrap().balance, 499);
    let _b = start::<roomy::Till>(site.config(2, &ALL)).await;
    let c = restart_as::<roomy::Till>(&site, &c.control()).await;
    c.control().upgrade().await.unwrap();
    assert_eq!((c.read().balance, only_type(&c.control()).await.version), (499.into(), Some(2)));
}

#[tokio::test]
async fn a_dead_member_holds_the_upgrade_up_until_it_is_removed() {
    let site = Site::new();
    let [a, b, c] = site.three::<v1::Till>(|config| config).await;
    c.control().set_policy(Policy::migrating()).await.unwrap();
    c.pay_in(1, 100).await.unwrap();
    let a = restart_as::<Till>(&site, &a.control()).await;
    let _b = restart_as::<Till>(&site, &b.control()).await;
    c.flush().await.unwrap();
    drop(c);
    a.pay_out(2, 1).await.unwrap();
    assert_eq!(only_type(&a.control()).await.version, Some(1));
    a.control().remove_node(3).await.unwrap();
    a.control().upgrade().await.unwrap();
    assert_eq!(a.control().status().await.unwrap().policy, "migrating");
    assert_eq!(a.read().balance, 99);
}

#[tokio::test]
async fn a_node_joins_with_any_program_that_has_the_version_in_force() {
    let site = Site::new();
    let first = start::<v1::Till>(site.config(1, &[])).await;
    first.pay_in(1, 7).await.unwrap();
    let ahead = start::<roomy::Till>(site.config(2, &[1]).join(true)).await;
    first.control().add_node(2, site.address(2)).await.unwrap();
    ahead.pay_in(2, 1).await.unwrap();
    ahead.flush().await.unwrap();
    assert_eq!(first.latest().await.unwrap().receipts.len(), 2);

    first.control().shutdown().await;
    let first = start::<roomy::Till>(site.config(1, &[2])).await;
    first.control().upgrade().await.unwrap();
    let behind = start::<v1::Till>(site.config(3, &[1]).join(true)).await;
    let fresh = start::<trimmed::Till>(site.config(4, &[1]).join(true)).await;
    for id in [3, 4] {
        first.control().add_node(id, site.address(id)).await.unwrap();
    }
    fresh.pay_in(3, 1).await.unwrap();
    assert_eq!(fresh.latest().await.unwrap().balance, 9);
    await_status(behind.control(), |status| {
        status.problems.iter().any(|why| why.contains("this program has only version 1"))
    })
    .await;
}

#[tokio::test]
async fn the_calls_of_an_object_with_an_order_are_settled_before_the_switch() {
    let site = Site::new();
    let [a, b, c] = site.three::<v1::Board>(|config| config).await;
    a.pin(1, 1).await.unwrap().settled().await.unwrap();
    let c = restart_as::<Board>(&site, &c.control()).await;
    c.control().disconnect().await;
    let offline = c.pin(2, 2).await.unwrap();
    let a = restart_as::<Board>(&site, &a.control()).await;
    let _b = restart_as::<Board>(&site, &b.control()).await;
    c.control().reconnect().await;
    a.control().upgrade().await.unwrap();
    assert_eq!(a.read_settled().notes, [(1, 1), (2, 2)].into());
    offline.settled().await.unwrap();
    a.clear(2).await.unwrap().settled().await.unwrap();
    assert_eq!(a.read().notes, [(1, 1)].into());
}

#[tokio::test]
async fn a_client_with_the_old_code_writes_after_the_switch_only_if_it_keeps_no_copy() {
    let site = Site::new();
    let old = start::<v1::Till>(site.config(1, &[])).await;
    let client = || Client::new().node(1, site.address(1)).timeout(Duration::from_secs(20));
    let reader = client().connect::<v1::Till>().await.unwrap();
    let writer = client().follow(false).connect::<v1::Till>().await.unwrap();
    old.control().shutdown().await;
    let new = start::<Till>(site.config(1, &[])).await;
    new.control().upgrade().await.unwrap();
    assert_says(reader.latest().await.unwrap_err(), "this program has only version 1");
    assert_says(reader.pay_in(1, 5).await.unwrap_err(), "this program has only version 1");
    writer.pay_in(2, 7).await.unwrap();
    assert_eq!(new.latest().await.unwrap().balance, 7);
}
