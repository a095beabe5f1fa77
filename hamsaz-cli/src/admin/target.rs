//! The cluster that a command is for, and how it is reached.

use super::progress;
use anyhow::{Context, Result};
use hamsaz_runtime::{Client, Node, StartError, Types, tooling};
use std::path::PathBuf;
use std::time::Duration;

pub const CONFIG_VARIABLE: &str = "HAMSAZ_CONFIG";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Target {
    /// A client's file with an admin's certificate, or the file of a node on this machine
    #[arg(short, long, global = true, value_name = "FILE", env = CONFIG_VARIABLE)]
    config: Option<PathBuf>,
    /// How long the work may take, once a node has answered [default: 30; for a backup, 600]
    #[arg(long, global = true, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..))]
    timeout: Option<u64>,
    /// Print the outcome as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Target {
    pub fn client(&self) -> Result<Client> {
        let file = self.config.as_ref().with_context(|| {
            format!("name a client's or a node's file with --config, or in {CONFIG_VARIABLE}")
        })?;
        Ok(tooling::client_from_file(file)?)
    }

    pub fn timeout_or(&self, default: Duration) -> Duration {
        self.timeout.map_or(default, Duration::from_secs)
    }

    /// Whichever node answers.
    pub async fn connect(&self) -> Result<Node> {
        self.connect_by(self.client()?).await
    }

    pub async fn connect_by(&self, client: Client) -> Result<Node> {
        let node = progress::spin("Connecting", connect(client)).await?;
        Ok(node.with_timeout(self.timeout_or(DEFAULT_TIMEOUT)))
    }
}

/// The command opens no object, so it needs none of the cluster's types.
pub async fn connect(client: Client) -> Result<Node, StartError> {
    client.connect_node(Types::new()).await
}
