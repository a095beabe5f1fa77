//! What can be told of an address from its text.

use crate::protocol::members::ADDRESS_BYTES_LIMIT;
use std::net::SocketAddr;

/// Whether an address is on loopback, going by its text alone.
pub fn is_loopback(address: &str) -> bool {
    let by_name =
        address.rsplit_once(':').is_some_and(|(host, _)| host.eq_ignore_ascii_case("localhost"));
    by_name || address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback())
}

/// Checks the form of an address, without looking its name up.
pub fn check_address(address: &str) -> Result<(), String> {
    let is_name = |host: &str| {
        !host.is_empty()
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
    };
    let by_name = address
        .rsplit_once(':')
        .is_some_and(|(host, port)| is_name(host) && port.parse::<u16>().is_ok());
    if address.len() <= ADDRESS_BYTES_LIMIT && (by_name || address.parse::<SocketAddr>().is_ok()) {
        return Ok(());
    }
    Err(format!(
        "{address:?} is not of the form host:port, such as \"127.0.0.1:7001\" or \"[::1]:7001\""
    ))
}
