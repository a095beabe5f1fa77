//! What a replica reports to `metrics` and `tracing`.

pub mod events;
pub mod meters;
