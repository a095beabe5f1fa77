//! What a later release adds to a format without a new version of it.

use super::encoding::{self, Unusable};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// A name comes from a peer or a disk, so only this much of it goes into an error.
const SHOWN_NAME_CHARS: usize = 64;

/// An addition to a record, an entry, a snapshot or a message. This release knows none.
///
/// It carries its own name and says whether it may be skipped, as a chunk of a PNG file does. A
/// reader that does not know it so still knows what to do, and what to tell the operator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extension {
    pub name: String,
    /// Whether a reader that skipped it would lose or misread something. Such a reader must stop
    /// here, so what follows a critical extension may have fields and variants that it lacks.
    pub is_critical: bool,
    pub body: Bytes,
}

impl Extension {
    /// Succeeds if this release may go on without it.
    pub fn skip(&self) -> Result<(), Unusable> {
        if !self.is_critical {
            return Ok(());
        }
        let name: String = self.name.escape_debug().take(SHOWN_NAME_CHARS).collect();
        Err(unsupported(&format!("`{name}`")))
    }

    /// Skips all the extensions that these bytes consist of.
    pub fn skip_all(mut bytes: &[u8]) -> Result<(), Unusable> {
        while !bytes.is_empty() {
            let (extension, rest) = encoding::take::<Self>(bytes)?;
            extension.skip()?;
            bytes = rest;
        }
        Ok(())
    }
}

pub fn unsupported(feature: &str) -> Unusable {
    Unusable::Foreign(format!("it uses {feature}, which takes a later release of hamsaz"))
}
