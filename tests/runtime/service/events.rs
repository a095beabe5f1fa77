//! Feeds and their consumers.

use super::office::{Notice, Office};
use super::{assert_cause, await_status, client_of, found, offices, three, types};
use crate::site::Site;
use hamsaz::{Cause, Cluster, Consumer, Delivery, Node};
use std::time::Duration;
use tokio::time::timeout;

async fn take(consumer: &mut Consumer<Notice>, count: usize) -> Vec<Delivery<Notice>> {
    let mut all = Vec::new();
    while all.len() < count {
        all.extend(consumer.next_batch(count - all.len()).await.unwrap());
    }
    all
}

fn amount_of(event: &Delivery<Notice>) -> u32 {
    let Notice::Paid { amount, .. } = event.value() else { panic!("{event:?}") };
    *amount
}

#[tokio::test]
async fn concurrent_free_calls_give_one_feed_in_the_order_of_the_log() {
    let nodes: [Node; 3] = Cluster::host(types()).await.unwrap();
    let mut handles = Vec::new();
    for node in &nodes {
        handles.push(node.open("office", Office::default()).await.unwrap());
    }
    nodes[2].disconnect().await;
    for office in handles.iter().cycle().take(30) {
        office.pay_in(1).await.unwrap();
    }
    assert!(handles[0].pay_out(1000).await.is_err());
    nodes[2].reconnect().await;
    for (name, office) in ["a", "b", "c"].into_iter().zip(&handles) {
        let mut consumer = office.control().events(name).await.unwrap();
        for (balance, event) in (1..).zip(take(&mut consumer, 30).await) {
            assert_eq!(*event.value(), Notice::Paid { amount: 1, balance: balance.into() });
            assert_eq!(u64::from(event.id()), balance as u64);
        }
        assert!(timeout(Duration::from_millis(50), consumer.next()).await.is_err());
    }
}

#[tokio::test]
async fn a_consumer_resumes_after_its_last_ack_at_any_node_and_has_one_reader() {
    let [a, b, _c] = Cluster::host(types()).await.unwrap();
    let office = a.open("office", Office::default()).await.unwrap();
    for amount in 1..=3 {
        office.pay_in(amount).await.unwrap();
    }
    let mut first = office.control().events("mailer").await.unwrap();
    first.next().await.unwrap().ack().await.unwrap();
    let unacknowledged = first.next().await.unwrap();

    let mut second = found::<Office>(&b, "office").await.control().events("mailer").await.unwrap();
    assert_cause(first.next().await, Cause::Superseded);
    assert_cause(unacknowledged.ack().await, Cause::Superseded);
    let again = second.next().await.unwrap();
    assert_eq!((again.id(), again.value()), (unacknowledged.id(), unacknowledged.value()));
    let status = b.status().await.unwrap();
    assert_eq!(
        [offices(&status).events, offices(&status).consumers, offices(&status).consumer_lag],
        [3, 1, 2]
    );

    second.next().await.unwrap().ack().await.unwrap();
    let control = office.control();
    let (waiting, third) = tokio::join!(second.next(), control.events("mailer"));
    assert_cause(waiting, Cause::Superseded);
    third.unwrap().remove().await.unwrap();
    let mut anew = office.control().events("mailer").await.unwrap();
    assert_eq!(amount_of(&anew.next().await.unwrap()), 1);
}

#[tokio::test]
async fn a_consumer_that_falls_behind_the_retention_is_told_once() {
    let [node] = Cluster::host(types()).await.unwrap();
    node.set_event_retention::<Office>(1200).await.unwrap();
    let office = node.open("office", Office::default()).await.unwrap();
    let mut slow = node.events_of::<Office>("slow").await.unwrap();
    for amount in 1..=50 {
        office.pay_in(amount).await.unwrap();
    }
    let status = await_status(&node, |it| offices(it).consumers_past_retention == 1).await;
    assert!(offices(&status).event_bytes <= 1200);
    assert_cause(slow.next().await, Cause::EventsLost);
    let oldest = amount_of(&slow.next().await.unwrap());
    assert_eq!(oldest as usize, 51 - offices(&status).events);
    let mut late = office.control().events("late").await.unwrap();
    assert_eq!(amount_of(&late.next().await.unwrap()), oldest);
}

#[tokio::test]
async fn what_is_past_a_limit_is_refused_and_emits_nothing() {
    let [node] = Cluster::host(types()).await.unwrap();
    let office = node.open("office", Office::default()).await.unwrap();
    assert_cause(office.write("x".repeat(1 << 19), 3).await, Cause::Limit);
    assert_cause(office.write(String::new(), 4097).await, Cause::Limit);
    assert_cause(office.control().events("").await, Cause::Limit);
    assert_cause(node.set_event_retention::<Office>(u64::MAX).await, Cause::Limit);
    for number in 0..64 {
        office.control().events(&number.to_string()).await.unwrap();
    }
    assert_cause(office.control().events("one more").await, Cause::Limit);
    assert_eq!(offices(&node.status().await.unwrap()).events, 0);
}

#[tokio::test]
async fn a_client_follows_all_objects_through_snapshots_failover_and_restarts() {
    let site = Site::new();
    let tune = |config: hamsaz::Config| config.snapshot_after_bytes(4096);
    let [a, b, c] = three(&site, tune).await;
    let client = client_of(&site).prefer(1).connect_node(types()).await.unwrap();
    let mut mailer = client.events_of::<Office>("mailer").await.unwrap();
    c.disconnect().await;
    for amount in 0..60 {
        let office = b.open(&format!("office/{}", amount % 3), Office::default()).await.unwrap();
        office.pay_in(amount).await.unwrap();
    }
    let first = take(&mut mailer, 20).await;
    c.reconnect().await;
    a.shutdown().await;
    let second = take(&mut mailer, 20).await;
    second[9].ack().await.unwrap();
    for (amount, event) in (0..).zip(first.iter().chain(&second)) {
        assert_eq!(
            (amount_of(event), event.object()),
            (amount, &*format!("office/{}", amount % 3))
        );
    }
    b.shutdown().await;
    c.shutdown().await;

    let [_a, _b, c] = three(&site, tune).await;
    let mut mailer = c.events_of::<Office>("mailer").await.unwrap();
    let rest = take(&mut mailer, 30).await;
    assert!(rest.iter().map(amount_of).eq(30..60) && rest[0].id() == second[10].id());
    let mut own = found::<Office>(&c, "office/1").await.control().events("mailer").await.unwrap();
    assert!(take(&mut own, 20).await.iter().map(amount_of).eq((1..60).step_by(3)));
}
