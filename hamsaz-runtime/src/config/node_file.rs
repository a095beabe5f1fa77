//! Reads a node's settings from a TOML file.

use super::toml_file::{self, TlsFields, node_id, text};
use super::{Config, ConfigError};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    id: Option<u64>,
    data_dir: Option<String>,
    cluster: Option<String>,
    listen: Option<String>,
    #[serde(default)]
    peers: BTreeMap<String, String>,
    #[serde(default)]
    weights: BTreeMap<String, u32>,
    tls: Option<TlsFields>,
    #[serde(default)]
    plain_text: bool,
    #[serde(default)]
    join: bool,
    restore_from: Option<String>,
    timeout_ms: Option<u64>,
    tick_ms: Option<u64>,
    evict_after_ms: Option<u64>,
    compare_every_ms: Option<u64>,
    snapshot_after_bytes: Option<usize>,
    backlog_bytes: Option<usize>,
}

pub fn read(file: &Path) -> Result<Config, ConfigError> {
    let fields: Fields = toml_file::parse(file)?;
    let path = |setting, value| toml_file::path(file, setting, value);
    let id = fields.id.ok_or_else(|| ConfigError::new("id", "it is missing"))?;
    let mut config = Config::new(id, path("data_dir", fields.data_dir)?);
    config = config.plain_text(fields.plain_text).join(fields.join);
    config.listen = fields.listen;
    if fields.cluster.is_some() {
        config = config.cluster(text("cluster", fields.cluster)?);
    }
    if fields.restore_from.is_some() {
        config = config.restore_from(path("restore_from", fields.restore_from)?);
    }
    if let Some(tls) = fields.tls {
        config.protection.tls = Some(tls.paths(file)?);
        config.protection.revoked = tls.revoked;
    }
    for (key, address) in fields.peers {
        config = config.peer(node_id("peers", &key, "\"host:7002\"")?, address);
    }
    for (key, weight) in fields.weights {
        config = config.weight(node_id("weights", &key, "3")?, weight);
    }
    config.compare_every =
        fields.compare_every_ms.map_or(config.compare_every, Duration::from_millis);
    config.timeout = fields.timeout_ms.map_or(config.timeout, Duration::from_millis);
    config.tick = fields.tick_ms.map_or(config.tick, Duration::from_millis);
    config.evict_after = fields.evict_after_ms.map(Duration::from_millis);
    let settings = &mut config.settings;
    settings.snapshot_after_bytes =
        fields.snapshot_after_bytes.unwrap_or(settings.snapshot_after_bytes);
    settings.backlog_bytes = fields.backlog_bytes.unwrap_or(settings.backlog_bytes);
    config.check().map(|()| config)
}
