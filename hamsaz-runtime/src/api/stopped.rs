//! Why a replica no longer runs.

use super::{AppliedCall, Replicated};
use crate::format::ids::ObjectId;
use crate::format::record::OwnedCall;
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
            let object = meta.objects.get(call.object.index())?.name.clone();
            Some((call.object, (object, meta.signature_of(call.object)?.name.clone())))
        };
        let names = halt.calls().iter().filter_map(names).collect();
        Self::Halt(halt, names)
    }

    fn calls(&self) -> &[OwnedCall] {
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

/// Why a replica stopped, and which calls it hands back. It prints as a sentence.
pub struct Stopped<T = ()> {
    stop: Stop,
    calls: Vec<AppliedCall<T>>,
}

/// The kinds of [`Stopped`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopCause {
    /// It was asked to.
    Shutdown,
    /// It was removed from its cluster.
    Removed,
    /// Its data directory is not the one that the cluster knows it by, or is an old copy of that.
    StaleDirectory,
    /// A write failed. Nothing that was acknowledged is lost: mend the disk and start it again.
    Storage,
    /// It met something that a sound plan and sound peers cannot cause.
    Diverged,
    /// The cluster runs a version or type that its program lacks. Start one that has it.
    Outdated,
}

impl<T: Replicated> Stopped<T> {
    pub(crate) fn of(stop: Stop, object: ObjectId) -> Self {
        let calls = stop.calls().iter().filter(|call| call.object == object);
        Self { calls: calls.cloned().map(AppliedCall::new).collect(), stop }
    }

    /// The local calls of this object that it answered and can no longer deliver, oldest first.
    ///
    /// After [`StopCause::Removed`] the cluster has none of them, and [`AppliedCall::again`] makes
    /// each anew. After [`StopCause::StaleDirectory`] it may have some. Otherwise there are none.
    pub fn undelivered(&self) -> &[AppliedCall<T>] {
        &self.calls
    }
}

impl Stopped {
    pub(crate) fn new(stop: Stop) -> Self {
        Self { stop, calls: Vec::new() }
    }
}

impl<T> Stopped<T> {
    /// Why it stopped.
    pub fn cause(&self) -> StopCause {
        match self.stop {
            Stop::Shutdown => StopCause::Shutdown,
            Stop::Halt(Halt::Removed { .. }, _) => StopCause::Removed,
            Stop::Halt(Halt::Stale { .. }, _) => StopCause::StaleDirectory,
            Stop::Halt(Halt::Diverged(_), _) => StopCause::Diverged,
            Stop::Halt(Halt::Outdated(_), _) => StopCause::Outdated,
            Stop::Storage(_) => StopCause::Storage,
        }
    }

    /// As [`Self::undelivered`], for all objects of the type `U`. Each call has its object's name.
    pub fn undelivered_of<U: Replicated>(&self) -> Vec<(String, AppliedCall<U>)> {
        let Stop::Halt(halt, names) = &self.stop else { return Vec::new() };
        let named = |call: &OwnedCall| {
            let (name, type_name) = names.get(&call.object)?;
            let is_wanted = *type_name == U::plan().report().object;
            is_wanted.then(|| (name.clone(), AppliedCall::new(call.clone())))
        };
        halt.calls().iter().filter_map(named).collect()
    }
}

impl<T> fmt::Display for Stopped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stop.fmt(f)
    }
}

impl<T> fmt::Debug for Stopped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stop.fmt(f)
    }
}

impl<T> std::error::Error for Stopped<T> {}
