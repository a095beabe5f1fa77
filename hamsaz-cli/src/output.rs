//! Standard output, and the exit status.

use anyhow::{Context, Result};
use std::io::{self, Write};

/// The command did its work, and the answer is no: plans differ, or a node is unwell.
pub const FOUND_FAULT: u8 = 1;
pub const FAILED: u8 = 2;

/// A reader that has seen enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}
