//! Why a replica no longer runs.

use crate::format::ids::ObjectId;
use crate::format::log::OwnedCall;
use crate::protocol::Halt;
use crate::protocol::committed::ClusterMeta;
use std::collections::BTreeMap;
use std::fmt;

#[derive(Clone, Debug)]
pub enum Stop {
    Shutdown,
    /// With the name and the type's name of each object that it hands calls of back.
    Halt(Halt, BTreeMap<ObjectId, (String, String)>),
    Storage(String),
}

impl Stop {
    pub fn of(halt: Halt, meta: &ClusterMeta) -> Self {
        let names = |call: &OwnedCall| {
            let object = meta.objects.get(call.object)?.name.clone();
            Some((call.object, (object, meta.signature_of(call.object)?.name.clone())))
        };
        let names = halt.calls().iter().filter_map(names).collect();
        Self::Halt(halt, names)
    }

    pub fn calls(&self) -> &[OwnedCall] {
        if let Self::Halt(halt, _) = self { halt.calls() } else { &[] }
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt, BTreeMap::new())
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shutdown => f.write_str("the node was shut down"),
            Self::Halt(Halt::Removed { lost }, _) if lost.is_empty() => {
                f.write_str("the node was removed from its cluster, which has all of its calls")
            }
            Self::Halt(Halt::Removed { lost }, _) => write!(
                f,
                "the node was removed from its cluster, which never got {} of its calls",
                lost.len()
            ),
            Self::Halt(Halt::Stale { evidence, .. }, _) => write!(
                f,
                "the node stopped, as its data directory was wiped or copied back ({evidence}): \
                 remove its id from the cluster, and let it join under a new one"
            ),
            Self::Halt(Halt::Forked { evidence, .. }, _) => write!(
                f,
                "the node stopped rather than diverge, as some member's data directory was copied \
                 back ({evidence}): replace this node if a majority still runs, and otherwise found \
                 a new cluster on a backup"
            ),
            Self::Halt(Halt::Outdated(why), _) => {
                write!(
                    f,
                    "the node stopped, as its program cannot run what the cluster does: {why}"
                )
            }
            Self::Halt(Halt::Diverged(why), _) => {
                write!(f, "the node stopped rather than diverge: {why}")
            }
            Self::Storage(why) => {
                write!(f, "the node stopped, as it cannot write its data directory: {why}")
            }
        }
    }
}
