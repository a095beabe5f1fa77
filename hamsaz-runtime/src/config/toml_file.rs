//! What the files of nodes and of clients have in common.

use super::ConfigError;
use crate::files::read_text;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsFields {
    ca: Option<String>,
    cert: Option<String>,
    key: Option<String>,
    #[serde(default)]
    pub revoked: Vec<String>,
}

impl TlsFields {
    pub fn paths(&self, file: &Path) -> Result<[PathBuf; 3], ConfigError> {
        let path = |setting, value: &Option<String>| path(file, setting, value.clone());
        Ok([path("tls.ca", &self.ca)?, path("tls.cert", &self.cert)?, path("tls.key", &self.key)?])
    }
}

pub fn parse<Fields: DeserializeOwned>(file: &Path) -> Result<Fields, ConfigError> {
    let toml = read_text(file).map_err(|why| ConfigError::unreadable(why.to_string()))?;
    toml::from_str(&toml).map_err(|why| unparsable(&toml, &why))
}

/// Only a node's file has an `id`. One that cannot be read is left for its reader to explain.
#[cfg(all(feature = "storage", feature = "tls"))]
pub fn is_node_file(file: &Path) -> bool {
    parse::<toml::Table>(file).is_ok_and(|settings| settings.contains_key("id"))
}

/// A path, which is relative to the file that gives it.
pub fn path(file: &Path, setting: &str, value: Option<String>) -> Result<PathBuf, ConfigError> {
    let value = text(setting, value)?;
    let path = file.parent().unwrap_or(Path::new("")).join(&value);
    let unexpanded = |what| {
        Err(ConfigError::new(setting, format!("`{what}` is not expanded: write the path out")))
    };
    match value.split(['/', '\\']).find(|part| has_variable(part)) {
        _ if value.is_empty() => Err(ConfigError::new(setting, "it is empty")),
        _ if value.starts_with('~') => unexpanded("~"),
        // A path that exists is meant as it stands, and may hold a node's data.
        Some(part) if !path.exists() => unexpanded(part),
        _ => Ok(path),
    }
}

/// Whether a shell would put a variable into this part of a path: `$A`, `${A}` or `%A%`.
fn has_variable(part: &str) -> bool {
    let starts_name = |c: char| c.is_ascii_alphabetic() || "_{(".contains(c);
    let is_for_unix = part.split('$').skip(1).any(|after| after.starts_with(starts_name));
    let is_for_windows = part.len() > 2 && part.starts_with('%') && part.ends_with('%');
    is_for_unix || is_for_windows
}

/// A key of a table that has a line for each node.
pub fn node_id(table: &str, key: &str, example_value: &str) -> Result<u64, ConfigError> {
    key.parse().map_err(|_| {
        let why = format!(
            "a key under [{table}] is a node's id, as in `2 = {example_value}`; other settings go above that table"
        );
        ConfigError::new(&format!("{table}.{key}"), why)
    })
}

pub fn text(setting: &str, value: Option<String>) -> Result<String, ConfigError> {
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
