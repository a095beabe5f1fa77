//! A client whose node fails under its calls.

use super::{client_of, hasty};
use crate::objects::BankAccount;
use crate::proxy::Proxy;
use crate::site::{Site, start};
use crate::till::Till;
use hamsaz::{Client, Error, Int};
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::sleep;

/// A client of nodes 1 and 2 that starts at node 1, which it reaches through the proxy.
fn through(proxy: &Proxy, site: &Site) -> Client {
    client_of(site, &[2]).node(1, &proxy.address).prefer(1)
}

#[tokio::test]
async fn a_call_whose_answer_is_lost_is_answered_elsewhere_and_runs_once() {
    let site = Site::new();
    let [a, _b, _c] = site.three::<BankAccount>(|it| it).await;
    a.deposit(10.into()).await.unwrap();
    let proxy = Proxy::to(site.address(1));
    let remote = through(&proxy, &site).connect::<BankAccount>().await.unwrap();
    assert_eq!(remote.control().id(), 1);

    proxy.lose_answers();
    // A second run of the withdrawal would be rejected, and one of the deposit would show.
    let (deposit, withdrawal) = tokio::join!(remote.deposit(1.into()), remote.withdraw(9.into()));
    assert_eq!((deposit, withdrawal), (Ok(()), Ok(())));
    assert_eq!(remote.control().id(), 2);
    assert_eq!(remote.read().balance, 2);
    assert_eq!(a.latest().await.unwrap().balance, 2);
}

#[tokio::test]
async fn a_local_call_whose_answer_is_lost_is_never_sent_again() {
    let site = Site::new();
    let [a, _b, _c] = site.three::<BankAccount>(|it| it).await;
    a.latest().await.unwrap();
    let proxy = Proxy::to(site.address(1));
    let remote = through(&proxy, &site).local_calls(true).connect::<BankAccount>().await.unwrap();
    assert_eq!(remote.control().id(), 1);

    proxy.lose_answers();
    assert!(matches!(remote.deposit(1.into()).await, Err(Error::Unknown { .. })));
    remote.deposit(10.into()).await.unwrap();
    remote.flush().await.unwrap();
    a.flush().await.unwrap();
    assert_eq!(remote.latest().await.unwrap().balance, 11);
}

#[tokio::test]
async fn a_client_leaves_a_node_that_is_cut_off_from_the_majority() {
    let site = Site::new();
    let [a, b, _c] = site.three::<BankAccount>(|it| it).await;
    a.latest().await.unwrap();
    let remote = client_of(&site, &[1, 2]).prefer(1).connect::<BankAccount>().await.unwrap();
    assert_eq!(remote.control().id(), 1);
    a.control().disconnect().await;
    remote.deposit(5.into()).await.unwrap();
    assert_eq!(remote.control().id(), 2);

    // Node 1 now brings the first attempt to the log.
    a.control().reconnect().await;
    a.flush().await.unwrap();
    assert_eq!(b.latest().await.unwrap().balance, 5);
}

#[tokio::test]
async fn no_call_fails_or_doubles_while_the_nodes_restart_in_turn() {
    let site = Site::new();
    let mut nodes = site.three::<Till>(|it| it).await;
    let remote = client_of(&site, &[1, 2, 3]).connect::<Till>().await.unwrap();
    let (stop, stopping) = tokio::sync::watch::channel(false);
    let mut callers = JoinSet::new();
    for caller in 0..8 {
        let remote = remote.clone();
        let stopping = stopping.clone();
        callers.spawn(async move {
            let mut count = 0;
            while !*stopping.borrow() {
                let receipt = caller << 32 | count;
                remote.pay_in(receipt, 3).await.unwrap();
                remote.pay_out(receipt, 2).await.unwrap();
                count += 1;
            }
            count
        });
    }
    for _ in 0..3 {
        sleep(Duration::from_millis(200)).await;
        let id = remote.control().id();
        nodes[id as usize - 1].control().shutdown().await;
        sleep(Duration::from_millis(200)).await;
        nodes[id as usize - 1] = start::<Till>(site.config(id, &[1, 2, 3])).await;
    }
    stop.send(true).unwrap();
    let count: u64 = callers.join_all().await.into_iter().sum();
    for till in [remote.read(), nodes[0].latest().await.unwrap()] {
        assert_eq!((till.receipts.len() as u64, &till.balance), (count, &Int::from(count)));
        assert!(till.receipts.values().all(|booked| *booked == 1));
    }
}

#[tokio::test]
async fn a_client_outlives_its_only_node_and_refuses_a_cluster_founded_anew() {
    let site = Site::new();
    let node = start::<BankAccount>(site.config(1, &[])).await;
    let remote = client_of(&site, &[1]).connect::<BankAccount>().await.unwrap();
    let hurried = hasty(client_of(&site, &[1])).connect::<BankAccount>().await.unwrap();
    remote.deposit(1.into()).await.unwrap();
    node.control().shutdown().await;
    let failure = hurried.latest().await.unwrap_err().to_string();
    assert!(failure.contains(site.address(1)), "{failure}");

    let node = start::<BankAccount>(site.config(1, &[])).await;
    remote.deposit(1.into()).await.unwrap();
    assert_eq!(remote.read().balance, 2);
    node.control().shutdown().await;

    std::fs::remove_dir_all(site.path("1")).unwrap();
    let stranger = start::<BankAccount>(site.config(1, &[])).await;
    for _ in 0..20 {
        stranger.deposit(1.into()).await.unwrap();
        stranger.flush().await.unwrap();
    }
    let remote = remote.control().with_timeout(Duration::from_secs(3));
    let failure = remote.deposit(1.into()).await.unwrap_err().to_string();
    assert!(failure.contains("founded anew"), "{failure}");
    assert_eq!(stranger.read().balance, 20);
}
