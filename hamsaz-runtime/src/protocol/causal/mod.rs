//! Each replica's stream of records, and the gossip that spreads it ahead of the log.

pub mod flow;
pub mod gossip;
pub mod streams;
