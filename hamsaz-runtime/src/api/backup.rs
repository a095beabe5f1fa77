//! Writes all of a cluster's objects to a file.

use super::Node;
use crate::files::write_atomically;
use crate::format::client::request::{Admin, Failure, Request, reply};
use crate::group::handle::off_thread;
use crate::object::Error;
use crate::protocol::snapshot::MAGIC;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

impl Node {
    /// Writes a backup to a file, while calls go on. It holds all that is in the log, this
    /// replica's earlier calls included. An earlier backup in that file is replaced whole or not
    /// at all, and any other content is refused.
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
        let bytes = bytes.map_err(|why| match why {
            Failure::Refused(why) | Failure::Unavailable(why) | Failure::Unknown(why) => {
                io::Error::other(why)
            }
            other => io::Error::other(<Error>::from(other)),
        })?;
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
        File::open(path)?.take(MAGIC.len() as u64).read_to_end(&mut start)?;
    }
    let why = "that file holds something other than a backup";
    MAGIC.starts_with(&start).then_some(()).ok_or(io::Error::new(io::ErrorKind::AlreadyExists, why))
}
