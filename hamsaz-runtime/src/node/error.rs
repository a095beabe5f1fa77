//! Why a replica did not start.

use crate::object::InitialStateError;
use crate::protocol::snapshot::Unusable;
use crate::storage::StorageError;
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// A setting that is missing or wrong.
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigError {
    setting: Option<String>,
    problem: String,
    file: Option<PathBuf>,
}

impl ConfigError {
    pub(crate) fn new(setting: &str, problem: impl Into<String>) -> Self {
        Self { setting: Some(setting.to_owned()), ..Self::unreadable(problem) }
    }

    pub(super) fn unreadable(problem: impl Into<String>) -> Self {
        Self { setting: None, problem: problem.into(), file: None }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.to_owned()), ..self }
    }

    /// The setting's name as in a TOML file, such as `tls.cert`. `None` if the file did not parse.
    pub fn setting(&self) -> Option<&str> {
        self.setting.as_deref()
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        if let Some(setting) = &self.setting {
            write!(f, "setting `{setting}`: ")?;
        }
        f.write_str(&self.problem)
    }
}

/// Why a replica did not start. Nothing that its data directory held is lost.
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
}

impl StartError {
    pub(super) fn of_storage(path: &Path, why: StorageError) -> Self {
        let path = path.to_owned();
        match why {
            StorageError::InUse => Self::InUse { path },
            StorageError::Unusable(Unusable::Foreign(reason)) => Self::Foreign { path, reason },
            StorageError::Unusable(Unusable::Damaged(why)) => Self::Damaged { path, reason: why.0 },
            StorageError::Io(why) => {
                let message = format!("setting `data_dir`: cannot use {}: {why}", path.display());
                Self::Io(io::Error::new(why.kind(), message))
            }
        }
    }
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
                write!(f, "the data directory {} is not this node's: {reason}", path.display())
            }
            Self::Damaged { path, reason } => write!(
                f,
                "the data directory {} is damaged: {reason}. Replace this node with a new member, \
                 or restore a backup",
                path.display()
            ),
            Self::Io(why) => why.fmt(f),
        }
    }
}

// `main` and `unwrap` print these with `Debug`, and should print the sentence.
macro_rules! errors {
    ($($error:ty)*) => {$(
        impl fmt::Debug for $error {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl std::error::Error for $error {}
    )*};
}

errors!(ConfigError StartError);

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
