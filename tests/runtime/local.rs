//! Calls on a cluster in one process.

use crate::objects::{BankAccount, BankAccountHandle, Byte, Forum};
use hamsaz::{CallOptions, Change, Cluster, Error, Int, Replicated, Session, StopCause, Ticket};
use std::time::Duration;

const BRIEF: Duration = Duration::from_millis(200);

async fn bank(balance: u32) -> [BankAccountHandle; 3] {
    let replicas: [BankAccountHandle; 3] = Cluster::local(BankAccount::default()).await.unwrap();
    replicas[0].deposit(balance.into()).await.unwrap();
    replicas[0].flush().await.unwrap();
    for replica in &replicas {
        assert_eq!(replica.latest().await.unwrap().balance, i64::from(balance));
    }
    replicas
}

#[tokio::test]
async fn exactly_one_of_two_racing_withdrawals_fits() {
    let [a, b, c] = bank(10).await;
    let (x, y) = tokio::join!(b.withdraw(7.into()), c.withdraw(7.into()));
    let rejection = x.clone().and(y.clone()).unwrap_err();
    assert!(x.is_ok() != y.is_ok());
    assert!(matches!(rejection, Error::Invariant { .. }), "{rejection}");
    assert_eq!(a.latest().await.unwrap().balance, 3);
}

#[tokio::test]
async fn a_byte_near_its_end_takes_one_of_two_deposits() {
    let [a, b, c] = Cluster::local(Byte { value: 254 }).await.unwrap();
    let (x, y) = tokio::join!(a.deposit(1), b.deposit(1));
    assert!(x.is_ok() != y.is_ok());
    assert!(matches!(x.and(y), Err(Error::Panic { .. })));
    assert_eq!(c.latest().await.unwrap().value, 255);
}

#[tokio::test]
async fn an_initial_state_that_breaks_an_invariant_is_refused_by_name() {
    let refusal =
        Cluster::local::<_, 3>(BankAccount { balance: Int::from(-1) }).await.err().unwrap();
    assert_eq!(refusal.to_string(), "the initial state breaks the invariant `is_not_overdrawn`");
}

#[tokio::test]
async fn a_replica_that_is_cut_off_takes_free_calls_and_converges_after_healing() {
    let [a, b, c] = bank(10).await;
    c.control().disconnect().await;
    let hasty = c.control().with_timeout(BRIEF);
    let unknown = hasty.withdraw(1.into()).await.unwrap_err();
    assert!(matches!(unknown, Error::Unknown { .. }), "it still trusted its leader: {unknown}");
    while c.control().status().await.unwrap().leader.is_some() {
        hasty.latest().await.unwrap_err();
    }
    let unavailable = hasty.withdraw(2.into()).await.unwrap_err();
    assert!(matches!(unavailable, Error::Unavailable { .. }));
    assert!(unavailable.to_string().contains("node 3 knows no leader"), "{unavailable}");

    c.deposit(100.into()).await.unwrap();
    a.withdraw(4.into()).await.unwrap();
    assert_eq!((c.read().balance, a.read().balance), (Int::from(110), Int::from(6)));
    c.control().reconnect().await;
    c.flush().await.unwrap();
    for replica in [a, b, c] {
        assert_eq!(replica.latest().await.unwrap().balance, 105);
    }
}

#[tokio::test]
async fn a_state_held_across_calls_stays_as_it_was_and_blocks_nothing() {
    let [a, ..] = bank(10).await;
    let mut held = vec![a.read()];
    for round in 1..=20 {
        a.deposit(1.into()).await.unwrap();
        assert_eq!(a.read().balance, 10 + round);
        held.truncate(1);
        held.extend((round % 3 > 0).then(|| a.read()));
    }
    assert_eq!(held[0].balance, 10);
}

#[tokio::test]
async fn a_repeated_key_or_ticket_gets_the_first_answer_at_any_replica() {
    let [a, b, c] = bank(10).await;
    let calls = BankAccount::calls();
    let ticket: Ticket = a.control().ticket().await.unwrap().to_string().parse().unwrap();
    let key = |key| CallOptions::new().idempotency_key(key);
    for replica in [&a, &b] {
        replica.control().call(calls.deposit(5.into()), key("in")).await.unwrap();
        replica
            .control()
            .call(calls.withdraw(1.into()), CallOptions::new().ticket(ticket))
            .await
            .unwrap();
    }
    let rejection = a.control().call(calls.withdraw(20.into()), key("out")).await.unwrap_err();
    c.control().call(calls.deposit(100.into()), CallOptions::new().wait_for_log()).await.unwrap();
    assert_eq!(b.control().call(calls.withdraw(20.into()), key("out")).await, Err(rejection));
    let reused = b.control().call(calls.deposit(6.into()), key("in")).await.unwrap_err();
    assert!(reused.to_string().contains("already used for a different call"), "{reused}");
    assert_eq!(a.latest().await.unwrap().balance, 114);
}

#[tokio::test]
async fn a_call_that_waits_for_the_log_is_not_answered_by_one_replica() {
    let [a, ..] = bank(1).await;
    a.control().disconnect().await;
    let options = CallOptions::new().wait_for_log().timeout(BRIEF);
    let outcome = a.control().call(BankAccount::calls().deposit(1.into()), options).await;
    assert!(matches!(outcome, Err(Error::Unknown { .. })), "{outcome:?}");
}

#[tokio::test]
async fn a_session_carries_a_write_to_another_replica_without_a_majority() {
    let [a, b, c, d, e] = Cluster::local(Forum::default()).await.unwrap();
    for replica in [&b, &c, &d, &e] {
        replica.control().disconnect().await;
    }
    a.open(7).await.unwrap();
    let session: Session = a.control().session().await.unwrap().to_string().parse().unwrap();
    let early = b.control().with_timeout(BRIEF).control().read_after(&session).await;
    assert!(matches!(early, Err(Error::Unavailable { .. })));

    b.control().reconnect().await;
    let post = Forum::calls().post(7, "hello".into());
    b.control().call(post, CallOptions::new().after(&session)).await.unwrap();
    let [other] = Cluster::local(Forum::default()).await.unwrap();
    let foreign = other.control().read_after(&session).await.unwrap_err();
    assert_eq!(foreign.to_string(), "rejected: the session is of another cluster");
    assert!(session.to_string().replace('-', "-0").parse::<Session>().is_err());
}

#[tokio::test]
async fn a_watcher_sees_the_state_then_each_call_then_the_end() {
    let [a, b, _] = bank(10).await;
    let mut changes = b.control().watch();
    assert!(matches!(changes.next().await, Some(Change::State(state)) if state.balance == 10));
    a.deposit(1.into()).await.unwrap();
    a.withdraw(99.into()).await.unwrap_err();
    a.withdraw(2.into()).await.unwrap();
    let calls = BankAccount::calls();
    for (expected, ordered) in [(calls.deposit(1.into()), false), (calls.withdraw(2.into()), true)]
    {
        let Some(Change::Call(call)) = changes.next().await else { panic!("no call") };
        assert!(call.is(&expected) && call.origin() == 1 && call.was_ordered() == ordered);
    }
    b.control().shutdown().await;
    assert!(changes.next().await.is_none());
}

#[tokio::test]
async fn a_watcher_that_falls_behind_starts_over_from_the_state() {
    let [a] = Cluster::local(BankAccount::default()).await.unwrap();
    let mut changes = a.control().watch();
    changes.next().await.unwrap();
    for _ in 0..300 {
        a.deposit(1.into()).await.unwrap();
    }
    assert!(matches!(changes.next().await, Some(Change::State(state)) if state.balance == 300));
}

#[tokio::test]
async fn a_dropped_call_is_applied_once_or_never() {
    let [a, b, _] = bank(100).await;
    drop(a.withdraw(50.into()));
    for _ in 0..10 {
        tokio::select! { biased; _ = a.withdraw(1.into()) => {}, () = async {} => {} }
    }
    a.flush().await.unwrap();
    assert_eq!(b.latest().await.unwrap().balance, 90);
}

#[tokio::test]
async fn calls_past_a_limit_are_refused() {
    let [a] = Cluster::local(Forum::default()).await.unwrap();
    a.open(1).await.unwrap();
    a.post(1, "x".repeat(1_000_000)).await.unwrap();
    let long = a.post(1, "x".repeat(1 << 20)).await.unwrap_err();
    assert!(long.to_string().contains("the limit is 1048576"), "{long}");
    for key in [vec![], vec![0; 257]] {
        let refusal =
            a.control().call(Forum::calls().open(2), CallOptions::new().idempotency_key(key)).await;
        assert!(matches!(refusal, Err(Error::Argument { .. })));
    }
}

#[tokio::test]
async fn waiting_requests_do_not_shut_out_free_calls() {
    let [a, ..] = bank(1).await;
    a.control().disconnect().await;
    let patient = a.control().with_timeout(Duration::MAX);
    for patient in vec![patient; 17_000] {
        tokio::spawn(async move { patient.withdraw(1.into()).await });
    }
    let crowded = a.control().with_timeout(BRIEF);
    while !crowded
        .withdraw(1.into())
        .await
        .unwrap_err()
        .to_string()
        .contains("behind the 16384 calls")
    {}
    a.deposit(1.into()).await.unwrap();
}

#[tokio::test]
async fn a_leader_that_shuts_down_loses_no_call_and_is_succeeded() {
    let [a, b, c] = bank(10).await;
    a.deposit(5.into()).await.unwrap();
    a.control().shutdown().await;
    assert_eq!(a.control().stopped().await.cause(), StopCause::Shutdown);
    assert!(matches!(a.deposit(1.into()).await, Err(Error::Unavailable { .. })));
    b.withdraw(15.into()).await.unwrap();
    assert_eq!(c.latest().await.unwrap().balance, 0);
}

#[tokio::test]
async fn a_replica_removed_by_mistake_hands_back_its_calls() {
    let [a, b, c] = bank(10).await;
    c.control().disconnect().await;
    c.deposit(5.into()).await.unwrap();
    a.control().remove_node(3).await.unwrap();
    c.control().reconnect().await;
    let stopped = c.control().stopped().await;
    assert_eq!((stopped.cause(), stopped.undelivered().len()), (StopCause::Removed, 1));
    assert_eq!(b.latest().await.unwrap().balance, 10);
    b.control().call(stopped.undelivered()[0].again(), CallOptions::new()).await.unwrap();
    assert_eq!(b.read().balance, 15);
}

#[tokio::test(start_paused = true)]
async fn a_paused_tokio_clock_times_no_call_out() {
    let [_, b, _] = bank(10).await;
    b.withdraw(10.into()).await.unwrap();
}
