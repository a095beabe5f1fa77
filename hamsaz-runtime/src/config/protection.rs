//! How connections are to be protected, as the settings give it.

use super::{ConfigError, check_address, is_loopback};
use std::path::PathBuf;

/// What fits into one label of a DNS name.
const HOLDER_BYTES_LIMIT: usize = 63;

#[derive(Clone, Debug, Default)]
pub struct Protection {
    /// The authority, the certificate and its key.
    pub tls: Option<[PathBuf; 3]>,
    pub plain_text: bool,
    /// The clients and admins whose certificates no longer count.
    pub revoked: Vec<String>,
}

impl Protection {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        let refuse = |setting, why: &str| Err(ConfigError::new(setting, why));
        match self.tls {
            Some(_) if self.plain_text => refuse("plain_text", "it contradicts `tls`: drop one"),
            Some(_) if cfg!(not(feature = "tls")) => {
                refuse("tls", "it needs the cargo feature `tls` of hamsaz")
            }
            None if !self.revoked.is_empty() => {
                refuse("tls.revoked", "without `tls` nobody shows a certificate")
            }
            _ => self.revoked.iter().try_for_each(|name| {
                check_holder_name(name).or_else(|why| refuse("tls.revoked", &why))
            }),
        }
    }

    /// Checks a table of addresses by id.
    pub(super) fn check_nodes(
        &self,
        table: &str,
        nodes: &[(u64, String)],
    ) -> Result<(), ConfigError> {
        for (position, (id, address)) in nodes.iter().enumerate() {
            let wrong = |why| ConfigError::new(&format!("{table}.{id}"), why);
            self.check_reach(address).map_err(wrong)?;
            match nodes[..position].iter().find(|(other, its)| other == id || its == address) {
                _ if *id == 0 => return Err(wrong("an id must be above 0".into())),
                Some((other, _)) if other == id => return Err(wrong("it is given twice".into())),
                Some((other, _)) => {
                    return Err(wrong(format!("{address} is also that of node {other}")));
                }
                None => {}
            }
        }
        Ok(())
    }

    pub(super) fn check_reach(&self, address: &str) -> Result<(), String> {
        check_address(address)?;
        if self.tls.is_some() || self.plain_text || is_loopback(address) {
            return Ok(());
        }
        Err(format!(
            "{address} is not on loopback, so it needs `tls` (`cargo hamsaz certs` makes the files), \
             or `plain_text = true` on a network that you trust"
        ))
    }
}

/// Checks the name of a client or an admin, which goes into a DNS name and a file's name.
pub fn check_holder_name(name: &str) -> Result<(), String> {
    let is_label = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        && (1..=HOLDER_BYTES_LIMIT).contains(&name.len())
        && name.trim_matches('-') == name;
    is_label.then_some(()).ok_or_else(|| {
        format!(
            "{name:?} is no name of a client or admin, which has 1 to {HOLDER_BYTES_LIMIT} of \
             a-z, 0-9 and inner hyphens"
        )
    })
}
