//! The versions of the formats. Each moves by itself.

use super::encoding::Unusable;
use std::fmt;

/// The rows and the write-ahead file of a data directory. Older ones are migrated at the start.
pub const DIRECTORY_VERSIONS: Versions = Versions { oldest: 1, newest: 2 };
/// Snapshots and backups. Older ones are converted as they are read.
pub const SNAPSHOT_VERSIONS: Versions = Versions { oldest: 1, newest: 2 };
/// The messages between nodes.
pub const PEER_VERSIONS: Versions = Versions { oldest: 2, newest: 2 };
/// The messages between a client and a node.
pub const CLIENT_VERSIONS: Versions = Versions { oldest: 2, newest: 2 };

/// The versions of one format that a release knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Versions {
    pub oldest: u32,
    pub newest: u32,
}

impl Versions {
    /// Refuses stored data of a version that is not among these.
    pub fn check(self, version: u32) -> Result<(), Unusable> {
        if (self.oldest..=self.newest).contains(&version) {
            return Ok(());
        }
        Err(Unusable::Foreign(format!(
            "it has format {version}, and this release of hamsaz knows {self}"
        )))
    }

    /// The newest version that both ends of a connection speak. Both get the same result.
    pub fn negotiate(self, theirs: Self) -> Result<u32, Unusable> {
        let version = self.newest.min(theirs.newest);
        if version >= self.oldest.max(theirs.oldest) {
            return Ok(version);
        }
        Err(Unusable::Foreign(format!(
            "it speaks format {theirs}, and this release of hamsaz speaks {self}"
        )))
    }
}

impl fmt::Display for Versions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { oldest, newest } = self;
        if oldest == newest { write!(f, "{newest}") } else { write!(f, "{oldest} to {newest}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_releases_agree_on_the_newest_version_that_both_speak() {
        let versions = |oldest, newest| Versions { oldest, newest };
        for (ours, theirs, agreed) in [
            (versions(2, 2), versions(2, 3), Some(2)),
            (versions(2, 4), versions(3, 5), Some(4)),
            (versions(2, 2), versions(3, 4), None),
            (versions(2, 2), versions(1, 1), None),
        ] {
            assert_eq!(ours.negotiate(theirs).ok(), agreed);
            assert_eq!(theirs.negotiate(ours).ok(), agreed);
        }
    }
}
