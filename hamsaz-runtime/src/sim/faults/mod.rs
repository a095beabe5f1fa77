//! What a seed makes happen: calls, crashes, partitions, new members and new programs.

pub mod chaos;
pub mod clients;
mod consuming;
pub mod copying_back;
pub mod extra_objects;
pub mod operator;
mod probing;
mod remote;
pub mod rollout;
