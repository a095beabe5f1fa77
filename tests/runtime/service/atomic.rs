//! Calls over several objects.

use super::office::{Notice, Office};
use super::{assert_cause, client_of, found, offices, three, types};
use crate::site::Site;
use hamsaz::{
    AtomicError, CallOptions, Cause, Cluster, Error, Int, Node, Policy, Replicated, replicated,
};
use hamsaz_objects::bank::Bank;
use hamsaz_objects::escrow::Wallet;
use std::time::{Duration, SystemTime};
use tokio::task::JoinSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Dispenser {
    next: u8,
}

#[replicated]
impl Dispenser {
    pub fn draw(&mut self, most: u8) -> Result<u8, String> {
        self.next += 1;
        if self.next > most { Err("none left".to_string()) } else { Ok(self.next) }
    }
}

async fn transfer(
    node: &Node,
    from: &str,
    to: &str,
    amount: u32,
    options: CallOptions,
) -> Result<(), Error> {
    let from = node.write_handle::<Bank>(from).await?;
    let to = node.write_handle::<Bank>(to).await?;
    let mut transfer = node.atomic();
    transfer.add(&to, Bank::calls().deposit(1, amount));
    transfer.add(&from, Bank::calls().withdraw(1, amount));
    transfer.call(options).await.map(drop).map_err(AtomicError::into_error)
}

async fn balance(node: &Node, name: &str) -> Int {
    found::<Bank>(node, name).await.latest().await.unwrap().accounts[&1]
}

fn bank(balance: u32) -> Bank {
    Bank { accounts: [(1, balance.into())].into() }
}

#[tokio::test]
async fn all_parts_are_applied_with_their_side_effects_or_none() {
    let [a, b] = Cluster::host(types().with::<Dispenser>()).await.unwrap();
    let office = a.open("office", Office::default()).await.unwrap();
    let dispenser = a.open("dispenser", Dispenser::default()).await.unwrap();
    let attempt = async |most| {
        let mut call = a.atomic();
        call.add(&office, Office::calls().pay_in(5));
        call.add(
            &office,
            Office::calls().remind(SystemTime::now() + Duration::from_secs(3600), vec![1]),
        );
        let tickets = [(); 2].map(|()| call.add(&dispenser, Dispenser::calls().draw(most)));
        let mut values = call.call(CallOptions::new()).await?;
        Ok::<_, AtomicError>(tickets.map(|it| values.take(it)))
    };
    let refused = attempt(1).await.unwrap_err();
    assert_eq!(
        refused.to_string(),
        "part 3, `draw`: rejected: the update returned Err(\"none left\")"
    );
    assert_eq!(refused.into_error(), Error::Method("none left".to_owned()));
    assert_eq!(attempt(2).await.unwrap(), [1, 2]);

    let at_b = found::<Office>(&b, "office").await;
    assert_eq!(at_b.latest().await.unwrap().balance, 5);
    let status = b.status().await.unwrap();
    assert_eq!([offices(&status).timers, offices(&status).events], [1, 1]);
    let event = at_b.control().events("test").await.unwrap().next().await.unwrap();
    assert_eq!(*event.value(), Notice::Paid { amount: 5, balance: 5.into() });
}

#[tokio::test]
async fn a_retry_gets_the_first_answer_even_after_an_object_is_deleted() {
    let [a, b] = Cluster::host(types()).await.unwrap();
    let ann = a.open("ann", bank(10)).await.unwrap();
    let bob = a.open("bob", bank(0)).await.unwrap();
    let key = || CallOptions::new().object_idempotency_key("first");
    for node in [&a, &b] {
        transfer(node, "ann", "bob", 7, key()).await.unwrap();
    }
    assert_cause(transfer(&b, "ann", "bob", 1, key()).await, Cause::KeyReused);
    assert!(matches!(
        transfer(&b, "ann", "bob", 7, CallOptions::new()).await,
        Err(Error::Invariant { .. })
    ));
    assert_eq!([balance(&b, "ann").await, balance(&b, "bob").await], [3, 7]);

    a.delete("ann").await.unwrap();
    for (options, was_made) in [(key(), true), (CallOptions::new(), false)] {
        let mut retry = a.atomic();
        retry.add(&bob, Bank::calls().deposit(1, 7));
        retry.add(&ann, Bank::calls().withdraw(1, 7));
        assert_eq!(retry.call(options).await.is_ok(), was_made);
    }
    assert_eq!(balance(&b, "bob").await, 7);
}

#[tokio::test]
async fn a_call_of_no_parts_too_many_or_another_nodes_handle_is_refused() {
    let [a, b] = Cluster::host(types()).await.unwrap();
    let ann = a.open("ann", bank(0)).await.unwrap();
    for (node, parts, cause) in
        [(&a, 0, Cause::Limit), (&a, 65, Cause::Limit), (&b, 1, Cause::Invalid)]
    {
        let mut call = node.atomic();
        for _ in 0..parts {
            call.add(&ann, Bank::calls().deposit(1, 1));
        }
        assert_cause(
            call.call(CallOptions::new()).await.map_err(AtomicError::into_error::<()>),
            cause,
        );
    }
    assert_eq!(balance(&a, "ann").await, 0);
}

#[tokio::test]
async fn transfers_get_their_turn_among_holders_of_permits_and_no_money_is_made_or_lost() {
    const NAMES: [&str; 3] = ["ann", "bob", "cyn"];
    for policy in
        [Policy::migrating(), Policy::blocking_with([("withdraw", 1)]), Policy::families()]
    {
        let nodes: [Node; 3] = Cluster::host(types()).await.unwrap();
        let mut callers = JoinSet::new();
        for name in NAMES {
            nodes[0]
                .open(name, bank(150))
                .await
                .unwrap()
                .control()
                .set_policy(policy.clone())
                .await
                .unwrap();
        }
        for (home, node) in nodes.iter().enumerate() {
            let node = node.with_timeout(Duration::from_secs(60));
            let own = found::<Bank>(&node, NAMES[home]).await;
            callers.spawn(async move {
                let mut withdrawn = 0;
                for _ in 0..200 {
                    withdrawn += u32::from(own.withdraw(1, 1).await.is_ok());
                }
                withdrawn
            });
            callers.spawn(async move {
                for _ in 0..15 {
                    let made = transfer(
                        &node,
                        NAMES[(home + 1) % 3],
                        NAMES[(home + 2) % 3],
                        9,
                        CallOptions::new(),
                    )
                    .await;
                    assert!(matches!(made, Ok(()) | Err(Error::Invariant { .. })), "{made:?}");
                }
                0
            });
        }
        let mut total = Int::from(callers.join_all().await.into_iter().sum::<u32>());
        for (node, name) in nodes.iter().zip(NAMES) {
            node.flush().await.unwrap();
            let balance = balance(node, name).await;
            assert!(balance >= 0);
            total += balance;
        }
        assert_eq!(total, 450, "{policy:?}");
    }
}

#[tokio::test]
async fn two_parts_cannot_spend_what_shares_of_an_escrow_cover() {
    let [a, b, _c] = Cluster::host(types()).await.unwrap();
    let wallet = a.open("wallet", Wallet::default()).await.unwrap();
    let holder = found::<Wallet>(&b, "wallet").await;
    while b.status().await.unwrap().members[1].permits == 0 {
        holder.tip().await.unwrap();
    }
    holder.tip().await.unwrap();
    let left = u8::try_from(holder.read().balance).unwrap();
    for (each, fits) in [(left / 4 + 1, false), (left / 4, true)] {
        let mut call = a.atomic();
        call.add(&wallet, Wallet::calls().pay(each));
        call.add(&wallet, Wallet::calls().pay(each));
        assert_eq!(call.call(CallOptions::new()).await.is_ok(), fits);
    }
    assert_eq!(holder.latest().await.unwrap().balance, i64::from(left % 4));
}

#[tokio::test]
async fn a_client_makes_each_transfer_once_while_its_node_goes_away() {
    let site = Site::new();
    let [a, b, _c] = three(&site, |it| it).await;
    let client = client_of(&site).prefer(1).connect_node(types()).await.unwrap();
    client.open("ann", bank(100)).await.unwrap();
    client.open("bob", bank(0)).await.unwrap();
    let mut transfers = JoinSet::new();
    for _ in 0..40 {
        let client = client.clone();
        transfers
            .spawn(async move { transfer(&client, "ann", "bob", 1, CallOptions::new()).await });
    }
    transfers.join_next().await.unwrap().unwrap().unwrap();
    a.shutdown().await;
    transfers.join_all().await.into_iter().for_each(Result::unwrap);
    assert_eq!([balance(&b, "ann").await, balance(&b, "bob").await], [60, 40]);
}
