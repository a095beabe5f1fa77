//! Reads a node's settings from a TOML file.

use super::Config;
use crate::node::ConfigError;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

const FILE_BYTES_LIMIT: u64 = 1 << 20;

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
    snapshot_after_bytes: Option<usize>,
    backlog_bytes: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TlsFields {
    ca: Option<String>,
    cert: Option<String>,
    key: Option<String>,
}

/// Reads text as editors save it: in UTF-8 or UTF-16, with or without a mark, with any line ends.
/// Bytes of another encoding become U+FFFD, which does no harm in a comment.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(FILE_BYTES_LIMIT + 1).read_to_end(&mut bytes)? as u64
        > FILE_BYTES_LIMIT
    {
        return Err(io::Error::other(format!("it is longer than {FILE_BYTES_LIMIT} bytes")));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn text(setting: &str, value: Option<String>) -> Result<String, ConfigError> {
    match value {
        None => Err(ConfigError::new(setting, "it is missing")),
        Some(value) if value.contains(char::REPLACEMENT_CHARACTER) => {
            Err(ConfigError::new(setting, "it is not valid UTF-8: save the file in that encoding"))
        }
        Some(value) if value.contains(char::is_control) => Err(ConfigError::new(
            setting,
            format!("{value:?} holds a control character: write a Windows path in 'single quotes'"),
        )),
        Some(value) => Ok(value),
    }
}

/// Text pasted from a page or a word processor can hold characters that only look right.
fn unparsable(toml: &str, why: &toml::de::Error) -> ConfigError {
    let before = why.span().and_then(|span| toml.get(..span.start)).unwrap_or_default();
    let line = toml.lines().nth(before.matches('\n').count()).unwrap_or_default();
    let looks_plain =
        |c: &char| !c.is_ascii() && (c.is_whitespace() || "\u{200b}‘’“”".contains(*c));
    let hint = line.chars().find(looks_plain).map(|c| {
        format!(
            "the line holds U+{:04X}, which is no plain space or quote: type it again",
            c as u32
        )
    });
    ConfigError::unreadable(format!("{why}{}", hint.unwrap_or_default()))
}

pub fn read(file: &Path) -> Result<Config, ConfigError> {
    let toml = read_text(file).map_err(|why| ConfigError::unreadable(why.to_string()))?;
    let fields: Fields = toml::from_str(&toml).map_err(|why| unparsable(&toml, &why))?;
    let path = |setting, value| match text(setting, value)? {
        value if value.is_empty() => Err(ConfigError::new(setting, "it is empty")),
        value if value.starts_with('~') => {
            Err(ConfigError::new(setting, "`~` is not expanded: write the path out"))
        }
        value => Ok(file.parent().unwrap_or(Path::new("")).join(value)),
    };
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
    if let Some(TlsFields { ca, cert, key }) = fields.tls {
        config = config.tls(path("tls.ca", ca)?, path("tls.cert", cert)?, path("tls.key", key)?);
    }
    for (key, address) in fields.peers {
        let not_an_id = "a key under [peers] is a node's id, as in `2 = \"host:7002\"`; \
                         other settings go above that table";
        let id = key.parse().map_err(|_| ConfigError::new(&format!("peers.{key}"), not_an_id))?;
        config = config.peer(id, address);
    }
    for (key, weight) in fields.weights {
        let not_an_id = "a key under [weights] is a node's id, as in `2 = 3`; other settings go above that table";
        let id = key.parse().map_err(|_| ConfigError::new(&format!("weights.{key}"), not_an_id))?;
        config = config.weight(id, weight);
    }
    config.timeout = fields.timeout_ms.map_or(config.timeout, Duration::from_millis);
    config.tick = fields.tick_ms.map_or(config.tick, Duration::from_millis);
    config.evict_after = fields.evict_after_ms.map(Duration::from_millis);
    let settings = &mut config.settings;
    settings.snapshot_after_bytes =
        fields.snapshot_after_bytes.unwrap_or(settings.snapshot_after_bytes);
    settings.backlog_bytes = fields.backlog_bytes.unwrap_or(settings.backlog_bytes);
    config.check().map(|()| config)
}
