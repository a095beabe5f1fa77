//! Writes all of a cluster's objects to a file.

use super::Node;
use crate::files::{follow_links, write_atomically};
use crate::format::client::{Admin, Request, reply};
use crate::format::snapshot::SNAPSHOT_MAGIC;
use crate::object::Error;
use crate::tasks::off_thread;
use std::fs::{self, File};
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
    /// at all, and any other content is refused. A symbolic link is followed. A new file is
    /// readable by its owner alone, and one that is replaced keeps its mode.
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
            write(&path, &bytes).map_err(|why| {
                let message = format!("cannot write the backup {}: {why}", path.display());
                io::Error::new(why.kind(), message)
            })
        });
        written.await?
    }
}

fn write(path: &Path, backup: &[u8]) -> io::Result<()> {
    check_replaceable(path)?;
    // Two backups may go to one path at once.
    let draft_suffix = format!(".{:016x}.draft", getrandom::u64().map_err(io::Error::other)?);
    write_atomically(&follow_links(path)?, &draft_suffix, |mut file| file.write_all(backup))
}

fn check_replaceable(path: &Path) -> io::Result<()> {
    let refuse = |why| Err(io::Error::new(io::ErrorKind::AlreadyExists, why));
    match fs::metadata(path) {
        Err(why) if why.kind() == io::ErrorKind::NotFound => return Ok(()),
        Err(why) => return Err(why),
        Ok(found) if !found.is_file() => return refuse("that is not a regular file"),
        Ok(_) => {}
    }
    let mut start = Vec::new();
    File::open(path)?.take(SNAPSHOT_MAGIC.len() as u64).read_to_end(&mut start)?;
    if SNAPSHOT_MAGIC.starts_with(&start) {
        return Ok(());
    }
    refuse("that file holds something other than a backup")
}
