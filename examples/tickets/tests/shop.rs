//! The shop as its customers meet it: three real processes, over HTTP.
#![cfg(unix)]

use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{self, Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

const NODES: [u64; 3] = [1, 2, 3];
const PATIENCE: Duration = Duration::from_secs(60);

struct Shop {
    launcher: Child,
    port: u16,
    /// The process that each node started as.
    processes: BTreeMap<u64, u32>,
    _data: tempfile::TempDir,
}

impl Shop {
    fn open() -> Self {
        let is_free =
            |first: &u16| (0..6).all(|it| TcpListener::bind(("127.0.0.1", first + it)).is_ok());
        let first = 30_000 + (process::id() % 200) as u16 * 6;
        let port = (first..32_700).step_by(6).find(is_free).expect("six free ports");
        let data = tempfile::tempdir().unwrap();
        let launcher = Command::new(env!("CARGO_BIN_EXE_tickets"))
            .args(["--seats=1000000", &format!("--port={port}"), "--data"])
            .arg(data.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut shop = Self { launcher, port, processes: BTreeMap::new(), _data: data };
        let announced = |line: String| {
            let (id, rest) = line.strip_prefix("node ")?.split_once(": process ")?;
            Some((id.parse().ok()?, rest.split_once(',')?.0.parse().ok()?))
        };
        let lines = BufReader::new(shop.launcher.stdout.as_mut().unwrap()).lines();
        shop.processes = lines.map_while(Result::ok).filter_map(announced).take(3).collect();
        assert_eq!(shop.processes.len(), 3, "the shop did not start");
        shop
    }

    /// The status and the body of the answer, if one came.
    fn ask(&self, node: u64, request: &str, body: &Value) -> Option<(u16, Value)> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port + node as u16 - 1)).ok()?;
        stream.set_read_timeout(Some(PATIENCE)).ok()?;
        let body = body.to_string();
        let mut answer = String::new();
        let headers = "host: shop\r\nconnection: close\r\ncontent-type: application/json";
        let length = body.len();
        let request =
            format!("{request} HTTP/1.1\r\n{headers}\r\ncontent-length: {length}\r\n\r\n{body}");
        stream
            .write_all(request.as_bytes())
            .and_then(|()| stream.read_to_string(&mut answer))
            .ok()?;
        let body = serde_json::from_str(answer.split_once("\r\n\r\n")?.1).ok()?;
        Some((answer.split(' ').nth(1)?.parse().ok()?, body))
    }

    fn hall(&self, node: u64) -> Option<Value> {
        Some(self.ask(node, "GET /hall", &Value::Null)?.1)
    }

    /// Tries each node in turn, under one key, until there is a verdict. Gives the node that sold.
    fn buy(&self, first_node: u64, seat: u64, name: &str) -> Option<u64> {
        let order = json!({ "call": "buy", "seat": seat, "name": name, "key": name });
        let mut nodes = NODES.into_iter().cycle().skip(first_node as usize - 1);
        eventually("a verdict", || {
            let node = nodes.next()?;
            match self.ask(node, "POST /calls", &order)? {
                (200, _) => Some(Some(node)),
                (409, _) => Some(None),
                (503 | 504, _) => None,
                other => panic!("{other:?}"),
            }
        })
    }
}

impl Drop for Shop {
    fn drop(&mut self) {
        self.launcher.kill().and_then(|()| self.launcher.wait()).ok();
    }
}

fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Ends the load even if the test panics.
struct Closing<'a>(&'a AtomicBool);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn no_seat_is_sold_twice_and_no_sale_is_lost_when_the_leader_is_killed() {
    let shop = Shop::open();
    let orders = AtomicU64::new(0);
    let is_closed = AtomicBool::new(false);
    // The seat, the buyer and the node of each sale that a customer was told of.
    let sales = Mutex::new(Vec::new());
    let await_sales = |node: u64| {
        let count = || sales.lock().unwrap().iter().filter(|&&(_, _, at)| at == node).count();
        let goal = count() + 20;
        eventually(&format!("sales at node {node}"), || (count() >= goal).then_some(()));
    };
    thread::scope(|scope| {
        let _closing = Closing(&is_closed);
        for _ in 0..9 {
            scope.spawn(|| {
                while !is_closed.load(Ordering::Relaxed) {
                    // Three customers want each seat, one at each node. They take turns to be first.
                    let order = orders.fetch_add(1, Ordering::Relaxed);
                    let seat = order / 3 + 1;
                    let name = format!("customer {order}");
                    if let Some(node) = shop.buy((order + seat) % 3 + 1, seat, &name) {
                        sales.lock().unwrap().push((seat, name, node));
                    }
                }
            });
        }
        let leader = eventually("a leader", || shop.hall(1)?["leader"].as_u64());
        await_sales(leader);
        let kill = format!("kill -9 {}", shop.processes[&leader]);
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        eventually("the leader's end", || shop.hall(leader).is_none().then_some(()));
        await_sales(leader % 3 + 1);
        await_sales(leader);
    });

    let mut told = serde_json::Map::new();
    for (seat, name, _) in sales.into_inner().unwrap() {
        assert_eq!(told.insert(seat.to_string(), name.into()), None, "seat {seat} was sold twice");
    }
    assert_eq!(told.len() as u64, orders.into_inner().div_ceil(3), "a seat found no buyer");
    for node in NODES {
        // A verdict from the log at this node comes after every sale.
        let order = json!({ "call": "buy", "seat": 0, "name": "auditor" });
        eventually("a verdict", || shop.ask(node, "POST /calls", &order).filter(|it| it.0 == 409));
        assert_eq!(shop.hall(node).unwrap()["sold"].as_object(), Some(&told), "at node {node}");
    }
}
