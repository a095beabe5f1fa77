//! The settings of a durable node.

use super::{ConfigError, DEFAULT_CLUSTER, DEFAULT_COMPARE_EVERY, DEFAULT_TICK, DEFAULT_TIMEOUT};
use super::{Protection, check_cluster_name, node_file};
use crate::format::ids::ReplicaId;
use crate::object::Clock;
use crate::protocol::members::MEMBERS_LIMIT;
use crate::protocol::settings::{SILENCE_TICKS, Settings};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

const SMALLEST_BUDGET_BYTES: usize = 4096;

/// The settings of a durable node. [`Node::start`](crate::Node::start) checks them.
///
/// ```
/// let config = hamsaz_runtime::Config::new(1, "data/1")
///     .cluster("shop")
///     .listen("127.0.0.1:7001")
///     .peer(2, "127.0.0.1:7002")
///     .peer(3, "127.0.0.1:7003")
///     .tls("certs/ca.pem", "certs/node-1.pem", "certs/node-1.key");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(crate) id: u64,
    pub(crate) data_dir: PathBuf,
    pub(crate) cluster: String,
    pub(crate) listen: Option<String>,
    peers: Vec<(u64, String)>,
    pub(crate) weights: BTreeMap<ReplicaId, u32>,
    pub(crate) protection: Protection,
    pub(crate) join: bool,
    pub(crate) restore_from: Option<PathBuf>,
    pub(crate) timeout: Duration,
    pub(crate) tick: Duration,
    pub(crate) compare_every: Duration,
    pub(crate) clock: Option<Clock>,
    pub(super) evict_after: Option<Duration>,
    pub(super) settings: Settings,
}

impl Config {
    /// A node with an id above 0 and a directory of its own. With no more, it is a cluster of one.
    pub fn new(id: u64, data_dir: impl Into<PathBuf>) -> Self {
        Self {
            id,
            data_dir: data_dir.into(),
            cluster: DEFAULT_CLUSTER.into(),
            listen: None,
            peers: Vec::new(),
            weights: BTreeMap::new(),
            protection: Protection::default(),
            join: false,
            restore_from: None,
            timeout: DEFAULT_TIMEOUT,
            tick: DEFAULT_TICK,
            compare_every: DEFAULT_COMPARE_EVERY,
            clock: None,
            evict_after: None,
            settings: Settings::default(),
        }
    }

    /// Reads a TOML file, whose keys are named like the methods here. Its paths are relative to it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        node_file::read(path.as_ref()).map_err(|why| why.in_file(path.as_ref()))
    }

    /// Names the cluster. Nodes and directories of another name are refused. The default is `hamsaz`.
    pub fn cluster(self, name: impl Into<String>) -> Self {
        Self { cluster: name.into(), ..self }
    }

    /// The `host:port` on which it takes the connections of peers and clients.
    pub fn listen(self, address: impl Into<String>) -> Self {
        Self { listen: Some(address.into()), ..self }
    }

    /// Where a node is reached. On a new directory these are the founders, unless it is to join.
    ///
    /// This node may be among them, so that all nodes can share one list.
    pub fn peer(mut self, id: u64, address: impl Into<String>) -> Self {
        self.peers.push((id, address.into()));
        self
    }

    /// The weight of a founder's vote under `commit = vote`. The default is 1, and all founders
    /// must give the same. In a file it is a line under `[weights]`.
    pub fn weight(mut self, id: u64, weight: u32) -> Self {
        self.weights.insert(ReplicaId(id), weight);
        self
    }

    /// Uses mutual TLS, with PEM files such as [`issue_certificates`](crate::issue_certificates) makes.
    pub fn tls(
        mut self,
        ca: impl Into<PathBuf>,
        cert: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.protection.tls = Some([ca.into(), cert.into(), key.into()]);
        self
    }

    /// Refuses the client or admin whose certificate has this name. In a file it is an item of the
    /// list `revoked` under `[tls]`.
    pub fn revoke(mut self, name: impl Into<String>) -> Self {
        self.protection.revoked.push(name.into());
        self
    }

    /// Allows plain text beyond loopback. Whoever can reach the port can then change the state.
    pub fn plain_text(mut self, allowed: bool) -> Self {
        self.protection.plain_text = allowed;
        self
    }

    /// Makes a new directory wait to be added to the peers' cluster, rather than found one.
    pub fn join(self, join: bool) -> Self {
        Self { join, ..self }
    }

    /// Fills a new directory from a backup: as a founder of a new cluster, or as a member to join.
    pub fn restore_from(self, backup: impl Into<PathBuf>) -> Self {
        Self { restore_from: Some(backup.into()), ..self }
    }

    /// How long an operation may take. The default is 5 seconds. In a file it is `timeout_ms`.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The period of heartbeats. A leader is given up after 10 to 20 of them, so keep it above a
    /// fifth of the longest round trip. The default is 50 ms. In a file it is `tick_ms`.
    pub fn tick(self, tick: Duration) -> Self {
        Self { tick, ..self }
    }

    /// How much log there must be before a snapshot replaces it. The default is 2 MiB.
    pub fn snapshot_after_bytes(mut self, bytes: usize) -> Self {
        self.settings.snapshot_after_bytes = bytes;
        self
    }

    /// How much of its own calls the node holds outside the log, while it is cut off say, before
    /// further calls wait. The default is 64 MiB.
    pub fn backlog_bytes(mut self, bytes: usize) -> Self {
        self.settings.backlog_bytes = bytes;
        self
    }

    /// Makes this node, while it leads, remove a member that has been silent for this long and
    /// whose permits calls are waiting for. That member's local calls that nobody has received are
    /// then lost. By default it never does. In a file it is `evict_after_ms`.
    pub fn evict_after(self, silence: Duration) -> Self {
        Self { evict_after: Some(silence), ..self }
    }

    /// How often this node, while it leads, has all members compare their states. The default is a
    /// minute, and zero is never. In a file it is `compare_every_ms`.
    pub fn compare_every(self, period: Duration) -> Self {
        Self { compare_every: period, ..self }
    }

    /// Has the calls that this node takes see the time of this clock, and not the system's. It is
    /// for tests, and a file has no key for it.
    pub fn clock(self, clock: &Clock) -> Self {
        Self { clock: Some(clock.clone()), ..self }
    }

    pub(crate) fn settings(&self) -> Settings {
        let ticks = |silence: Duration| silence.div_duration_f64(self.tick).ceil() as u32;
        Settings { evict_after_ticks: self.evict_after.map(ticks), ..self.settings.clone() }
    }

    pub(crate) fn addresses(&self) -> BTreeMap<ReplicaId, String> {
        self.peers.iter().map(|(id, address)| (ReplicaId(*id), address.clone())).collect()
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        let require = |holds: bool, setting, problem: &str| {
            if holds { Ok(()) } else { Err(ConfigError::new(setting, problem)) }
        };
        let others = self.peers.iter().filter(|(id, _)| *id != self.id).count();
        let too_small = format!("it must be at least {SMALLEST_BUDGET_BYTES}");
        let Settings { snapshot_after_bytes, backlog_bytes, .. } = self.settings;
        require(self.id > 0, "id", "it must be above 0")?;
        require(!self.data_dir.as_os_str().is_empty(), "data_dir", "it is empty")?;
        check_cluster_name(&self.cluster)?;
        require(
            others < MEMBERS_LIMIT,
            "peers",
            &format!("a cluster has at most {MEMBERS_LIMIT} members"),
        )?;
        require(
            others > 0 || !self.join,
            "peers",
            "a node that joins needs the address of a member",
        )?;
        require(
            others == 0 || self.listen.is_some(),
            "listen",
            "it is missing, and this node has peers",
        )?;
        let has_network = self.listen.is_none() || cfg!(feature = "net");
        require(has_network, "listen", "it needs the cargo feature `net` of hamsaz")?;
        self.protection.check()?;
        require(!self.timeout.is_zero(), "timeout_ms", "it must be above 0")?;
        require(
            (1..=1000).contains(&self.tick.as_millis()),
            "tick_ms",
            "it must be from 1 to 1000",
        )?;
        let patient = self.evict_after.is_none_or(|silence| silence >= self.tick * SILENCE_TICKS);
        require(patient, "evict_after_ms", &format!("it must be at least {SILENCE_TICKS} ticks"))?;
        require(snapshot_after_bytes >= SMALLEST_BUDGET_BYTES, "snapshot_after_bytes", &too_small)?;
        require(backlog_bytes >= SMALLEST_BUDGET_BYTES, "backlog_bytes", &too_small)?;
        let is_known = |id: &&ReplicaId| id.0 == self.id || self.addresses().contains_key(id);
        if let Some(id) = self.weights.keys().find(|id| !is_known(id)) {
            return Err(ConfigError::new(
                &format!("weights.{}", id.0),
                "no such node is among `peers`",
            ));
        }
        if let Some(address) = &self.listen {
            self.protection.check_reach(address).map_err(|why| ConfigError::new("listen", why))?;
        }
        self.protection.check_nodes("peers", &self.peers)?;
        let is_twin =
            |(id, address): &&(_, _)| *id != self.id && self.listen.as_ref() == Some(address);
        if let Some((id, address)) = self.peers.iter().find(is_twin) {
            let why = format!("{address} is this node's own `listen` address");
            return Err(ConfigError::new(&format!("peers.{id}"), why));
        }
        Ok(())
    }
}
