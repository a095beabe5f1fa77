//! Writes all of a cluster's objects to a file.

use super::Node;
use super::port::off_thread;
use super::request::{Admin, Request, reply};
use crate::files::write_atomically;
use crate::object::Error;
use std::io::{self, Write};
use std::path::Path;

impl Node {
    /// Writes a backup to a file, while calls go on. It holds all that is in the log, this
    /// replica's earlier calls included. The file is replaced whole or not at all.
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
        let bytes = bytes.map_err(|why| io::Error::other(<Error>::from(why)))?;
        let path = path.to_owned();
        let written = off_thread(move || {
            write_atomically(&path, |mut file| file.write_all(&bytes)).map_err(|why| {
                io::Error::new(
                    why.kind(),
                    format!("cannot write the backup {}: {why}", path.display()),
                )
            })
        });
        written.await?
    }
}
