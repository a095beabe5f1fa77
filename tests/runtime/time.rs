//! Updates that read the clock and draw random numbers.

use crate::site::{Site, start};
use hamsaz::__private::{Source, Writer};
use hamsaz::sim::{Script, Simulation};
use hamsaz::{
    Call, CallOptions, Cause, Change, Client, Clock, Cluster, Error, Path, Policy, Replicated,
    Samples, replicated, verify,
};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Desk {
    /// The owner of each pass, and the second in which it was issued.
    passes: BTreeMap<u64, (String, u64)>,
    visits: u8,
}

#[replicated]
impl Desk {
    pub fn issue(&mut self, owner: String) -> (u64, u64) {
        let id = fastrand::u64(..);
        let second = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        self.passes.insert(id, (owner, second));
        (id, second)
    }

    pub fn enter(&mut self, until: u8) -> Result<u64, u64> {
        let second = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        if second <= u64::from(until) { Ok(second) } else { Err(second) }
    }

    pub fn visit(&mut self, count: u8) {
        self.visits = self.visits.max(count);
    }
}

macro_rules! diary {
    ($name:ident, $order:ident) => {
        #[replicated]
        #[derive(Clone, Debug, Default, PartialEq)]
        struct $name {
            /// Each has an id, and the second in which it was made.
            notes: Vec<(u64, u64)>,
        }

        #[replicated(order = $order)]
        impl $name {
            pub fn note(&mut self) -> (u64, u64) {
                let id = fastrand::u64(..);
                let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
                let note = (id, since_epoch.unwrap().as_secs());
                self.notes.push(note);
                note
            }
        }
    };
}

diary!(Resolved, resolve);
diary!(Searched, search);

/// A type whose update draws only from its second version on.
mod v1 {
    #[hamsaz::replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Counter {
        pub last: u64,
    }

    #[hamsaz::replicated]
    impl Counter {
        pub fn next(&mut self, least: u64) -> u64 {
            self.last = least;
            self.last
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Counter {
    last: u64,
}

fn from_v1(old: v1::Counter) -> Counter {
    Counter { last: old.last }
}

#[replicated(version = 2, migrate = from_v1)]
impl Counter {
    pub fn next(&mut self, least: u64) -> u64 {
        self.last = least.max(fastrand::u64(..));
        self.last
    }
}

fn second(count: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(count)
}

fn issue(owner: &str) -> Call<Desk, (u64, u64)> {
    Desk::calls().issue(owner.into())
}

#[test]
fn a_plain_value_gives_each_making_of_a_call_its_own_id_and_the_clocks_time() {
    let mut desk = Desk::default();
    let call = issue("ann");
    let clock = Clock::at(second(7));
    let (first, at) = clock.try_call(&mut desk, call.clone()).unwrap();
    assert_eq!(at, 7);

    let before = SystemTime::now() - Duration::from_secs(1);
    let (other, at) = desk.try_call(call).unwrap();
    assert!((before..=SystemTime::now()).contains(&second(at)));
    assert_ne!(first, other);
    let late = clock.try_call(&mut desk, Desk::calls().enter(6));
    assert!(matches!(late, Err(Error::Method(7))));
}

#[tokio::test]
async fn all_replicas_see_what_the_node_that_took_a_call_drew_under_every_policy() {
    let policies = [Policy::non_blocking, Policy::blocking, Policy::migrating, Policy::strong];
    let mut used_a_permit = false;
    for policy in policies {
        let clock = Clock::at(second(0));
        let nodes: [_; 3] = Cluster::local_with_clock(Desk::default(), &clock).await.unwrap();
        nodes[0].control().set_policy(policy()).await.unwrap();
        let mut issued = BTreeMap::new();
        for turn in 1..=15 {
            clock.advance(Duration::from_secs(1));
            let control = nodes[(turn - 1) / 5].control();
            let (pass, path) = control.call_with_path(issue("ann"), CallOptions::new()).await;
            let (id, at) = pass.unwrap();
            assert_eq!(at, turn as u64);
            assert_eq!(issued.insert(id, ("ann".to_owned(), at)), None);
            used_a_permit |= path == Some(Path::Permit);
        }
        nodes[2].flush().await.unwrap();
        for node in &nodes {
            assert_eq!(node.latest().await.unwrap().passes, issued);
        }
    }
    assert!(used_a_permit);
}

#[tokio::test]
async fn a_retry_gets_the_first_answer_at_any_node_and_at_any_later_time() {
    let clock = Clock::at(second(1));
    let [a, b, c] = Cluster::local_with_clock(Desk::default(), &clock).await.unwrap();
    let [a, b, c] = [a, b, c].map(|it: DeskHandle| it.control());
    let keyed = CallOptions::new().idempotency_key("pass");
    let ticketed = CallOptions::new().ticket(a.ticket().await.unwrap());
    for options in [keyed, ticketed] {
        let attempt =
            async |at: &hamsaz::Control<Desk>| at.call(issue("ann"), options.clone()).await;
        let (first, at_once) = tokio::join!(attempt(&a), attempt(&b));
        let first = first.unwrap();
        clock.advance(Duration::from_secs(60));
        assert_eq!(at_once.unwrap(), first);
        assert_eq!(attempt(&a).await.unwrap(), first);
        assert_eq!(attempt(&c).await.unwrap(), first);
        let other = c.call(issue("bob"), options.clone()).await;
        assert!(matches!(other, Err(Error::Argument { cause: Cause::KeyReused, .. })));
    }
    assert_eq!(c.read_with(|desk| desk.passes.len()), 2);
}

#[tokio::test]
async fn a_clients_call_has_its_nodes_time_and_a_restart_draws_nothing_anew() {
    let site = Site::new();
    let config = |id, at| site.config(id, &[1, 2, 3]).clock(&Clock::at(second(at)));
    let mut nodes = Vec::new();
    for id in 1..=3 {
        nodes.push(start::<Desk>(config(id, 100 * id)).await);
    }
    let client = Client::new().timeout(Duration::from_secs(20)).node(2, site.address(2));
    let remote = client.connect::<Desk>().await.unwrap();
    let keyed = || CallOptions::new().idempotency_key("pass");
    let first = remote.control().call(issue("ann"), keyed()).await.unwrap();
    assert_eq!(first.1, 200);
    assert_eq!(nodes[0].issue("bob".into()).await.unwrap().1, 100);
    let expected = Desk::clone(&remote.latest().await.unwrap());
    assert_eq!(expected.passes[&first.0], ("ann".into(), 200));

    nodes[1].control().shutdown().await;
    let restarted = start::<Desk>(config(2, 999)).await;
    assert_eq!(*restarted.latest().await.unwrap(), expected);
    assert_eq!(restarted.control().call(issue("ann"), keyed()).await.unwrap(), first);
}

#[tokio::test]
async fn a_caller_cannot_bring_its_own_stamp() {
    let [desk] = Cluster::local(Desk::default()).await.unwrap();
    let honest = issue("ann");
    let bytes = [honest.arguments(), &[0; 24]].concat();
    let no_answer = |_: &mut dyn Source| Ok(());
    let stamped: Call<Desk, (), ()> =
        Call::new(honest.method(), Writer::holding(bytes), no_answer, no_answer);
    let refusal = desk.control().call(stamped, CallOptions::new()).await;
    assert!(matches!(refusal, Err(Error::Argument { cause: Cause::Invalid, .. })));
    assert!(desk.latest().await.unwrap().passes.is_empty());
}

#[test]
fn a_logged_call_without_a_stamp_is_read_whole_however_long_it_is() {
    use hamsaz_runtime::object::{Machine, Rejection};
    for length in 0..60 {
        let call = issue(&"\0".repeat(length));
        let mut desk = Desk::default();
        assert_eq!(desk.without_stamp(call.method(), call.arguments()), call.arguments());
        let verdict = desk.attempt(call.method(), call.arguments());
        assert!(matches!(verdict, Err(Rejection::Panic(why)) if why.contains("logged without")));
    }
}

#[tokio::test]
async fn a_watcher_sees_a_call_as_it_was_made_and_making_it_again_draws_anew() {
    let [desk] = Cluster::local(Desk::default()).await.unwrap();
    let mut changes = desk.control().watch();
    changes.next().await;
    desk.issue("ann".into()).await.unwrap();
    let Some(Change::Call(applied)) = changes.next().await else { panic!("no call came") };
    assert!(applied.is(&issue("ann")));
    desk.control().call(applied.again(), CallOptions::new()).await.unwrap();
    assert_eq!(desk.read().passes.len(), 2);
}

#[tokio::test]
async fn reordered_calls_keep_their_stamps_and_a_batch_has_one_time_and_several_ids() {
    macro_rules! check {
        ($diary:ident) => {
            let clock = Clock::at(second(5));
            let [a, b, c] = Cluster::local_with_clock($diary::default(), &clock).await.unwrap();
            let (first, other) = tokio::join!(a.note(), b.note());
            clock.set(second(9));
            let batch = c.atomic(|batch| {
                batch.note().note();
            });
            batch.await.unwrap().settled().await.unwrap();
            for receipt in [first.unwrap(), other.unwrap()] {
                assert_eq!(receipt.settled().await.unwrap(), receipt.tentative());
            }
            for node in [&a, &b, &c] {
                node.flush().await.unwrap();
            }
            let notes = a.latest().await.unwrap().notes.clone();
            assert_eq!(b.latest().await.unwrap().notes, notes);
            assert_eq!(BTreeSet::from_iter(notes.iter().map(|it| it.0)).len(), 4);
            let mut times = Vec::from_iter(notes.iter().map(|it| it.1));
            times.sort_unstable();
            assert_eq!(times, [5, 5, 9, 9]);
        };
    }
    check!(Resolved);
    check!(Searched);
}

#[test]
fn a_call_that_waits_for_a_leader_is_stamped_once() {
    let mut cluster = Script::new(Desk::default(), 3);
    cluster.cut(3, [1, 2]);
    cluster.run(30);
    let waiting = cluster.call(3, issue("ann"));
    cluster.run(5);
    assert_eq!(cluster.outcome(waiting), "waiting");
    cluster.heal();
    cluster.settle();
    assert_eq!(cluster.state(1).passes.len(), 1);
}

#[test]
fn verify_passes_updates_that_draw() {
    assert!(verify::<Desk>(&Samples::new()).checks > 0);
    assert!(verify::<Resolved>(&Samples::new()).checks > 0);
}

#[test]
fn the_simulator_keeps_its_promises_and_repeats_itself_under_skewed_clocks() {
    let simulation = Simulation::new(Desk::default());
    assert!(simulation.check(0..40).unwrap().retries > 0);
    assert_eq!(simulation.run(3), simulation.run(3));
    assert_ne!(simulation.run(3), simulation.clone().starting_at(second(77)).run(3));
    Simulation::new(Resolved::default()).check(0..5).unwrap();
    Simulation::new(Searched::default()).check(0..5).unwrap();
}

#[test]
fn an_update_may_begin_to_draw_in_an_upgrade() {
    Simulation::new(v1::Counter::default()).upgrading_to::<Counter>().check(0..30).unwrap();
}
