//! The replication runtime. Use it through the `hamsaz` crate.
