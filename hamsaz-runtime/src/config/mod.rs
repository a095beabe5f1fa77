//! The settings of nodes and clients, and their files.

mod address;
#[cfg(feature = "net")]
mod client;
#[cfg(feature = "net")]
mod client_file;
mod error;
#[cfg(feature = "storage")]
mod node;
#[cfg(feature = "storage")]
mod node_file;
mod protection;
#[cfg(any(feature = "net", feature = "storage"))]
mod toml_file;

pub use address::{check_address, is_loopback};
#[cfg(feature = "net")]
pub use client::Client;
pub use error::ConfigError;
#[cfg(feature = "storage")]
pub use node::Config;
pub use protection::{Protection, check_holder_name};
#[cfg(all(feature = "storage", feature = "tls"))]
pub use toml_file::is_node_file;

use std::time::Duration;

pub const DEFAULT_TICK: Duration = Duration::from_millis(50);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
pub const DEFAULT_COMPARE_EVERY: Duration = Duration::from_secs(60);
pub(crate) const DEFAULT_CLUSTER: &str = "hamsaz";
const CLUSTER_BYTES_LIMIT: usize = 128;

fn check_cluster_name(name: &str) -> Result<(), ConfigError> {
    if (1..=CLUSTER_BYTES_LIMIT).contains(&name.len()) {
        return Ok(());
    }
    Err(ConfigError::new("cluster", format!("a name has 1 to {CLUSTER_BYTES_LIMIT} bytes")))
}
