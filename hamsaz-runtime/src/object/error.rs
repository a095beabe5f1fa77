//! Why a call or an initial state was refused.

use serde::{Deserialize, Serialize};
use std::convert::Infallible;
use std::fmt;

/// Why a call gave no value. `E` is the update's own error, if it returns a `Result`.
///
/// After any of these but [`Error::Unknown`], the call has left no trace.
///
/// It is a `std::error::Error` for any `E: Debug`, so as a `dyn Error` it prints `E` that way and has
/// no source. [`Error::with_source`] gives one that has.
///
/// ```
/// # use hamsaz::Error;
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// match a.withdraw(7, 30).await {
///     Err(Error::Invariant { name, .. }) => assert_eq!(name, "none_is_overdrawn"),
///     other => panic!("an empty account gave {other:?}"),
/// }
/// # Ok(()) }
/// ```
// It prints `E` with `Debug`, so that `?` works on a plain enum of errors.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error<E = Infallible> {
    /// A `#[guard]` was false.
    #[error("rejected: the guard `{condition}` is false")]
    #[non_exhaustive]
    Guard {
        /// The guard, as written.
        condition: String,
    },
    /// The call would have broken an `#[invariant]`.
    #[error("rejected: the invariant `{name}` would break")]
    #[non_exhaustive]
    Invariant {
        /// The invariant's name.
        name: String,
    },
    /// The body panicked, or an integer overflowed.
    #[error("rejected: the update panicked: {message}")]
    #[non_exhaustive]
    Panic {
        /// The panic's message.
        message: String,
    },
    /// The update returned `Err`.
    #[error("rejected: the update returned Err({0:?})")]
    Method(E),
    /// An `#[upholds]` of the call was false right after it.
    #[error("rejected: the promise `{condition}` is false")]
    #[non_exhaustive]
    Promise {
        /// The promise, as written.
        condition: String,
    },
    /// A call that it requires was dropped.
    #[error("rejected: a call that it requires was dropped")]
    Required,
    /// The request can never succeed as it stands: an argument is past a limit, say.
    #[error("rejected: {reason}")]
    #[non_exhaustive]
    Argument {
        /// What is wrong, for a program.
        cause: Cause,
        /// What is wrong, in words.
        reason: String,
    },
    /// The call was certainly not applied, and can be made again.
    #[error("unavailable, and not applied: {reason}")]
    #[non_exhaustive]
    Unavailable {
        /// What stood in the way, for a program.
        cause: Cause,
        /// What stood in the way, in words.
        reason: String,
    },
    /// No verdict came. The call may have been applied, or may still be.
    #[error("outcome unknown, the call may still be applied: {reason}")]
    #[non_exhaustive]
    Unknown {
        /// Why no verdict came, for a program.
        cause: Cause,
        /// Why no verdict came, in words.
        reason: String,
    },
}

/// What led to an [`Error::Argument`], [`Error::Unavailable`] or [`Error::Unknown`].
///
/// The variant of the error says whether the call was applied, and this says why it failed.
///
/// ```
/// # use hamsaz::{Cause, Error};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// match a.flush().await {
///     Err(Error::Argument { cause: Cause::CallsLost, .. }) => eprintln!("make them again"),
///     other => other?,
/// }
/// # Ok(()) }
/// ```
// It is sent to clients, so new variants go just before `Other`, which a client takes them for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// An argument, a name, a key or a state is past a limit.
    Limit,
    /// The request makes no sense for its object, or an initial state breaks an invariant.
    Invalid,
    /// The cluster or this program has no such object, type or update.
    NotFound,
    /// The client's certificate does not allow it.
    Denied,
    /// The idempotency key or the ticket was already used for a different call.
    KeyReused,
    /// The ticket is older than the answers that the cluster remembers.
    TicketExpired,
    /// The session is of another cluster.
    OtherCluster,
    /// Local calls that had been answered were lost, when the node that held them was removed.
    CallsLost,
    /// The members do not allow that change, or this node is not an admitted member.
    Membership,
    /// A change of version or plan is under way, is needed first, or was refused.
    Upgrade,
    /// The node knew no leader when the time was up.
    NoLeader,
    /// The time was up for another reason, such as a silent holder of a permit.
    Timeout,
    /// Too many calls are under way, unlogged or unsettled.
    Overloaded,
    /// The node or the client has stopped, or is stopping.
    Stopped,
    /// The client reached no node, or lost its connection.
    Disconnected,
    /// The call was to fail fast, and needs a permit back from a node that has gone silent.
    HolderSilent,
    /// The object was deleted. One of the same name may have been made since, and must be opened anew.
    Deleted,
    /// The consumer was opened again, or removed. This reader gets no more of its events.
    Superseded,
    /// The consumer fell so far behind that some of its events are no longer kept.
    EventsLost,
    /// Something else, or something that only a later release has a name for.
    #[serde(other)]
    Other,
}

impl<E> Error<E> {
    /// Whether the call was judged and found impermissible, rather than not judged at all.
    pub fn is_rejection(&self) -> bool {
        match self {
            Self::Guard { .. } | Self::Invariant { .. } | Self::Panic { .. } => true,
            Self::Method(_) | Self::Argument { .. } | Self::Promise { .. } | Self::Required => true,
            Self::Unavailable { .. } | Self::Unknown { .. } => false,
        }
    }

    /// The same error with another type, where `replace` says what becomes of the update's own.
    pub(crate) fn replace_method<F>(self, replace: impl FnOnce(E) -> Error<F>) -> Error<F> {
        match self {
            Self::Method(error) => replace(error),
            Self::Guard { condition } => Error::Guard { condition },
            Self::Invariant { name } => Error::Invariant { name },
            Self::Panic { message } => Error::Panic { message },
            Self::Promise { condition } => Error::Promise { condition },
            Self::Required => Error::Required,
            Self::Argument { cause, reason } => Error::Argument { cause, reason },
            Self::Unavailable { cause, reason } => Error::Unavailable { cause, reason },
            Self::Unknown { cause, reason } => Error::Unknown { cause, reason },
        }
    }
}

// The trait's `source` cannot do this. Its impl is for every `E: Debug`, which programs rely on, and
// stable Rust cannot specialise it. Nor can the value carry a way to view `E` as an error: programs
// build and match `Method(E)`, so it can gain no field. A downcast would need `E: 'static`.
impl<E: std::error::Error + 'static> Error<E> {
    /// The update's own error, if that is what this is.
    pub fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        if let Self::Method(error) = self { Some(error) } else { None }
    }

    /// Prepares it for a chain of errors, such as `anyhow` or `Box<dyn Error>` keep: the update's
    /// own error is then printed with its `Display`, and is the `source()`.
    ///
    /// ```
    /// # use hamsaz::Error;
    /// let full = Error::Method(std::io::Error::other("the shelf is full"));
    /// let chain: Box<dyn std::error::Error> = full.with_source().into();
    /// assert_eq!(chain.to_string(), "rejected: the shelf is full");
    /// assert!(chain.source().unwrap().is::<std::io::Error>());
    /// ```
    pub fn with_source(self) -> WithSource<E> {
        WithSource(self)
    }
}

/// An [`Error`] whose `source()` is the update's own error. [`Error::with_source`] makes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WithSource<E>(pub Error<E>);

impl<E: std::error::Error> fmt::Display for WithSource<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Error::Method(error) => write!(f, "rejected: {error}"),
            other => write!(f, "{other}"),
        }
    }
}

impl<E: std::error::Error + 'static> std::error::Error for WithSource<E> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source()
    }
}

/// A replica's reason to reject a call, free of the user's types. It is stored and sent, so
/// variants are only ever added, at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Rejection {
    /// This guard was false.
    #[error("the guard `{0}` is false")]
    Guard(String),
    /// This invariant would have broken.
    #[error("the invariant `{0}` would break")]
    Invariant(String),
    /// The body panicked with this message.
    #[error("the update panicked: {0}")]
    Panic(String),
    /// The update returned this encoded error.
    #[error("the update returned an error")]
    Method(Vec<u8>),
    /// The arguments could not be decoded, for this reason.
    #[error("{0}")]
    Argument(String),
    /// This promise would have been false.
    #[error("the promise `{0}` is false")]
    Promise(String),
    /// A call that it requires was dropped.
    #[error("a call that it requires was dropped")]
    Required,
    /// An earlier call with other arguments had its idempotency key or ticket.
    #[error("this idempotency key or ticket was already used for a different call")]
    KeyReused,
    /// Its events or timers are past this limit.
    #[error("{0}")]
    Limit(String),
}

/// Why a value cannot be an object's first state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the initial state {}", self.flaw())]
#[non_exhaustive]
pub enum InitialStateError {
    /// It breaks the invariant of this name.
    Invariant(String),
    /// It holds an [`Int`](super::Int) beyond ±2^68.
    IntTooLarge,
    /// It cannot be encoded and read back, for this reason.
    Encoding(String),
}

impl InitialStateError {
    /// What is wrong, as the rest of a sentence about the state.
    pub(crate) fn flaw(&self) -> String {
        match self {
            Self::Invariant(name) => format!("breaks the invariant `{name}`"),
            Self::IntTooLarge => "holds an Int beyond ±2^68".into(),
            Self::Encoding(reason) => format!("cannot be stored: {reason}"),
        }
    }
}
