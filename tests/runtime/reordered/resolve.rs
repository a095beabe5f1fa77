//! `order = resolve`, on running replicas.

use super::plans::Post;
use super::{heal, part, race};
use hamsaz::sim::Script;
use hamsaz::{Cluster, Dropped, Error, Int, Path, Replicated, replicated};
use hamsaz_objects::reordered::*;
use std::collections::BTreeSet;
use std::time::Duration;

fn site() -> AuctionSite {
    let mut site = AuctionSite::default();
    site.register(1);
    site.open(7);
    site.sell(1, 1);
    site.sell(2, 5);
    site
}

#[tokio::test]
async fn a_bid_and_a_close_on_two_sides_of_a_partition_are_both_kept() {
    let all @ [a, b, c] = &Cluster::local(site()).await.unwrap();
    part(all).await;
    let close = a.close(7).await.unwrap();
    let bid = b.bid(7, 1, 50).await.unwrap();
    assert_eq!((close.tentative(), close.path()), (None, Path::Free));
    assert!(a.read().auctions[&7].is_closed && !a.read_settled().auctions[&7].is_closed);
    heal(all).await;
    assert_eq!((close.settled().await, bid.settled().await), (Ok(Some(1)), Ok(())));
    assert_eq!(c.outcome(close.id()).await, Ok(Some(1)));
    assert_eq!(c.read_settled().auctions[&7].bids.len(), 1);
    assert!(matches!(c.bid(7, 1, 60).await, Err(Error::Guard { .. })));
}

#[tokio::test]
async fn a_race_for_the_last_unit_or_a_name_has_one_winner_and_no_drop() {
    let [a, b, _] = Cluster::local(site()).await.unwrap();
    for (one, other) in
        [tokio::join!(a.buy(1, 1), b.buy(1, 1)), tokio::join!(a.register(9), b.register(9))]
    {
        assert!(one.is_ok() != other.is_ok(), "{one:?} {other:?}");
        one.or(other).unwrap().settled().await.unwrap();
    }
    let [a, b] = Cluster::local(Pile { items: vec![4] }).await.unwrap();
    let (one, other) = tokio::join!(a.pop(), b.pop());
    assert!(one.is_ok() != other.is_ok());
}

#[tokio::test]
async fn a_permit_for_one_item_delays_no_other_and_works_offline() {
    let [a, b, _] = Cluster::local(site()).await.unwrap();
    a.buy(2, 1).await.unwrap().settled().await.unwrap();
    a.control().disconnect().await;
    assert_eq!(a.buy(2, 1).await.unwrap().path(), Path::Permit);
    assert_eq!(b.buy(1, 1).await.unwrap().path(), Path::Ordered);
    let impatient = b.control().with_timeout(Duration::from_millis(200));
    assert!(matches!(impatient.buy(2, 1).await, Err(Error::Unavailable { .. })));
}

#[tokio::test]
async fn the_named_winner_shows_everywhere_after_healing() {
    let all @ [a, b] = &Cluster::local(Post::default()).await.unwrap();
    a.tag("rust".into()).await.unwrap().settled().await.unwrap();
    part(all).await;
    let add = a.tag("rust".into()).await.unwrap();
    b.like().await.unwrap();
    let remove = b.untag("rust".into()).await.unwrap();
    heal(all).await;
    for replica in all {
        assert_eq!(
            (replica.outcome(add.id()).await, replica.outcome(remove.id()).await),
            (Ok(()), Ok(()))
        );
        assert!(replica.read().tags.contains(&"rust".into()));
    }
    b.untag("rust".into()).await.unwrap().settled().await.unwrap();
    assert!(!b.read_settled().tags.contains(&"rust".into()), "a later call ends the promise");
}

/// User 1 has 100 and has booked flight 7, at 30.
fn carrier() -> Carrier {
    let mut carrier = Carrier::default();
    carrier.sign_up(1);
    carrier.top_up(1, 100);
    carrier.add_flight(7, 30);
    carrier.book(1, 7);
    carrier
}

#[tokio::test]
async fn a_booking_that_is_paid_at_two_replicas_is_debited_once() {
    let all @ [a, b, _] = &Cluster::local(carrier()).await.unwrap();
    let (one, other) = tokio::join!(a.pay(1, 7), b.pay(1, 7));
    for receipt in [one.unwrap(), other.unwrap()] {
        for replica in all {
            assert_eq!(replica.outcome(receipt.id()).await, Ok(()));
        }
    }
    for replica in all {
        assert_eq!(replica.read_settled().users[&1].balance, 70);
    }
}

#[test]
fn paying_beats_a_concurrent_cancellation() {
    for (payer, canceller) in [(1, 2), (2, 1)] {
        let mut carrier = carrier();
        carrier.add_flight(8, 0);
        carrier.book(1, 8);
        let mut cluster = Script::new(carrier, 3);
        let calls = Carrier::calls();
        // The free flight gets the payer the user's permit, so it can pay while cut off.
        cluster.call(payer, calls.pay(1, 8));
        cluster.settle();
        let calls = vec![(canceller, calls.cancel(1, 7)), (payer, calls.pay(1, 7))];
        assert_eq!(race(&mut cluster, calls), ["kept"; 2]);
        for node in 1..=3 {
            let user = &cluster.state(node).users[&1];
            assert_eq!((user.bookings.get(&7), user.balance), (Some(&true), Int::new(70)));
        }
    }
}

#[tokio::test]
async fn a_vote_for_an_eliminated_candidate_frees_its_voter() {
    let all @ [a, b] = &Cluster::local(VotingGame::default()).await.unwrap();
    part(all).await;
    let elimination = a.eliminate(2).await.unwrap();
    let cast = b.cast(9, 2).await.unwrap();
    heal(all).await;
    assert_eq!((elimination.settled().await, cast.settled().await), (Ok(()), Ok(())));
    b.cast(9, 3).await.unwrap().settled().await.unwrap();
    assert_eq!((b.read().votes[&9], b.read().candidates.contains(&2)), (3, false));
}

/// Plays a random history with partitions. Gives each call as its value, whether it adds, and the
/// earlier calls that its replica had.
fn play<T: Replicated>(
    seed: u64,
    cluster: &mut Script<T>,
    call: impl Fn(bool, u32) -> hamsaz::Call<T, ()>,
) -> Vec<(u32, bool, BTreeSet<usize>)> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut history = Vec::new();
    let mut made = Vec::new();
    for _ in 0..12 {
        let node = rng.u64(1..=3);
        let adds = rng.bool();
        let value = rng.u32(..2);
        match rng.u8(..4) {
            0 => cluster.heal(),
            _ => cluster.cut(node, [rng.u64(1..=3), rng.u64(1..=3)]),
        }
        cluster.run(rng.u64(..3));
        let seen = (0..made.len()).filter(|&earlier| cluster.has(node, made[earlier])).collect();
        made.push(cluster.call(node, call(adds, value)));
        assert_eq!(cluster.answer(made[history.len()]), "tentative");
        history.push((value, adds, seen));
    }
    cluster.settle();
    assert!(made.iter().all(|&call| cluster.fate(1, call) == "kept"), "seed {seed}");
    history
}

/// The values that have a call of one kind which no call of the other kind had seen.
fn unobserved(history: &[(u32, bool, BTreeSet<usize>)], kind: bool) -> BTreeSet<u32> {
    let is_observed =
        |at, value| history.iter().any(|it| (it.0, it.1) == (value, !kind) && it.2.contains(&at));
    let calls =
        history.iter().enumerate().filter(|(at, it)| it.1 == kind && !is_observed(*at, it.0));
    calls.map(|(_, it)| it.0).collect()
}

#[test]
fn the_add_wins_set_is_an_observed_remove_set_and_moving_the_promise_makes_remove_win() {
    for seed in 0..40 {
        let mut cluster = Script::new(AddWins::default(), 3);
        let calls = AddWins::calls();
        let history = play(
            seed,
            &mut cluster,
            |adds, it| if adds { calls.add(it) } else { calls.remove(it) },
        );
        assert_eq!(cluster.state(2).members, unobserved(&history, true), "seed {seed}");

        let full = BTreeSet::from([0, 1]);
        let mut cluster = Script::new(RemoveWins { members: full.clone() }, 3);
        let calls = RemoveWins::calls();
        let history = play(
            seed,
            &mut cluster,
            |adds, it| if adds { calls.add(it) } else { calls.remove(it) },
        );
        assert_eq!(cluster.state(2).members, &full - &unobserved(&history, false), "seed {seed}");
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Cells {
    x: u8,
    y: u8,
    marks: Int,
}

#[replicated(order = resolve)]
impl Cells {
    pub fn raise_x(&mut self) {
        self.x = 1;
    }

    pub fn copy_x(&mut self) {
        self.y = self.x;
    }

    #[guard(self.y == 0)]
    pub fn mark(&mut self) {
        self.marks += 1;
    }

    #[upholds(self.marks >= old(self.marks) + 2 && result == old(self.x))]
    pub fn mark_twice(&mut self, honestly: bool) -> u8 {
        self.marks += if honestly { 2 } else { 1 };
        self.x
    }
}

#[tokio::test]
async fn safe_pairs_can_make_an_unsafe_history_and_its_receipt_names_the_guard() {
    let all @ [a, b] = &Cluster::local(Cells::default()).await.unwrap();
    part(all).await;
    a.raise_x().await.unwrap();
    b.copy_x().await.unwrap();
    let mark = b.mark().await.unwrap();
    let follower = b.requires(&mark).copy_x().await.unwrap();
    heal(all).await;
    for replica in all {
        let Err(Dropped::Guard { condition, .. }) = replica.outcome(mark.id()).await else {
            panic!()
        };
        assert_eq!((condition.as_str(), replica.read().marks), ("self.y == 0", Int::ZERO));
    }
    assert_eq!(follower.settled().await, Err(Dropped::Required));
    assert_eq!(b.requires(&mark).copy_x().await.unwrap_err(), Error::Required);
}

#[tokio::test]
async fn a_promise_reads_the_old_state_and_the_result() {
    let [a] = Cluster::local(Cells::default()).await.unwrap();
    assert!(matches!(a.mark_twice(false).await, Err(Error::Promise { .. })));
    assert_eq!(a.mark_twice(true).await.unwrap().settled().await, Ok(0));
    assert_eq!(a.read().marks, 2);
}
