//! A ticket shop on three durable nodes: `cargo run -p hamsaz-tickets`.

mod hall;
mod launcher;
mod web;

use anyhow::{Context, Result};
use clap::Parser;
use hall::Hall;
use hamsaz::{Config, Node};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;
use std::{io, process, thread};

const NODES: [u64; 3] = [1, 2, 3];

/// A ticket shop on three processes, each with a replica and a web server.
#[derive(Clone, Parser)]
struct Settings {
    /// The first of six ports on loopback: three for HTTP, then three for the replicas
    #[arg(long, default_value_t = 8001, value_parser = clap::value_parser!(u16).range(1..=65530))]
    port: u16,
    /// Where the nodes keep their data
    #[arg(long, default_value = "tickets-data")]
    data: PathBuf,
    /// The size of the hall, if the data is new
    #[arg(long, default_value_t = 32)]
    seats: u32,
    /// Be this node, rather than start all three
    #[arg(long, hide = true, value_parser = clap::value_parser!(u64).range(1..=3))]
    node: Option<u64>,
}

impl Settings {
    fn web_address(&self, id: u64) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port + (id - 1) as u16).into()
    }

    fn peer_address(&self, id: u64) -> String {
        self.web_address(id + 3).to_string()
    }
}

fn main() -> Result<()> {
    let settings = Settings::parse();
    match settings.node {
        Some(id) => serve(id, &settings).with_context(|| format!("node {id} stopped")),
        None => launcher::run(&settings),
    }
}

#[tokio::main]
async fn serve(id: u64, settings: &Settings) -> Result<()> {
    // The launcher holds the other end, so no node outlives it.
    thread::spawn(|| {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        process::exit(0)
    });

    let mut config = Config::new(id, settings.data.join(format!("node-{id}")))
        .cluster("tickets")
        .listen(settings.peer_address(id))
        .timeout(Duration::from_secs(2));
    for peer in NODES {
        config = config.peer(peer, settings.peer_address(peer));
    }
    let hall = Node::start(config, Hall::new(settings.seats)).await?;

    let address = settings.web_address(id);
    let listener = tokio::net::TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; choose another --port"))?;
    println!("node {id}: process {}, http://{address}", process::id());
    let control = hall.control();
    let ports = NODES.map(|id| settings.web_address(id).port());
    tokio::select! {
        served = axum::serve(listener, web::router(hall, ports)) => Ok(served?),
        stopped = control.stopped() => Err(stopped.into()),
    }
}
