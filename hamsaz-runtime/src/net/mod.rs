//! Carries messages between processes, over TCP and TLS.

#[cfg(feature = "tls")]
mod certificates;
pub mod handshake;
pub mod security;
#[cfg(feature = "tls")]
pub mod tls;

#[cfg(feature = "tls")]
pub use certificates::issue_certificates;
#[cfg(all(feature = "tls", feature = "storage"))]
pub use certificates::issue_to_holder;
