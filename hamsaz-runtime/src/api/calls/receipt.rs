//! What the caller of an object that reorders its calls gets: a value now, and an outcome later.

use crate::api::ParseTokenError;
use crate::api::link::Link;
use crate::format::client::{Failure, Path, Settlement};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log;
use crate::object::call::Decoders;
use crate::object::codec::Encoded;
use crate::object::{Error, Rejection};
use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

/// A call that its replica has stored and applied, and that is not settled yet.
///
/// Dropping a receipt cancels nothing.
///
/// ```
/// # use hamsaz::Cluster;
/// # use hamsaz_objects::reordered::AddWins;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// // `AddWins` is a set with `order = resolve`.
/// let [a, b, c] = Cluster::local(AddWins::default()).await?;
/// a.control().disconnect().await;
/// let receipt = a.add(7).await?;
/// assert!(a.read().members.contains(&7));
/// a.control().reconnect().await;
/// receipt.settled().await?;
/// # Ok(()) }
/// ```
pub struct Receipt<R, E = Infallible> {
    pub(crate) link: Link,
    pub(crate) object: ObjectId,
    pub(crate) id: log::CallId,
    pub(crate) value: Encoded,
    pub(crate) path: Path,
    pub(crate) decoders: Decoders<R, E>,
}

/// Names a call for as long as its cluster lasts. Store it as its text, such as `2-17`.
///
/// `R` and `E` are those of its receipt.
pub struct CallId<R = (), E = Infallible> {
    pub(crate) id: log::CallId,
    types: PhantomData<fn() -> (R, E)>,
}

/// Why a call that had a receipt gives no final value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Dropped<E = Infallible> {
    /// A `#[guard]` was false at its place in the final order.
    #[error("dropped: the guard `{condition}` is false")]
    #[non_exhaustive]
    Guard {
        /// The guard, as written.
        condition: String,
    },
    /// It would have broken an `#[invariant]` there.
    #[error("dropped: the invariant `{name}` would break")]
    #[non_exhaustive]
    Invariant {
        /// The invariant's name.
        name: String,
    },
    /// Its body panicked there, or an integer overflowed.
    #[error("dropped: the update panicked: {message}")]
    #[non_exhaustive]
    Panic {
        /// The panic's message.
        message: String,
    },
    /// It returned `Err` there.
    #[error("dropped: the update returned Err({0:?})")]
    Method(E),
    /// It would have broken an `#[upholds]`: its own, or that of a concurrent call.
    #[error("dropped: the promise `{condition}` would break")]
    #[non_exhaustive]
    Promise {
        /// The promise, as written.
        condition: String,
    },
    /// A call that it requires was dropped.
    #[error("dropped: a call that it requires was dropped")]
    Required,
    /// This replica cannot tell: it has stopped, or the call is too old. The call may be kept.
    #[error("outcome unknown: {reason}")]
    #[non_exhaustive]
    Unknown {
        /// Why it cannot.
        reason: String,
    },
}

impl<R, E> Receipt<R, E> {
    /// The value that the call gave at its own replica. The final one may differ.
    pub fn tentative(&self) -> R {
        self.decoders.value_of(&self.value).expect("it was read once before the receipt was made")
    }

    /// Waits until the call is kept or dropped for good. That takes every member, or a majority
    /// under `commit = majority` and for a call that is related to nothing.
    ///
    /// It has no timeout of its own. Cancelling it loses nothing.
    pub async fn settled(&self) -> Result<R, Dropped<E>> {
        outcome(&self.link, self.object, self.id, self.decoders).await
    }

    /// For the handle's `outcome`, which resumes the wait after a restart.
    pub fn id(&self) -> CallId<R, E> {
        CallId { id: self.id, types: PhantomData }
    }

    /// Whether the call needed a permit, and whether it had to wait for one.
    pub fn path(&self) -> Path {
        self.path
    }
}

pub(crate) async fn outcome<R, E>(
    link: &Link,
    object: ObjectId,
    id: log::CallId,
    decoders: Decoders<R, E>,
) -> Result<R, Dropped<E>> {
    let unknown = |reason: &str| Dropped::Unknown { reason: reason.to_owned() };
    let verdict: Result<_, Rejection> = match link.settlement(object, id).await {
        Ok(Settlement::Settled(verdict)) => verdict,
        Ok(Settlement::KeptLongAgo) => {
            return Err(unknown("it was kept, and its value is forgotten"));
        }
        Ok(Settlement::Forgotten | Settlement::Unsettled) => return Err(unknown("it is too old")),
        Err(Failure::Refused(_, why) | Failure::Unavailable(_, why) | Failure::Unknown(_, why)) => {
            return Err(unknown(&why));
        }
        Err(Failure::TooOld) => return Err(unknown("it is too old")),
    };
    decoders.answer(verdict).map_err(|why| match why {
        Error::Guard { condition } => Dropped::Guard { condition },
        Error::Invariant { name } => Dropped::Invariant { name },
        Error::Panic { message } | Error::Argument { reason: message, .. } => {
            Dropped::Panic { message }
        }
        Error::Method(error) => Dropped::Method(error),
        Error::Promise { condition } => Dropped::Promise { condition },
        Error::Required => Dropped::Required,
        Error::Unavailable { reason, .. } | Error::Unknown { reason, .. } => {
            Dropped::Unknown { reason }
        }
    })
}

impl<R, E> Clone for Receipt<R, E> {
    fn clone(&self) -> Self {
        Self { link: self.link.clone(), value: self.value.clone(), ..*self }
    }
}

impl<R, E> fmt::Debug for Receipt<R, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Receipt({})", self.id())
    }
}

impl<R, E> Clone for CallId<R, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R, E> Copy for CallId<R, E> {}

impl<R, E> PartialEq for CallId<R, E> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl<R, E> Eq for CallId<R, E> {}

impl<R, E> std::hash::Hash for CallId<R, E> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl<R, E> fmt::Display for CallId<R, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.id.origin.0, self.id.number)
    }
}

impl<R, E> fmt::Debug for CallId<R, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CallId({self})")
    }
}

impl<R, E> FromStr for CallId<R, E> {
    type Err = ParseTokenError;

    fn from_str(text: &str) -> Result<Self, ParseTokenError> {
        let id = text.trim().split_once('-').and_then(|(origin, number)| {
            let number = number.parse().ok().filter(|&number| number > 0)?;
            Some(log::CallId { origin: ReplicaId(origin.parse().ok()?), number })
        });
        id.map(|id| Self { id, types: PhantomData }).ok_or(ParseTokenError("call id"))
    }
}

impl<E: std::error::Error + 'static> Dropped<E> {
    /// The update's own error, if that is why the call was dropped.
    pub fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        if let Self::Method(error) = self { Some(error) } else { None }
    }
}
