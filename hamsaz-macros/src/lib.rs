//! The `#[replicated]` attribute. Use it through the `hamsaz` crate.
