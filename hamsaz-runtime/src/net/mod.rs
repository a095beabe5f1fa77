//! Connections between processes: TCP, TLS, the handshake and frames. It knows no replica or client.

#[cfg(feature = "tls")]
mod certificates;
pub mod framing;
pub mod handshake;
pub mod security;
#[cfg(feature = "tls")]
pub mod tls;

#[cfg(feature = "tls")]
pub use certificates::issue_certificates;
#[cfg(all(feature = "tls", feature = "storage"))]
pub use certificates::issue_to_holder;
