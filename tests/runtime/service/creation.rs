//! Large initial states, listings, and keys that count within an object.

use super::{assert_cause, client_of, found, three, types};
use crate::site::Site;
use hamsaz::{CallOptions, Cause, Cluster, Replicated};
use hamsaz_objects::bank::Bank;

fn bank_of(accounts: u32, balance: i64) -> Bank {
    Bank { accounts: (0..accounts).map(|id| (id, balance.into())).collect() }
}

#[tokio::test]
async fn a_large_initial_state_reaches_every_node_whole_or_leaves_nothing() {
    const ROWS: u32 = 200_000;
    let site = Site::new();
    let [a, b, c] = three(&site, |it| it).await;
    // Pieces sent to `c` would be logged after their upload has ended, and stay until the leader drops them.
    let client = client_of(&site).prefer(1).follow(false).connect_node(types()).await.unwrap();
    c.disconnect().await;
    let (first, second) =
        tokio::join!(client.open("bank", bank_of(ROWS, 1 << 30)), b.open("bank", bank_of(ROWS, 7)));
    let winner = first.unwrap().read();
    assert!(
        winner.accounts.len() == ROWS as usize
            && winner.accounts == second.unwrap().read().accounts
    );
    c.reconnect().await;
    assert!(found::<Bank>(&c, "bank").await.read().accounts == winner.accounts);
    assert_cause(a.open("overdrawn", bank_of(ROWS, -1)).await, Cause::Invalid);
    // A status is the node's own view, so it must first have the end of the refused upload.
    found::<Bank>(&c, "bank").await.latest().await.unwrap();
    assert_eq!(c.status().await.unwrap().upload_bytes, 0);
}

#[tokio::test]
async fn objects_are_listed_by_prefix_a_page_at_a_time() {
    let [node] = Cluster::host(types()).await.unwrap();
    for name in ["t/3", "t/1", "s", "t/é", "t", "u", "t/2", "t0"] {
        node.open(name, Bank::default()).await.unwrap();
    }
    node.delete("t/2").await.unwrap();
    let names = async |prefix, after, limit| {
        Vec::from_iter(
            node.objects_page(prefix, after, limit).await.unwrap().into_iter().map(|it| it.name),
        )
    };
    assert_eq!(names("t/", None, 2).await, ["t/1", "t/3"]);
    assert_eq!(names("t/", Some("t/3"), 2).await, ["t/é"]);
    assert_eq!(names("t/", Some("t/2"), 1).await, ["t/3"]);
    assert_eq!(names("t/", Some("a"), 1).await, ["t/1"]);
    assert_eq!(names("t", Some("t"), 1).await, ["t/1"]);
    assert!(names("t/", Some("z"), 9).await.is_empty());
    assert_eq!(names("", None, 10_000).await.len(), 7);
    for limit in [0, 10_001] {
        assert_cause(node.objects_page("", None, limit).await, Cause::Limit);
    }
}

#[tokio::test]
async fn a_key_of_one_object_does_not_collide_with_anothers() {
    let [node] = Cluster::host(types()).await.unwrap();
    let own = || CallOptions::new().object_idempotency_key("1");
    for name in ["ann", "bob"] {
        let bank = node.open(name, Bank::default()).await.unwrap().control();
        for _ in 0..2 {
            bank.call(Bank::calls().deposit(1, 5), own()).await.unwrap();
        }
        assert_cause(bank.call(Bank::calls().deposit(1, 6), own()).await, Cause::KeyReused);
        assert_eq!(bank.read_with(|it| it.accounts[&1]), 5);
        let shared =
            bank.call(Bank::calls().deposit(2, 1), CallOptions::new().idempotency_key("1"));
        assert_eq!(shared.await.is_ok(), name == "ann");
    }
}
