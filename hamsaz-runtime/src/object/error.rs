//! Why a call or an initial state was refused.

use serde::{Deserialize, Serialize};
use std::convert::Infallible;
use std::fmt;

/// Why a call gave no value. `E` is the update's own error, if it returns a `Result`.
///
/// After any of these but [`Error::Unknown`], the call has left no trace.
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
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error<E = Infallible> {
    /// A `#[guard]` was false.
    #[non_exhaustive]
    Guard {
        /// The guard, as written.
        condition: String,
    },
    /// The call would have broken an `#[invariant]`.
    #[non_exhaustive]
    Invariant {
        /// The invariant's name.
        name: String,
    },
    /// The body panicked, or an integer overflowed.
    #[non_exhaustive]
    Panic {
        /// The panic's message.
        message: String,
    },
    /// The update returned `Err`.
    Method(E),
    /// An `#[upholds]` of the call was false right after it.
    #[non_exhaustive]
    Promise {
        /// The promise, as written.
        condition: String,
    },
    /// A call that it requires was dropped.
    Required,
    /// An argument is past a limit.
    #[non_exhaustive]
    Argument {
        /// Which limit.
        reason: String,
    },
    /// The call was certainly not applied, and can be made again.
    #[non_exhaustive]
    Unavailable {
        /// What stood in the way.
        reason: String,
    },
    /// No verdict came. The call may have been applied, or may still be.
    #[non_exhaustive]
    Unknown {
        /// Why no verdict came.
        reason: String,
    },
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
}

// `E: Debug` rather than `Display`, so that `?` works on a plain enum of errors.
impl<E: fmt::Debug> fmt::Display for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Guard { condition } => write!(f, "rejected: the guard `{condition}` is false"),
            Self::Invariant { name } => write!(f, "rejected: the invariant `{name}` would break"),
            Self::Panic { message } => write!(f, "rejected: the update panicked: {message}"),
            Self::Method(error) => write!(f, "rejected: the update returned Err({error:?})"),
            Self::Promise { condition } => {
                write!(f, "rejected: the promise `{condition}` is false")
            }
            Self::Required => f.write_str("rejected: a call that it requires was dropped"),
            Self::Argument { reason } => write!(f, "rejected: {reason}"),
            Self::Unavailable { reason } => write!(f, "unavailable, and not applied: {reason}"),
            Self::Unknown { reason } => {
                write!(f, "outcome unknown, the call may still be applied: {reason}")
            }
        }
    }
}

impl<E: fmt::Debug> std::error::Error for Error<E> {}

/// A replica's reason to reject a call, free of the user's types. It is stored and sent, so
/// variants are only ever added, at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rejection {
    /// This guard was false.
    Guard(String),
    /// This invariant would have broken.
    Invariant(String),
    /// The body panicked with this message.
    Panic(String),
    /// The update returned this encoded error.
    Method(Vec<u8>),
    /// The arguments could not be decoded, for this reason.
    Argument(String),
    /// This promise would have been false.
    Promise(String),
    /// A call that it requires was dropped.
    Required,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Guard(condition) => write!(f, "the guard `{condition}` is false"),
            Self::Invariant(name) => write!(f, "the invariant `{name}` would break"),
            Self::Panic(message) => write!(f, "the update panicked: {message}"),
            Self::Method(_) => f.write_str("the update returned an error"),
            Self::Argument(reason) => f.write_str(reason),
            Self::Promise(condition) => write!(f, "the promise `{condition}` is false"),
            Self::Required => f.write_str("a call that it requires was dropped"),
        }
    }
}

/// Why a value cannot be an object's first state.
#[derive(Clone, Debug, PartialEq, Eq)]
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

impl fmt::Display for InitialStateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the initial state {}", self.flaw())
    }
}

impl std::error::Error for InitialStateError {}
