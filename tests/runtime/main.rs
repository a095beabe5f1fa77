//! The runtime, as an application uses it.

mod local;
mod objects;
