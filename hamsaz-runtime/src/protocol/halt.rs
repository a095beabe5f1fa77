//! Why a replica cannot go on. It stops rather than show a state that the others do not have.

use crate::format::encoding::Unusable;
use crate::format::log::OwnedCall;

#[derive(Clone, Debug, PartialEq)]
pub enum Halt {
    /// It was removed from the cluster. It had answered these calls, and the log never got them.
    Removed { lost: Vec<OwnedCall> },
    /// Its data directory was wiped or copied back. It holds these calls outside its log.
    Stale { evidence: String, unlogged: Vec<OwnedCall> },
    /// It has applied calls that another replica has others in place of, since some member's data
    /// directory was copied back. It holds these calls outside its log.
    Forked { evidence: String, unlogged: Vec<OwnedCall> },
    /// Going on could show a state that other replicas do not have.
    Diverged(String),
    /// The cluster runs code, or uses an extension of the formats, that its program does not have.
    Outdated(String),
}

impl From<Unusable> for Halt {
    fn from(unusable: Unusable) -> Self {
        match unusable {
            Unusable::Damaged(why) => Self::Diverged(why.to_string()),
            Unusable::Foreign(why) => Self::Outdated(why),
        }
    }
}

impl Halt {
    /// The calls that it hands back to the application.
    pub fn calls(&self) -> &[OwnedCall] {
        match self {
            Self::Removed { lost } => lost,
            Self::Stale { unlogged, .. } | Self::Forked { unlogged, .. } => unlogged,
            Self::Diverged(_) | Self::Outdated(_) => &[],
        }
    }

    /// The replica fills in the unlogged calls at the end of the round.
    pub(super) fn stale(evidence: String) -> Self {
        Self::Stale { evidence, unlogged: Vec::new() }
    }

    /// The replica fills in the unlogged calls at the end of the round.
    pub(super) fn forked(evidence: String) -> Self {
        Self::Forked { evidence, unlogged: Vec::new() }
    }
}
