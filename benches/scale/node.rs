//! One node in a process of its own. It takes an order on each line, and answers with numbers.

use crate::objects::{Counter, Table, table_of, v1};
use hamsaz::{Config, Error, Node, Types};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs, io, thread};
use tokio::time::sleep;

const PAUSE: Duration = Duration::from_millis(5);
const PADDING_BYTES: usize = 50_000;
const READERS: usize = 8;

static LONGEST_WAIT_MICROS: AtomicU64 = AtomicU64::new(0);
static LEADER_CHANGES: AtomicU64 = AtomicU64::new(0);

/// A figure of `/proc/self/status`, in KiB.
pub fn memory_kib(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").expect("this benchmark needs Linux");
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

/// Makes a free call every few milliseconds until the node stops.
async fn time_calls<F: Future<Output = Result<(), Error>>>(node: Node, call: impl Fn() -> F) {
    let mut leader = None;
    loop {
        let started = Instant::now();
        let _failures_count_as_waits = call().await;
        LONGEST_WAIT_MICROS.fetch_max(started.elapsed().as_micros() as u64, Relaxed);
        let Ok(status) = node.status().await else { return };
        LEADER_CHANGES.fetch_add(u64::from(leader.is_some() && status.leader != leader), Relaxed);
        leader = status.leader;
        sleep(PAUSE).await;
    }
}

/// `rows` is the size of the initial state. Without it, the program has the table's next version.
pub async fn run(config: Config, rows: Option<u64>) {
    let mut table = None;
    let node = match rows {
        Some(rows) => {
            let started = table.insert(Node::start(config, table_of(rows)).await.unwrap()).clone();
            let node = Node::clone(&started.control());
            let timed = node.clone();
            tokio::spawn(async move { time_calls(timed, || started.visit(String::new())).await });
            node
        }
        None => Node::host(config, Types::new().with::<Table>().with::<Counter>()).await.unwrap(),
    };
    for line in io::stdin().lines() {
        let line = line.unwrap();
        let words = Vec::from_iter(line.split(' '));
        let numbers = match &table {
            Some(table) if obey_on_table(table, &words).await => Vec::new(),
            _ => obey(&node, &words).await,
        };
        println!("{}", Vec::from_iter(numbers.iter().map(u64::to_string)).join(" "));
    }
    node.shutdown().await;
}

async fn obey(node: &Node, words: &[&str]) -> Vec<u64> {
    match *words {
        ["waits"] => {
            return vec![LONGEST_WAIT_MICROS.swap(0, Relaxed), LEADER_CHANGES.swap(0, Relaxed)];
        }
        ["memory"] => return vec![memory_kib("VmRSS"), memory_kib("VmHWM")],
        ["audited"] => {
            let members = node.status().await.unwrap().members;
            return vec![members.iter().filter_map(|it| it.compared_at).min().unwrap_or(0)];
        }
        ["await-leader"] => {
            while node.status().await.unwrap().leader.is_none() {
                sleep(PAUSE).await;
            }
        }
        ["forget-peak"] => fs::write("/proc/self/clear_refs", "5").unwrap(),
        ["flush"] => node.flush().await.unwrap(),
        ["add", id, address] => node.add_node(id.parse().unwrap(), address).await.unwrap(),
        ["remove", id] => node.remove_node(id.parse().unwrap()).await.unwrap(),
        ["disconnect"] => node.disconnect().await,
        ["reconnect"] => node.reconnect().await,
        ["upgrade"] => node.upgrade().await.unwrap(),
        ["count"] => {
            let counter = node.open("counter", Counter::default()).await.unwrap();
            let timed = node.clone();
            tokio::spawn(async move { time_calls(timed, || counter.count_one()).await });
        }
        _ => panic!("an unknown order: {words:?}"),
    }
    Vec::new()
}

/// False if the order is not about the table.
async fn obey_on_table(table: &v1::TableHandle, words: &[&str]) -> bool {
    match *words {
        ["await-rows"] => {
            while table.control().read_with(|it| it.rows.is_empty()) {
                sleep(PAUSE).await;
            }
        }
        ["pad", bytes] => {
            for _ in 0..bytes.parse::<usize>().unwrap() / PADDING_BYTES {
                table.visit("p".repeat(PADDING_BYTES)).await.unwrap();
                sleep(PAUSE).await;
            }
        }
        ["read", seconds] => {
            let end = Instant::now() + Duration::from_secs(seconds.parse().unwrap());
            let read = || {
                while Instant::now() < end {
                    let _held = table.read();
                    thread::sleep(Duration::from_millis(fastrand::u64(100..500)));
                }
            };
            thread::scope(|scope| (0..READERS).for_each(|_| drop(scope.spawn(read))));
        }
        _ => return false,
    }
    true
}
