//! Writes a snapshot part by part. It holds one page at a time.

use super::{
    EventsPart, ObjectPart, PartHead, PartKind, PendingPart, SNAPSHOT_MAGIC, SnapshotHeader,
    TimersPart, TypePart,
};
use crate::format::encoding;
use crate::format::ids::ObjectId;
use crate::format::version::SNAPSHOT_VERSIONS;
use crate::object::codec::{Sink, Writer};
use std::mem;

pub(super) const PAGE_BYTES: usize = 1 << 20;

/// Where a snapshot goes. It is told where states lie, whose bytes do not depend on their place.
pub trait Output: Sink {
    /// A state comes next, of which this much is known.
    fn begin_state(&mut self, _first_page_bytes: usize) {}

    fn end_state(&mut self, _: ObjectId, _bytes: u64) {}
}

impl Output for Vec<u8> {}

pub struct SnapshotWriter<O> {
    output: O,
    checksum: crc32fast::Hasher,
    page: Vec<u8>,
    /// How much of the present state is in earlier pages.
    state_bytes: u64,
}

impl<O: Output> SnapshotWriter<O> {
    pub fn new(output: O, header: &SnapshotHeader) -> Self {
        let mut writer = Self::without_header(output);
        writer.add(PartKind::Header, &encoding::encode(header));
        writer
    }

    pub(super) fn without_header(output: O) -> Self {
        let checksum = crc32fast::Hasher::new();
        let mut writer = Self { output, checksum, page: Vec::new(), state_bytes: 0 };
        writer.put(SNAPSHOT_MAGIC);
        writer.put(&encoding::encode(&SNAPSHOT_VERSIONS.newest));
        writer
    }

    pub(super) fn put(&mut self, bytes: &[u8]) {
        self.checksum.update(bytes);
        self.output.write(bytes);
    }

    pub(super) fn add(&mut self, kind: PartKind, body: &[u8]) {
        self.put(&encoding::encode(&PartHead { kind, length: body.len() as u64 }));
        self.put(body);
    }

    pub fn add_type(&mut self, part: &TypePart) {
        self.add(PartKind::Type, &encoding::encode(part));
    }

    pub fn add_timers(&mut self, part: &TimersPart) {
        self.add(PartKind::Timers, &encoding::encode(part));
    }

    pub fn add_events(&mut self, part: &EventsPart) {
        self.add(PartKind::Events, &encoding::encode(part));
    }

    pub fn add_pending(&mut self, part: &PendingPart) {
        self.add(PartKind::Pending, &encoding::encode(part));
    }

    pub fn with_object(mut self, part: &ObjectPart, write_state: impl FnOnce(&mut Writer)) -> Self {
        self.add(PartKind::Object, &encoding::encode(part));
        self.state_bytes = 0;
        let mut writer = Writer::stream(self, write_state);
        if !writer.page.is_empty() {
            writer.end_page();
        }
        writer.output.end_state(part.id, writer.state_bytes);
        writer
    }

    fn end_page(&mut self) {
        let mut page = mem::take(&mut self.page);
        if self.state_bytes == 0 {
            self.output.begin_state(page.len());
        }
        self.add(PartKind::Page, &page);
        self.state_bytes += page.len() as u64;
        page.clear();
        self.page = page;
    }

    pub fn finish(mut self) -> O {
        self.output.write(&self.checksum.finalize().to_le_bytes());
        self.output
    }
}

/// It takes the bytes of the present state.
impl<O: Output> Sink for SnapshotWriter<O> {
    fn write(&mut self, mut bytes: &[u8]) {
        while let Some(rest_of_page) = bytes.split_off(..PAGE_BYTES - self.page.len()) {
            self.page.extend_from_slice(rest_of_page);
            self.end_page();
        }
        self.page.extend_from_slice(bytes);
    }
}
