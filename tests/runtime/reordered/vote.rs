//! `commit = vote`.

use super::{heal, part};
use hamsaz::sim::Script;
use hamsaz::{Cluster, Dropped, Error, Int, Replicated};
use hamsaz_objects::reordered::*;

/// Alice buys a ticket and attends, while Bob cancels. Each member votes for the update named.
async fn elect(weights: [u32; 3], favourites: [&'static str; 3]) -> [bool; 3] {
    let all @ [alice, bob, _] = &Cluster::weighted(Calendar::default(), weights).await.unwrap();
    for (member, favourite) in all.iter().zip(favourites) {
        member.control().prefer(move |call| i64::from(call.name() == favourite)).await;
    }
    part(all).await;
    let ticket = alice.buy_ticket(1).await.unwrap();
    let attend = alice.requires(&ticket).attend(1).await.unwrap();
    let cancel = bob.cancel(1).await.unwrap();
    heal(all).await;
    let kept = [ticket.settled().await, attend.settled().await, cancel.settled().await]
        .map(|it| it.is_ok());
    assert_eq!(alice.read().attending.contains(&1), kept[1]);
    assert_eq!(bob.read().cancelled.contains(&1), kept[2]);
    kept
}

#[tokio::test]
async fn the_weightier_side_decides_between_attending_and_cancelling() {
    assert_eq!(elect([1, 1, 1], ["attend", "cancel", "attend"]).await, [true, true, false]);
    assert_eq!(elect([1, 1, 1], ["attend", "cancel", "cancel"]).await, [true, false, true]);
    assert_eq!(elect([1, 0, 0], ["attend", "cancel", "cancel"]).await, [true, true, false]);
}

#[tokio::test]
async fn calls_that_are_not_related_send_no_vote() {
    let all @ [a, b] = &Cluster::local(Calendar::default()).await.unwrap();
    part(all).await;
    let attend = a.attend(1).await.unwrap();
    let cancel = b.cancel(2).await.unwrap();
    heal(all).await;
    assert_eq!((attend.settled().await, cancel.settled().await), (Ok(()), Ok(())));
    // A vote would have taken a number.
    assert_eq!(a.buy_ticket(1).await.unwrap().id().to_string(), "1-2");
}

#[tokio::test]
async fn of_three_withdrawals_of_which_any_two_fit_two_are_kept() {
    let all @ [a, b, c] = &Cluster::local(Purse { balance: Int::new(10) }).await.unwrap();
    part(all).await;
    let receipts = [a.withdraw(4).await, b.withdraw(4).await, c.withdraw(4).await];
    heal(all).await;
    let mut outcomes = Vec::new();
    for receipt in receipts {
        outcomes.push(receipt.unwrap().settled().await.map_err(|why| why.to_string()));
    }
    outcomes.sort();
    let broken = "dropped: the invariant `is_covered` would break".to_owned();
    assert_eq!(outcomes, [Ok(Int::new(2)), Ok(Int::new(6)), Err(broken)]);
}

#[tokio::test]
async fn a_batch_is_never_split_and_takes_its_followers_with_it() {
    let all @ [a, b] = &Cluster::weighted(Store::default(), [0, 1]).await.unwrap();
    part(all).await;
    let batch = a.atomic(|batch| {
        batch.commit(vec![], vec![(2, 20)]).commit(vec![(1, 0)], vec![(1, 10)]);
    });
    let batch = batch.await.unwrap();
    let follower = a.requires(&batch).commit(vec![], vec![(3, 30)]).await.unwrap();
    // It comes first at the only voter, and neither order keeps all.
    let rival = b.commit(vec![(1, 0)], vec![(1, 11)]).await.unwrap();
    for _ in 0..2 {
        b.requires(&rival).commit(vec![], vec![]).await.unwrap();
    }
    heal(all).await;
    assert!(matches!(batch.settled().await, Err(Dropped::Guard { .. })));
    assert_eq!(follower.settled().await, Err(Dropped::Required));
    assert_eq!(a.read().cells, [(1, (1, 11))].into());

    let refused = a.atomic(|batch| {
        batch.commit(vec![], vec![(2, 20)]).commit(vec![(1, 0)], vec![]);
    });
    assert!(matches!(refused.await, Err(Error::Guard { .. })));
    assert_eq!(a.read().version(2), 0);
}

#[test]
fn a_voter_that_crashes_at_any_moment_changes_no_outcome() {
    for moment in 0..16 {
        let mut cluster = Script::new(Calendar::default(), 3);
        let calls = Calendar::calls();
        let attend = cluster.call(1, calls.attend(1));
        let cancel = cluster.call(2, calls.cancel(1));
        (0..=moment).for_each(|_| cluster.step());
        cluster.crash(3);
        cluster.run(3);
        cluster.settle();
        let fates = |node| [attend, cancel].map(|call| cluster.fate(node, call));
        assert!(fates(1).contains(&"kept") && fates(1).contains(&"dropped"));
        assert_eq!((fates(1), fates(1)), (fates(2), fates(3)));
    }
}

/// Three nodes each take all of a purse, and vote for the call of the node that they favour. One
/// node is cut off for a while, so many steps after the calls. Gives the node whose call is kept.
fn elect_a_withdrawal(weights: [u32; 3], favourites: [u64; 3], (late, steps): (u64, u64)) -> u64 {
    let mut cluster = Script::weighted(Purse { balance: Int::new(1) }, &weights);
    (1..).zip(favourites).for_each(|(node, origin)| cluster.prefer_calls_of(node, origin));
    let made = [1, 2, 3].map(|node| cluster.call(node, Purse::calls().withdraw(1)));
    (0..steps).for_each(|_| cluster.step());
    cluster.cut(late, [1, 2, 3]);
    cluster.run(3);
    cluster.settle();
    let kept: Vec<_> = (1..).zip(made).filter(|it| cluster.fate(1, it.1) == "kept").collect();
    assert_eq!(kept.len(), 1);
    kept[0].0
}

#[test]
fn a_count_of_the_first_votes_never_elects_another_than_all_would() {
    for (weights, favourites, winner) in [
        ([1, 1, 1], [1, 2, 3], 3),
        ([1, 1, 1], [2, 3, 1], 1),
        ([2, 1, 1], [1, 1, 3], 1),
        ([2, 1, 1], [1, 2, 3], 1),
        ([2, 1, 1], [1, 2, 2], 2),
    ] {
        for delay in [1, 3].into_iter().flat_map(|late| (1..5).map(move |steps| (late, steps))) {
            let elected = elect_a_withdrawal(weights, favourites, delay);
            assert_eq!(elected, winner, "{weights:?} {favourites:?} {delay:?}");
        }
    }
}

#[test]
fn a_voter_that_restarts_with_another_mind_repeats_the_vote_that_nobody_got() {
    let mut lost_votes = 0;
    for moment in 0..6 {
        let mut cluster = Script::new(Calendar::default(), 3);
        let calls = Calendar::calls();
        // The other two vote for their own calls, so node 3 decides.
        cluster.prefer_calls_of(3, 1);
        let attend = cluster.call(1, calls.attend(1));
        cluster.call(2, calls.cancel(1));
        (0..moment).for_each(|_| cluster.step());
        let votes_heard = cluster.votes_of(3);
        cluster.cut(3, [1, 2]);
        cluster.run(1);
        let has_voted = cluster.votes_of(3) == 1;
        lost_votes += cluster.votes_of(3) - votes_heard;
        cluster.crash(3);
        cluster.restart(3);
        cluster.prefer_calls_of(3, 2);
        cluster.settle();
        assert_eq!(cluster.votes_of(3), 1, "at step {moment}");
        assert_eq!(cluster.fate(1, attend) == "kept", has_voted, "at step {moment}");
    }
    assert!(lost_votes > 0, "no vote was made while it was cut off");
}

#[test]
fn a_silent_member_stops_settling_but_not_calls_until_it_is_removed() {
    let mut cluster = Script::new(Calendar::default(), 3);
    let calls = Calendar::calls();
    cluster.destroy(3);
    let attend = cluster.call(1, calls.attend(1));
    let cancel = cluster.call(2, calls.cancel(1));
    cluster.run(40);
    assert_eq!((cluster.outcome(cancel), cluster.fate(1, attend)), ("tentative", "unsettled"));
    cluster.remove(1, 3);
    cluster.run_until(|cluster| cluster.fate(1, attend) != "unsettled");
    assert_eq!((cluster.fate(1, attend), cluster.fate(1, cancel)), ("dropped", "kept"));
}
