//! Three etcd processes on loopback, with mutual TLS between them.

mod grpc;
mod messages;
mod writers;

pub use writers::Write;

use crate::certificates;
use crate::host::{self, Process};
use crate::load::{self, Entry};
use crate::side::Side;
use anyhow::{Context, Result, bail};
use grpc::Channel;
use messages::{Nothing, StatusResponse};
use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use std::{env, iter};
use tempfile::TempDir;
use writers::Writers;

const INSTALL: &str = "cannot run etcd. Install it with `apt-get install etcd-server`, \
    `brew install etcd` or `conda install -c conda-forge etcd`, or set ETCD to its path";

/// The fastest settings found that keep etcd's durability. The environment overrides each.
fn settings(write: Write) -> [(&'static str, &'static str); 6] {
    // Each comparison copies the writes that the backend has yet to commit.
    let batch_interval = match write {
        Write::Put => "1s",
        Write::CompareAndSwap => "10ms",
    };
    [
        ("GOGC", "800"),
        ("ETCD_BACKEND_BATCH_INTERVAL", batch_interval),
        ("ETCD_BACKEND_BATCH_LIMIT", "100000"),
        ("ETCD_EXPERIMENTAL_BACKEND_BBOLT_FREELIST_TYPE", "map"),
        ("ETCD_LOGGER", "zap"),
        ("ETCD_LOG_LEVEL", "error"),
    ]
}

fn command() -> Command {
    Command::new(env::var_os("ETCD").unwrap_or("etcd".into()))
}

pub fn version() -> Result<String> {
    let output = command().arg("--version").output().context(INSTALL)?;
    Ok(String::from_utf8(output.stdout)?.lines().next().context(INSTALL)?.into())
}

pub struct Etcd {
    write: Write,
    members: Vec<(Process, SocketAddr)>,
    directory: TempDir,
}

impl Etcd {
    pub fn start(write: Write) -> Result<Self> {
        let directory = host::scratch()?;
        certificates::issue(directory.path())?;
        let peers =
            ["a", "b", "c"].map(|name| (name, format!("https://{}", host::unused_address())));
        let cluster = peers.each_ref().map(|(name, url)| format!("{name}={url}")).join(",");
        let log = File::create(directory.path().join("log"))?;
        let start = |(name, peer): &(&str, String)| {
            let address = host::unused_address();
            let client = format!("http://{address}");
            let child = command()
                .current_dir(&directory)
                .envs(settings(write).into_iter().filter(|(name, _)| env::var_os(name).is_none()))
                .args(["--name", name, "--initial-cluster", &cluster])
                .args(["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer])
                .args(["--listen-client-urls", &client, "--advertise-client-urls", &client])
                .args(["--peer-cert-file", "cert", "--peer-key-file", "key"])
                .args(["--peer-trusted-ca-file", "ca", "--peer-client-cert-auth"])
                .stderr(log.try_clone()?)
                .spawn();
            Ok((Process(child.context(INSTALL)?), address))
        };
        Ok(Self { write, members: peers.iter().map(start).collect::<Result<_>>()?, directory })
    }

    /// A connection to each member, the leader's first.
    async fn connect(&self) -> Result<Vec<Channel>> {
        let mut leader = None;
        let mut followers = Vec::new();
        for (_, address) in &self.members {
            let channel = Channel::connect(*address).await?;
            let status = channel.call("/etcdserverpb.Maintenance/Status", Nothing {});
            match tokio::time::timeout(Duration::from_secs(1), status).await?? {
                StatusResponse { leader: 0, .. } => bail!("a member knows no leader"),
                status if status.leader == status.header.member_id => leader = Some(channel),
                _ => followers.push(channel),
            }
        }
        Ok(iter::once(leader.context("no member leads")?).chain(followers).collect())
    }

    pub fn under_load(self, entry: Entry, callers: u32) -> Result<impl Side> {
        let runtime = host::runtime()?;
        let log = || fs::read_to_string(self.directory.path().join("log")).unwrap_or_default();
        let mut channels = host::eventually(|| runtime.block_on(self.connect()))
            .with_context(|| format!("etcd did not start:\n{}", log()))?;
        if let Entry::Leader = entry {
            channels.truncate(1);
        }
        let writers = Arc::new(Writers::new(self.write, channels, callers));
        Ok(move |length| {
            let servers = || self.cpu_time();
            load::generate_apart(&runtime, &writers, (callers, length), servers)
        })
    }

    fn cpu_time(&self) -> Option<Duration> {
        host::cpu_time(self.members.iter().map(|(process, _)| process.0.id()))
    }
}
