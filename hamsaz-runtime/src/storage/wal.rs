//! The write-ahead file, which holds the writes that the database does not have yet.
//!
//! A commit of redb rewrites several scattered pages. A write here is one block in a file that
//! never grows, so its sync touches no metadata either. This is a stored format.

use super::StorageError;
use super::error::from_redb;
use crate::format::disk::WalRecord;
use crate::format::encoding::{self, Unusable};
use crate::format::ids::{GroupId, Incarnation};
use crate::protocol::disk::Write;
use redb::{Durability, StorageBackend};

/// Each write starts a block, so that tearing it cannot harm the one before.
pub const BLOCK_BYTES: usize = 4096;

pub struct Wal {
    file: Box<dyn StorageBackend>,
    blocks: usize,
    used_blocks: usize,
    /// Every checksum covers it, so that no caller's arguments can pass for a write.
    salt: [u8; 8],
}

impl Wal {
    pub fn create(
        file: impl StorageBackend,
        blocks: usize,
        incarnation: Incarnation,
    ) -> Result<Self, StorageError> {
        file.set_len((blocks * BLOCK_BYTES) as u64).map_err(from_redb)?;
        // Filling a hole later would cost a sync of the file system's own journal.
        for offset in (0..).step_by(BLOCK_BYTES).take(blocks) {
            file.write(offset, &[0; BLOCK_BYTES]).map_err(from_redb)?;
        }
        file.sync_data().map_err(from_redb)?;
        Self::open(file, blocks, incarnation)
    }

    pub fn open(
        file: impl StorageBackend,
        blocks: usize,
        incarnation: Incarnation,
    ) -> Result<Self, StorageError> {
        if Some(file.len().map_err(from_redb)?) != (blocks as u64).checked_mul(BLOCK_BYTES as u64) {
            return Err(StorageError::damaged("its write-ahead file has the wrong length"));
        }
        Ok(Self { file: Box::new(file), blocks, used_blocks: 0, salt: incarnation.0.to_le_bytes() })
    }

    /// The writes numbered after `last`, in order. Only the newest can be torn, so a gap is damage.
    pub fn writes_after(&self, last: u64) -> Result<Vec<Write>, StorageError> {
        let mut bytes = vec![0; self.blocks * BLOCK_BYTES];
        let mut writes = Vec::new();
        self.file.read(0, &mut bytes).map_err(from_redb)?;
        let starts = (0..bytes.len()).step_by(BLOCK_BYTES);
        for content in starts.filter_map(|start| self.unseal(&bytes[start..])) {
            let (number, write): (u64, _) = encoding::take(content)?;
            if number > last {
                if number - last != writes.len() as u64 + 1 {
                    return Err(StorageError::damaged("its write-ahead file lacks a write"));
                }
                writes.push(from_record(encoding::decode_open(write)?)?);
            }
        }
        Ok(writes)
    }

    fn unseal<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let (length, rest) = bytes.split_first_chunk()?;
        let sealed = rest.get(..u32::from_le_bytes(*length) as usize)?;
        encoding::unseal(&self.salt, sealed).ok()
    }

    /// Adds a write. False if the file is full, and the write must go to the database.
    pub fn append(
        &mut self,
        number: u64,
        write: &Write,
        durability: Durability,
    ) -> Result<bool, StorageError> {
        let mut bytes = encoding::seal_with_length(&self.salt, &(number, to_record(write)));
        let blocks = bytes.len().div_ceil(BLOCK_BYTES);
        if self.used_blocks + blocks > self.blocks {
            return Ok(false);
        }
        // For part of a block, the system would first read the rest.
        bytes.resize(blocks * BLOCK_BYTES, 0);
        self.file.write((self.used_blocks * BLOCK_BYTES) as u64, &bytes).map_err(from_redb)?;
        self.used_blocks += blocks;
        if matches!(durability, Durability::Immediate) {
            self.file.sync_data().map_err(from_redb)?;
        }
        Ok(true)
    }

    /// Starts over. The database must hold every write so far, durably.
    pub fn rewind(&mut self) {
        self.used_blocks = 0;
    }
}

/// A write with a new base never comes here.
fn to_record(write: &Write) -> WalRecord {
    WalRecord {
        hard_state: write.hard_state,
        void_from: write.void_from,
        entries: write.entries.clone(),
        records: write.records.clone(),
        logged: write.logged.clone(),
        peer_incarnations: write.peer_incarnations.clone(),
        group: GroupId::FIRST,
    }
}

fn from_record(record: WalRecord) -> Result<Write, Unusable> {
    let WalRecord { hard_state, void_from, entries, records, logged, peer_incarnations, group } =
        record;
    if group != GroupId::FIRST {
        return Err(Unusable::Foreign(format!(
            "it holds {group}, which takes a later release of hamsaz"
        )));
    }
    Ok(Write { hard_state, base: None, void_from, entries, records, logged, peer_incarnations })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::disk::HardState;
    use crate::format::ids::LogIndex;

    use redb::backends::InMemoryBackend;

    fn append(wal: &mut Wal, number: u64) -> bool {
        let hard_state = Some(HardState { commit: LogIndex(number), ..HardState::default() });
        wal.append(number, &Write { hard_state, ..Write::default() }, Durability::Immediate)
            .unwrap()
    }

    fn numbers_after(wal: &Wal, last: u64) -> Option<Vec<u64>> {
        Some(
            wal.writes_after(last).ok()?.iter().map(|it| it.hard_state.unwrap().commit.0).collect(),
        )
    }

    /// Writes 5 to 7, and write 4 from the time before.
    fn rewound() -> Wal {
        let mut wal = Wal::create(InMemoryBackend::new(), 4, Incarnation(9)).unwrap();
        assert_eq!([1, 2, 3, 4, 5].map(|it| append(&mut wal, it)), [true, true, true, true, false]);
        wal.rewind();
        assert!((5..=7).all(|number| append(&mut wal, number)));
        wal
    }

    #[test]
    fn only_the_newest_write_may_be_missing() {
        assert_eq!(numbers_after(&rewound(), 4), Some(vec![5, 6, 7]));
        assert_eq!(numbers_after(&rewound(), 2), None, "the database has gone back");
        for (block, expected) in [(0, None), (1, None), (2, Some(vec![5, 6]))] {
            let wal = rewound();
            wal.file.write(block * BLOCK_BYTES as u64 + 5, &[0xff]).unwrap();
            assert_eq!(numbers_after(&wal, 4), expected);
        }
    }

    #[test]
    fn the_writes_of_another_directory_are_not_taken() {
        let wal = Wal { salt: [1; 8], ..rewound() };
        assert_eq!(numbers_after(&wal, 4), Some(Vec::new()));
    }

    #[test]
    fn a_field_that_a_later_release_adds_to_a_write_is_skipped() {
        let wal = rewound();
        let hard_state = Some(HardState { commit: LogIndex(8), ..HardState::default() });
        let record = to_record(&Write { hard_state, ..Write::default() });
        let bytes = encoding::seal_with_length(&wal.salt, &(8_u64, record, "a new field"));
        wal.file.write(3 * BLOCK_BYTES as u64, &bytes).unwrap();
        assert_eq!(numbers_after(&wal, 4), Some(vec![5, 6, 7, 8]));
    }
}
