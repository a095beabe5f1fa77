//! Settling without every member: `commit = majority`, and calls that are related to nothing.

use super::plans::Post;
use hamsaz::sim::{Partitioned, Script};
use hamsaz::{Cluster, Dropped, Int, Replicated};
use hamsaz_objects::reordered::*;

fn kitty(balance: i64) -> Kitty {
    Kitty { balance: Int::from(balance), ..Kitty::default() }
}

#[tokio::test]
async fn a_closed_laptop_holds_nobody_up_and_its_calls_go_after_the_settled_ones() {
    let all @ [a, b, laptop] = &Cluster::local(kitty(10)).await.unwrap();
    laptop.latest().await.unwrap();
    laptop.control().disconnect().await;
    let too_much = laptop.withdraw(8).await.unwrap();
    let follower = laptop.requires(&too_much).label(1).await.unwrap();
    let little = laptop.withdraw(2).await.unwrap();
    assert_eq!((too_much.tentative(), little.tentative()), (Int::new(2), Int::ZERO));

    assert_eq!(a.withdraw(4).await.unwrap().settled().await, Ok(Int::new(6)));
    assert_eq!(b.withdraw(1).await.unwrap().settled().await, Ok(Int::new(5)));
    assert_eq!(
        (b.read_settled().balance, laptop.read_settled().balance),
        (Int::new(5), Int::new(10))
    );

    laptop.control().reconnect().await;
    for replica in all {
        assert!(matches!(replica.outcome(too_much.id()).await, Err(Dropped::Invariant { .. })));
        assert_eq!(replica.outcome(follower.id()).await, Err(Dropped::Required));
        assert_eq!(replica.outcome(little.id()).await, Ok(Int::new(3)));
        assert_eq!((replica.read().balance, replica.read().labels.len()), (Int::new(3), 0));
    }
}

#[test]
fn a_minority_settles_nothing_and_a_promise_does_not_bind_a_call_that_is_logged_later() {
    let mut cluster = Script::new(kitty(0), 3);
    cluster.cut(3, [1, 2]);
    let unlabel = cluster.call(3, Kitty::calls().unlabel(1));
    let label = cluster.call(1, Kitty::calls().label(1));
    cluster.run(60);
    assert_eq!((cluster.fate(2, label), cluster.fate(3, unlabel)), ("kept", "unsettled"));
    cluster.settle();
    assert_eq!(cluster.fate(2, unlabel), "kept");
    assert!(cluster.state(1).labels.is_empty());
}

#[test]
fn a_long_absence_drops_just_the_calls_that_no_longer_fit() {
    let mut cluster = Partitioned::new(kitty(3000), 3);
    cluster.split([0, 0, 1]);
    let withdrawal = Kitty::calls().withdraw(1);
    let offline = Vec::from_iter((0..2000).map(|_| cluster.call(2, &withdrawal).unwrap()));
    let online = Vec::from_iter((0..1500).map(|it| cluster.call(it % 2, &withdrawal).unwrap()));
    cluster.tick();
    assert_eq!([0, 1, 2].map(|replica| cluster.unsettled_calls(replica)), [0, 0, 2000]);
    cluster.settle();
    assert!(!online.iter().chain(&offline[..1500]).any(|call| cluster.is_dropped(call)));
    assert!(offline[1500..].iter().all(|call| cluster.is_dropped(call)));
    assert!((0..3).all(|replica| cluster.state(replica).balance == 0));
}

#[test]
fn a_call_that_is_related_to_nothing_needs_a_majority_and_no_more() {
    let mut cluster = Script::new(Post::default(), 3);
    cluster.cut(3, [1, 2]);
    let tag = cluster.call(1, Post::calls().tag("rust".into()));
    let like = cluster.call(1, Post::calls().like());
    let offline_like = cluster.call(3, Post::calls().like());
    cluster.run(60);
    assert_eq!([tag, like].map(|call| cluster.fate(2, call)), ["unsettled", "kept"]);
    assert_eq!(cluster.fate(3, offline_like), "unsettled");
    cluster.crash(2);
    cluster.restart(2);
    assert_eq!(cluster.fate(2, like), "kept");
    cluster.settle();
    assert_eq!([tag, offline_like].map(|call| cluster.fate(2, call)), ["kept"; 2]);

    let mut cluster = Script::new(Calendar::default(), 3);
    cluster.destroy(3);
    let ticket = cluster.call(1, Calendar::calls().buy_ticket(1));
    cluster.run_until(|cluster| cluster.fate(2, ticket) == "kept");
}
