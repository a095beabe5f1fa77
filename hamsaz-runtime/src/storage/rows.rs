//! The tables, their keys, and the checksum on each row. This is a stored format.

use super::StorageError;
use super::error::from_redb;
use crate::format::encoding::{self, Malformed};
use crate::format::ids::{LogIndex, ReplicaId, Seq};
use redb::{ReadableTable, Table, TableDefinition};

pub type RawKey = (u8, u64, u64);

pub type TableName = TableDefinition<'static, RawKey, &'static [u8]>;

/// What belongs to the node: its `OWNER` and its `WRITES`. In format 1 it held all rows.
pub const NODE_TABLE: TableName = TableDefinition::new("hamsaz");
/// The other rows. Each Raft group has one such table, so that a small write touches few pages.
pub const GROUP_TABLE: TableName = TableDefinition::new("group 0");

/// As many rows as one round can go through without holding calls up.
const PORTION_ROWS: usize = 2048;
const PORTION_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub struct RowKey(RawKey);

// The rows that change in every commit sort last, next to the end of the log.
impl RowKey {
    /// Only format 1 wrote these.
    const PIECES: u8 = 1;
    const ENTRIES: u8 = 2;
    const RECORDS: u8 = 3;
    pub const FIRST: Self = Self((0, 0, 0));
    pub const LAST: Self = Self((u8::MAX, u64::MAX, u64::MAX));
    pub const OWNER: Self = Self((0, 0, 0));
    pub const BASE: Self = Self((0, 1, 0));
    pub const PEER_INCARNATIONS: Self = Self((0, 2, 0));
    pub const HARD_STATE: Self = Self((4, 0, 0));
    pub const WRITES: Self = Self((4, 1, 0));

    pub fn piece(snapshot: LogIndex, offset: u64) -> Self {
        Self((Self::PIECES, snapshot.0, offset))
    }

    pub fn entry(index: LogIndex) -> Self {
        Self((Self::ENTRIES, index.0, 0))
    }

    pub fn record(origin: ReplicaId, seq: Seq) -> Self {
        Self((Self::RECORDS, origin.0, seq.0))
    }
}

pub struct Rows<T>(pub T);

impl Rows<Table<'_, RawKey, &[u8]>> {
    pub fn put(&mut self, key: RowKey, content: Vec<u8>) -> Result<(), StorageError> {
        let sealed = encoding::seal(&encoding::encode(&key.0), content);
        self.0.insert(key.0, sealed.as_slice()).map(drop).map_err(from_redb)
    }

    pub fn delete(&mut self, first: RowKey, last: RowKey) -> Result<(), StorageError> {
        self.0.retain_in(first.0..=last.0, |_, _| false).map_err(from_redb)
    }
}

impl<T: ReadableTable<RawKey, &'static [u8]>> Rows<T> {
    pub fn get(&self, key: RowKey) -> Result<Vec<u8>, StorageError> {
        let row = self.0.get(key.0).map_err(from_redb)?;
        let row =
            row.ok_or_else(|| StorageError::damaged(format!("row {:?} is missing", key.0)))?;
        Ok(encoding::unseal(&encoding::encode(&key.0), row.value())?.to_vec())
    }

    /// The last key of the first portion of these rows, and whether that is all of them.
    pub fn portion(
        &self,
        first: RowKey,
        last: RowKey,
    ) -> Result<Option<(RowKey, bool)>, StorageError> {
        let mut end = None;
        let mut bytes = 0;
        for (count, row) in self.0.range(first.0..=last.0).map_err(from_redb)?.enumerate() {
            if count >= PORTION_ROWS || bytes >= PORTION_BYTES {
                return Ok(end.map(|key| (key, false)));
            }
            let (key, value) = row.map_err(from_redb)?;
            bytes += value.value().len();
            end = Some(RowKey(key.value()));
        }
        Ok(end.map(|key| (key, true)))
    }

    /// Every row in a range, in the order of their keys.
    pub fn all<V>(
        &self,
        first: RowKey,
        last: RowKey,
        decode: impl Fn(&[u8]) -> Result<V, Malformed>,
    ) -> Result<Vec<V>, StorageError> {
        let rows = self.0.range(first.0..=last.0).map_err(from_redb)?;
        rows.map(|row| {
            let (key, value) = row.map_err(from_redb)?;
            Ok(decode(encoding::unseal(&encoding::encode(&key.value()), value.value())?)?)
        })
        .collect()
    }
}
