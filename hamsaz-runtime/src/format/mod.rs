//! What is stored and sent.

pub mod client;
pub mod encoding;
pub mod entry;
pub mod frame;
pub mod ids;
pub mod peer;
pub mod record;
