//! The files of a data directory.

use super::{Contents, Files, StorageError, Store, from_redb};
use crate::protocol::encoding;
use redb::StorageBackend;
use redb::backends::FileBackend;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const DATABASE: &str = "hamsaz.redb";
const WAL: &str = "hamsaz.wal";
const WITNESS: &str = "hamsaz.lock";
/// 1 MiB. More would make checkpoints rarer, and each of them longer.
const WAL_BLOCKS: usize = 256;

/// The lock on a directory. It also counts the store's writes.
///
/// After a crash, a damaged last write looks like a torn one, in redb and in the write-ahead file.
/// The count shows when dropping it would lose a write that was acknowledged. It is written after
/// each sync and never synced itself, so it may lag but never leads.
pub struct Witness(FileBackend);

impl Witness {
    pub fn note(&mut self, writes: u64) -> Result<(), StorageError> {
        self.0.write(0, &encoding::seal(&[], writes.to_le_bytes().to_vec())).map_err(from_redb)
    }
}

/// `None` if no database was ever made here.
fn witnessed_writes(file: &File) -> io::Result<Option<u64>> {
    let mut bytes = Vec::new();
    file.take(64).read_to_end(&mut bytes)?;
    let count = encoding::unseal(&[], &bytes).ok().and_then(|count| count.try_into().ok());
    Ok((!bytes.is_empty()).then(|| count.map_or(0, u64::from_le_bytes)))
}

/// A data directory that no other node can open while this value lives.
pub struct Directory {
    path: PathBuf,
    witness: Witness,
    witnessed: Option<u64>,
}

fn open_file(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// Makes a file's creation or renaming durable.
fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    if cfg!(unix) { File::open(parent.unwrap_or(Path::new(".")))?.sync_all() } else { Ok(()) }
}

/// Writes a file so that a crash leaves either all of it or what was there before.
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    fill: impl FnOnce(File) -> Result<(), E>,
) -> Result<(), E> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".draft");
    let file = open_file(draft.as_ref())?;
    file.set_len(0)?;
    let written = fill(file.try_clone()?).and_then(|()| {
        file.sync_all()?;
        Ok(fs::rename(&draft, path)?)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.and_then(|()| Ok(sync_parent(path)?))
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self, StorageError> {
        fs::create_dir_all(path)?;
        let file = open_file(&path.join(WITNESS))?;
        file.try_lock().map_err(|why| match why {
            TryLockError::WouldBlock => StorageError::InUse,
            TryLockError::Error(why) => why.into(),
        })?;
        let witnessed = witnessed_writes(&file)?;
        Ok(Self { path: path.to_owned(), witness: Witness(FileBackend::new(file)), witnessed })
    }

    /// Whether no node has ever kept anything here.
    pub fn is_new(&self) -> Result<bool, StorageError> {
        Ok(self.witnessed.is_none() && !fs::exists(self.path.join(DATABASE))?)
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

    pub fn open(mut self) -> Result<(Store, Contents), StorageError> {
        let existing = |name| match self.path.join(name) {
            path if fs::exists(&path)? => Ok(FileBackend::new(open_file(&path)?)),
            _ => Err(StorageError::damaged(format!("`{name}` is missing"))),
        };
        let files = Files { database: existing(DATABASE)?, wal: existing(WAL)? };
        let (mut store, contents) = Store::open(files, self.witnessed.unwrap_or(0))?;
        self.witness.note(store.writes)?;
        self.witness.0.sync_data().map_err(from_redb)?;
        store.witness = Some(self.witness);
        Ok((store, contents))
    }
}
