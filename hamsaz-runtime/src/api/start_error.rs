//! Why a replica or a client did not start.

use crate::config::ConfigError;
use crate::object::Error;
use crate::object::InitialStateError;
use std::path::PathBuf;
use std::{fmt, io};

/// Why a replica or a client did not start. Nothing that its data directory held is lost.
#[non_exhaustive]
pub enum StartError {
    /// The initial state cannot be that of an object.
    InitialState(InitialStateError),
    /// A setting is missing or wrong.
    Config(ConfigError),
    /// Another node has the data directory open.
    #[non_exhaustive]
    InUse {
        /// The directory.
        path: PathBuf,
    },
    /// The data directory is of another node, cluster, type or format.
    #[non_exhaustive]
    Foreign {
        /// The directory.
        path: PathBuf,
        /// What differs.
        reason: String,
    },
    /// The data directory does not hold what was written to it.
    #[non_exhaustive]
    Damaged {
        /// The directory.
        path: PathBuf,
        /// What is wrong.
        reason: String,
    },
    /// The operating system refused something.
    Io(io::Error),
    /// A client reached no node, or could not open its object there.
    Connect(Error),
    /// A new cluster was not founded, as a short [`verify`](crate::object::verify::verify) found
    /// calls on which a type's code does not do what its plan says.
    #[non_exhaustive]
    UnsoundPlan {
        /// The name of the type.
        type_name: String,
        /// The state and the calls.
        counterexample: String,
    },
}

impl fmt::Display for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InitialState(why) => why.fmt(f),
            Self::Config(why) => why.fmt(f),
            Self::InUse { path } => {
                write!(f, "the data directory {} is in use by another node", path.display())
            }
            Self::Foreign { path, reason } => {
                write!(f, "the data directory {} does not fit this node: {reason}", path.display())
            }
            Self::Damaged { path, reason } => write!(
                f,
                "the data directory {} is damaged: {reason}. Replace this node with a new member, \
                 or restore a backup",
                path.display()
            ),
            Self::Io(why) => why.fmt(f),
            Self::UnsoundPlan { type_name, counterexample } => {
                write!(f, "the plan of `{type_name}` does not fit its code: {counterexample}")
            }
            Self::Connect(Error::Argument { reason } | Error::Unavailable { reason }) => {
                write!(f, "cannot connect: {reason}")
            }
            Self::Connect(why) => write!(f, "cannot connect: {why}"),
        }
    }
}

// `main` and `unwrap` print it with `Debug`, and should print the sentence.
impl fmt::Debug for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for StartError {}

impl From<InitialStateError> for StartError {
    fn from(why: InitialStateError) -> Self {
        Self::InitialState(why)
    }
}

impl From<ConfigError> for StartError {
    fn from(why: ConfigError) -> Self {
        Self::Config(why)
    }
}

impl From<io::Error> for StartError {
    fn from(why: io::Error) -> Self {
        Self::Io(why)
    }
}
