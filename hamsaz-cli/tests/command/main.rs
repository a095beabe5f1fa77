//! Runs `cargo hamsaz` on small workspaces, through the real cargo, macro and solver.

mod admin;
mod certs;
mod explain;
mod freeze;
mod lock;
mod project;
