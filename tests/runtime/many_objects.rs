//! Many objects on one node, opened by name.

use crate::objects::{BankAccount, Forum};
use crate::proxy::Proxy;
use crate::site::{Site, refusal, start};
use hamsaz::{CallOptions, Cluster, Config, Error, Node, Path, Policy, Replicated, Types};
use hamsaz_objects::versions::{Board, Till, v1};
use std::time::{Duration, Instant};
use tokio::task::JoinSet;
use tokio::time::sleep;

const ALL: [u64; 3] = [1, 2, 3];
/// The default.
const TICK: Duration = Duration::from_millis(50);

fn types() -> Types {
    Types::new().with::<BankAccount>().with::<Forum>().with::<Board>()
}

async fn host(config: Config) -> Node {
    Node::host(config, types()).await.unwrap()
}

fn account(balance: u32) -> BankAccount {
    BankAccount { balance: balance.into() }
}

async fn found<T: Replicated>(node: &Node, name: &str) -> T::Handle {
    node.find::<T>(name).await.unwrap().expect(name)
}

#[track_caller]
fn assert_refused<V>(result: Result<V, Error>, expected: &str) {
    let refusal = result.err().expect(expected);
    assert!(refusal.is_rejection() && refusal.to_string().contains(expected), "{refusal}");
}

#[tokio::test]
async fn objects_of_several_types_keep_their_own_states_and_policies() {
    let [a, b, c] = Cluster::host(types()).await.unwrap();
    let ann = a.open("ann", account(10)).await.unwrap();
    let bob = b.open("bob", account(20)).await.unwrap();
    let forum = c.open("talk/ü", Forum::default()).await.unwrap();
    let board = a.open("board", Board::default()).await.unwrap();
    bob.control().set_policy(Policy::strong()).await.unwrap();
    for (account, expected) in [(&ann, Path::Free), (&bob, Path::Ordered)] {
        let deposit = BankAccount::calls().deposit(1.into());
        let made = account.control().call_with_path(deposit, CallOptions::new()).await;
        assert_eq!(made, (Ok(()), Some(expected)));
    }
    assert_refused(ann.withdraw(15.into()).await, "invariant");
    bob.withdraw(15.into()).await.unwrap();
    forum.open(1).await.unwrap();
    board.pin(1, 2).await.unwrap().settled().await.unwrap();
    a.flush().await.unwrap();
    c.flush().await.unwrap();

    let again = c.open("ann", account(999)).await.unwrap();
    assert_eq!(again.latest().await.unwrap().balance, 11);
    assert_eq!(found::<BankAccount>(&c, "bob").await.read().balance, 6);
    assert_eq!(found::<Forum>(&b, "talk/ü").await.latest().await.unwrap().topics, [1].into());
    assert_eq!(found::<Board>(&c, "board").await.read().notes, [(1, 2)].into());
    assert!(b.find::<Forum>("ANN").await.unwrap().is_none());
    let listed = b.objects().await.unwrap().into_iter().map(|it| it.name + ": " + &it.type_name);
    assert_eq!(
        Vec::from_iter(listed),
        ["ann: BankAccount", "bob: BankAccount", "talk/ü: Forum", "board: Board"]
    );
}

#[tokio::test]
async fn of_racing_creations_one_wins_for_all() {
    let [a, b, c] = Cluster::host(types()).await.unwrap();
    for round in 0..20 {
        let name = &format!("same-{round}");
        let (x, y, z) = tokio::join!(
            a.open(name, account(1)),
            b.open(name, account(2)),
            b.open(name, account(3))
        );
        let [x, y, z] = [x, y, z].map(|opened| opened.unwrap().read().balance);
        assert!(x == y && y == z, "{x}, {y} and {z}");

        let name = &format!("mixed-{round}");
        match tokio::join!(b.open(name, account(1)), c.open(name, Forum::default())) {
            (Ok(_), lost) => assert_refused(lost, "is a `BankAccount`, not a `Forum`"),
            (lost, won) => {
                assert_refused(lost, "is a `Forum`, not a `BankAccount`");
                won.unwrap();
            }
        }
    }
    assert_eq!(c.objects().await.unwrap().len(), 40);
}

#[tokio::test]
async fn a_bad_name_type_or_initial_state_is_refused_and_makes_nothing() {
    let [node] = Cluster::host(types()).await.unwrap();
    let longest = "é".repeat(128);
    node.open(&longest, account(0)).await.unwrap();
    assert_refused(node.open("", account(0)).await, "a name has 1 to 256 bytes, not 0");
    assert_refused(node.open(&format!("{longest}x"), account(0)).await, "not 257");
    assert_refused(node.find::<Forum>("").await, "a name has 1 to 256 bytes");
    assert_refused(node.find::<Forum>(&longest).await, "is a `BankAccount`, not a `Forum`");
    assert_refused(node.open("x", Till::default()).await, "is not among the `Types` of this node");
    assert_refused(node.open("x", v1::Board::default()).await, "is not among the `Types`");
    assert_refused(node.open("x", BankAccount { balance: (-1).into() }).await, "invariant");
    assert_eq!(node.objects().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_cut_off_node_opens_what_it_has_and_makes_nothing() {
    let [a, _b, c] = Cluster::host(types()).await.unwrap();
    c.open("known", account(1)).await.unwrap();
    c.disconnect().await;
    let hasty = c.with_timeout(Duration::from_millis(100));
    c.open("known", account(0)).await.unwrap().deposit(1.into()).await.unwrap();
    assert!(matches!(hasty.find::<Forum>("new").await, Err(Error::Unavailable { .. })));
    let unmade = hasty.open("new", account(5)).await.unwrap_err();
    assert!(matches!(unmade, Error::Unavailable { .. } | Error::Unknown { .. }), "{unmade}");
    a.open("new", account(6)).await.unwrap();
    c.reconnect().await;
    assert_eq!(c.open("new", account(5)).await.unwrap().read().balance, 6);
}

#[tokio::test]
async fn objects_outlast_restarts_and_reach_lagging_and_joining_nodes_by_snapshot() {
    let site = Site::new();
    let config = |id| site.config(id, &ALL).snapshot_after_bytes(4096);
    let [a, b, c] = [host(config(1)).await, host(config(2)).await, host(config(3)).await];
    let early = c.open("account-0", account(0)).await.unwrap();
    c.disconnect().await;
    early.deposit(1000.into()).await.unwrap();
    for number in 0..50 {
        let account = a.open(&format!("account-{number}"), account(number)).await.unwrap();
        account.deposit(1.into()).await.unwrap();
        let forum = b.open(&format!("forum-{number}"), Forum::default()).await.unwrap();
        forum.open(number).await.unwrap();
    }
    let _unsettled = a.open("board", Board::default()).await.unwrap().pin(1, 2).await.unwrap();
    let check = async |node: &Node| {
        for number in 0..50 {
            let balance = if number == 0 { 1001 } else { i64::from(number) + 1 };
            let account = found::<BankAccount>(node, &format!("account-{number}")).await;
            assert_eq!(account.read().balance, balance);
            let forum = found::<Forum>(node, &format!("forum-{number}")).await;
            assert_eq!(forum.read().topics, [number].into());
        }
        assert_eq!(found::<Board>(node, "board").await.read().notes, [(1, 2)].into());
    };
    c.reconnect().await;
    for node in [&a, &b, &c] {
        node.flush().await.unwrap();
    }
    assert_eq!(early.latest().await.unwrap().balance, 1001, "a handle outlasts a snapshot");
    check(&c).await;

    for node in [a, b, c] {
        node.shutdown().await;
    }
    let c = host(config(3)).await;
    check(&c).await;
    let _others = [host(config(1)).await, host(config(2)).await];
    let d = host(site.config(4, &ALL).join(true)).await;
    c.add_node(4, site.address(4)).await.unwrap();
    found::<Forum>(&d, "forum-0").await.latest().await.unwrap();
    check(&d).await;
}

#[tokio::test]
async fn a_program_of_one_object_grows_into_one_of_many() {
    let site = Site::new();
    let [a, b, c] = site.three::<BankAccount>(|config| config).await;
    a.deposit(7.into()).await.unwrap();
    let grow = async |node: &Node| {
        node.shutdown().await;
        host(site.config(node.id(), &ALL)).await
    };
    let a = grow(&a.control()).await;
    let b = grow(&b.control()).await;
    assert_eq!(found::<BankAccount>(&a, "main").await.read().balance, 7);
    a.open("second", account(1)).await.unwrap();
    let early = a.with_timeout(Duration::from_millis(100)).open("forum", Forum::default()).await;
    let early = early.unwrap_err().to_string();
    assert!(early.contains("node 3 to run a program that has it"), "{early}");

    let c = grow(&c.control()).await;
    b.open("forum", Forum::default()).await.unwrap();
    found::<Forum>(&c, "forum").await;
    c.shutdown().await;
    let shrunk = refusal::<BankAccount>(site.config(3, &ALL)).await;
    assert!(shrunk.ends_with("and this program has only a `BankAccount`"), "{shrunk}");
}

#[tokio::test]
async fn a_directory_without_a_main_object_is_for_host_alone() {
    let site = Site::new();
    let node = Node::host(site.alone(), Types::new().with::<BankAccount>()).await.unwrap();
    node.open("ann", account(3)).await.unwrap();
    node.shutdown().await;
    let refusal = refusal::<BankAccount>(site.alone()).await;
    assert!(refusal.contains("founded with `Node::host`"), "{refusal}");

    let other = Site::new();
    let main = start::<BankAccount>(other.alone()).await;
    main.control().open("ann", account(3)).await.unwrap();
    main.control().shutdown().await;
    let main = start::<BankAccount>(other.alone()).await;
    assert_eq!(found::<BankAccount>(&main.control(), "ann").await.read().balance, 3);
}

#[tokio::test]
async fn all_objects_of_a_type_switch_together_or_not_at_all() {
    let site = Site::new();
    let old = Node::host(site.alone(), types().with::<v1::Till>()).await.unwrap();
    for (name, balance) in [("small", 1), ("large", 500)] {
        old.open(name, v1::Till { balance: balance.into(), receipts: [].into() }).await.unwrap();
    }
    old.open("ann", account(3)).await.unwrap();
    old.shutdown().await;

    let new = Node::host(site.alone(), types().with::<Till>()).await.unwrap();
    assert_refused(new.upgrade().await, "for the object \"large\"");
    let small = found::<Till>(&new, "small").await;
    assert!(matches!(small.audit(1).await, Err(Error::Unavailable { .. })));
    let third = new.with_timeout(Duration::from_millis(100)).open("third", Till::default()).await;
    let third = third.unwrap_err().to_string();
    assert!(third.contains("the upgrade to version 2 is refused"), "{third}");

    found::<Till>(&new, "large").await.pay_out(1, 200).await.unwrap();
    new.upgrade().await.unwrap();
    small.audit(1).await.unwrap();
    new.open("third", Till::default()).await.unwrap();
    assert_eq!(found::<Till>(&new, "large").await.read().balance, 300);
    assert_eq!(found::<BankAccount>(&new, "ann").await.read().balance, 3);
}

/// The bytes that all nodes send each other in a second, once the log has come to rest.
async fn idle_traffic(nodes: &[Node], proxies: &[Proxy]) -> f64 {
    let sent = || proxies.iter().map(Proxy::bytes).sum::<u64>();
    let log_index = async || nodes[0].status().await.unwrap().log_index;
    for _ in 0..30 {
        for node in nodes {
            node.flush().await.unwrap();
            assert!(node.find::<Forum>("absent").await.unwrap().is_none());
        }
        let index = log_index().await;
        let before = sent();
        let started = Instant::now();
        sleep(Duration::from_secs(1)).await;
        let rate = (sent() - before) as f64 / started.elapsed().as_secs_f64();
        if log_index().await == index {
            return rate;
        }
    }
    panic!("the log of an idle cluster keeps growing")
}

#[tokio::test]
async fn ten_thousand_idle_objects_cost_no_traffic() {
    let site = Site::new();
    let proxies = ALL.map(|id| Proxy::to(site.address(id)));
    let mut nodes = Vec::new();
    for id in ALL {
        let others = ALL.into_iter().zip(&proxies).filter(|&(peer, _)| peer != id);
        let config = site.config(id, &[]).tick(TICK).timeout(Duration::from_secs(120));
        nodes.push(host(others.fold(config, |it, (peer, to)| it.peer(peer, &to.address))).await);
    }
    nodes[0].open("first", account(0)).await.unwrap();
    let with_one = idle_traffic(&nodes, &proxies).await;

    let mut openers = JoinSet::new();
    for opener in 0..500 {
        let node = nodes[opener % 3].clone();
        openers.spawn(async move {
            for number in 0..20 {
                let name = &format!("{opener}-{number}");
                if number == 0 {
                    let board = node.open(name, Board::default()).await.unwrap();
                    board.pin(1, 1).await.unwrap().settled().await.unwrap();
                } else {
                    let account = node.open(name, account(0)).await.unwrap();
                    account.deposit(1.into()).await.unwrap();
                }
            }
        });
    }
    openers.join_all().await;
    // A node that fell behind may still be fetching a snapshot, so the quietest second counts.
    let mut with_many = f64::MAX;
    for _ in 0..10 {
        with_many = with_many.min(idle_traffic(&nodes, &proxies).await);
        if with_many < 2.0 * with_one {
            break;
        }
    }
    println!("{with_one:.0} bytes a second with one object, {with_many:.0} with 10,001");
    assert_eq!(nodes[2].objects().await.unwrap().len(), 10_001);
    assert!(with_one > 0.0 && with_many < 2.0 * with_one, "{with_one}, and then {with_many}");
}
