//! The settings of a process that uses a cluster and is no member of it.

use super::{ConfigError, DEFAULT_CLUSTER, DEFAULT_TIMEOUT};
use super::{Protection, check_cluster_name, client_file};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Reaches a cluster from a process that is no replica, and gives the same handles as a node does.
///
/// ```no_run
/// # use hamsaz_runtime::{Client, Replicated};
/// # async fn shop<Stock: Replicated>() -> Result<(), hamsaz_runtime::StartError> {
/// let stock = Client::new()
///     .cluster("shop")
///     .node(1, "10.0.0.1:7001")
///     .node(2, "10.0.0.2:7001")
///     .node(3, "10.0.0.3:7001")
///     .tls("certs/ca.pem", "certs/client-web.pem", "certs/client-web.key")
///     .connect::<Stock>()
///     .await?;
/// # Ok(()) }
/// ```
///
/// It talks to one node at a time, and moves on when that one fails or loses its leader. Each call
/// is ordered under a ticket of its own, so it is sent again at the next node and runs only once.
#[derive(Clone, Debug)]
#[must_use]
pub struct Client {
    pub(crate) cluster: String,
    pub(crate) nodes: Vec<(u64, String)>,
    pub(crate) prefer: Option<u64>,
    pub(crate) protection: Protection,
    pub(crate) timeout: Duration,
    pub(crate) follow: bool,
    pub(crate) local_calls: bool,
}

impl Default for Client {
    fn default() -> Self {
        Self::new()
    }
}

impl Client {
    /// A client that knows no node yet.
    pub fn new() -> Self {
        Self {
            cluster: DEFAULT_CLUSTER.into(),
            nodes: Vec::new(),
            prefer: None,
            protection: Protection::default(),
            timeout: DEFAULT_TIMEOUT,
            follow: true,
            local_calls: false,
        }
    }

    /// Reads a TOML file, whose keys are named like the methods here. Its paths are relative to it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        client_file::read(path.as_ref()).map_err(|why| why.in_file(path.as_ref()))
    }

    /// Names the cluster. Nodes of another name are refused. The default is `hamsaz`.
    pub fn cluster(self, name: impl Into<String>) -> Self {
        Self { cluster: name.into(), ..self }
    }

    /// Where a node is reached. Only these are ever used. In a file it is a line under `[nodes]`.
    pub fn node(mut self, id: u64, address: impl Into<String>) -> Self {
        self.nodes.push((id, address.into()));
        self
    }

    /// The node to try first, such as the nearest. By default it is a random one.
    pub fn prefer(self, id: u64) -> Self {
        Self { prefer: Some(id), ..self }
    }

    /// Uses mutual TLS, with the certificate of a client or of an admin.
    pub fn tls(
        mut self,
        ca: impl Into<PathBuf>,
        cert: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.protection.tls = Some([ca.into(), cert.into(), key.into()]);
        self
    }

    /// Allows plain text beyond loopback.
    pub fn plain_text(mut self, allowed: bool) -> Self {
        self.protection.plain_text = allowed;
        self
    }

    /// How long an operation may take, over all its attempts. The default is 5 seconds. In a file
    /// it is `timeout_ms`.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether the node sends every change of an open object, so that `read()` keeps up. That is the
    /// default. Without it, `read()` shows the state that was fetched last, as by `latest()`.
    pub fn follow(self, follow: bool) -> Self {
        Self { follow, ..self }
    }

    /// Lets the node answer calls by itself where the plan allows, as it does those of its own
    /// process. Such a call is never sent twice: if the node fails under it, it ends as
    /// [`Error::Unknown`](crate::Error::Unknown).
    pub fn local_calls(self, allowed: bool) -> Self {
        Self { local_calls: allowed, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        check_cluster_name(&self.cluster)?;
        self.protection.check()?;
        if self.nodes.is_empty() {
            return Err(ConfigError::new("nodes", "a client needs the address of a node"));
        }
        if self.timeout.is_zero() {
            return Err(ConfigError::new("timeout_ms", "it must be above 0"));
        }
        if let Some(id) = self.prefer.filter(|id| self.nodes.iter().all(|(it, _)| it != id)) {
            return Err(ConfigError::new("prefer", format!("node {id} is not among `nodes`")));
        }
        self.protection.check_nodes("nodes", &self.nodes)
    }
}
