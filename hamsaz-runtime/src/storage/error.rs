//! Why a data directory cannot be used.

use crate::format::encoding::{Malformed, Unusable};
use std::io;

#[derive(Debug, thiserror::Error)]
pub enum StorageError {
    #[error("another node has it open")]
    InUse,
    #[error(transparent)]
    Unusable(#[from] Unusable),
    #[error(transparent)]
    Io(io::Error),
}

impl StorageError {
    pub(super) fn damaged(why: impl Into<String>) -> Self {
        Malformed(why.into()).into()
    }
}

impl From<Malformed> for StorageError {
    fn from(why: Malformed) -> Self {
        Self::Unusable(why.into())
    }
}

impl From<io::Error> for StorageError {
    fn from(why: io::Error) -> Self {
        match why.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => {
                Self::damaged(why.to_string())
            }
            _ => Self::Io(why),
        }
    }
}

pub(super) fn from_redb(why: impl Into<redb::Error>) -> StorageError {
    match why.into() {
        redb::Error::DatabaseAlreadyOpen => StorageError::InUse,
        redb::Error::Io(why) => why.into(),
        other => StorageError::damaged(other.to_string()),
    }
}
