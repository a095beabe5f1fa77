//! Connections between processes: TCP, TLS, the handshake and frames. It knows no replica or client.

#[cfg(feature = "tls")]
mod certificates;
mod dial;
pub mod framing;
pub mod handshake;
#[cfg(feature = "tls")]
mod renewal;
pub mod security;
#[cfg(feature = "tls")]
mod tls;
#[cfg(feature = "tls")]
mod validity;

#[cfg(feature = "tls")]
pub use certificates::issue_certificates;
#[cfg(all(feature = "tls", feature = "storage"))]
pub use certificates::issue_to_holder;
