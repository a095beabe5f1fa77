//! Durable hamsaz nodes on loopback, a process each, with mutual TLS between them.

mod bank;
mod clients;
mod rubis;
pub mod tags;
mod tpcc;
pub mod worker;
pub mod workload;

pub use clients::ClientLoad;

use crate::delay::DelayedLink;
use crate::host::{self, Process};
use crate::load::Pace;
use crate::tally::Tally;
use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::env;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;
use tempfile::TempDir;
use worker::{Order, Setup};
use workload::{Mode, Workload};

/// Between each two of three sites, in milliseconds. The first is the best place for a leader.
const ROUND_TRIPS: [[u64; 3]; 3] = [[0, 44, 79], [44, 0, 122], [79, 122, 0]];

#[derive(Clone, Copy, PartialEq)]
pub enum Sites {
    Nearby(usize),
    ThreeRegions,
}

/// The load on a whole cluster.
#[derive(Clone, Copy)]
pub enum Load {
    /// Spread evenly over the nodes. A single caller is at the leader.
    InFlight(u32),
    PerSecond(f64),
}

struct Worker {
    id: u64,
    address: SocketAddr,
    process: Process,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Worker {
    fn start(directory: &TempDir, setup: &Setup) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        command.arg("--worker").current_dir(directory).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process(command.spawn()?);
        let (input, output) =
            process.0.stdin.take().zip(process.0.stdout.take()).context("pipes")?;
        let id = setup.id;
        let address = setup.addresses[setup.id as usize - 1];
        let mut worker = Self { id, address, process, input, output: BufReader::new(output) };
        worker.tell(setup).map(|()| worker)
    }

    fn tell(&mut self, what: &impl Serialize) -> Result<()> {
        Ok(writeln!(self.input, "{}", serde_json::to_string(what)?)?)
    }

    fn hear<V: DeserializeOwned>(&mut self) -> Result<V> {
        let line = (&mut self.output).lines().next().context("a node has failed")?;
        Ok(serde_json::from_str(&line?)?)
    }

    fn ask<V: DeserializeOwned>(&mut self, order: &Order) -> Result<V> {
        self.tell(order).and_then(|()| self.hear())
    }
}

pub struct Nodes {
    /// The leader is first.
    workers: Vec<Worker>,
    _links: Vec<DelayedLink>,
    directory: TempDir,
}

impl Nodes {
    pub fn start(sites: Sites, workload: Workload, mode: Mode) -> Result<Self> {
        let count = if let Sites::Nearby(count) = sites { count } else { ROUND_TRIPS.len() };
        let directory = host::scratch()?;
        hamsaz::issue_certificates(&directory, 1..=count as u64)?;
        let direct: Vec<_> = (0..count).map(|_| host::unused_address()).collect();
        let mut workers = Vec::new();
        let mut links = Vec::new();
        for id in 1..=count {
            let mut addresses = direct.clone();
            if sites == Sites::ThreeRegions {
                let far = addresses.iter_mut().zip(ROUND_TRIPS[id - 1]).filter(|(_, it)| *it > 0);
                for (address, millis) in far {
                    let link = DelayedLink::to(*address, Duration::from_millis(millis))?;
                    *address = link.address;
                    links.push(link);
                }
            }
            workers.push(Worker::start(&directory, &Setup { workload, id: id as u64, addresses })?);
        }
        let mut nodes = Self { workers, _links: links, directory };
        let mut leader = nodes.leader_other_than(None)?;
        while sites == Sites::ThreeRegions && leader != 0 {
            leader = nodes.unseat(leader)?;
        }
        nodes.workers.rotate_left(leader);
        nodes.workers[0].ask::<()>(&Order::SetPolicy(mode))?;
        nodes.check_agreement().map(|()| nodes)
    }

    /// Waits until all nodes but `deposed` follow one of their own, and gives its position.
    fn leader_other_than(&mut self, deposed: Option<usize>) -> Result<usize> {
        host::eventually(|| {
            let others = (0..).zip(&mut self.workers).filter(|(it, _)| Some(*it) != deposed);
            let ids = others.map(|(_, worker)| worker.ask::<Option<usize>>(&Order::NameLeader));
            let mut ids = ids.collect::<Result<Vec<_>>>()?;
            ids.dedup();
            let leader = if let [Some(id)] = ids[..] { Some(id - 1) } else { None };
            leader.filter(|_| leader != deposed).context("no leader was elected")
        })
    }

    fn unseat(&mut self, leader: usize) -> Result<usize> {
        self.workers[leader].ask::<()>(&Order::Disconnect)?;
        self.leader_other_than(Some(leader))?;
        self.workers[leader].ask::<()>(&Order::Reconnect)?;
        self.check_agreement()?;
        self.leader_other_than(None)
    }

    pub fn run(&mut self, load: Load, length: Duration) -> Result<Tally> {
        let pids: Vec<_> = self.workers.iter().map(|worker| worker.process.0.id()).collect();
        let count = pids.len() as u32;
        let cpu_before = host::cpu_time(pids.clone());
        for (node, worker) in (0..).zip(&mut self.workers) {
            let pace = match load {
                Load::InFlight(all) => {
                    Pace::Callers((node * all).div_ceil(count)..((node + 1) * all).div_ceil(count))
                }
                Load::PerSecond(rate) => Pace::PerSecond(rate / f64::from(count)),
            };
            worker.tell(&Order::Generate(pace, length))?;
        }
        let mut tally = Tally::default();
        for worker in &mut self.workers {
            tally.merge(&worker.hear()?);
        }
        tally.server_cpu = host::cpu_time(pids).zip(cpu_before).map(|(now, then)| now - then);
        Ok(tally)
    }

    /// Has every node catch up, and fails unless they then hold one state.
    pub fn check_agreement(&mut self) -> Result<()> {
        let hashes = self.workers.iter_mut().map(|worker| worker.ask::<u64>(&Order::HashState));
        let hashes = hashes.collect::<Result<Vec<_>>>()?;
        ensure!(hashes.iter().all(|hash| *hash == hashes[0]), "the replicas disagree");
        Ok(())
    }
}
