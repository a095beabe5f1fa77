//! A client's handle does what a node's does.

use super::{client_of, hasty};
use crate::objects::{Bank, BankAccount, Forum};
use crate::site::{Site, await_status, start};
use hamsaz::{CallOptions, Change, Client, Error, Int, Node, Path, Replicated, Types};
use hamsaz_objects::reordered::Purse;
use std::fs;

#[tokio::test]
async fn a_client_calls_reads_and_is_rejected_like_a_node() {
    let site = Site::new();
    let [a, _b, _c] = site.three::<BankAccount>(|it| it).await;
    let remote = client_of(&site, &[2]).connect::<BankAccount>().await.unwrap();
    remote.deposit(10.into()).await.unwrap();
    assert_eq!(remote.read().balance, 10);
    let refusal = remote.withdraw(11.into()).await.unwrap_err();
    assert_eq!(refusal, a.withdraw(11.into()).await.unwrap_err());
    assert!(matches!(refusal, Error::Invariant { .. }), "{refusal}");

    let mut changes = remote.control().watch();
    assert!(matches!(changes.next().await, Some(Change::State(it)) if it.balance == 10));
    a.withdraw(3.into()).await.unwrap();
    assert!(matches!(changes.next().await, Some(Change::Call(it)) if it.name() == "withdraw"));
    assert_eq!(remote.read().balance, 7);

    a.deposit(1.into()).await.unwrap();
    let session = a.control().session().await.unwrap();
    assert_eq!(remote.control().read_after(&session).await.unwrap().balance, 8);

    remote.control().shutdown().await;
    assert!(matches!(remote.deposit(1.into()).await, Err(Error::Unavailable { .. })));
}

#[tokio::test]
async fn a_client_that_does_not_follow_sees_what_it_fetches() {
    let site = Site::new();
    let node = start::<BankAccount>(site.config(1, &[])).await;
    let remote = client_of(&site, &[1]).follow(false).connect::<BankAccount>().await.unwrap();
    node.deposit(4.into()).await.unwrap();
    remote.withdraw(1.into()).await.unwrap();
    assert_eq!(remote.read().balance, 0);
    assert_eq!(remote.latest().await.unwrap().balance, 3);
    assert_eq!(remote.read().balance, 3);
}

#[tokio::test]
async fn a_free_call_is_ordered_unless_local_calls_are_allowed() {
    let site = Site::new();
    let _node = start::<Bank>(site.config(1, &[])).await;
    for (allowed, expected) in [(false, Path::Ordered), (true, Path::Free)] {
        let client = client_of(&site, &[1]).local_calls(allowed);
        let control = client.connect::<Bank>().await.unwrap().control();
        let made = control.call_with_path(Bank::calls().deposit(1, 1), CallOptions::new()).await;
        assert_eq!(made, (Ok(()), Some(expected)));
    }
}

#[tokio::test]
async fn a_client_opens_objects_by_name_and_settles_reordered_calls() {
    let site = Site::new();
    let types = || Types::new().with::<Forum>().with::<Purse>();
    let node = Node::host(site.config(1, &[]), types()).await.unwrap();
    let remote = client_of(&site, &[1]).connect_node(types()).await.unwrap();
    remote.open("news", Forum::default()).await.unwrap().open(7).await.unwrap();
    let forum = node.find::<Forum>("news").await.unwrap().unwrap();
    assert_eq!(forum.read().topics, [7].into());
    assert!(matches!(remote.find::<Purse>("news").await, Err(Error::Argument { .. })));

    let purse = remote.open("purse", Purse { balance: Int::new(10) }).await.unwrap();
    assert_eq!(purse.withdraw(4).await.unwrap().settled().await, Ok(Int::new(6)));
    assert_eq!(purse.read_settled().balance, 6);
    assert_eq!(remote.objects().await.unwrap().len(), 2);

    await_status(forum.control(), |status| status.clients == 1).await;
    drop((remote, purse));
    await_status(forum.control(), |status| status.clients == 0).await;
}

#[hamsaz::replicated]
mod other {
    #[derive(Clone, Debug, Default)]
    pub struct Bank {
        pub is_open: bool,
    }

    impl Bank {
        pub fn open(&mut self) {
            self.is_open = true;
        }
    }
}

async fn refusal<T: Replicated>(client: Client) -> String {
    hasty(client).connect::<T>().await.err().expect("it connected").to_string()
}

#[tokio::test]
async fn a_client_that_cannot_connect_says_why() {
    let site = Site::new();
    let _node = start::<Bank>(site.config(1, &[])).await;
    let client = || client_of(&site, &[1]);
    for (refusal, expected) in [
        (refusal::<Bank>(client().cluster("x")).await, "in the cluster `hamsaz`"),
        (refusal::<Bank>(client_of(&site, &[2])).await, site.address(2)),
        (refusal::<Bank>(Client::new().node(2, site.address(1))).await, "it is node 1"),
        (refusal::<Bank>(Client::new()).await, "`nodes`"),
        (refusal::<Bank>(client().prefer(3)).await, "node 3 is not among"),
        (refusal::<Forum>(client()).await, "`Bank`"),
        (refusal::<other::Bank>(client()).await, "the field `is_open` is new"),
    ] {
        assert!(refusal.contains(expected), "{expected:?} is not in: {refusal}");
    }
}

#[tokio::test]
async fn a_client_reads_its_file_as_editors_save_it_and_names_a_wrong_key() {
    let site = Site::new();
    let _node = start::<Bank>(site.config(1, &[])).await;
    let file = site.path("client.toml");
    let address = site.address(1);
    fs::write(&file, format!("\u{feff}prefer = 1\r\n[nodes]\r\n1 = \"{address}\"")).unwrap();
    let remote = Client::from_file(&file).unwrap().connect::<Bank>().await.unwrap();
    remote.deposit(1, 1).await.unwrap();

    fs::write(&file, format!("[node]\n1 = \"{address}\"")).unwrap();
    let refusal = Client::from_file(&file).unwrap_err().to_string();
    assert!(refusal.contains("client.toml") && refusal.contains("`node`"), "{refusal}");
}
