//! The files that the segments of snapshots lie in.
//!
//! In the database they would be written on the replica's thread, take several times their size, and
//! leave it that large for good.

use crate::files::{open_file, sync_parent};
use crate::format::disk::SegmentName;
use crate::protocol::saved::SegmentFiles;
use bytes::Bytes;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Weak;

const PREFIX: &str = "hamsaz.snapshot-";

pub struct DirectorySegments {
    pub path: PathBuf,
    /// The directory's lock. A job may outlive its node, and must then leave the directory alone.
    pub lock: Weak<dyn Send + Sync>,
}

fn file_name(SegmentName(number): SegmentName) -> String {
    format!("{PREFIX}{number:016x}")
}

fn damaged(name: SegmentName, why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("`{}` {why}", file_name(name)))
}

impl DirectorySegments {
    fn path_of(&self, name: SegmentName) -> PathBuf {
        self.path.join(file_name(name))
    }

    fn open(&self, name: SegmentName) -> io::Result<File> {
        File::open(self.path_of(name)).map_err(|why| match why.kind() {
            io::ErrorKind::NotFound => damaged(name, "is missing"),
            _ => why,
        })
    }
}

impl SegmentFiles for DirectorySegments {
    fn create(&self, bytes: &[u8]) -> io::Result<SegmentName> {
        if self.lock.strong_count() == 0 {
            return Err(io::Error::other("the node has stopped"));
        }
        let name = SegmentName(getrandom::u64().map_err(io::Error::other)?);
        open_file(&self.path_of(name))?.write_all(bytes).inspect_err(|_| self.remove(name))?;
        Ok(name)
    }

    fn sync(&self, name: SegmentName) -> io::Result<()> {
        File::options().write(true).open(self.path_of(name))?.sync_all()
    }

    fn sync_names(&self) -> io::Result<()> {
        sync_parent(&self.path.join(PREFIX))
    }

    fn read(&self, name: SegmentName, range: Range<u64>) -> io::Result<Bytes> {
        let mut file = self.open(name)?;
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.seek(SeekFrom::Start(range.start))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }

    fn check(&self, name: SegmentName, length: u64) -> io::Result<()> {
        if self.open(name)?.metadata()?.len() != length {
            return Err(damaged(name, "has the wrong length"));
        }
        Ok(())
    }

    fn list(&self) -> Vec<SegmentName> {
        let name_of = |entry: fs::DirEntry| {
            let number = u64::from_str_radix(entry.file_name().to_str()?.strip_prefix(PREFIX)?, 16);
            number.ok().map(SegmentName)
        };
        fs::read_dir(&self.path).into_iter().flatten().flatten().filter_map(name_of).collect()
    }

    fn remove(&self, name: SegmentName) {
        let _ = fs::remove_file(self.path_of(name));
    }
}
