//! Makes millions of calls on three durable nodes, and shows that memory and disk stay bounded.
//!
//! `cargo run --release --example soak -- [--one-down]`. It reads its memory from `/proc`.

use clap::Parser;
use hamsaz::{Config, Node};
use hamsaz_objects::reference::{BankAccount, BankAccountHandle};
use std::net::TcpListener;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};
use tokio::task::JoinSet;

const CLIENTS: u64 = 1000;
/// One call in this many is a withdrawal, which is ordered. The others are deposits.
const ORDERED_EVERY: u64 = 10;

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Checks that memory and disk end within twice what they were after the first million calls.
#[derive(Parser)]
struct Arguments {
    /// How many millions of calls to make
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1000))]
    millions: u64,
    /// Keep the third node down until the end
    #[arg(long)]
    one_down: bool,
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

async fn million_calls(nodes: &[BankAccountHandle]) -> Result<(), Failure> {
    let mut clients = JoinSet::new();
    for bank in nodes.iter().cycle().take(CLIENTS as usize) {
        let bank = bank.clone();
        clients.spawn(async move {
            for call in 1..=1_000_000 / CLIENTS {
                if call % ORDERED_EVERY == 0 {
                    bank.withdraw(9.into()).await?
                } else {
                    bank.deposit(1.into()).await?
                }
            }
            bank.flush().await
        });
    }
    Ok(clients.join_all().await.into_iter().collect::<Result<(), _>>()?)
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let Arguments { millions, one_down } = Arguments::parse();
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
        Node::start(config.timeout(Duration::from_secs(30)), BankAccount::default())
    };
    let mut nodes = vec![start(1).await?, start(2).await?, start(3).await?];
    nodes[2].deposit(1.into()).await?;
    nodes[2].flush().await?;
    nodes.truncate(if one_down { 2 } else { 3 });

    println!("million   calls/s   memory KiB   disk KiB");
    let mut sizes = Vec::new();
    for million in 1..=millions {
        let started = Instant::now();
        million_calls(&nodes).await?;
        let rate = 1e6 / started.elapsed().as_secs_f64();
        let (memory, disk) = (resident_kib()?, disk_kib(dir.path())?);
        println!("{million:>7} {rate:>9.0} {memory:>12} {disk:>10}");
        sizes.push([memory as f64, disk as f64]);
    }
    if one_down {
        nodes.push(start(3).await?);
    }
    for node in &nodes {
        assert_eq!(node.latest().await?.balance, 1, "deposits and withdrawals cancel out");
    }
    let [memory, disk] = [0, 1].map(|kind| sizes[sizes.len() - 1][kind] / sizes[0][kind]);
    println!(
        "all three agree; against the first million, memory is {memory:.2}x and disk {disk:.2}x"
    );
    if memory.max(disk) <= 2.0 { Ok(()) } else { Err("that is more than twice".into()) }
}
