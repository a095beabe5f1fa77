//! A file that keeps its changes in memory until they are released.
//!
//! redb writes as soon as it opens a file, and only then can a node see whether the data is its
//! own. This lets a node that refuses a directory leave every byte of it as it was.

use redb::{BackendError, StorageBackend};
use std::io;
use std::ops::Bound;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Debug)]
enum FileChange {
    Write(u64, Vec<u8>),
    Resize(u64),
    Sync,
}

#[derive(Debug)]
struct Backlog {
    changes: Vec<FileChange>,
    length: u64,
}

#[derive(Clone, Debug)]
pub struct WriteOverlay {
    file: Arc<dyn StorageBackend>,
    /// `None` once released.
    backlog: Arc<Mutex<Option<Backlog>>>,
}

type Done<T = ()> = Result<T, BackendError>;

impl WriteOverlay {
    pub fn new(file: impl StorageBackend) -> Done<Self> {
        let backlog = Backlog { changes: Vec::new(), length: file.len()? };
        Ok(Self { file: Arc::new(file), backlog: Arc::new(Mutex::new(Some(backlog))) })
    }

    /// A file that holds nothing back.
    pub fn released(file: impl StorageBackend) -> Self {
        Self { file: Arc::new(file), backlog: Arc::default() }
    }

    /// Makes the changes in their order, syncs included, so a crash midway is one that redb expects.
    pub fn release(&self) -> Done {
        let mut backlog = self.backlog();
        for change in backlog.iter().flat_map(|it| &it.changes) {
            match change {
                FileChange::Write(offset, bytes) => self.file.write(*offset, bytes)?,
                FileChange::Resize(length) => self.file.set_len(*length)?,
                FileChange::Sync => self.file.sync_data()?,
            }
        }
        *backlog = None;
        Ok(())
    }

    fn backlog(&self) -> MutexGuard<'_, Option<Backlog>> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// True if the change is held back. If not, the caller must make it.
    fn holds(&self, change: impl FnOnce() -> FileChange) -> bool {
        let mut backlog = self.backlog();
        let Some(Backlog { changes, length }) = backlog.as_mut() else { return false };
        let change = change();
        *length = match change {
            FileChange::Write(offset, ref bytes) => (offset + bytes.len() as u64).max(*length),
            FileChange::Resize(resized) => resized,
            FileChange::Sync => *length,
        };
        changes.push(change);
        true
    }
}

macro_rules! forward_locks {
    ($($name:ident -> $answer:ty),*) => {$(
        fn $name(&self, start: Bound<u64>, end: Bound<u64>) -> Done<$answer> {
            self.file.$name(start, end)
        }
    )*};
}

impl StorageBackend for WriteOverlay {
    fn len(&self) -> Done<u64> {
        self.backlog().as_ref().map_or_else(|| self.file.len(), |it| Ok(it.length))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Done {
        let backlog = self.backlog();
        let Some(Backlog { changes, length }) = backlog.as_ref() else {
            drop(backlog);
            return self.file.read(offset, out);
        };
        let wanted = out.len() as u64;
        if offset.saturating_add(wanted) > *length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let place = |position: u64| position.saturating_sub(offset).min(wanted) as usize;
        let (stored, beyond) = out.split_at_mut(place(self.file.len()?));
        if !stored.is_empty() {
            self.file.read(offset, stored)?;
        }
        beyond.fill(0);
        for change in changes {
            match *change {
                FileChange::Write(start, ref bytes) => {
                    let part = &mut out[place(start)..place(start + bytes.len() as u64)];
                    if !part.is_empty() {
                        let skipped = offset.saturating_sub(start) as usize;
                        part.copy_from_slice(&bytes[skipped..][..part.len()]);
                    }
                }
                FileChange::Resize(length) => out[place(length)..].fill(0),
                FileChange::Sync => {}
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Done {
        if self.holds(|| FileChange::Resize(length)) { Ok(()) } else { self.file.set_len(length) }
    }

    fn sync_data(&self) -> Done {
        if self.holds(|| FileChange::Sync) { Ok(()) } else { self.file.sync_data() }
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Done {
        let is_held = self.holds(|| FileChange::Write(offset, bytes.to_vec()));
        if is_held { Ok(()) } else { self.file.write(offset, bytes) }
    }

    fn close(&self) -> Done {
        self.file.close()
    }

    forward_locks! {
        try_lock_range -> bool, try_lock_shared_range -> bool, query_lock_range -> bool,
        lock_range -> (), lock_shared_range -> (), unlock_range -> ()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use redb::backends::InMemoryBackend;

    fn filled() -> InMemoryBackend {
        let file = InMemoryBackend::new();
        file.set_len(40).unwrap();
        file.write(0, &[9; 40]).unwrap();
        file
    }

    fn from(offset: u64, file: &dyn StorageBackend) -> Vec<u8> {
        let mut bytes = vec![1; (file.len().unwrap() - offset) as usize];
        file.read(offset, &mut bytes).unwrap();
        bytes
    }

    #[test]
    fn it_reads_like_a_file_and_changes_none_until_it_is_released() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let held = WriteOverlay::new(filled()).unwrap();
            let plain = filled();
            for fill in 0..20 {
                let length = plain.len().unwrap();
                let offset = rng.u64(..=length);
                let resized = rng.bool().then(|| rng.u64(..80));
                let bytes = vec![fill; rng.usize(..=(length - offset) as usize)];
                for file in [&held as &dyn StorageBackend, &plain] {
                    file.write(offset, &bytes).unwrap();
                    resized.into_iter().for_each(|length| file.set_len(length).unwrap());
                }
                let offset = rng.u64(..=plain.len().unwrap());
                assert_eq!(from(offset, &held), from(offset, &plain), "seed {seed}");
            }
            assert_eq!(from(0, &*held.file), [9; 40]);
            held.release().unwrap();
            assert_eq!(from(0, &*held.file), from(0, &plain));
        }
    }
}
