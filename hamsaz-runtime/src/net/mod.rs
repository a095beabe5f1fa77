//! Carries messages between processes, over TCP and TLS.

#[cfg(feature = "tls")]
mod certificates;
#[cfg(feature = "storage")]
mod connection;
pub mod greeting;
pub mod hello;
#[cfg(feature = "storage")]
mod links;
#[cfg(feature = "storage")]
mod network;
pub mod security;
#[cfg(feature = "tls")]
mod tls;

#[cfg(feature = "tls")]
pub use certificates::issue_certificates;
#[cfg(all(feature = "tls", feature = "storage"))]
pub use certificates::issue_to_holder;
#[cfg(feature = "storage")]
pub use {connection::read_frame, network::Listener};
