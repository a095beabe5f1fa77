//! One node of a billing service. README.md beside this package says how to run and call it.

mod api;
mod mailer;
mod tenant;

use anyhow::{Context, Result};
use clap::Parser;
use hamsaz::{Config, Node, Types};
use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use tenant::Tenant;
use tokio::net::TcpListener;

const NODES: [u16; 3] = [1, 2, 3];

/// One of the three nodes of a billing service, on loopback.
#[derive(Parser)]
struct Settings {
    /// Which node to be
    #[arg(value_parser = clap::value_parser!(u16).range(1..=3))]
    node: u16,
    /// The first of six ports: three for HTTP, then three for the replicas
    #[arg(long, default_value_t = 8101, value_parser = clap::value_parser!(u16).range(1..=65530))]
    port: u16,
    /// Where the nodes keep their data, and the mail that they send
    #[arg(long, default_value = "billing-data")]
    data: PathBuf,
}

impl Settings {
    fn web_address(&self, node: u16) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.port + (node - 1)).into()
    }

    /// A deployment would use `Config::from_file`, with TLS.
    fn config(&self) -> Config {
        let peer_address = |node| self.web_address(node + 3).to_string();
        let own = Config::new(self.node.into(), self.data.join(format!("node-{}", self.node)))
            .cluster("billing")
            .listen(peer_address(self.node));
        NODES.into_iter().fold(own, |config, peer| config.peer(peer.into(), peer_address(peer)))
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let settings = Settings::parse();
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let address = settings.web_address(settings.node);
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; choose another --port"))?;

    let node = Node::host(settings.config(), Types::new().with::<Tenant>()).await?;
    let mailbox =
        File::options().create(true).append(true).open(settings.data.join("mail.jsonl"))?;
    tokio::spawn(mailer::run(node.clone(), mailbox));
    println!("node {} serves http://{address}", settings.node);

    tokio::select! {
        served = axum::serve(listener, api::router(node.clone())) => served?,
        stopped = node.stopped() => return Err(stopped.into()),
        interrupted = tokio::signal::ctrl_c() => interrupted?,
    }
    node.shutdown().await;
    Ok(())
}
