//! How the macro hands plans to `cargo hamsaz`: as files in a directory that the command names.

use super::Report;
use serde::{Deserialize, Serialize};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

/// The environment variable that names the directory.
pub const DIRECTORY_VARIABLE: &str = "HAMSAZ_EXPORT_DIR";

/// The version of the compiler comes first in a file, as the rest can differ between versions.
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A plan, with where its impl is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exported {
    /// The cargo package.
    pub package: String,
    /// The crate within that package.
    pub target: String,
    /// The source file, as the compiler names it.
    pub file: String,
    /// The line of the impl, from 1.
    pub line: usize,
    /// What `version` says, or 1.
    pub version: u32,
    /// Whether it has a `from` or a `migrate`.
    pub has_migration: bool,
    /// The plan.
    pub report: Report,
}

impl Exported {
    /// Adds it to the directory. Writing the same plan twice makes one file.
    pub fn write(&self, directory: &Path) -> io::Result<()> {
        let bytes = postcard::to_stdvec(&(VERSION, self)).map_err(io::Error::other)?;
        let mut hasher = DefaultHasher::new();
        bytes.hash(&mut hasher);
        fs::write(directory.join(format!("{:016x}.plan", hasher.finish())), bytes)
    }

    /// Reads one file of the directory.
    pub fn read(path: &Path) -> io::Result<Self> {
        let bytes = fs::read(path)?;
        match postcard::take_from_bytes::<&str>(&bytes).map_err(io::Error::other)? {
            (VERSION, rest) => postcard::from_bytes(rest).map_err(io::Error::other),
            (other, _) => Err(io::Error::other(format!(
                "the code uses hamsaz {other}, and this command is {VERSION}: install the same version"
            ))),
        }
    }
}
