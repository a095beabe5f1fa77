//! Reads a client's settings from a TOML file.

use super::toml_file::{self, TlsFields, node_id, text};
use super::{Client, ConfigError};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    cluster: Option<String>,
    #[serde(default)]
    nodes: BTreeMap<String, String>,
    prefer: Option<u64>,
    tls: Option<TlsFields>,
    #[serde(default)]
    plain_text: bool,
    timeout_ms: Option<u64>,
    follow: Option<bool>,
    #[serde(default)]
    local_calls: bool,
}

pub fn read(file: &Path) -> Result<Client, ConfigError> {
    let fields: Fields = toml_file::parse(file)?;
    let mut client = Client::new().plain_text(fields.plain_text).local_calls(fields.local_calls);
    if fields.cluster.is_some() {
        client = client.cluster(text("cluster", fields.cluster)?);
    }
    if let Some(tls) = fields.tls {
        if !tls.revoked.is_empty() {
            return Err(ConfigError::new("tls.revoked", "it belongs in the files of the nodes"));
        }
        client.protection.tls = Some(tls.paths(file)?);
    }
    for (key, address) in fields.nodes {
        client = client.node(node_id("nodes", &key, "\"host:7002\"")?, address);
    }
    client.prefer = fields.prefer;
    client.follow = fields.follow.unwrap_or(client.follow);
    client.timeout = fields.timeout_ms.map_or(client.timeout, Duration::from_millis);
    client.check().map(|()| client)
}
