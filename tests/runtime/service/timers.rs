//! Scheduled calls.

use super::office::{Notice, Office};
use super::{ALL, assert_cause, await_status, found, host, offices, three, types};
use crate::site::Site;
use hamsaz::{Cause, Clock, Cluster, Config, Node, Policy, Replicated, Types, replicated};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

async fn await_timers(node: &Node, count: usize) {
    await_status(node, |status| offices(status).timers == count).await;
}

#[tokio::test]
async fn a_timer_runs_once_and_not_before_its_time() {
    let clock = Clock::at(at(100));
    let [a, b, _c] = Cluster::host_with_clock(types(), &clock).await.unwrap();
    let office = b.open("office", Office::default()).await.unwrap();
    let mut events = office.control().events("test").await.unwrap();
    for (seconds, id) in [(300, 3), (200, 2), (50, 1)] {
        office.remind(at(seconds), vec![id]).await.unwrap();
    }
    assert_eq!(*events.next().await.unwrap().value(), Notice::Rang(1, at(100)));
    clock.set(at(299));
    assert_eq!(*events.next().await.unwrap().value(), Notice::Rang(2, at(299)));
    await_timers(&a, 1).await;
    clock.set(at(300));
    assert_eq!(*events.next().await.unwrap().value(), Notice::Rang(3, at(300)));
    await_timers(&a, 0).await;
    assert!(office.latest().await.unwrap().rung.values().eq(&[1, 1, 1]));
}

#[tokio::test]
async fn no_timer_runs_early_after_a_clock_has_been_ahead() {
    let clock = Clock::at(at(1000));
    let [node] = Cluster::host_with_clock(types(), &clock).await.unwrap();
    let office = node.open("office", Office::default()).await.unwrap();
    office.ring(0).await.unwrap();
    clock.set(at(10));
    office.remind(at(20), vec![1]).await.unwrap();
    office.remind(at(10), vec![2]).await.unwrap();
    await_timers(&node, 1).await;
    assert!(office.read().rung.keys().eq(&[0, 2]));
}

#[tokio::test]
async fn a_rejected_call_schedules_nothing_and_a_rejected_timer_is_reported() {
    let [a, b] = Cluster::host(types()).await.unwrap();
    let office = a.open("office", Office::default()).await.unwrap();
    assert!(office.order_payment(at(0), 1, 5).await.is_err());
    office.order_payment(at(0), 0, 7).await.unwrap();
    let status = await_status(&b, |it| offices(it).rejected_timers > 0).await;
    assert_eq!((offices(&status).timers, offices(&status).rejected_timers), (0, 1));
    let text = status.to_string();
    assert!(
        text.contains("rejected: `pay_out` of \"office\"") && text.contains("is_solvent"),
        "{text}"
    );
}

#[tokio::test]
async fn a_call_with_too_many_timers_is_refused_and_a_direct_call_schedules_nothing() {
    let [node] = Cluster::host(types()).await.unwrap();
    let office = node.open("office", Office::default()).await.unwrap();
    let never = at(u32::MAX.into());
    assert_cause(office.remind(never, (0..4097).collect()).await, Cause::Limit);
    Office::default().remind(never, vec![1]);
    Office::default().try_call(Office::calls().remind(never, vec![1])).unwrap();
    office.remind(never, (0..4096).collect()).await.unwrap();
    office.flush().await.unwrap();
    assert_eq!(offices(&node.status().await.unwrap()).timers, 4096);
}

#[tokio::test]
async fn a_timer_recalls_a_permit_and_is_not_asked_twice_while_it_waits() {
    let clock = Clock::at(at(0));
    let nodes: [Node; 3] = Cluster::host_with_clock(types(), &clock).await.unwrap();
    nodes[0].open("office", Office { balance: 100.into(), ..Office::default() }).await.unwrap();
    let leader = nodes[0].status().await.unwrap().leader.unwrap() as usize - 1;
    let (leader, holder) = (&nodes[leader], &nodes[(leader + 1) % 3]);
    let office = found::<Office>(holder, "office").await;
    office.order_payment(at(10), 0, 50).await.unwrap();
    office.control().set_policy(Policy::migrating()).await.unwrap();
    while holder.status().await.unwrap().members.iter().all(|it| it.permits == 0) {
        office.pay_out(0).await.unwrap();
    }
    holder.disconnect().await;
    office.pay_out(60).await.unwrap();
    clock.set(at(10));
    await_status(leader, |it| it.calls_awaiting_permits > 0).await;
    tokio::time::sleep(Duration::from_millis(300)).await;
    assert_eq!(leader.status().await.unwrap().calls_awaiting_permits, 1);
    holder.reconnect().await;
    await_status(leader, |it| offices(it).rejected_timers == 1).await;
    assert_eq!(office.latest().await.unwrap().balance, 40);
}

#[tokio::test]
async fn timers_outlast_snapshots_restarts_changes_of_leader_and_a_backup() {
    const COUNT: u32 = 3000;
    let site = Site::new();
    let clock = Clock::at(at(0));
    let tune = |config: Config| config.clock(&clock).snapshot_after_bytes(4096);
    let nodes = three(&site, tune).await;
    let office = nodes[0].open("office", Office::default()).await.unwrap();
    for id in (0..COUNT).step_by(100) {
        office.remind(at(10), (id..id + 100).collect()).await.unwrap();
    }
    nodes[0].backup(site.path("backup")).await.unwrap();
    for node in nodes {
        node.shutdown().await;
    }

    let nodes = three(&site, tune).await;
    let leader = await_status(&nodes[0], |it| it.leader.is_some()).await.leader.unwrap();
    let leader = &nodes[leader as usize - 1];
    clock.set(at(10));
    await_status(leader, |it| offices(it).timers < COUNT as usize).await;
    leader.disconnect().await;
    for node in nodes.iter().filter(|it| it.id() != leader.id()) {
        await_timers(node, 0).await;
    }
    leader.reconnect().await;
    leader.flush().await.unwrap();
    let restored = Config::new(1, site.path("restored")).restore_from(site.path("backup"));
    let restored = host(tune(restored)).await;
    await_timers(&restored, 0).await;
    for node in nodes.iter().chain([&restored]) {
        let rung = &found::<Office>(node, "office").await.latest().await.unwrap().rung;
        assert!(rung.len() == COUNT as usize && rung.values().all(|count| *count == 1));
    }
}

#[tokio::test]
async fn a_salvaged_backup_has_the_timers_and_events_of_calls_outside_the_log() {
    let site = Site::new();
    let [a, _b, _c] = three(&site, |it| it).await;
    let office = a.open("office", Office::default()).await.unwrap();
    a.disconnect().await;
    office.pay_in(5).await.unwrap();
    office.remind(at(0), vec![7]).await.unwrap();
    a.salvage(site.path("backup")).await.unwrap();
    let restored =
        host(Config::new(ALL[0], site.path("new")).restore_from(site.path("backup"))).await;
    let mut events = restored.events_of::<Office>("test").await.unwrap();
    assert_eq!(
        *events.next().await.unwrap().value(),
        Notice::Paid { amount: 5, balance: 5.into() }
    );
    assert!(matches!(events.next().await.unwrap().value(), Notice::Rang(7, _)));
}

/// It numbers its updates otherwise than version 1, and `ring` counts double.
#[replicated]
mod keeping {
    use hamsaz::Int;

    #[derive(Clone, Debug, Default)]
    pub struct Bell {
        pub rung: Int,
    }

    #[replicated(version = 2, migrate = |old: super::first::Bell| Bell { rung: old.rung })]
    impl Bell {
        pub fn dampen(&mut self) {}

        pub fn ring(&mut self, times: u8) {
            self.rung += Int::from(times) * 2;
        }
    }
}

#[replicated]
mod dropping {
    #[derive(Clone, Debug, Default)]
    pub struct Bell {}

    #[replicated(version = 2, migrate = |_: super::first::Bell| Bell {})]
    impl Bell {
        pub fn ring(&mut self, _times: u16) {}
    }
}

#[replicated]
mod first {
    use hamsaz::Int;
    use std::time::SystemTime;

    #[derive(Clone, Debug, Default)]
    pub struct Bell {
        pub rung: Int,
    }

    impl Bell {
        pub fn ring(&mut self, times: u8) {
            self.rung += Int::from(times);
        }

        pub fn set(&mut self, at: SystemTime) {
            hamsaz::schedule(at, Self::calls().ring(3));
        }
    }
}

#[tokio::test]
async fn an_upgrade_keeps_timers_and_is_refused_while_it_would_lose_one() {
    let site = Site::new();
    let clock = Clock::at(at(0));
    let start = |types| Node::host(site.alone().clock(&clock), types);
    let node = start(Types::new().with::<first::Bell>()).await.unwrap();
    node.open("bell", first::Bell::default()).await.unwrap().set(at(10)).await.unwrap();
    node.shutdown().await;

    let node = start(Types::new().with::<dropping::Bell>()).await.unwrap();
    let refusal = node.upgrade().await.unwrap_err().to_string();
    assert!(refusal.contains("\"bell\" has scheduled a call of `ring`"), "{refusal}");
    node.shutdown().await;

    let node = start(Types::new().with::<keeping::Bell>()).await.unwrap();
    node.upgrade().await.unwrap();
    clock.set(at(10));
    await_status(&node, |it| it.types[0].timers == 0).await;
    assert_eq!(found::<keeping::Bell>(&node, "bell").await.read().rung, 6);
}
