//! Writes all of a cluster's objects to a file.

use super::Node;
use crate::files::write_atomically;
use crate::format::client::{Admin, Request, reply};
use crate::format::snapshot::SNAPSHOT_MAGIC;
use crate::object::Error;
use crate::tasks::off_thread;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

/// Says only what went wrong, as a backup is no call that could have been applied or not.
#[derive(Debug, thiserror::Error)]
#[error("{}", reason(.0))]
struct NoBackup(#[source] Error);

fn reason(error: &Error) -> String {
    match error {
        Error::Argument { reason, .. }
        | Error::Unavailable { reason, .. }
        | Error::Unknown { reason, .. } => reason.clone(),
        other => other.to_string(),
    }
}

impl Node {
    /// Writes a backup to a file, while calls go on. It holds all that is in the log, this
    /// replica's earlier calls included. An earlier backup in that file is replaced whole or not
    /// at all, and any other content is refused.
    ///
    /// If the cluster gave no backup, the error's `source()` is the [`Error`] that says why.
    pub async fn backup(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.save(Admin::Backup, path.as_ref()).await
    }

    /// Writes a backup of what this replica alone shows, for when the majority is lost for good.
    ///
    /// It may lack calls that the lost nodes had answered, and restores only as a new cluster.
    pub async fn salvage(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.save(Admin::Salvage, path.as_ref()).await
    }

    async fn save(&self, request: Admin, path: &Path) -> io::Result<()> {
        let bytes = reply!(Snapshot, self.request(Request::Admin(request)).await);
        let bytes = bytes.map_err(|why| io::Error::other(NoBackup(why.into())))?;
        let path = path.to_owned();
        let written = off_thread(move || {
            check_replaceable(&path)
                .and_then(|()| write_atomically(&path, |mut file| file.write_all(&bytes)))
                .map_err(|why| {
                    io::Error::new(
                        why.kind(),
                        format!("cannot write the backup {}: {why}", path.display()),
                    )
                })
        });
        written.await?
    }
}

fn check_replaceable(path: &Path) -> io::Result<()> {
    let mut start = Vec::new();
    if path.is_file() {
        File::open(path)?.take(SNAPSHOT_MAGIC.len() as u64).read_to_end(&mut start)?;
    }
    if SNAPSHOT_MAGIC.starts_with(&start) {
        return Ok(());
    }
    Err(io::Error::new(
        io::ErrorKind::AlreadyExists,
        "that file holds something other than a backup",
    ))
}
