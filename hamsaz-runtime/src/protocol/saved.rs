//! The snapshots that a replica keeps. Their bytes lie outside its memory if it has a disk.

use super::committed::ClusterMeta;
use super::members::ConfState;
use crate::format::disk::SnapshotBase;
use crate::format::ids::LogIndex;
use crate::format::log::LogMark;
use bytes::Bytes;
use std::io;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// The bytes of one snapshot. They never change, and stay readable for as long as this value lives.
pub trait SnapshotFile: Send + Sync {
    /// The range must lie within the snapshot.
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes>;
}

impl SnapshotFile for Bytes {
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        Ok(self.slice(offset as usize..offset as usize + length))
    }
}

/// Where a replica's snapshots go. Any thread may use it.
pub trait SnapshotFolder: Send + Sync {
    /// Keeps the bytes durably. They count only once a round's write has made them the base.
    fn save(&self, base: SnapshotBase, bytes: Bytes) -> io::Result<Arc<dyn SnapshotFile>>;

    /// Gives up a snapshot that is not the base. If that fails, the next start does it.
    fn remove(&self, base: SnapshotBase);
}

/// The folder of a replica without a disk.
pub struct InMemory;

impl SnapshotFolder for InMemory {
    fn save(&self, _: SnapshotBase, bytes: Bytes) -> io::Result<Arc<dyn SnapshotFile>> {
        Ok(Arc::new(bytes))
    }

    fn remove(&self, _: SnapshotBase) {}
}

/// A snapshot's name and its bytes. It is cheap to clone.
#[derive(Clone)]
pub struct SavedBytes {
    pub base: SnapshotBase,
    pub file: Arc<dyn SnapshotFile>,
}

impl SavedBytes {
    pub fn save(folder: &dyn SnapshotFolder, index: LogIndex, bytes: Bytes) -> io::Result<Self> {
        let base = SnapshotBase { index, length: bytes.len() as u64, hash: Some(xxh3_64(&bytes)) };
        Ok(Self { base, file: folder.save(base, bytes)? })
    }

    pub fn read_all(&self) -> io::Result<Bytes> {
        self.file.read(0, self.base.length.try_into().map_err(io::Error::other)?)
    }
}

/// A saved snapshot, with what Raft must know of it.
#[derive(Clone)]
pub struct SavedSnapshot {
    pub mark: LogMark,
    pub conf_state: ConfState,
    pub bytes: SavedBytes,
}

impl SavedSnapshot {
    /// `meta` is what the bytes hold.
    pub fn new(meta: &ClusterMeta, bytes: SavedBytes) -> Self {
        Self { mark: meta.mark(), conf_state: meta.members.conf_state(), bytes }
    }

    pub fn index(&self) -> LogIndex {
        self.mark.index
    }

    pub fn length(&self) -> u64 {
        self.bytes.base.length
    }
}
