//! The files of a data directory.

use super::{Contents, StorageError, Store};
use crate::protocol::encoding;
use redb::backends::FileBackend;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

const DATABASE: &str = "hamsaz.redb";
const WITNESS: &str = "hamsaz.lock";

/// The lock on a directory. It also counts the database's writes.
///
/// After a crash, redb cannot tell a damaged last commit from a torn one, and quietly goes back to
/// the commit before. The count shows when that loses a write that was acknowledged. It is written
/// after each sync and never synced itself, so it may lag but never leads.
pub struct Witness(File);

impl Witness {
    pub fn note(&mut self, writes: u64) -> io::Result<()> {
        self.0.rewind()?;
        self.0.write_all(&encoding::seal(&[], writes.to_le_bytes().to_vec()))
    }

    /// `None` if no database was ever made here.
    fn writes(&mut self) -> io::Result<Option<u64>> {
        let mut bytes = Vec::new();
        (&self.0).take(64).read_to_end(&mut bytes)?;
        let count = encoding::unseal(&[], &bytes).ok().and_then(|count| count.try_into().ok());
        Ok((!bytes.is_empty()).then(|| count.map_or(0, u64::from_le_bytes)))
    }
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
        let mut witness = Witness(open_file(&path.join(WITNESS))?);
        witness.0.try_lock().map_err(|why| match why {
            TryLockError::WouldBlock => StorageError::InUse,
            TryLockError::Error(why) => why.into(),
        })?;
        Ok(Self { path: path.to_owned(), witnessed: witness.writes()?, witness })
    }

    /// Whether no node has ever kept anything here.
    pub fn is_new(&self) -> Result<bool, StorageError> {
        Ok(self.witnessed.is_none() && !fs::exists(self.path.join(DATABASE))?)
    }

    pub fn create(&self, contents: &Contents) -> Result<(), StorageError> {
        sync_parent(&self.path)?;
        write_atomically(&self.path.join(DATABASE), |file| {
            Store::create(FileBackend::new(file), contents).map(drop)
        })
    }

    pub fn open(mut self) -> Result<(Store, Contents), StorageError> {
        let path = self.path.join(DATABASE);
        if !fs::exists(&path)? {
            return Err(StorageError::damaged(format!("`{DATABASE}` is missing")));
        }
        let (mut store, contents) = Store::open(FileBackend::new(open_file(&path)?))?;
        if let Some(witnessed) = self.witnessed.filter(|&witnessed| witnessed > store.writes) {
            let held = store.writes;
            let why =
                format!("`{DATABASE}` holds {held} writes of the {witnessed} that were synced");
            return Err(StorageError::damaged(why));
        }
        self.witness.note(store.writes)?;
        self.witness.0.sync_all()?;
        store.witness = Some(self.witness);
        Ok((store, contents))
    }
}
