//! Serves the requests of this process and of clients, and connects to peers.

pub mod admin;
#[cfg(all(feature = "storage", feature = "net"))]
pub mod clients;
pub mod limits;
pub mod requests;
#[cfg(all(feature = "storage", feature = "net"))]
pub mod tcp;
