//! The snapshots that a replica keeps.
//!
//! Each is cut into *segments*, which are files if the replica has a disk. A snapshot shares with the
//! one before it the segments that are equal in both, so an unchanged object is not written again.

mod draft;
mod folder;

pub use draft::Draft;
pub use folder::{SegmentFiles, SnapshotFolder};

use super::committed::ClusterMeta;
use super::members::ConfState;
use super::settings::Settings;
use crate::format::disk::SnapshotBase;
use crate::format::ids::LogIndex;
use crate::format::log::LogMark;
use crate::format::snapshot::Input;
use crate::object::codec::Sink;
use bytes::Bytes;
use folder::Segment;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// The bytes of one snapshot. They stay readable for as long as this value lives, and it is cheap
/// to clone.
#[derive(Clone)]
pub struct SavedBytes {
    pub index: LogIndex,
    /// Each with the offset at which it ends.
    segments: Arc<[(u64, Arc<Segment>)]>,
}

impl SavedBytes {
    fn new(index: LogIndex, segments: Vec<Arc<Segment>>) -> Self {
        let with_ends = segments.into_iter().scan(0, |end, segment| {
            *end += segment.length();
            Some((*end, segment))
        });
        Self { index, segments: with_ends.collect() }
    }

    pub fn in_memory(index: LogIndex, bytes: Bytes) -> Self {
        Self::new(index, vec![Arc::new(Segment::InMemory(bytes))])
    }

    /// Finds a snapshot that a write has named.
    pub fn open(folder: &SnapshotFolder, base: &SnapshotBase) -> io::Result<Self> {
        let segments = base.segments.iter().map(|&it| folder.open(it).map(Arc::new));
        Ok(Self::new(base.index, segments.collect::<io::Result<_>>()?))
    }

    /// Saves the same bytes in another folder.
    pub fn copy_to(&self, folder: SnapshotFolder) -> io::Result<Self> {
        let mut draft = Draft::new(folder, Settings::default().segment_bytes());
        for (_, segment) in self.segments.iter() {
            draft.write(&segment.read(0..segment.length())?);
        }
        draft.finish(self.index)
    }

    /// How a write names it.
    pub fn base(&self) -> SnapshotBase {
        let segments = self.segments.iter().filter_map(|(_, segment)| segment.stored()).collect();
        SnapshotBase { index: self.index, length: self.length(), segments }
    }
}

impl Input for SavedBytes {
    fn length(&self) -> u64 {
        self.segments.last().map_or(0, |&(end, _)| end)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let first = self.segments.partition_point(|&(end, _)| end <= range.start);
        let mut pieces = Vec::new();
        for (end, segment) in &self.segments[first..] {
            let start = end - segment.length();
            if start >= range.end {
                break;
            }
            pieces.push(segment.read(range.start.max(start) - start..range.end.min(*end) - start)?);
        }
        Ok(match &pieces[..] {
            [piece] => piece.clone(),
            pieces => pieces.concat().into(),
        })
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
        self.bytes.length()
    }
}
