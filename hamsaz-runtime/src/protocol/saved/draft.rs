//! Saves a snapshot as its bytes come. It holds one segment at a time.

use super::SavedBytes;
use super::folder::{Segment, SnapshotFolder};
use crate::format::ids::{LogIndex, ObjectId};
use crate::format::snapshot::Output;
use crate::object::codec::Sink;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// A state that fills this part of a segment shares none with another. Smaller ones are grouped to
/// about that size.
const GROUPS_IN_A_SEGMENT: usize = 4;

/// If it is dropped, its files go.
pub struct Draft {
    folder: SnapshotFolder,
    segment_bytes: usize,
    /// Whether each segment is synced as it is written.
    syncs_at_once: bool,
    /// The segments of the snapshot before, by their hashes.
    earlier: BTreeMap<u64, Arc<Segment>>,
    segments: Vec<Arc<Segment>>,
    unsynced: Vec<Arc<Segment>>,
    buffer: Vec<u8>,
    length: u64,
    failure: Option<io::Error>,
}

impl Draft {
    /// A draft that waits for no sync before [`Self::finish`], so that a round can write to it.
    pub fn new(folder: SnapshotFolder, segment_bytes: usize) -> Self {
        Self {
            folder,
            segment_bytes,
            syncs_at_once: false,
            earlier: BTreeMap::new(),
            segments: Vec::new(),
            unsynced: Vec::new(),
            buffer: Vec::new(),
            length: 0,
            failure: None,
        }
    }

    /// Has it share segments with `earlier`. It then syncs each new one at once, so that the sync of a
    /// round never waits behind a whole snapshot.
    pub fn following(self, earlier: &SavedBytes) -> Self {
        let by_hash = |(_, it): &(u64, Arc<Segment>)| Some((it.stored()?.hash, it.clone()));
        let earlier = earlier.segments.iter().filter_map(by_hash).collect();
        Self { earlier, syncs_at_once: true, ..self }
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    fn end_segment(&mut self) {
        if !self.buffer.is_empty() && !self.has_failed() {
            match self.save_buffer() {
                Ok(segment) => self.segments.push(segment),
                Err(why) => self.failure = Some(why),
            }
        }
        self.buffer.clear();
    }

    fn save_buffer(&mut self) -> io::Result<Arc<Segment>> {
        // The bytes are compared too, since hashes can collide and files can be damaged.
        if let Some(earlier) = self.earlier.remove(&xxh3_64(&self.buffer))
            && earlier.read(0..earlier.length()).is_ok_and(|bytes| bytes == self.buffer)
        {
            return Ok(earlier);
        }
        let segment = Arc::new(self.folder.create(&self.buffer)?);
        if self.syncs_at_once {
            segment.sync()?;
        } else {
            self.unsynced.push(segment.clone());
        }
        Ok(segment)
    }

    fn group_bytes(&self) -> u64 {
        self.segment_bytes.div_ceil(GROUPS_IN_A_SEGMENT) as u64
    }

    /// Makes it durable. It counts only once a round's write has made it the base.
    pub fn finish(mut self, index: LogIndex) -> io::Result<SavedBytes> {
        self.end_segment();
        self.failure.map_or(Ok(()), Err)?;
        self.unsynced.iter().try_for_each(|segment| segment.sync())?;
        self.folder.sync_names()?;
        Ok(SavedBytes::new(index, self.segments))
    }
}

impl Sink for Draft {
    fn write(&mut self, mut bytes: &[u8]) {
        self.length += bytes.len() as u64;
        while let Some(rest_of_segment) = bytes.split_off(..self.segment_bytes - self.buffer.len())
        {
            self.buffer.extend_from_slice(rest_of_segment);
            self.end_segment();
        }
        self.buffer.extend_from_slice(bytes);
    }
}

/// Whether a segment ends at an object depends on that object alone. So one that grows or shrinks
/// moves no other boundary.
impl Output for Draft {
    fn begin_state(&mut self, first_page_bytes: usize) {
        if first_page_bytes as u64 >= self.group_bytes() {
            self.end_segment();
        }
    }

    fn end_state(&mut self, object: ObjectId, bytes: u64) {
        if xxh3_64(&object.0.to_le_bytes()) % self.group_bytes() < bytes {
            self.end_segment();
        }
    }
}
