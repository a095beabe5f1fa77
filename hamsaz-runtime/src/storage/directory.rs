//! The files of a data directory.

use super::error::from_redb;
use super::overlay::WriteOverlay;
use super::snapshots::DirectorySegments;
use super::{Contents, Files, StorageError, Store};
use crate::files::{create_directory, open_file, sync_parent, write_atomically};
use crate::format::encoding;
use crate::protocol::saved::SegmentFiles;
use redb::StorageBackend;
use redb::backends::FileBackend;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

const DATABASE: &str = "hamsaz.redb";
const WAL: &str = "hamsaz.wal";
const LOCK_FILE: &str = "hamsaz.lock";
const STAGED_BACKUP: &str = "restore.backup";
const DRAFT_SUFFIX: &str = ".draft";
/// 1 MiB. More would make checkpoints rarer, and each of them longer.
const WAL_BLOCKS: usize = 256;

/// The lock on a directory. It also counts the store's writes.
///
/// After a crash, a damaged last write looks like a torn one, in redb and in the write-ahead file.
/// The count shows when dropping it would lose a write that was acknowledged. It is written after
/// each sync and never synced itself, so it may lag but never leads.
pub struct SyncCounter {
    file: FileBackend,
    lock: Arc<Lock>,
}

struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing the file is not enough: a process that another thread is spawning shares it.
        let _ = self.0.unlock();
    }
}

impl SyncCounter {
    pub fn note(&mut self, writes: u64) -> Result<(), StorageError> {
        self.file.write(0, &encoding::seal(&[], writes.to_le_bytes().to_vec())).map_err(from_redb)
    }
}

/// `None` if no database was ever made here.
fn counted_writes(file: &File) -> io::Result<Option<u64>> {
    let mut bytes = Vec::new();
    file.take(64).read_to_end(&mut bytes)?;
    let count = encoding::unseal(&[], &bytes).ok().and_then(|count| count.try_into().ok());
    Ok((!bytes.is_empty()).then(|| count.map_or(0, u64::from_le_bytes)))
}

/// Makes the next reads of a file show what its disk holds.
///
/// After a failed sync, Linux keeps the pages readable and marks them clean, so they never reach the
/// disk. A node that built on them would find its directory damaged after the next reboot.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn forget_cached_pages(file: &File) -> io::Result<()> {
    use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
    Ok(posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn forget_cached_pages(_: &File) -> io::Result<()> {
    Ok(())
}

/// A data directory that no other node can open while this value lives.
pub struct Directory {
    path: PathBuf,
    sync_counter: SyncCounter,
    counted: Option<u64>,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self, StorageError> {
        create_directory(path)?;
        let file = open_file(&path.join(LOCK_FILE))?;
        file.try_lock().map_err(|why| match why {
            TryLockError::WouldBlock => StorageError::InUse,
            TryLockError::Error(why) => why.into(),
        })?;
        let lock = Lock(file);
        let counted = counted_writes(&lock.0)?;
        let sync_counter =
            SyncCounter { file: FileBackend::new(lock.0.try_clone()?), lock: Arc::new(lock) };
        Ok(Self { path: path.to_owned(), sync_counter, counted })
    }

    /// Whether no node has ever kept anything here.
    pub fn is_new(&self) -> Result<bool, StorageError> {
        if self.counted.is_some() || fs::exists(self.path.join(DATABASE))? {
            return Ok(false);
        }
        // A first start that was cut short leaves a write-ahead file too, but a blank one.
        match fs::read(self.path.join(WAL)) {
            Ok(wal) => Ok(wal.iter().all(|&byte| byte == 0)),
            Err(why) if why.kind() == io::ErrorKind::NotFound => {
                Ok(self.segments().list().is_empty())
            }
            Err(why) => Err(why.into()),
        }
    }

    fn segments(&self) -> Arc<DirectorySegments> {
        let lock = Arc::downgrade(&self.sync_counter.lock);
        Arc::new(DirectorySegments { path: self.path.clone(), lock })
    }

    /// Leaves a backup for the first start to fill the directory from.
    pub fn stage_backup(&self, fill: impl FnOnce(File) -> io::Result<()>) -> io::Result<()> {
        sync_parent(&self.path)?;
        write_atomically(&self.path.join(STAGED_BACKUP), DRAFT_SUFFIX, fill)
    }

    pub fn staged_backup(&self) -> Option<PathBuf> {
        Some(self.path.join(STAGED_BACKUP)).filter(|path| path.exists())
    }

    pub fn create(&self, mut contents: Contents) -> Result<(), StorageError> {
        sync_parent(&self.path)?;
        let wal = WriteOverlay::released(FileBackend::new(open_file(&self.path.join(WAL))?));
        // The database is what marks a directory as made, so the other file must be there first.
        sync_parent(&self.path.join(WAL))?;
        write_atomically(&self.path.join(DATABASE), DRAFT_SUFFIX, |file| {
            let database = WriteOverlay::released(FileBackend::new(file));
            Store::create(
                Files { database, wal, segments: self.segments() },
                WAL_BLOCKS,
                &mut contents,
            )
            .map(drop)
        })
    }

    /// Reads all that the directory holds, and changes nothing in it.
    pub fn read(self) -> Result<(Unclaimed, Contents), StorageError> {
        let existing = |name| match self.path.join(name) {
            path if fs::exists(&path)? => {
                let file = open_file(&path)?;
                forget_cached_pages(&file)?;
                WriteOverlay::new(FileBackend::new(file)).map_err(from_redb)
            }
            _ => Err(StorageError::damaged(format!("`{name}` is missing"))),
        };
        let database = existing(DATABASE)?;
        let wal = existing(WAL)?;
        let files = [database.clone(), wal.clone()];
        let segments = self.segments();
        let (store, contents) =
            Store::open(Files { database, wal, segments }, self.counted.unwrap_or(0))?;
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
        directory.sync_counter.file.sync_data().map_err(from_redb)?;
        directory.staged_backup().map_or(Ok(()), fs::remove_file)?;
        store.remove_leftovers();
        store.sync_counter = Some(directory.sync_counter);
        Ok(store)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio;
    use crate::format::disk::HardState;
    use crate::format::ids::{LogIndex, Term};
    use crate::format::log::Entry;
    use crate::format::snapshot::Input;
    use crate::protocol::disk::{Storage, Stored, Write};
    use crate::protocol::saved::SavedBytes;

    /// Fills a new directory, and makes one write to it.
    fn use_once(path: &Path) {
        let stored = Stored::new(trio::identity(1), &trio::Trio::founding());
        let directory = Directory::lock(path).unwrap();
        directory.create(Contents { cluster: "test".into(), stored }).unwrap();
        let mut store = directory.read().unwrap().0.claim().unwrap();
        store
            .persist(Write { hard_state: Some(HardState::default()), ..Write::default() })
            .unwrap();
    }

    #[test]
    fn the_lock_ends_although_another_process_shares_its_file() {
        let path = tempfile::tempdir().unwrap();
        let directory = Directory::lock(path.path()).unwrap();
        let _inherited = directory.sync_counter.lock.0.try_clone().unwrap();
        assert!(matches!(Directory::lock(path.path()), Err(StorageError::InUse)));
        drop(directory);
        assert!(Directory::lock(path.path()).is_ok());
    }

    #[test]
    fn a_write_ahead_file_alone_is_data_unless_it_is_blank() {
        let temporary = tempfile::tempdir().unwrap();
        let path = temporary.path();
        use_once(path);
        fs::remove_file(path.join(DATABASE)).unwrap();
        fs::remove_file(path.join(LOCK_FILE)).unwrap();
        let directory = Directory::lock(path).unwrap();
        assert!(!directory.is_new().unwrap());
        let refusal = directory.read().err().unwrap().to_string();
        assert_eq!(refusal, "`hamsaz.redb` is missing");
        fs::write(path.join(WAL), [0; 4096]).unwrap();
        assert!(Directory::lock(path).unwrap().is_new().unwrap());
    }

    #[test]
    fn a_new_base_gives_back_the_space_of_the_log_and_of_the_last_snapshot() {
        let temporary = tempfile::tempdir().unwrap();
        let path = temporary.path();
        use_once(path);
        let size = || {
            fs::read_dir(path).unwrap().map(|it| it.unwrap().metadata().unwrap().len()).sum::<u64>()
        };
        let (store, Contents { stored, .. }) = Directory::lock(path).unwrap().read().unwrap();
        let mut store = store.claim().unwrap();
        let payload = bytes::Bytes::from(vec![7; 400_000]);
        let entry =
            |index| Entry { index: LogIndex(index), term: Term(1), payload: payload.clone() };
        store
            .persist(Write { entries: (2..=41).map(entry).collect(), ..Write::default() })
            .unwrap();
        assert!(size() > 16 << 20);

        let saved = SavedBytes::in_memory(LogIndex(40), "a snapshot".into());
        let saved = saved.copy_to(stored.folder).unwrap();
        store.persist(Write { base: Some(saved), ..Write::default() }).unwrap();
        drop(store);
        let (store, Contents { stored, .. }) = Directory::lock(path).unwrap().read().unwrap();
        assert_eq!(stored.entries, [entry(41)]);
        assert_eq!(stored.snapshot.read(0..10).unwrap(), "a snapshot");
        let mut store = store.claim().unwrap();
        (0..5).for_each(|_| store.tidy().unwrap());
        assert!(size() < 4 << 20, "{} bytes", size());
        assert_eq!(fs::read_dir(path).unwrap().count(), 4);
    }

    #[cfg(unix)]
    #[test]
    fn the_data_is_for_its_owner_alone() {
        use std::os::unix::fs::PermissionsExt;
        let temporary = tempfile::tempdir().unwrap();
        let path = temporary.path().join("above/data");
        use_once(&path);
        let mode = |name| fs::metadata(path.join(name)).unwrap().permissions().mode() & 0o777;
        assert_eq!(["", DATABASE, WAL].map(mode), [0o700, 0o600, 0o600]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_start_reads_the_disk_and_not_the_cache() {
        // `None` where the system keeps no count.
        let fetched_by = |work: &dyn Fn()| {
            let fetched = || {
                let counts = fs::read_to_string("/proc/thread-self/io").ok()?;
                counts.lines().find_map(|it| it.strip_prefix("read_bytes: ")?.parse::<u64>().ok())
            };
            let before = fetched()?;
            work();
            Some(fetched()? - before)
        };
        let temporary = tempfile::tempdir().unwrap();
        let path = temporary.path();
        use_once(path);
        let read_cold = |name| {
            forget_cached_pages(&File::open(path.join(name)).unwrap()).unwrap();
            fs::read(path.join(name)).unwrap();
        };
        // A file system in memory has no disk to read, and there both counts are 0.
        let wal_bytes = fetched_by(&|| read_cold(WAL));
        let at_start = fetched_by(&|| drop(Directory::lock(path).unwrap().read().unwrap()));
        let database_page = wal_bytes.map(|bytes| bytes.min(4096));
        assert!(at_start >= wal_bytes.zip(database_page).map(|(wal, page)| wal + page));
    }
}
