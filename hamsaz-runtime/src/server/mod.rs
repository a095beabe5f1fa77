//! Carries out requests at a node, for its own process and for clients, and connects it to its peers.

mod admin;
#[cfg(feature = "net")]
mod batch;
mod calls;
#[cfg(all(feature = "storage", feature = "net"))]
pub mod clients;
mod feeds;
pub mod limits;
mod objects;
mod requests;
#[cfg(all(feature = "storage", feature = "net"))]
pub mod tcp;

pub use calls::call;
pub use requests::answer;
