//! A replica's disk: one redb table, written once per round.

pub mod directory;
mod rows;

use crate::protocol::encoding::{self, FORMAT, Malformed};
use crate::protocol::entry::Entry;
use crate::protocol::ids::Identity;
use crate::protocol::record::Record;
use crate::protocol::snapshot::{Unusable, check_format};
use crate::protocol::write::{Base, Stored, Write};
use bytes::Bytes;
use redb::{Database, Durability, ReadableDatabase, StorageBackend};
use rows::{Key, Rows, TABLE};
use std::{fmt, io, panic};

/// Reads happen only at the start, so a small cache is enough.
const CACHE_BYTES: usize = 2 << 20;
const FIRST_PIECE_BYTES: usize = 512 << 10;

#[derive(Debug)]
pub enum StorageError {
    InUse,
    Unusable(Unusable),
    Io(io::Error),
}

impl StorageError {
    fn damaged(why: impl Into<String>) -> Self {
        Malformed(why.into()).into()
    }
}

impl From<Unusable> for StorageError {
    fn from(why: Unusable) -> Self {
        Self::Unusable(why)
    }
}

impl From<Malformed> for StorageError {
    fn from(why: Malformed) -> Self {
        Self::Unusable(why.into())
    }
}

impl From<io::Error> for StorageError {
    fn from(why: io::Error) -> Self {
        match why.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => {
                Self::damaged(why.to_string())
            }
            _ => Self::Io(why),
        }
    }
}

fn from_redb(why: impl Into<redb::Error>) -> StorageError {
    match why.into() {
        redb::Error::DatabaseAlreadyOpen => StorageError::InUse,
        redb::Error::Io(why) => why.into(),
        other => StorageError::damaged(other.to_string()),
    }
}

impl fmt::Display for StorageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InUse => f.write_str("another node has it open"),
            Self::Unusable(why) => why.fmt(f),
            Self::Io(why) => why.fmt(f),
        }
    }
}

pub struct Store {
    database: Database,
    /// How many writes it holds.
    writes: u64,
    witness: Option<directory::Witness>,
}

/// What an opened store held.
pub struct Contents {
    pub cluster: String,
    pub stored: Stored,
}

fn database(backend: impl StorageBackend) -> Result<Database, StorageError> {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder.create_with_backend(backend).map_err(from_redb)
}

impl Store {
    /// Fills an empty backend with what a new replica starts from.
    pub fn create(backend: impl StorageBackend, contents: &Contents) -> Result<Self, StorageError> {
        let Contents { cluster, stored } = contents;
        let mut store = Self { database: database(backend)?, writes: 0, witness: None };
        let (index, length) = (stored.ballot.commit, stored.snapshot.len() as u64);
        store.transact(Durability::Immediate, |rows| {
            rows.put(Key::OWNER, encoding::encode(&(FORMAT, cluster, stored.identity)))?;
            rows.put(Key::BALLOT, encoding::encode(&stored.ballot))?;
            rows.put(Key::ACQUAINTANCES, encoding::encode(&stored.acquaintances))?;
            rows.put(Key::BASE, encoding::encode(&Base { index, length }))?;
            let mut pieces =
                (0..).step_by(FIRST_PIECE_BYTES).zip(stored.snapshot.chunks(FIRST_PIECE_BYTES));
            pieces
                .try_for_each(|(offset, piece)| rows.put(Key::piece(index, offset), piece.to_vec()))
        })?;
        Ok(store)
    }

    /// Checks and reads all that a backend holds.
    pub fn open(backend: impl StorageBackend) -> Result<(Self, Contents), StorageError> {
        if backend.len().is_ok_and(|length| length == 0) {
            return Err(StorageError::damaged("its database file is empty"));
        }
        // redb trusts parts of its header before it checks anything, and may panic on them.
        let opened = panic::catch_unwind(panic::AssertUnwindSafe(|| {
            let database = database(backend)?;
            let (writes, contents) = read(&database)?;
            Ok((Self { database, writes, witness: None }, contents))
        }));
        opened.unwrap_or_else(|_| Err(StorageError::damaged("its database file cannot be parsed")))
    }

    /// Makes a round's write durable. After an error the store must not be used again.
    pub fn commit(&mut self, write: &Write, durability: Durability) -> Result<(), StorageError> {
        self.transact(durability, |rows| {
            for piece in &write.pieces {
                rows.put(Key::piece(piece.index, piece.offset), piece.bytes.to_vec())?;
            }
            if let Some(base @ Base { index, .. }) = write.base {
                rows.put(Key::BASE, encoding::encode(&base))?;
                rows.delete(Key::piece(0, 0), Key::piece(index - 1, u64::MAX))?;
                rows.delete(Key::piece(index + 1, 0), Key::piece(u64::MAX, u64::MAX))?;
                rows.delete(Key::entry(0), Key::entry(index))?;
            }
            if let Some(index) = write.void_from {
                rows.delete(Key::entry(index), Key::entry(u64::MAX))?;
            }
            for entry in &write.entries {
                rows.put(Key::entry(entry.index), encoding::encode(entry))?;
            }
            for (&origin, &seq) in &write.logged {
                rows.delete(Key::record(origin, 0), Key::record(origin, seq))?;
            }
            for record in &write.records {
                rows.put(Key::record(record.origin(), record.seq()), record.bytes().to_vec())?;
            }
            if let Some(acquaintances) = &write.acquaintances {
                rows.put(Key::ACQUAINTANCES, encoding::encode(acquaintances))?;
            }
            write.ballot.map_or(Ok(()), |ballot| rows.put(Key::BALLOT, encoding::encode(&ballot)))
        })
    }

    fn transact(
        &mut self,
        durability: Durability,
        change: impl FnOnce(&mut Rows<redb::Table<'_, rows::RawKey, &[u8]>>) -> Result<(), StorageError>,
    ) -> Result<(), StorageError> {
        let mut transaction = self.database.begin_write().map_err(from_redb)?;
        transaction.set_durability(durability).map_err(from_redb)?;
        let mut rows = Rows(transaction.open_table(TABLE).map_err(from_redb)?);
        change(&mut rows)?;
        self.writes += 1;
        rows.put(Key::WRITES, encoding::encode(&self.writes))?;
        drop(rows);
        transaction.commit().map_err(from_redb)?;
        self.witness.as_mut().map_or(Ok(()), |witness| Ok(witness.note(self.writes)?))
    }
}

fn read(database: &Database) -> Result<(u64, Contents), StorageError> {
    let transaction = database.begin_read().map_err(from_redb)?;
    let rows = Rows(transaction.open_table(TABLE).map_err(from_redb)?);
    let owner = rows.get(Key::OWNER)?;
    let (format, owner) = encoding::take(&owner)?;
    check_format(format)?;
    let (cluster, identity): (String, Identity) = encoding::decode(owner)?;
    let base: Base = encoding::decode(&rows.get(Key::BASE)?)?;
    let mut snapshot = Vec::new();
    while (snapshot.len() as u64) < base.length {
        match rows.get(Key::piece(base.index, snapshot.len() as u64))? {
            piece if piece.is_empty() => {
                return Err(StorageError::damaged("a snapshot is cut short"));
            }
            piece => snapshot.extend(piece),
        }
    }
    let stored = Stored {
        identity,
        snapshot: snapshot.into(),
        ballot: encoding::decode(&rows.get(Key::BALLOT)?)?,
        entries: rows.all(Key::ENTRIES, |bytes| encoding::decode::<Entry>(bytes))?,
        records: rows.all(Key::RECORDS, |bytes| Record::decode(Bytes::copy_from_slice(bytes)))?,
        acquaintances: encoding::decode(&rows.get(Key::ACQUAINTANCES)?)?,
    };
    Ok((encoding::decode(&rows.get(Key::WRITES)?)?, Contents { cluster, stored }))
}
