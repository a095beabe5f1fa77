//! Objects that reorder their calls.
//!
//! The editors, the portfolio and the applications are those of Kevin De Porre, "When Sequential
//! Code Meets Replicated Data". The calendar and the store are those of Sutra, Barreto and Shapiro,
//! "Decentralised Commitment for Optimistic Semantic Replication".

#![allow(missing_docs)]

mod applications;
mod dashboard;
mod editors;
mod majority;
mod portfolio;
mod voted;

pub use {applications::*, dashboard::*, editors::*, majority::*, portfolio::*, voted::*};
