//! What a large state and a slow link cost, on nodes that are processes of their own. It needs Linux.
//!
//! `cargo bench --bench scale`, and for more rows `-- --rows 10000000 --nodes 1`.

mod clients;
mod fleet;
mod link;
mod node;
mod objects;

use clap::Parser;
use fleet::Fleet;
use hamsaz::Config;
use link::Direction;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, hint, thread};

const ROW_BYTES: u64 = 100;
const SLOW_LINK_ROWS: u64 = 200_000;
const NO_AUDITS: &str = "compare_every_ms = 0";

#[derive(Parser)]
struct Options {
    #[arg(long, default_value_t = 1_000_000)]
    rows: u64,
    #[arg(long, default_value_t = 3, value_parser = 1..=3)]
    nodes: i64,
    /// Leaves out the slow link, which takes two minutes and does not depend on the other options.
    #[arg(long)]
    no_slow_link: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
    /// Runs as the node with these settings.
    #[arg(long, hide = true)]
    node: Option<PathBuf>,
    #[arg(long, hide = true, default_value = "")]
    program: String,
    /// Runs as the clients of the node at this address.
    #[arg(long, hide = true)]
    clients_of: Option<String>,
}

fn main() {
    let options = Options::parse();
    if let Some(file) = options.node {
        let node = node::run(Config::from_file(file).unwrap(), options.program.parse().ok());
        return tokio::runtime::Runtime::new().unwrap().block_on(node);
    }
    if let Some(address) = options.clients_of {
        return tokio::runtime::Runtime::new()
            .unwrap()
            .block_on(clients::run(address, clients::count_for(options.rows * ROW_BYTES)));
    }
    println!("{} rows of {ROW_BYTES} bytes on {} nodes", options.rows, options.nodes);
    let mut large = LargeState::found(options.rows, options.nodes as u64);
    large.measure();
    drop(large);
    if !options.no_slow_link {
        measure_slow_link();
    }
}

fn pause(seconds: u64) {
    thread::sleep(Duration::from_secs(seconds));
}

fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_happened() {
        assert!(started.elapsed() < Duration::from_secs(600), "it has not happened in ten minutes");
        thread::sleep(Duration::from_millis(200));
    }
}

struct LargeState {
    fleet: Fleet,
    rows: u64,
    peers: Vec<(u64, String)>,
}

impl LargeState {
    fn found(rows: u64, nodes: u64) -> Self {
        let mut fleet = Fleet::new();
        let peers = Vec::from_iter((1..=nodes).map(|id| (id, fleet.address(id))));
        (1..=nodes).for_each(|id| fleet.start(id, &rows.to_string(), NO_AUDITS, &peers));
        Self { fleet, rows, peers }
    }

    fn order_all(&mut self, order: &str) -> Vec<Vec<u64>> {
        self.peers.iter().map(|&(id, _)| self.fleet.order(id, order)).collect()
    }

    /// The largest of the nodes' answers, at each of two positions.
    fn worst(&mut self, order: &str) -> [u64; 2] {
        let answers = self.order_all(order);
        [0, 1].map(|position| answers.iter().map(|it| it[position]).max().unwrap())
    }

    fn restart_all(&mut self, program: &str, settings: &str) {
        for &(id, _) in &self.peers {
            self.fleet.stop(id);
            self.fleet.start(id, program, settings, &self.peers);
            self.fleet.order(id, "await-leader");
        }
    }

    fn report_waits(&mut self, during: &str, work: impl FnOnce(&mut Self)) {
        self.order_all("waits");
        work(self);
        pause(2);
        let [micros, changes] = self.worst("waits");
        println!(
            "Longest wait of a free call during {during}: {:.0} ms, with {changes} changes of leader",
            micros as f64 / 1e3
        );
    }

    fn snapshots(&self, id: u64) -> Vec<String> {
        self.fleet.files(id).into_keys().filter(|name| name.contains("snapshot")).collect()
    }

    fn make_snapshots(&mut self) {
        let before = Vec::from_iter(self.peers.iter().map(|&(id, _)| (id, self.snapshots(id))));
        self.fleet.order(1, &format!("pad {}", (self.rows * ROW_BYTES / 4).max(3 << 20)));
        wait_until(|| {
            before
                .iter()
                .all(|(id, names)| !names.iter().all(|it| self.snapshots(*id).contains(it)))
        });
    }

    fn measure(&mut self) {
        let before = node::memory_kib("VmRSS");
        let plain = hint::black_box(objects::table_of(self.rows));
        let plain_kib = (node::memory_kib("VmRSS") - before) as f64;
        drop(plain);
        let report_memory = |this: &mut Self, when: &str, position: usize| {
            let ratio = this.worst("memory")[position] as f64 / plain_kib;
            println!("Memory over the plain value, {when}: {ratio:.2}");
        };

        self.order_all("flush");
        report_memory(self, "after founding", 0);
        self.restart_all("0", NO_AUDITS);
        self.report_waits("nothing else", |_| pause(5));
        report_memory(self, "at rest after a restart", 0);
        self.order_all("forget-peak");
        self.report_waits("a snapshot", Self::make_snapshots);
        report_memory(self, "at the peak of a snapshot", 1);
        report_memory(self, "after it", 0);
        let disk: u64 = self.fleet.files(1).values().sum();
        println!(
            "Disk over the encoded state: {:.2}",
            disk as f64 / (self.rows * ROW_BYTES) as f64
        );

        self.report_waits("a join", Self::join);
        self.report_waits("8 overlapping readers", |it| drop(it.fleet.order(1, "read 8")));
        let clients = clients::count_for(self.rows * ROW_BYTES);
        self.report_waits(&format!("{clients} clients that connect"), |it| it.connect_clients());

        self.restart_all("0", "compare_every_ms = 5000");
        self.order_all("forget-peak");
        self.report_waits("audits", Self::await_audit);
        report_memory(self, "at the peak of an audit", 1);

        self.restart_all("next", NO_AUDITS);
        self.order_all("count");
        self.report_waits("the upgrade of another type", Self::upgrade);
        report_memory(self, "after it", 0);
    }

    fn upgrade(&mut self) {
        self.order_all("upgrade");
        // The old copies are freed afterwards, and a snapshot is made.
        pause(self.rows / 250_000);
    }

    fn join(&mut self) {
        self.fleet.start(4, "0", &format!("join = true\n{NO_AUDITS}"), &self.peers);
        self.fleet.order(1, &format!("add 4 {}", self.fleet.address(4)));
        self.fleet.order(4, "await-rows");
        self.fleet.order(1, "remove 4");
    }

    fn await_audit(&mut self) {
        if self.peers.len() == 1 {
            // A node alone compares with nobody, so nothing shows that it is done.
            return pause(10 + self.rows / 200_000);
        }
        let earlier = self.fleet.order(1, "audited");
        wait_until(|| self.fleet.order(1, "audited") > earlier);
    }

    /// They stand for other machines, and so get only the CPU time that the nodes leave.
    fn connect_clients(&self) {
        let mut command = Command::new("chrt");
        command.args(["--idle", "0"]).arg(env::current_exe().unwrap());
        command.args(["--clients-of", &self.fleet.address(1), "--rows", &self.rows.to_string()]);
        assert!(command.status().unwrap().success());
    }
}

fn measure_slow_link() {
    let bytes = SLOW_LINK_ROWS * ROW_BYTES;
    let report = |what: &str, started: Instant| {
        let ratio = started.elapsed().as_secs_f64() * link::BYTES_PER_SECOND / bytes as f64;
        println!("Time of {what} of 20 MB at 4 Mbit/s, over what its bytes need: {ratio:.2}");
    };
    let mut fleet = Fleet::new();
    let up = Direction::new();
    let down = Direction::new();
    let to_first = link::relay(fleet.address(1), up.clone(), down.clone());
    let to_second = link::relay(fleet.address(2), down, up);
    fleet.start(1, &SLOW_LINK_ROWS.to_string(), "", &[]);
    fleet.start(2, "0", "join = true", &[(1, to_first)]);
    fleet.order(1, "flush");

    let started = Instant::now();
    fleet.order(1, &format!("add 2 {to_second}"));
    fleet.order(2, "await-rows");
    report("a join", started);

    pause(3);
    fleet.order(2, "disconnect");
    fleet.order(2, &format!("pad {bytes}"));
    let started = Instant::now();
    fleet.order(2, "reconnect");
    fleet.order(2, "flush");
    report("a backlog", started);
}
