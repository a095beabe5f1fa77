//! Starts worker processes on loopback, gives them orders, and kills them.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{self, Child, ChildStdin, Command, Stdio};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};
use std::{fs, thread};

const PATIENCE: Duration = Duration::from_secs(60);

/// A loopback address that is free, and below the ports that outgoing connections take.
pub fn free_address() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidates =
        (0..1000).map(|_| process::id() % 100 * 200 + NEXT.fetch_add(1, Ordering::Relaxed));
    let mut addresses = candidates.map(|number| format!("127.0.0.1:{}", 10_000 + number % 20_000));
    addresses.find(|address| TcpListener::bind(address).is_ok()).expect("a free port on loopback")
}

/// The orders that await an answer. `None` once the process has ended.
type Open = Arc<Mutex<Option<BTreeMap<u64, mpsc::Sender<String>>>>>;

pub struct Worker {
    pub process: Mutex<Child>,
    input: Mutex<ChildStdin>,
    open: Open,
}

impl Worker {
    fn spawn(mut command: Command) -> io::Result<Self> {
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (input, output) =
            process.stdin.take().zip(process.stdout.take()).expect("both are piped");
        let open = Open::new(Some(BTreeMap::new()).into());
        let answers = open.clone();
        thread::spawn(move || {
            // A line without its end was cut off by a kill, and is no answer.
            let mut output = BufReader::new(output);
            let mut line = String::new();
            while output.read_line(&mut line).is_ok() && line.pop() == Some('\n') {
                let (number, answer) = line.split_once(' ').unwrap_or_default();
                let asker =
                    number.parse().ok().and_then(|n| answers.lock().unwrap().as_mut()?.remove(&n));
                asker.map(|asker| asker.send(answer.to_owned()));
                line.clear();
            }
            *answers.lock().unwrap() = None;
        });
        Ok(Self { process: process.into(), input: input.into(), open })
    }

    /// Gives an order, and returns its number and the answer, if one came.
    pub fn order(&self, order: &str) -> (u64, Option<String>) {
        static NUMBERS: AtomicU64 = AtomicU64::new(1);
        let number = NUMBERS.fetch_add(1, Ordering::Relaxed);
        let (asker, answer) = mpsc::channel();
        self.open.lock().unwrap().as_mut().map(move |open| open.insert(number, asker));
        let _broken =
            self.input.lock().unwrap().write_all(format!("{number} {order}\n").as_bytes());
        (number, answer.recv_timeout(PATIENCE).ok())
    }

    /// Repeats an order until it succeeds.
    pub fn insist(&self, order: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.order(order).1 {
                Some(answer) if !answer.starts_with("failed") => return answer,
                answer => {
                    assert!(answer.is_some() && Instant::now() < deadline, "`{order}`: {answer:?}")
                }
            }
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// As `kill -9`.
    pub fn kill(&self) {
        let mut process = self.process.lock().unwrap();
        let _gone = process.kill().and_then(|()| process.wait());
    }
}

pub struct Fleet {
    dir: tempfile::TempDir,
    /// Makes the command that runs a worker on a file of settings.
    command: fn(&Path) -> Command,
    workers: Mutex<BTreeMap<u64, Arc<Worker>>>,
}

impl Fleet {
    pub fn new(command: fn(&Path) -> Command) -> io::Result<Self> {
        Ok(Self { dir: tempfile::tempdir()?, command, workers: Mutex::default() })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Writes a node's certificate and settings. `peers` has its own address too.
    pub fn configure(&self, id: u64, peers: &BTreeMap<u64, String>, more: &str) -> io::Result<()> {
        hamsaz::issue_certificates(self.path("certs"), [id])?;
        let listen = &peers[&id];
        let peers: String =
            peers.iter().map(|(id, address)| format!("{id} = \"{address}\"\n")).collect();
        let settings = format!(
            "cluster = \"tills\"\nid = {id}\ndata_dir = \"data-{id}\"\nlisten = \"{listen}\"\n{more}\n\
             [peers]\n{peers}\n\
             [tls]\nca = \"certs/ca.pem\"\ncert = \"certs/node-{id}.pem\"\nkey = \"certs/node-{id}.key\"\n"
        );
        fs::write(self.path(&format!("node-{id}.toml")), settings)
    }

    pub fn start(&self, id: u64) -> io::Result<Arc<Worker>> {
        self.start_with(id, self.command)
    }

    pub fn start_with(&self, id: u64, command: fn(&Path) -> Command) -> io::Result<Arc<Worker>> {
        let worker = Arc::new(Worker::spawn(command(&self.path(&format!("node-{id}.toml"))))?);
        if let Some(earlier) = self.workers.lock().unwrap().insert(id, worker.clone()) {
            earlier.kill();
        }
        Ok(worker)
    }

    pub fn worker(&self, id: u64) -> Arc<Worker> {
        self.workers.lock().unwrap()[&id].clone()
    }

    pub fn leader(&self, asking: u64) -> u64 {
        self.worker(asking).insist("leader").parse().expect("an id")
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        self.workers
            .lock()
            .iter()
            .flat_map(|workers| workers.values())
            .for_each(|worker| worker.kill());
    }
}
