//! What `cargo hamsaz` needs beyond the public interface. It may change in any release.

use crate::api::Member;
use crate::api::Node;
use crate::api::link::Link;
use crate::config::Client;
use crate::config::Config;
use crate::config::ConfigError;
use crate::net::security::Rights;
use crate::protocol::snapshot::Snapshot;
use crate::storage::StorageError;
use crate::storage::directory::Directory;
use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

/// Writes `client-NAME.pem` or `admin-NAME.pem` and its key, as for a node.
pub fn issue_holder_certificate(
    dir: &Path,
    name: &str,
    is_admin: bool,
) -> io::Result<Vec<PathBuf>> {
    crate::net::issue_to_holder(dir, name, if is_admin { Rights::Admin } else { Rights::Client })
}

/// A client from its own file, or else one that reaches a node by that node's file and key.
pub fn client_from_file(path: &Path) -> Result<Client, ConfigError> {
    if !crate::config::is_node_file(path) {
        return Client::from_file(path);
    }
    let config = Config::from_file(path)?;
    let listen = config.listen.ok_or_else(|| {
        ConfigError::new("listen", "it is missing, so this node takes no connections").in_file(path)
    })?;
    let address = match listen.parse::<SocketAddr>() {
        Ok(SocketAddr::V4(it)) if it.ip().is_unspecified() => {
            format!("{}:{}", Ipv4Addr::LOCALHOST, it.port())
        }
        Ok(SocketAddr::V6(it)) if it.ip().is_unspecified() => {
            format!("[{}]:{}", Ipv6Addr::LOCALHOST, it.port())
        }
        _ => listen,
    };
    let client = Client { protection: config.protection, ..Client::new() };
    Ok(client.cluster(config.cluster).timeout(config.timeout).node(config.id, address))
}

/// Whether a file is a client's, and so no node's.
pub fn is_client_file(path: &Path) -> bool {
    !crate::config::is_node_file(path) && Client::from_file(path).is_ok()
}

/// For each of a client's nodes, by id, a client that uses no other.
pub fn client_of_each_node(client: &Client) -> Vec<(u64, Client)> {
    let mut nodes = client.nodes.clone();
    nodes.sort();
    nodes.into_iter().map(|node| (node.0, alone(client, node))).collect()
}

/// A client of that member only, at the client's own address for it if it has one.
pub fn client_of_member(client: &Client, member: &Member) -> Client {
    let known = client.nodes.iter().find(|(id, _)| *id == member.id).cloned();
    alone(client, known.unwrap_or_else(|| (member.id, member.address.clone())))
}

fn alone(client: &Client, node: (u64, String)) -> Client {
    Client { nodes: vec![node], prefer: None, ..client.clone() }
}

/// How many bytes a client has of the latest long answer, and how many that has.
pub fn download_progress(node: &Node) -> (usize, usize) {
    match &node.link {
        Link::Remote(remote) => remote.download(),
        Link::Local(_) => (0, 0),
    }
}

/// Checks a backup, and leaves it in a new data directory for the node's first start. It tells
/// `progress` how many bytes are written, and gives the directory and the backup's log index.
pub fn stage_backup(
    config: &Config,
    backup: &[u8],
    mut progress: impl FnMut(usize),
) -> Result<(PathBuf, u64), String> {
    const STEP_BYTES: usize = 1 << 20;
    let (meta, _) =
        Snapshot::read(&backup).map_err(|why| format!("it is no usable backup: {why}"))?;
    let mut stage = || {
        let directory = Directory::lock(&config.data_dir)?;
        if !directory.is_new()? {
            return Err(io::Error::other(
                "it holds a node's data, which a restore never replaces: move it away first",
            )
            .into());
        }
        Ok(directory.stage_backup(|mut file| {
            backup
                .chunks(STEP_BYTES)
                .try_for_each(|part| file.write_all(part).map(|()| progress(part.len())))
        })?)
    };
    stage().map_err(|why: StorageError| {
        format!("the data directory {}: {why}", config.data_dir.display())
    })?;
    Ok((config.data_dir.clone(), meta.index.0))
}
