//! The files that snapshots lie in, one each.
//!
//! In the database they would be written on the replica's thread, take several times their size, and
//! leave it that large for good.

use crate::files::write_atomically;
use crate::format::disk::SnapshotBase;
use crate::format::ids::LogIndex;
use crate::protocol::saved::{SnapshotFile, SnapshotFolder};
use bytes::Bytes;
use redb::StorageBackend;
use redb::backends::FileBackend;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

const PREFIX: &str = "hamsaz.snapshot-";
/// Syncing this often keeps the sync of a round from waiting behind a whole snapshot.
const SYNC_BYTES: usize = 4 << 20;

/// What a store needs of its folder, beyond what the protocol does.
pub trait SnapshotFiles: SnapshotFolder {
    fn open(&self, base: SnapshotBase) -> io::Result<Arc<dyn SnapshotFile>>;

    /// Removes all but `base` up to that index. Later ones may be about to become the base.
    fn remove_others(&self, base: SnapshotBase, through: LogIndex);
}

pub struct DirectoryFolder {
    pub path: PathBuf,
    /// The directory's lock. A job may outlive its node, and must then leave the directory alone.
    pub lock: Weak<dyn Send + Sync>,
}

fn name_of(SnapshotBase { index, hash, .. }: SnapshotBase) -> String {
    format!("{PREFIX}{index}-{:016x}", hash.unwrap_or(0))
}

impl DirectoryFolder {
    /// The name and the index of each snapshot's file, drafts included.
    pub fn list(&self) -> impl Iterator<Item = (String, LogIndex)> + use<> {
        fs::read_dir(&self.path).into_iter().flatten().flatten().filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            let (index, _) = name.strip_prefix(PREFIX)?.split_once('-')?;
            let index = LogIndex(index.parse().ok()?);
            Some((name, index))
        })
    }

    fn is_locked(&self) -> bool {
        self.lock.strong_count() > 0
    }
}

impl SnapshotFolder for DirectoryFolder {
    fn save(&self, base: SnapshotBase, bytes: Bytes) -> io::Result<Arc<dyn SnapshotFile>> {
        let check_locked = || {
            self.is_locked().then_some(()).ok_or_else(|| io::Error::other("the node has stopped"))
        };
        check_locked()?;
        // A snapshot of the node's own and a peer's can be the same bytes.
        let draft_suffix = format!(".{:016x}.draft", getrandom::u64().map_err(io::Error::other)?);
        write_atomically(&self.path.join(name_of(base)), &draft_suffix, |mut file| {
            for part in bytes.chunks(SYNC_BYTES) {
                file.write_all(part)?;
                if part.len() == SYNC_BYTES {
                    file.sync_data()?;
                }
                check_locked()?;
            }
            io::Result::Ok(())
        })?;
        self.open(base)
    }

    fn remove(&self, base: SnapshotBase) {
        if self.is_locked() {
            let _ = fs::remove_file(self.path.join(name_of(base)));
        }
    }
}

impl SnapshotFiles for DirectoryFolder {
    fn open(&self, base: SnapshotBase) -> io::Result<Arc<dyn SnapshotFile>> {
        let name = name_of(base);
        let damaged = |why| io::Error::new(io::ErrorKind::InvalidData, format!("`{name}` {why}"));
        let file = match File::open(self.path.join(&name)) {
            Err(why) if why.kind() == io::ErrorKind::NotFound => return Err(damaged("is missing")),
            opened => opened?,
        };
        if file.metadata()?.len() != base.length {
            return Err(damaged("has the wrong length"));
        }
        Ok(Arc::new(OpenSnapshot(FileBackend::new(file))))
    }

    fn remove_others(&self, base: SnapshotBase, through: LogIndex) {
        for (name, index) in self.list() {
            if index <= through && name != name_of(base) {
                let _ = fs::remove_file(self.path.join(name));
            }
        }
    }
}

/// redb's file reads at an offset on every system, so threads can share it.
struct OpenSnapshot(FileBackend);

impl SnapshotFile for OpenSnapshot {
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let mut bytes = vec![0; length];
        self.0.read(offset, &mut bytes).map_err(io::Error::other)?;
        Ok(bytes.into())
    }
}
