//! Makes millions of calls on three durable nodes, and shows that their cost does not grow.
//!
//! `cargo run --release --example soak -- [--one-down] [--object resolve]`. It reads its memory and
//! its CPU time from `/proc`.

use clap::{Parser, ValueEnum};
use hamsaz::{Config, Error, Node, Replicated, replicated};
use hamsaz_objects::reference::{BankAccount, BankAccountHandle};
use hamsaz_objects::reordered::{AddWins, AddWinsHandle, Groceries, GroceriesHandle};
use hamsaz_objects::reordered::{Store, StoreHandle};
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::net::TcpListener;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};
use tokio::task::JoinSet;

const ROUNDS: u64 = 10;
const SET_VALUES: u32 = 256;
/// One call in this many is a withdrawal, which is ordered. The others are deposits.
const ORDERED_EVERY: u64 = 10;
/// Memory and disk may end at this many times what they were after the first round.
const SIZE_GROWTH_LIMIT: f64 = 2.0;
/// The CPU time of the last rounds may be this many times that of as many first ones. Unlike the
/// time on a clock, it says little about what else the machine is doing.
const TIME_GROWTH_LIMIT: f64 = 1.5;
const TIMED_ROUNDS: usize = 3;
/// The unit of the times in `/proc`, which is the same on every Linux.
const MICROS_PER_TICK: u64 = 10_000;
const PATIENCE: Duration = Duration::from_secs(30);

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Checks that memory, disk and the CPU time of a call end near where they began.
#[derive(Parser)]
struct Arguments {
    /// Which kind of object: ten million calls of the first, or one million of another
    #[arg(long, value_enum, default_value = "coordinated")]
    object: Object,
    /// Keep the third node down until the end
    #[arg(long)]
    one_down: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Object {
    Coordinated,
    Resolve,
    Search,
    ResolveVote,
    SearchVote,
}

/// A set whose members vote on each race between an addition and a removal.
#[replicated]
#[derive(Clone, Debug, Default)]
struct VotedSet {
    members: BTreeSet<u32>,
}

#[replicated(order = resolve, commit = vote)]
impl VotedSet {
    pub fn add(&mut self, value: u32) {
        self.members.insert(value);
    }

    pub fn remove(&mut self, value: u32) {
        self.members.remove(&value);
    }
}

/// The time that all threads have run, in this program and in the kernel.
fn cpu_micros() -> io::Result<u64> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    // The fields before them include the program's name, which may have spaces.
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let ticks = after_name.split_whitespace().skip(11).take(2).map(str::parse::<u64>);
    Ok(ticks.sum::<Result<u64, _>>().map_err(io::Error::other)? * MICROS_PER_TICK)
}

fn resident_kib() -> io::Result<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok());
    kib.ok_or_else(|| io::Error::other("/proc/self/status has no VmRSS"))
}

fn disk_kib(path: &Path) -> io::Result<u64> {
    if path.is_file() {
        return Ok(path.metadata()?.len() / 1024);
    }
    fs::read_dir(path)?.map(|entry| disk_kib(&entry?.path())).sum()
}

/// An object of a fixed size, and the calls that are made of it.
trait Load: Replicated + Default + Debug {
    fn call(handle: &Self::Handle, number: u64) -> impl Future<Output = Result<(), Error>> + Send;

    /// Whether the calls can have led to this state.
    fn is_plausible(&self) -> bool;
}

impl Load for BankAccount {
    async fn call(bank: &BankAccountHandle, number: u64) -> Result<(), Error> {
        match number % ORDERED_EVERY {
            0 => bank.withdraw(9.into()).await,
            _ => bank.deposit(1.into()).await,
        }
    }

    fn is_plausible(&self) -> bool {
        self.balance == 1
    }
}

impl Load for AddWins {
    async fn call(set: &AddWinsHandle, _: u64) -> Result<(), Error> {
        let value = fastrand::u32(..SET_VALUES);
        if fastrand::bool() { set.add(value).await } else { set.remove(value).await }.map(drop)
    }

    fn is_plausible(&self) -> bool {
        !self.members.is_empty()
    }
}

impl Load for Groceries {
    async fn call(list: &GroceriesHandle, number: u64) -> Result<(), Error> {
        let item = fastrand::u32(..SET_VALUES).to_string();
        match number % ORDERED_EVERY {
            0 => list.add(&item, 0).await.map(drop),
            _ => list.delete(&item).await.map(drop),
        }
    }

    fn is_plausible(&self) -> bool {
        self.wanted.values().all(|&count| count == 0)
    }
}

impl Load for VotedSet {
    async fn call(set: &VotedSetHandle, _: u64) -> Result<(), Error> {
        let value = fastrand::u32(..SET_VALUES);
        if fastrand::bool() { set.add(value).await } else { set.remove(value).await }.map(drop)
    }

    fn is_plausible(&self) -> bool {
        !self.members.is_empty()
    }
}

impl Load for Store {
    async fn call(store: &StoreHandle, _: u64) -> Result<(), Error> {
        store.commit(Vec::new(), vec![(fastrand::u8(..), fastrand::u32(..))]).await.map(drop)
    }

    fn is_plausible(&self) -> bool {
        self.cells.len() == 256
    }
}

/// Waits for the nodes to show one state. Under `commit = vote` that takes the last elections.
async fn agree<T: Load>(nodes: &[T::Handle]) -> Result<(), Failure> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let mut states = BTreeSet::new();
        for node in nodes {
            let state = node.as_ref().latest().await?;
            if !state.is_plausible() {
                return Err(format!("the calls cannot have led to {state:?}").into());
            }
            states.insert(format!("{state:?}"));
        }
        match states.len() {
            1 => return Ok(()),
            _ if Instant::now() > deadline => return Err(format!("they differ: {states:?}").into()),
            _ => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

async fn make_calls<T: Load>(nodes: &[T::Handle], calls: u64, clients: u64) -> Result<(), Failure> {
    let mut tasks = JoinSet::new();
    for handle in nodes.iter().cycle().take(clients as usize) {
        let handle = handle.clone();
        tasks.spawn(async move {
            for number in 1..=calls / clients {
                T::call(&handle, number).await?;
            }
            handle.as_ref().flush().await
        });
    }
    Ok(tasks.join_all().await.into_iter().collect::<Result<(), _>>()?)
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let Arguments { object, one_down } = Arguments::parse();
    match object {
        Object::Coordinated => soak::<BankAccount>((1_000_000, 1000), one_down).await,
        _ if one_down => Err("these objects need every member to settle their calls".into()),
        Object::Resolve => soak::<AddWins>((100_000, 100), false).await,
        Object::Search => soak::<Groceries>((100_000, 10), false).await,
        Object::ResolveVote => soak::<VotedSet>((100_000, 100), false).await,
        Object::SearchVote => soak::<Store>((100_000, 10), false).await,
    }
}

async fn soak<T: Load>((calls, clients): (u64, u64), one_down: bool) -> Result<(), Failure> {
    let dir = tempfile::tempdir()?;
    let ports = (0..3).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<io::Result<Vec<_>>>()?;
    let addresses = ports
        .into_iter()
        .map(|port| Ok(port.local_addr()?.to_string()))
        .collect::<io::Result<Vec<_>>>()?;
    let start = |id: u64| {
        let own =
            Config::new(id, dir.path().join(id.to_string())).listen(&addresses[id as usize - 1]);
        let config =
            (1..).zip(&addresses).fold(own, |config, (id, address)| config.peer(id, address));
        Node::start(config.timeout(PATIENCE), T::default())
    };
    let mut nodes = vec![start(1).await?, start(2).await?, start(3).await?];
    T::call(&nodes[2], 1).await?;
    nodes[2].as_ref().flush().await?;
    nodes.truncate(if one_down { 2 } else { 3 });

    println!("   calls   calls/s   CPU µs/call   memory KiB   disk KiB");
    let mut sizes = Vec::new();
    let mut times = Vec::new();
    for round in 1..=ROUNDS {
        let started = Instant::now();
        let cpu_before = cpu_micros()?;
        make_calls::<T>(&nodes, calls, clients).await?;
        let rate = calls as f64 / started.elapsed().as_secs_f64();
        let time = (cpu_micros()? - cpu_before) as f64 / calls as f64;
        let memory = resident_kib()?;
        let disk = disk_kib(dir.path())?;
        println!("{:>8} {rate:>9.0} {time:>13.1} {memory:>12} {disk:>10}", round * calls);
        sizes.push([memory as f64, disk as f64]);
        times.push(time);
    }
    if one_down {
        nodes.push(start(3).await?);
    }
    agree::<T>(&nodes).await?;
    let [memory, disk] = [0, 1].map(|kind| sizes[sizes.len() - 1][kind] / sizes[0][kind]);
    let time = times.iter().rev().take(TIMED_ROUNDS).sum::<f64>()
        / times.iter().take(TIMED_ROUNDS).sum::<f64>();
    println!("all three agree; memory grew {memory:.2}x, disk {disk:.2}x and time {time:.2}x");
    if memory.max(disk) > SIZE_GROWTH_LIMIT {
        Err(format!("memory and disk may grow only {SIZE_GROWTH_LIMIT}x").into())
    } else if time > TIME_GROWTH_LIMIT {
        Err(format!("the time of a call may grow only {TIME_GROWTH_LIMIT}x").into())
    } else {
        Ok(())
    }
}
