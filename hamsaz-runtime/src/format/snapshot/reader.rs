//! Reads a snapshot without holding it. States are left where they are until they are decoded.

use super::{PartHead, PartKind, SNAPSHOT_MAGIC, SnapshotContents, Supplements, v1};
use crate::format::encoding::{self, CHECKSUM_BYTES, Malformed, Unusable};
use crate::format::extension::{Extension, unsupported};
use crate::format::version::SNAPSHOT_VERSIONS;
use crate::object::codec::{DecodeError, StateBytes};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use std::io;
use std::ops::Range;

/// How much is read at once, so that small parts do not cost a read each.
const WINDOW_BYTES: u64 = 64 << 10;
/// Neither a version nor the head of a part is longer.
const HEAD_BYTES_LIMIT: u64 = 15;

/// The bytes of a snapshot, wherever they are.
pub trait Input {
    fn length(&self) -> u64;

    /// The range must lie within the snapshot.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl<B: AsRef<[u8]>> Input for B {
    fn length(&self) -> u64 {
        self.as_ref().len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        Ok(Bytes::copy_from_slice(&self.as_ref()[range.start as usize..range.end as usize]))
    }
}

/// Where the pages of one state lie in a snapshot.
pub type Pages = Vec<Range<u64>>;

pub struct SnapshotReader<'a> {
    input: &'a dyn Input,
    window_start: u64,
    window: Bytes,
}

impl<'a> SnapshotReader<'a> {
    pub fn new(input: &'a dyn Input) -> Self {
        Self { input, window_start: 0, window: Bytes::new() }
    }

    /// The range must lie within the snapshot.
    fn get(&mut self, Range { start, end }: Range<u64>) -> Result<Bytes, Malformed> {
        if start < self.window_start || end > self.window_start + self.window.len() as u64 {
            let window_end = end.max(start + WINDOW_BYTES).min(self.input.length());
            let window = self.input.read(start..window_end);
            self.window = window.map_err(|why| Malformed(why.to_string()))?;
            self.window_start = start;
        }
        let [start, end] = [start, end].map(|it| (it - self.window_start) as usize);
        Ok(self.window.slice(start..end))
    }

    /// Decodes a short value at the front of `rest`, and moves past it.
    fn take<V: DeserializeOwned>(&mut self, rest: &mut Range<u64>) -> Result<V, Malformed> {
        let bytes = self.get(rest.start..rest.end.min(rest.start + HEAD_BYTES_LIMIT))?;
        let (value, after) = encoding::take(&bytes)?;
        rest.start += (bytes.len() - after.len()) as u64;
        Ok(value)
    }

    /// Gives the kind of the part at the front of `rest` and the place of its body, and moves past it.
    fn take_part(&mut self, rest: &mut Range<u64>) -> Result<(PartKind, Range<u64>), Malformed> {
        let PartHead { kind, length } = self.take(rest)?;
        if length > rest.end - rest.start {
            return Err(Malformed("a part of a snapshot is cut short".into()));
        }
        let body = rest.start..rest.start + length;
        rest.start = body.end;
        Ok((kind, body))
    }

    fn decode<V: DeserializeOwned>(&mut self, body: Range<u64>) -> Result<V, Malformed> {
        encoding::decode_open(&self.get(body)?)
    }

    /// Checks the magic line and the checksum, and gives what lies between them.
    fn unseal(&mut self) -> Result<Range<u64>, Malformed> {
        let start = SNAPSHOT_MAGIC.len() as u64;
        let length = self.input.length();
        if self.get(0..start.min(length))? != SNAPSHOT_MAGIC {
            return Err(Malformed("it does not begin as a snapshot does".into()));
        }
        let end = start.max(length - CHECKSUM_BYTES as u64);
        let mut checksum = crc32fast::Hasher::new();
        for at in (0..end).step_by(WINDOW_BYTES as usize) {
            checksum.update(&self.get(at..end.min(at + WINDOW_BYTES))?);
        }
        if self.get(end..length)? != checksum.finalize().to_le_bytes()[..] {
            return Err(Malformed("a checksum does not match".into()));
        }
        Ok(start..end)
    }

    /// Checks all the bytes, and reads what needs no code.
    pub fn contents(&mut self) -> Result<SnapshotContents, Unusable> {
        let mut rest = self.unseal()?;
        let version = self.take(&mut rest)?;
        SNAPSHOT_VERSIONS.check(version)?;
        let contents = if version == 1 {
            v1::read(&self.get(rest.clone())?, rest.start)?
        } else {
            self.read_parts(rest)?
        };
        contents.check_supported()?;
        Ok(contents)
    }

    fn read_parts(&mut self, mut rest: Range<u64>) -> Result<SnapshotContents, Unusable> {
        let out_of_order = || Malformed("the parts of a snapshot are out of order".into());
        let (PartKind::Header, body) = self.take_part(&mut rest)? else {
            return Err(out_of_order().into());
        };
        let mut contents = SnapshotContents {
            header: self.decode(body)?,
            types: Vec::new(),
            objects: Vec::new(),
            supplements: Supplements::default(),
        };
        while !rest.is_empty() {
            let (kind, body) = self.take_part(&mut rest)?;
            match kind {
                PartKind::Header => return Err(out_of_order().into()),
                PartKind::Type => contents.types.push(self.decode(body)?),
                PartKind::Object => contents.objects.push((self.decode(body)?, Pages::new())),
                PartKind::Page => {
                    let (_, pages) = contents.objects.last_mut().ok_or_else(out_of_order)?;
                    pages.push(body);
                }
                PartKind::Timers => contents.supplements.timers.push(self.decode(body)?),
                PartKind::Events => contents.supplements.events.push(self.decode(body)?),
                PartKind::Pending => contents.supplements.pending.push(self.decode(body)?),
                PartKind::Extension => Extension::skip_all(&self.get(body)?)?,
                PartKind::Unknown => return Err(unsupported("a new kind of part")),
            }
        }
        Ok(contents)
    }

    /// Decodes the state in pages that [`Self::contents`] has named.
    pub fn state<V>(
        &mut self,
        pages: &Pages,
        decode: impl FnOnce(StateBytes<'_>) -> Result<V, DecodeError>,
    ) -> Result<V, Malformed> {
        let mut failure = None;
        let decoded = if let [page] = &pages[..] {
            decode(StateBytes::Whole(&self.get(page.clone())?))
        } else {
            let read =
                |page: &Range<u64>| self.get(page.clone()).map_err(|why| failure = Some(why)).ok();
            decode(StateBytes::Paged(&mut pages.iter().map_while(read).fuse()))
        };
        failure.map_or_else(|| decoded.map_err(|why| Malformed(why.to_string())), Err)
    }
}
