//! Three processes with TLS and data directories. It loads them, kills the leader, starts it again,
//! and checks the books against what the clients were told.
//!
//! `cargo run --release --example cluster`. The code of one node is in `worker.rs`.

mod clients;
mod fleet;
mod till;
mod worker;

use clients::Clients;
use fleet::{Fleet, free_address};
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, io};

const NODES: [u64; 3] = [1, 2, 3];

fn this_program_as_a_worker(config: &Path) -> Command {
    let mut command = Command::new(env::current_exe().expect("the path of this program"));
    command.arg(config);
    command
}

fn main() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    if let Some(config) = env::args_os().nth(1) {
        return worker::serve(config.as_ref());
    }
    let fleet = Fleet::new(this_program_as_a_worker)?;
    let clients = Clients::default();
    let addresses = NODES.map(|id| (id, free_address())).into();
    for id in NODES {
        fleet.configure(id, &addresses, "")?;
        let pid = fleet.start(id)?.process.lock().unwrap().id();
        let data = fleet.path(&format!("data-{id}"));
        println!("node {id}: process {pid}, TLS on {}, data in {}", addresses[&id], data.display());
    }

    clients.load(&fleet, &NODES, || {
        clients.await_accepted(1, "pay_out", 300);
        let leader = fleet.leader(1);
        let survivor = leader % 3 + 1;
        println!("\nclients are paying in and out at all three; killing the leader, node {leader}");
        fleet.worker(leader).kill();
        let killed = Instant::now();
        while fleet.leader(survivor) == leader {
            clients.await_accepted(survivor, "pay_in", 1);
        }
        let successor = fleet.leader(survivor);
        let took = killed.elapsed();
        println!("node {successor} leads after {took:.1?}; paying in never stopped");
        clients.await_accepted(survivor, "pay_out", 300);
        fleet.start(leader)?;
        clients.await_accepted(leader, "pay_out", 300);
        println!("node {leader} is back from its data directory, and serving");
        io::Result::Ok(())
    })?;

    let audit = clients.audit(&fleet, &NODES, None)?;
    println!("\nall three nodes have the same books");
    println!("{:>7} payments were accepted: each is in the books, once", audit.accepted);
    println!("{:>7} were refused: none is in the books", audit.refused);
    println!("{:>7} got no answer: none is in the books twice", audit.unknown);
    println!("nothing was lost");
    Ok(())
}
