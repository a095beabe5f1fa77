//! A disk in memory that loses and tears whatever was not synced when its power fails.

use crate::format::disk::SegmentName;
use crate::protocol::disk::Storage;
use crate::protocol::saved::SegmentFiles;
use crate::storage::{Files, Store};
use bytes::Bytes;
use redb::{BackendError, StorageBackend};
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const PAGE_BYTES: usize = 4096;
const SECTOR_BYTES: usize = 512;

type Page = Box<[u8; PAGE_BYTES]>;

#[derive(Debug, Default)]
struct Platter {
    length: u64,
    synced_length: u64,
    /// A page that is in neither map is all zeros.
    synced: BTreeMap<u64, Page>,
    unsynced: BTreeMap<u64, Page>,
    /// How many more syncs succeed, if the power is to fail.
    syncs_left: Option<u32>,
    off: bool,
}

#[derive(Clone, Debug, Default)]
pub struct File(Arc<Mutex<Platter>>);

/// The files of one store, on one power supply.
#[derive(Default)]
pub struct SimDisk([File; 2], Arc<Segments>);

#[derive(Default)]
struct Segments(Mutex<Folder>);

#[derive(Clone, Default)]
struct Folder {
    files: BTreeMap<SegmentName, SegmentFile>,
    created: u64,
}

/// It outlasts a power failure only if both syncs were made.
#[derive(Clone)]
struct SegmentFile {
    bytes: Bytes,
    is_synced: bool,
    is_name_synced: bool,
}

impl Segments {
    fn folder(&self) -> MutexGuard<'_, Folder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_file<R>(
        &self,
        name: SegmentName,
        work: impl FnOnce(&mut SegmentFile) -> R,
    ) -> io::Result<R> {
        let missing = || io::Error::other("a segment of its snapshot is missing");
        self.folder().files.get_mut(&name).map(work).ok_or_else(missing)
    }
}

impl SegmentFiles for Segments {
    fn create(&self, bytes: &[u8]) -> io::Result<SegmentName> {
        let mut folder = self.folder();
        folder.created += 1;
        let name = SegmentName(folder.created);
        let bytes = Bytes::copy_from_slice(bytes);
        folder.files.insert(name, SegmentFile { bytes, is_synced: false, is_name_synced: false });
        Ok(name)
    }

    fn sync(&self, name: SegmentName) -> io::Result<()> {
        self.with_file(name, |file| file.is_synced = true)
    }

    fn sync_names(&self) -> io::Result<()> {
        self.folder().files.values_mut().for_each(|file| file.is_name_synced = true);
        Ok(())
    }

    fn read(&self, name: SegmentName, range: Range<u64>) -> io::Result<Bytes> {
        self.with_file(name, |file| file.bytes.slice(range.start as usize..range.end as usize))
    }

    fn check(&self, name: SegmentName, _: u64) -> io::Result<()> {
        self.with_file(name, |_| ())
    }

    fn list(&self) -> Vec<SegmentName> {
        self.folder().files.keys().copied().collect()
    }

    fn remove(&self, name: SegmentName) {
        self.folder().files.remove(&name);
    }
}

/// A store that never syncs, for [`Bug::NoSyncBeforeReply`](crate::sim::Bug::NoSyncBeforeReply).
pub struct Unsynced(pub Store);

impl Storage for Unsynced {
    fn persist(&mut self, write: crate::protocol::disk::Write) -> io::Result<()> {
        self.0.commit(write, redb::Durability::None).map_err(io::Error::other)
    }
}

fn no_power() -> BackendError {
    io::Error::other("the power is off").into()
}

/// The pieces of a range: each a page, an offset in it, and the piece's own place in the range.
fn pieces(offset: u64, length: usize) -> impl Iterator<Item = (u64, usize, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let within = (at % PAGE_BYTES as u64) as usize;
        let piece = done..length.min(done + PAGE_BYTES - within);
        done = piece.end;
        (!piece.is_empty()).then_some((at / PAGE_BYTES as u64, within, piece))
    })
}

impl SimDisk {
    pub fn files(&self) -> Files<File> {
        let [database, wal] = self.0.clone();
        Files { database, wal, segments: self.1.clone() }
    }

    /// A second disk with all that is synced on this one.
    pub fn copy(&self) -> Self {
        let copy_file = |file: &File| {
            let platter = file.platter();
            let length = platter.synced_length;
            let copy = Platter {
                length,
                synced_length: length,
                synced: platter.synced.clone(),
                ..Platter::default()
            };
            File(Arc::new(Mutex::new(copy)))
        };
        Self(
            self.0.each_ref().map(copy_file),
            Arc::new(Segments(Mutex::new(self.1.folder().clone()))),
        )
    }

    pub fn fail_at_next_sync(&self, fails: bool) {
        self.fail_after_syncs(fails.then_some(0));
    }

    /// Each file counts its own syncs.
    pub fn fail_after_syncs(&self, syncs: Option<u32>) {
        self.0.iter().for_each(|file| file.platter().syncs_left = syncs);
    }

    /// A disk with a database and a write-ahead file that are synced.
    #[cfg(test)]
    pub fn holding(files: &[Vec<u8>; 2]) -> Self {
        let disk = Self::default();
        for (file, bytes) in disk.0.iter().zip(files) {
            file.set_len(bytes.len() as u64).unwrap();
            file.write(0, bytes).unwrap();
            file.sync_data().unwrap();
        }
        disk
    }

    pub fn is_off(&self) -> bool {
        self.0.iter().any(|file| file.platter().off)
    }

    /// Cuts the power. Each unsynced sector stays with a chance of `kept_percent`.
    pub fn power_off(&self, seed: u64, kept_percent: u64) {
        (0..).zip(&self.0).for_each(|(nth, file)| file.power_off(seed ^ nth, kept_percent));
        self.1.folder().files.retain(|_, file| file.is_synced && file.is_name_synced);
    }

    pub fn power_on(&self) {
        self.0.iter().for_each(|file| file.platter().off = false);
    }
}

impl File {
    fn platter(&self) -> MutexGuard<'_, Platter> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn powered(&self) -> Result<MutexGuard<'_, Platter>, BackendError> {
        Some(self.platter()).filter(|platter| !platter.off).ok_or_else(no_power)
    }

    fn power_off(&self, seed: u64, kept_percent: u64) {
        let platter = &mut *self.platter();
        // By place rather than by turn, so that the order of redb's writes makes no difference.
        let kept = |place: u64| xxh3_64_with_seed(&place.to_le_bytes(), seed) % 100 < kept_percent;
        for (number, page) in std::mem::take(&mut platter.unsynced) {
            let old = platter.synced.entry(number).or_insert_with(|| Box::new([0; PAGE_BYTES]));
            let sectors = old.chunks_mut(SECTOR_BYTES).zip(page.chunks(SECTOR_BYTES));
            for (place, (old, new)) in (number * PAGE_BYTES as u64..).zip(sectors) {
                if kept(place) {
                    old.copy_from_slice(new);
                }
            }
        }
        if !kept(u64::MAX) {
            platter.length = platter.synced_length;
        }
        platter.settle();
        platter.off = true;
        platter.syncs_left = None;
    }
}

impl Platter {
    fn settle(&mut self) {
        self.synced.extend(std::mem::take(&mut self.unsynced));
        self.synced.split_off(&self.length.div_ceil(PAGE_BYTES as u64));
        self.synced_length = self.length;
    }

    fn check_range(&self, offset: u64, length: usize) -> Result<(), BackendError> {
        if offset + length as u64 <= self.length {
            return Ok(());
        }
        Err(io::Error::from(io::ErrorKind::UnexpectedEof).into())
    }
}

impl StorageBackend for File {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.powered()?.length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let platter = self.powered()?;
        platter.check_range(offset, out.len())?;
        for (number, within, piece) in pieces(offset, out.len()) {
            match platter.unsynced.get(&number).or_else(|| platter.synced.get(&number)) {
                Some(page) => out[piece.clone()].copy_from_slice(&page[within..][..piece.len()]),
                None => out[piece].fill(0),
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.powered()?.length = length;
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let mut platter = self.powered()?;
        if platter.syncs_left == Some(0) {
            platter.off = true;
            return Err(no_power());
        }
        platter.syncs_left = platter.syncs_left.map(|left| left - 1);
        platter.settle();
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let platter = &mut *self.powered()?;
        platter.check_range(offset, data.len())?;
        for (number, within, piece) in pieces(offset, data.len()) {
            let old = || {
                platter.synced.get(&number).cloned().unwrap_or_else(|| Box::new([0; PAGE_BYTES]))
            };
            let page = platter.unsynced.entry(number).or_insert_with(old);
            page[within..][..piece.len()].copy_from_slice(&data[piece]);
        }
        Ok(())
    }
}
