//! Of the many runs of a call, one writes its log lines.

use crate::site::{Site, await_status, start};
use hamsaz::sim::Script;
use hamsaz::{CallOptions, Client, Cluster, Path, Policy, Replicated, replicated};
use std::sync::Mutex;
use std::time::Duration;

/// Each line, with the name of the thread that wrote it. The tests share it, and so differ in their lines.
static LINES: Mutex<Vec<(String, String)>> = Mutex::new(Vec::new());

struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        if record.target() == module_path!() {
            LINES.lock().unwrap().push((record.args().to_string(), this_thread()));
        }
    }

    fn flush(&self) {}
}

fn record_lines() {
    if log::set_logger(&Recorder).is_ok() {
        log::set_max_level(log::LevelFilter::Info);
    }
}

fn this_thread() -> String {
    std::thread::current().name().unwrap_or_default().to_owned()
}

/// The threads that have written a line.
fn writers(line: &str) -> Vec<String> {
    LINES.lock().unwrap().iter().filter(|it| it.0 == line).map(|it| it.1.clone()).collect()
}

#[track_caller]
fn assert_said_once(line: &str, node: u64) {
    assert_eq!(writers(line), [format!("hamsaz-{node}")], "{line}");
}

macro_rules! board {
    ($name:ident $(, $order:ident)?) => {
        #[replicated]
        #[derive(Clone, Debug, Default, PartialEq)]
        struct $name {
            lines: Vec<String>,
            highest: u8,
        }

        #[replicated($(order = $order)?)]
        impl $name {
            pub fn post(&mut self, line: String) -> Result<(), ()> {
                log::info!("{line}");
                if line.ends_with('!') {
                    return Err(());
                }
                self.lines.push(line);
                Ok(())
            }

            pub fn raise(&mut self, to: u8) {
                log::info!("raised to {}", { self.highest = self.highest.max(to); to });
            }
        }
    };
}

board!(Board);
board!(Resolved, resolve);
board!(Searched, search);

#[test]
fn a_call_on_a_plain_value_speaks() {
    record_lines();
    Board::default().try_call(Board::calls().post("plain".into())).unwrap();
    assert_eq!(writers("plain"), [this_thread()]);
}

#[tokio::test]
async fn a_free_call_speaks_once_and_every_replica_evaluates_what_it_prints() {
    record_lines();
    assert!(Board::plan().is_free("raise"));
    let [a, b, _c] = Cluster::local(Board::default()).await.unwrap();
    b.raise(7).await.unwrap();
    b.flush().await.unwrap();
    assert_eq!(a.latest().await.unwrap().highest, 7);
    assert_said_once("raised to 7", 2);
}

#[tokio::test]
async fn a_call_speaks_at_its_own_node_on_every_path_also_if_it_is_rejected() {
    record_lines();
    let mut paths = Vec::new();
    for (name, policy) in [("ordered", Policy::non_blocking()), ("permits", Policy::migrating())] {
        let nodes: [_; 3] = Cluster::local(Board::default()).await.unwrap();
        nodes[0].control().set_policy(policy).await.unwrap();
        let mut made = Vec::new();
        for (id, node) in (1..).zip(&nodes) {
            for ending in ["a", "b", "c", "d!", "e"] {
                let line = format!("{name} {id} {ending}");
                let call = Board::calls().post(line.clone());
                paths.extend(node.control().call_with_path(call, CallOptions::new()).await.1);
                made.push((line, id));
            }
        }
        nodes[2].flush().await.unwrap();
        for node in &nodes {
            assert_eq!(node.latest().await.unwrap().lines.len(), 12);
        }
        made.iter().for_each(|(line, id)| assert_said_once(line, *id));
    }
    assert!([Path::Ordered, Path::Permit, Path::Recall].iter().all(|it| paths.contains(it)));
}

#[tokio::test]
async fn a_clients_call_speaks_at_its_node_and_not_in_a_retry_a_replay_or_an_audit() {
    record_lines();
    let site = Site::new();
    let nodes = site.three::<Board>(|it| it.compare_every(Duration::from_millis(40))).await;
    let client = Client::new().timeout(Duration::from_secs(20)).node(2, site.address(2));
    let remote = client.connect::<Board>().await.unwrap();
    let keyed = async |board: &BoardHandle| {
        let options = CallOptions::new().idempotency_key("once");
        board.control().call(Board::calls().post("keyed".into()), options).await.unwrap()
    };
    remote.post("remote".into()).await.unwrap();
    keyed(&remote).await;
    keyed(&nodes[1]).await;
    keyed(&nodes[2]).await;
    await_status(nodes[1].control(), |status| {
        status.members.iter().any(|it| it.compared_at == Some(status.log_index))
    })
    .await;

    nodes[1].control().shutdown().await;
    let restarted = start::<Board>(site.config(2, &[1, 2, 3])).await;
    keyed(&restarted).await;
    restarted.post("restarted".into()).await.unwrap();
    assert_eq!(nodes[0].latest().await.unwrap().lines, ["remote", "keyed", "restarted"]);
    ["remote", "keyed", "restarted"].iter().for_each(|line| assert_said_once(line, 2));
}

#[tokio::test]
async fn a_call_with_an_order_speaks_when_it_is_made_and_not_when_it_is_placed_or_settled() {
    record_lines();
    macro_rules! check {
        ($board:ident) => {
            let [a, b, c] = Cluster::local($board::default()).await.unwrap();
            let line = |ending| format!("{} {ending}", stringify!($board));
            let batch = c.atomic(|batch| {
                batch.post(line("c")).post(line("d"));
            });
            let (first, other, batch) = tokio::join!(a.post(line("a")), b.post(line("b")), batch);
            assert!(a.post(line("e!")).await.is_err());
            first.unwrap().settled().await.unwrap();
            other.unwrap().settled().await.unwrap();
            batch.unwrap().settled().await.unwrap();
            for (ending, node) in [("a", 1), ("b", 2), ("c", 3), ("d", 3), ("e!", 1)] {
                assert_said_once(&line(ending), node);
            }
        };
    }
    check!(Resolved);
    check!(Searched);
}

#[test]
fn a_call_speaks_at_most_once_whenever_its_node_crashes() {
    record_lines();
    let mut counts = Vec::new();
    for steps in 1..12 {
        let mut cluster = Script::new(Board::default(), 3);
        let line = format!("crash after {steps}");
        cluster.call(2, Board::calls().post(line.clone()));
        (0..steps).for_each(|_| cluster.step());
        // The round that judges the call may be the one that never reaches the disk.
        cluster.crash_at_next_sync(2);
        cluster.run(5);
        cluster.crash(2);
        cluster.restart(2);
        cluster.settle();
        assert_eq!(cluster.state(2).lines, [line.as_str()]);
        counts.push(writers(&line).len());
    }
    assert_eq!(counts.iter().max(), Some(&1), "{counts:?}");
}
