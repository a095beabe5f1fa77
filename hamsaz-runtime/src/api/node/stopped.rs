//! What an application learns when its replica stops.

use crate::api::{AppliedCall, Replicated};
use crate::format::ids::ObjectId;
use crate::format::log::OwnedCall;
use crate::group::stop::Stop;
use crate::protocol::Halt;
use std::fmt;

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
    /// It met something that a sound plan and sound peers cannot cause, such as the calls of a peer
    /// whose directory was copied back.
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
    /// each anew. After [`StopCause::StaleDirectory`] it may have some, and so it may after
    /// [`StopCause::Diverged`]. Otherwise there are none.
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
            Stop::Halt(Halt::Diverged(_) | Halt::Forked { .. }, _) => StopCause::Diverged,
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
