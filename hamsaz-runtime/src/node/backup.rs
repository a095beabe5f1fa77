//! Writes all of a cluster's objects to a file.

use super::Node;
use super::port::off_thread;
use super::stopped::Stop;
use crate::protocol::Halt;
use crate::protocol::op::Op;
use crate::protocol::snapshot::Snapshot;
use crate::storage::directory::write_atomically;
use std::convert::Infallible;
use std::io::{self, Write};
use std::path::Path;

async fn save(
    path: &Path,
    make: impl FnOnce() -> Result<Snapshot, Halt> + Send + 'static,
) -> io::Result<()> {
    let path = path.to_owned();
    let written = off_thread(move || {
        let snapshot = make().map_err(|halt| io::Error::other(Stop::from(halt).to_string()))?;
        write_atomically(&path, |mut file| file.write_all(&snapshot.bytes)).map_err(|why| {
            io::Error::new(why.kind(), format!("cannot write the backup {}: {why}", path.display()))
        })
    });
    written.await?
}

impl Node {
    /// Writes a backup to a file, while calls go on. It holds all that is in the log, this
    /// replica's earlier calls included. The file is replaced whole or not at all.
    pub async fn backup(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.flush().await.map_err(io::Error::other)?;
        self.wait::<Infallible>(Op::Latest, self.deadline()).await.map_err(io::Error::other)?;
        let fold = self
            .ask::<_, Infallible>(|driver| driver.engine.core.fold())
            .await
            .map_err(io::Error::other)?;
        save(path.as_ref(), || fold.run()).await
    }

    /// Writes a backup of what this replica alone shows, for when the majority is lost for good.
    ///
    /// It may lack calls that the lost nodes had answered, and restores only as a new cluster.
    pub async fn salvage(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let held = self.ask::<_, Infallible>(|driver| {
            (driver.engine.core.ledger().book.clone(), driver.engine.view.pictures())
        });
        let (book, shown) = held.await.map_err(io::Error::other)?;
        save(path.as_ref(), move || {
            Ok(Snapshot::of_parts(&book.salvaged(), shown.iter().map(|it| &*it.machine)))
        })
        .await
    }
}
