//! Why a replica or a client did not start.

use crate::config::ConfigError;
use crate::object::Error;
use crate::object::InitialStateError;
use std::path::PathBuf;
use std::{fmt, io};

/// Why a replica or a client did not start. Nothing that its data directory held is lost.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The initial state cannot be that of an object.
    #[error(transparent)]
    InitialState(#[from] InitialStateError),
    /// A setting is missing or wrong.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Another node has the data directory open.
    #[error("the data directory {} is in use by another node", path.display())]
    #[non_exhaustive]
    InUse {
        /// The directory.
        path: PathBuf,
    },
    /// The data directory is of another node, cluster, type or format.
    #[error("the data directory {} does not fit this node: {reason}", path.display())]
    #[non_exhaustive]
    Foreign {
        /// The directory.
        path: PathBuf,
        /// What differs.
        reason: String,
    },
    /// The data directory does not hold what was written to it.
    #[error(
        "the data directory {} is damaged: {reason}. Replace this node with a new member, or \
         restore a backup",
        path.display()
    )]
    #[non_exhaustive]
    Damaged {
        /// The directory.
        path: PathBuf,
        /// What is wrong.
        reason: String,
    },
    /// The operating system refused something.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A client reached no node, or could not open its object there.
    #[error("cannot connect: {}", obstacle(.0))]
    Connect(Error),
    /// A new cluster was not founded, as a short [`verify`](crate::object::verify::verify) found
    /// calls on which a type's code does not do what its plan says.
    #[error("the plan of `{type_name}` does not fit its code: {counterexample}")]
    #[non_exhaustive]
    UnsoundPlan {
        /// The name of the type.
        type_name: String,
        /// The state and the calls.
        counterexample: String,
    },
}

/// Leaves out whether a call was applied, as there was none.
fn obstacle(error: &Error) -> String {
    match error {
        Error::Argument { reason, .. } | Error::Unavailable { reason, .. } => reason.clone(),
        other => other.to_string(),
    }
}

// `main` and `unwrap` print it with `Debug`, and should print the sentence.
impl fmt::Debug for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
