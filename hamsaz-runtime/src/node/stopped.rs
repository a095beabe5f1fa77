//! Why a replica no longer runs.

use super::AppliedCall;
use crate::object::Replicated;
use crate::protocol::Halt;
use crate::protocol::record::KeptCall;
use std::fmt;

#[derive(Clone, Debug)]
pub enum Stop {
    Shutdown,
    Halt(Halt),
    Storage(String),
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shutdown => f.write_str("the node was shut down"),
            Self::Halt(Halt::Removed { lost }) => write!(
                f,
                "the node was removed from its cluster, which never got {} of its calls",
                lost.len()
            ),
            Self::Halt(Halt::Stale { evidence, .. }) => write!(
                f,
                "the node stopped, as its data directory was wiped or copied back ({evidence}): \
                 remove its id from the cluster, and let it join under a new one"
            ),
            Self::Halt(Halt::Diverged(why)) => {
                write!(f, "the node stopped rather than diverge: {why}")
            }
            Self::Storage(why) => {
                write!(f, "the node stopped, as it cannot write its data directory: {why}")
            }
        }
    }
}

/// Why a replica stopped, and which calls it hands back. It prints as a sentence.
pub struct Stopped<T> {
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
}

impl<T: Replicated> Stopped<T> {
    pub(super) fn new(stop: Stop) -> Self {
        let calls: &[KeptCall] = match &stop {
            Stop::Halt(Halt::Removed { lost: calls } | Halt::Stale { unlogged: calls, .. }) => {
                calls
            }
            Stop::Shutdown | Stop::Storage(_) | Stop::Halt(Halt::Diverged(_)) => &[],
        };
        Self { calls: calls.iter().cloned().map(AppliedCall::new).collect(), stop }
    }

    /// Why it stopped.
    pub fn cause(&self) -> StopCause {
        match self.stop {
            Stop::Shutdown => StopCause::Shutdown,
            Stop::Halt(Halt::Removed { .. }) => StopCause::Removed,
            Stop::Halt(Halt::Stale { .. }) => StopCause::StaleDirectory,
            Stop::Halt(Halt::Diverged(_)) => StopCause::Diverged,
            Stop::Storage(_) => StopCause::Storage,
        }
    }

    /// The local calls that it answered and can no longer deliver, oldest first.
    ///
    /// After [`StopCause::Removed`] the cluster has none of them, and [`AppliedCall::again`] makes
    /// each anew. After [`StopCause::StaleDirectory`] it may have some. Otherwise there are none.
    pub fn undelivered(&self) -> &[AppliedCall<T>] {
        &self.calls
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
