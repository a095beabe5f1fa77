//! The files of a data directory.

use super::error::from_redb;
use super::overlay::WriteOverlay;
use super::{Contents, Files, StorageError, Store};
use crate::files::{open_file, sync_parent, write_atomically};
use crate::format::encoding;
use redb::StorageBackend;
use redb::backends::FileBackend;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const DATABASE: &str = "hamsaz.redb";
const WAL: &str = "hamsaz.wal";
const LOCK_FILE: &str = "hamsaz.lock";
const STAGED_BACKUP: &str = "restore.backup";
/// 1 MiB. More would make checkpoints rarer, and each of them longer.
const WAL_BLOCKS: usize = 256;

/// The lock on a directory. It also counts the store's writes.
///
/// After a crash, a damaged last write looks like a torn one, in redb and in the write-ahead file.
/// The count shows when dropping it would lose a write that was acknowledged. It is written after
/// each sync and never synced itself, so it may lag but never leads.
pub struct SyncCounter(FileBackend);

impl SyncCounter {
    pub fn note(&mut self, writes: u64) -> Result<(), StorageError> {
        self.0.write(0, &encoding::seal(&[], writes.to_le_bytes().to_vec())).map_err(from_redb)
    }
}

/// `None` if no database was ever made here.
fn counted_writes(file: &File) -> io::Result<Option<u64>> {
    let mut bytes = Vec::new();
    file.take(64).read_to_end(&mut bytes)?;
    let count = encoding::unseal(&[], &bytes).ok().and_then(|count| count.try_into().ok());
    Ok((!bytes.is_empty()).then(|| count.map_or(0, u64::from_le_bytes)))
}

/// A data directory that no other node can open while this value lives.
pub struct Directory {
    path: PathBuf,
    sync_counter: SyncCounter,
    counted: Option<u64>,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self, StorageError> {
        fs::create_dir_all(path)?;
        let file = open_file(&path.join(LOCK_FILE))?;
        file.try_lock().map_err(|why| match why {
            TryLockError::WouldBlock => StorageError::InUse,
            TryLockError::Error(why) => why.into(),
        })?;
        let counted = counted_writes(&file)?;
        Ok(Self {
            path: path.to_owned(),
            sync_counter: SyncCounter(FileBackend::new(file)),
            counted,
        })
    }

    /// Whether no node has ever kept anything here.
    pub fn is_new(&self) -> Result<bool, StorageError> {
        Ok(self.counted.is_none() && !fs::exists(self.path.join(DATABASE))?)
    }

    /// Leaves a backup for the first start to fill the directory from.
    pub fn stage_backup(&self, fill: impl FnOnce(File) -> io::Result<()>) -> io::Result<()> {
        sync_parent(&self.path)?;
        write_atomically(&self.path.join(STAGED_BACKUP), fill)
    }

    pub fn staged_backup(&self) -> Option<PathBuf> {
        Some(self.path.join(STAGED_BACKUP)).filter(|path| path.exists())
    }

    pub fn create(&self, contents: &Contents) -> Result<(), StorageError> {
        sync_parent(&self.path)?;
        let wal = FileBackend::new(open_file(&self.path.join(WAL))?);
        // The database is what marks a directory as made, so the other file must be there first.
        sync_parent(&self.path.join(WAL))?;
        write_atomically(&self.path.join(DATABASE), |file| {
            Store::create(Files { database: FileBackend::new(file), wal }, WAL_BLOCKS, contents)
                .map(drop)
        })
    }

    /// Reads all that the directory holds, and changes nothing in it.
    pub fn read(self) -> Result<(Unclaimed, Contents), StorageError> {
        let existing = |name| match self.path.join(name) {
            path if fs::exists(&path)? => {
                WriteOverlay::new(FileBackend::new(open_file(&path)?)).map_err(from_redb)
            }
            _ => Err(StorageError::damaged(format!("`{name}` is missing"))),
        };
        let database = existing(DATABASE)?;
        let wal = existing(WAL)?;
        let files = [database.clone(), wal.clone()];
        let (store, contents) = Store::open(Files { database, wal }, self.counted.unwrap_or(0))?;
        Ok((Unclaimed { store, files, directory: self }, contents))
    }
}

/// A store that has written nothing yet, and never will if it is dropped.
pub struct Unclaimed {
    store: Store,
    files: [WriteOverlay; 2],
    directory: Directory,
}

impl Unclaimed {
    pub fn claim(self) -> Result<Store, StorageError> {
        let Self { mut store, files, mut directory } = self;
        files.iter().try_for_each(WriteOverlay::release).map_err(from_redb)?;
        directory.sync_counter.note(store.writes)?;
        directory.sync_counter.0.sync_data().map_err(from_redb)?;
        directory.staged_backup().map_or(Ok(()), fs::remove_file)?;
        store.sync_counter = Some(directory.sync_counter);
        Ok(store)
    }
}
