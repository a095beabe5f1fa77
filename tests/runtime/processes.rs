//! Faults on real processes over loopback, judged by the clients' own account of their answers.
#![cfg(unix)]

use crate::clients::Clients;
use crate::fleet::{Fleet, Worker, free_address};
use crate::proxy::Proxy;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

pub const NODES: [u64; 3] = [1, 2, 3];
const CONFIG_VARIABLE: &str = "HAMSAZ_TEST_WORKER";
/// Small snapshots, so that a node that was away needs one.
const SETTINGS: &str = "timeout_ms = 1500\nsnapshot_after_bytes = 8192";

#[test]
#[ignore = "the other tests run this, as the main function of their worker processes"]
fn worker() {
    work(crate::worker::serve);
}

pub fn work<E: Display>(serve: fn(&Path) -> Result<(), E>) {
    if let Some(config) = env::var_os(CONFIG_VARIABLE) {
        println!();
        if let Err(why) = serve(config.as_ref()) {
            eprintln!("{why}");
        }
    }
}

fn worker_after(shell: &str, config: &Path) -> Command {
    program("processes::worker", shell, config)
}

/// The command that runs one of the ignored tests, after a line of shell.
pub fn program(test: &str, shell: &str, config: &Path) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{shell} exec \"$0\" --ignored --nocapture --exact {test}")]);
    command.arg(env::current_exe().unwrap()).env(CONFIG_VARIABLE, config).stderr(Stdio::piped());
    command
}

pub struct Scene {
    pub fleet: Fleet,
    pub clients: Clients,
    addresses: BTreeMap<u64, String>,
    /// Each node dials each other through a proxy of its own.
    proxies: BTreeMap<(u64, u64), Proxy>,
}

impl Scene {
    pub fn new() -> Self {
        let fleet = Fleet::new(|config| worker_after("", config)).unwrap();
        let addresses = BTreeMap::from(NODES.map(|id| (id, free_address())));
        let mut proxies = BTreeMap::new();
        for id in NODES {
            let mut peers = addresses.clone();
            for (&peer, address) in peers.iter_mut().filter(|(peer, _)| **peer != id) {
                *address = proxies.entry((id, peer)).or_insert(Proxy::to(address)).address.clone();
            }
            fleet.configure(id, &peers, SETTINGS).unwrap();
            fleet.start(id).unwrap();
        }
        Self { fleet, clients: Clients::default(), addresses, proxies }
    }

    /// Runs `fault` under load, with the leader's id and another's.
    pub fn strike<R>(&self, fault: impl FnOnce(u64, u64) -> R) -> R {
        self.clients.load(&self.fleet, &NODES, || {
            self.await_service(&NODES);
            let leader = self.fleet.leader(1);
            fault(leader, leader % 3 + 1)
        })
    }

    pub fn await_service(&self, nodes: &[u64]) {
        nodes.iter().for_each(|&node| self.clients.await_accepted(node, "pay_out", 20));
    }

    pub fn cut(&self, links: impl Fn(u64, u64) -> bool) {
        self.proxies.iter().for_each(|(&(a, b), proxy)| proxy.cut(links(a, b) || links(b, a)));
    }

    pub fn assert_nothing_lost(&self) {
        let audit = self.clients.audit(&self.fleet, &NODES, None).unwrap();
        assert!(audit.accepted > 100, "{audit:?}");
    }
}

fn signal(worker: &Worker, name: &str) {
    let pid = worker.process.lock().unwrap().id();
    assert!(
        Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).status().unwrap().success()
    );
}

/// Waits for a worker to end by itself.
pub fn last_words(worker: &Worker) -> String {
    let mut errors = worker.process.lock().unwrap().stderr.take().unwrap();
    let mut words = String::new();
    let (sender, said) = std::sync::mpsc::channel();
    std::thread::spawn(move || errors.read_to_string(&mut words).map(|_| sender.send(words)));
    said.recv_timeout(std::time::Duration::from_secs(60)).expect("the worker goes on")
}

#[test]
fn the_leader_is_killed_under_load() {
    let scene = Scene::new();
    scene.strike(|leader, other| {
        scene.fleet.worker(leader).kill();
        scene.clients.await_accepted(other, "pay_out", 150);
        scene.fleet.start(leader).unwrap();
        scene.await_service(&NODES);
    });
    scene.assert_nothing_lost();
}

#[test]
fn all_nodes_are_killed_at_once() {
    let scene = Scene::new();
    scene.strike(|_, _| {
        for _ in 0..2 {
            let pids =
                NODES.map(|id| scene.fleet.worker(id).process.lock().unwrap().id().to_string());
            Command::new("sh")
                .args(["-c", &format!("kill -9 {}", pids.join(" "))])
                .status()
                .unwrap();
            NODES.iter().for_each(|&id| scene.fleet.worker(id).kill());
            NODES.iter().for_each(|&id| drop(scene.fleet.start(id).unwrap()));
            scene.await_service(&NODES);
        }
    });
    scene.assert_nothing_lost();
}

#[test]
fn the_leader_is_paused_and_goes_on() {
    let scene = Scene::new();
    scene.strike(|leader, other| {
        signal(&scene.fleet.worker(leader), "STOP");
        scene.await_service(&[other]);
        assert_ne!(scene.fleet.leader(other), leader);
        signal(&scene.fleet.worker(leader), "CONT");
        scene.await_service(&NODES);
    });
    scene.assert_nothing_lost();
}

#[test]
fn one_link_of_the_leader_is_cut_and_then_both() {
    let scene = Scene::new();
    scene.strike(|leader, other| {
        scene.cut(|a, b| (a, b) == (leader, other));
        scene.await_service(&[leader]);
        scene.clients.await_accepted(other, "pay_in", 100);
        scene.cut(|a, _| a == leader);
        scene.await_service(&[other]);
        scene.clients.await_accepted(leader, "pay_in", 100);
        assert_ne!(scene.fleet.worker(leader).order("flush").1.unwrap(), "done");
        scene.cut(|_, _| false);
        scene.await_service(&NODES);
    });
    scene.assert_nothing_lost();
}

#[test]
fn a_wiped_node_is_refused_under_its_old_id_and_rejoins_under_a_new_one() {
    let scene = Scene::new();
    let Scene { fleet, clients, .. } = &scene;
    let (wiped, survivors) = scene.strike(|leader, wiped| {
        scene.cut(|a, _| a == wiped);
        clients.await_accepted(wiped, "pay_in", 50);
        fleet.worker(wiped).kill();
        fs::remove_dir_all(fleet.path(&format!("data-{wiped}"))).unwrap();
        scene.cut(|_, _| false);
        let refusal = last_words(&fleet.start(wiped).unwrap());
        assert!(refusal.contains("its data directory was wiped or copied back"), "{refusal}");

        let mut peers = scene.addresses.clone();
        peers.remove(&wiped);
        peers.insert(4, free_address());
        fleet.configure(4, &peers, &format!("{SETTINGS}\njoin = true")).unwrap();
        fleet.start(4).unwrap();
        fleet.worker(leader).insist(&format!("replace {wiped} 4 {}", peers[&4]));
        (wiped, peers.into_keys().collect::<Vec<_>>())
    });
    clients.load(fleet, &survivors, || scene.await_service(&survivors));
    let audit = clients.audit(fleet, &survivors, Some(wiped)).unwrap();
    assert!(audit.lost_with_a_disk >= 40, "the cut-off node alone held these: {audit:?}");
    assert!(clients.audit(fleet, &survivors, None).is_err(), "the audit must notice a loss");
}

#[test]
fn a_full_disk_stops_the_node_and_loses_nothing() {
    let fleet = Fleet::new(|config| worker_after("", config)).unwrap();
    let clients = Clients::default();
    fleet.configure(1, &[(1, free_address())].into(), "").unwrap();
    fleet.start(1).unwrap().insist("flush");
    let blocks = fs::metadata(fleet.path("data-1/hamsaz.redb")).unwrap().len() / 512;
    fs::write(fleet.path("node-1.toml.blocks"), blocks.to_string()).unwrap();
    let limited = |config: &Path| {
        worker_after(
            &format!("trap '' XFSZ; ulimit -f $(cat \"${CONFIG_VARIABLE}.blocks\");"),
            config,
        )
    };
    fleet.worker(1).kill();
    let worker = fleet.start_with(1, limited).unwrap();
    let words = clients.load(&fleet, &[1], || last_words(&worker));
    assert!(words.contains("cannot write its data directory: File too large"), "{words}");
    fleet.start(1).unwrap();
    assert!(clients.audit(&fleet, &[1], None).unwrap().accepted > 0);
}
