//! Replicate an ordinary Rust type, and coordinate only the calls that conflict.
