//! Where the segments of snapshots lie, and for how long.

use crate::format::disk::{SegmentName, StoredSegment};
use bytes::Bytes;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use xxhash_rust::xxh3::xxh3_64;

/// What a disk does for segments. Any thread may use it.
pub trait SegmentFiles: Send + Sync {
    /// Writes a file under a name that none has had. It is not durable yet.
    fn create(&self, bytes: &[u8]) -> io::Result<SegmentName>;

    fn sync(&self, name: SegmentName) -> io::Result<()>;

    /// Makes it durable that the files exist.
    fn sync_names(&self) -> io::Result<()>;

    fn read(&self, name: SegmentName, range: Range<u64>) -> io::Result<Bytes>;

    /// Fails unless the file is there with this length.
    fn check(&self, name: SegmentName, length: u64) -> io::Result<()>;

    fn list(&self) -> Vec<SegmentName>;

    /// If that fails, the next start does it.
    fn remove(&self, name: SegmentName);
}

pub struct OnDisk {
    files: Arc<dyn SegmentFiles>,
    /// The files that no snapshot has any longer. Only the store removes them, as it alone knows
    /// whether the node is merely stopping.
    unused: Mutex<Vec<SegmentName>>,
}

impl OnDisk {
    fn unused(&self) -> MutexGuard<'_, Vec<SegmentName>> {
        self.unused.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Where a replica's snapshots go. By default that is its memory.
#[derive(Clone, Default)]
pub struct SnapshotFolder(Option<Arc<OnDisk>>);

impl SnapshotFolder {
    pub fn of(files: Arc<dyn SegmentFiles>) -> Self {
        Self(Some(Arc::new(OnDisk { files, unused: Mutex::default() })))
    }

    pub(super) fn create(&self, bytes: &[u8]) -> io::Result<Segment> {
        let Some(disk) = &self.0 else {
            return Ok(Segment::InMemory(Bytes::copy_from_slice(bytes)));
        };
        let name = disk.files.create(bytes)?;
        let stored = StoredSegment { name, length: bytes.len() as u64, hash: xxh3_64(bytes) };
        Ok(Segment::InFile(stored, disk.clone()))
    }

    pub(super) fn open(&self, stored: StoredSegment) -> io::Result<Segment> {
        let disk = self.0.clone().ok_or(io::ErrorKind::NotFound)?;
        disk.files.check(stored.name, stored.length)?;
        Ok(Segment::InFile(stored, disk))
    }

    pub(super) fn sync_names(&self) -> io::Result<()> {
        self.0.as_ref().map_or(Ok(()), |disk| disk.files.sync_names())
    }

    /// Removes up to this many files that no snapshot has. The caller must hold the one in force.
    pub fn remove_unused(&self, count: usize) {
        let Some(disk) = &self.0 else { return };
        for name in std::iter::from_fn(|| disk.unused().pop()).take(count) {
            disk.files.remove(name);
        }
    }

    /// Removes what an earlier run has left behind. No snapshot may be in the making.
    pub fn remove_all_but(&self, kept: &[StoredSegment]) {
        let Some(disk) = &self.0 else { return };
        let kept = std::collections::BTreeSet::from_iter(kept.iter().map(|it| it.name));
        for name in disk.files.list().into_iter().filter(|name| !kept.contains(name)) {
            disk.files.remove(name);
        }
    }
}

/// Some consecutive bytes of one or more snapshots. They never change.
pub enum Segment {
    InMemory(Bytes),
    InFile(StoredSegment, Arc<OnDisk>),
}

impl Segment {
    pub fn length(&self) -> u64 {
        match self {
            Self::InMemory(bytes) => bytes.len() as u64,
            Self::InFile(stored, _) => stored.length,
        }
    }

    pub fn stored(&self) -> Option<StoredSegment> {
        match self {
            Self::InMemory(_) => None,
            Self::InFile(stored, _) => Some(*stored),
        }
    }

    /// The range must lie within the segment.
    pub fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        match self {
            Self::InMemory(bytes) => Ok(bytes.slice(range.start as usize..range.end as usize)),
            Self::InFile(stored, disk) => disk.files.read(stored.name, range),
        }
    }

    pub fn sync(&self) -> io::Result<()> {
        match self {
            Self::InMemory(_) => Ok(()),
            Self::InFile(stored, disk) => disk.files.sync(stored.name),
        }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        if let Self::InFile(stored, disk) = self {
            disk.unused().push(stored.name);
        }
    }
}
