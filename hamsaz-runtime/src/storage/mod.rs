//! A replica's disk: a redb database, a write-ahead file that takes most rounds in its place, and
//! the snapshot that the log starts from.

pub mod directory;
mod error;
mod migration;
mod overlay;
mod rows;
mod snapshots;
mod wal;

pub use error::StorageError;

use crate::format::disk::{Owner, SnapshotBase};
use crate::format::encoding;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Seq};
use crate::format::log::{Entry, Record};
use crate::format::snapshot::Input;
use crate::format::version::DIRECTORY_VERSIONS;
use crate::protocol::disk::{Storage, Stored, Write};
use crate::protocol::saved::{SavedBytes, SegmentFiles, SnapshotFolder};
use bytes::Bytes;
use error::from_redb;
use redb::{CompactionMode, Database, Durability, ReadableDatabase, StorageBackend};
use rows::{GROUP_TABLE, NODE_TABLE, RowKey, Rows, TableName};
use std::sync::Arc;
use std::{io, mem, panic};
use wal::Wal;

/// Reads happen only at the start, so a small cache is enough.
const CACHE_BYTES: usize = 2 << 20;
/// The database is compacted once it is this much larger than the snapshot. Its log never needs that.
const SLACK_BYTES: u64 = 8 << 20;

/// How many files of former snapshots one round removes.
const REMOVALS_LIMIT: usize = 4;

pub struct Store {
    database: Database,
    /// The database's file, for its length.
    file: Arc<dyn StorageBackend>,
    wal: Wal,
    folder: SnapshotFolder,
    /// The snapshot in force. While a commit that replaces it may or may not be durable, both are
    /// here. Holding them keeps their files from being removed.
    bases: Vec<SavedBytes>,
    /// A base that may still have rows to be deleted before it. Those can be as large as a state, so
    /// each commit takes only a portion.
    untidy: Option<SavedBytes>,
    /// What the write-ahead file holds and the database does not, as one write.
    ahead: Write,
    /// How many writes the two hold.
    writes: u64,
    sync_counter: Option<directory::SyncCounter>,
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

/// The files of a store.
pub struct Files<F> {
    pub database: F,
    pub wal: F,
    pub segments: Arc<dyn SegmentFiles>,
}

type TableRows<'a> = Rows<redb::Table<'a, rows::RawKey, &'static [u8]>>;

impl Store {
    /// Fills empty files with what a new replica starts from. Its snapshots go there from then on.
    pub fn create(
        files: Files<impl StorageBackend + Clone>,
        wal_blocks: usize,
        Contents { cluster, stored }: &mut Contents,
    ) -> Result<Self, StorageError> {
        let wal = Wal::create(files.wal, wal_blocks, stored.identity.incarnation)?;
        stored.folder = SnapshotFolder::of(files.segments);
        stored.snapshot = stored.snapshot.copy_to(stored.folder.clone())?;
        let mut store = Self {
            file: Arc::new(files.database.clone()),
            database: database(files.database)?,
            wal,
            folder: stored.folder.clone(),
            bases: vec![stored.snapshot.clone()],
            untidy: None,
            ahead: Write::default(),
            writes: 0,
            sync_counter: None,
        };
        let owner = Owner { cluster: cluster.clone(), identity: stored.identity, wal_blocks };
        store.checkpoint(Durability::Immediate, |node, rows| {
            node.put(RowKey::OWNER, encoding::encode(&(DIRECTORY_VERSIONS.newest, owner)))?;
            rows.put(RowKey::HARD_STATE, encoding::encode(&stored.hard_state))?;
            rows.put(RowKey::PEER_INCARNATIONS, encoding::encode(&stored.peer_incarnations))?;
            rows.put(RowKey::BASE, encoding::encode(&stored.snapshot.base()))
        })?;
        Ok(store)
    }

    /// Checks and reads all that the files hold, which must be at least `synced_writes`.
    pub fn open(
        files: Files<impl StorageBackend + Clone>,
        synced_writes: u64,
    ) -> Result<(Self, Contents), StorageError> {
        if files.database.len().is_ok_and(|length| length == 0) {
            return Err(StorageError::damaged("its database file is empty"));
        }
        // redb trusts parts of its header before it checks anything, and may panic on them.
        let opened = panic::catch_unwind(panic::AssertUnwindSafe(|| {
            let file = Arc::new(files.database.clone());
            let database = database(files.database)?;
            let rows = readable_rows(&database, NODE_TABLE)?;
            let (version, owner) = read_owner(&rows)?;
            let mut writes = encoding::decode_open(&rows.get(RowKey::WRITES)?)?;
            drop(rows);
            if version == 1 {
                migration::from_format_1(&database, &owner, writes)?;
            }
            let Owner { cluster, identity, wal_blocks } = owner;
            let wal = Wal::open(files.wal, wal_blocks, identity.incarnation)?;
            let mut ahead = Write::default();
            for write in wal.writes_after(writes)? {
                ahead.absorb(write);
                writes += 1;
            }
            if writes < synced_writes {
                let why =
                    format!("it holds {writes} writes of the {synced_writes} that were synced");
                return Err(StorageError::damaged(why));
            }
            let mut store = Self {
                database,
                file,
                wal,
                folder: SnapshotFolder::of(files.segments),
                bases: Vec::new(),
                untidy: None,
                ahead,
                writes,
                sync_counter: None,
            };
            // Even with nothing ahead: what a killed process wrote last may not be synced yet.
            store.checkpoint(Durability::Immediate, |_, _| Ok(()))?;
            let rows = readable_rows(&store.database, GROUP_TABLE)?;
            let stored = read_stored(&rows, identity, store.folder.clone())?;
            store.bases.push(stored.snapshot.clone());
            // A snapshot of format 1 lies in the very rows that would go.
            store.untidy =
                Some(stored.snapshot.clone()).filter(|it| !it.base().segments.is_empty());
            Ok((store, Contents { cluster, stored }))
        }));
        opened.unwrap_or_else(|_| Err(StorageError::damaged("its database file cannot be parsed")))
    }

    /// Removes the files of snapshots that never came into force, or no longer are. Call it at the start.
    pub fn remove_leftovers(&self) {
        let segments = self.bases.iter().flat_map(|it| it.base().segments);
        self.folder.remove_all_but(&Vec::from_iter(segments));
    }

    /// Makes a round's write durable. After an error the store must not be used again.
    pub fn commit(&mut self, write: Write, durability: Durability) -> Result<(), StorageError> {
        self.writes += 1;
        let new_base = write.base.clone();
        self.bases.extend(new_base.clone());
        self.untidy = new_base.clone().or(self.untidy.take());
        if new_base.is_none() && self.wal.append(self.writes, &write, durability)? {
            self.ahead.absorb(write);
        } else {
            self.checkpoint(durability, |_, rows| apply(rows, &write))?;
        }
        if let Some(base) = new_base {
            self.bases = vec![base];
        }
        self.folder.remove_unused(REMOVALS_LIMIT);
        self.sync_counter.as_mut().map_or(Ok(()), |sync_counter| sync_counter.note(self.writes))
    }

    fn give_back_space(&mut self) -> Result<(), StorageError> {
        self.folder.remove_unused(REMOVALS_LIMIT);
        let Some(base) = self.untidy.clone() else { return Ok(()) };
        let rows = readable_rows(&self.database, GROUP_TABLE)?;
        if rows.portion(first_obsolete(), RowKey::entry(base.index))?.is_some() {
            drop(rows);
            return self.checkpoint(Durability::Immediate, |_, _| Ok(()));
        }
        self.untidy = None;
        let has_slack = self.file.len().map_err(from_redb)? > base.length() + SLACK_BYTES;
        // Compacting goes through every row. If those are many, it is left for after the next snapshot.
        if has_slack && rows.portion(RowKey::FIRST, RowKey::LAST)?.is_some_and(|(_, is_all)| is_all)
        {
            drop(rows);
            self.database.compact(CompactionMode::Balanced).map_err(from_redb)?;
        }
        Ok(())
    }

    /// Commits to the database what is ahead of it, and then a change to the node's and the group's rows.
    fn checkpoint(
        &mut self,
        durability: Durability,
        change: impl FnOnce(&mut TableRows<'_>, &mut TableRows<'_>) -> Result<(), StorageError>,
    ) -> Result<(), StorageError> {
        let mut transaction = self.database.begin_write().map_err(from_redb)?;
        transaction.set_durability(durability).map_err(from_redb)?;
        let mut node = Rows(transaction.open_table(NODE_TABLE).map_err(from_redb)?);
        let mut group = Rows(transaction.open_table(GROUP_TABLE).map_err(from_redb)?);
        apply(&mut group, &mem::take(&mut self.ahead))?;
        change(&mut node, &mut group)?;
        if let Some(base) = &self.untidy
            && let Some((end, _)) = group.portion(first_obsolete(), RowKey::entry(base.index))?
        {
            group.delete(first_obsolete(), end)?;
        }
        node.put(RowKey::WRITES, encoding::encode(&self.writes))?;
        drop((node, group));
        transaction.commit().map_err(from_redb)?;
        self.wal.rewind();
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.folder.remove_unused(usize::MAX);
    }
}

impl Storage for Store {
    fn persist(&mut self, write: Write) -> io::Result<()> {
        self.commit(write, Durability::Immediate).map_err(io::Error::other)
    }

    fn tidy(&mut self) -> io::Result<()> {
        self.give_back_space().map_err(io::Error::other)
    }
}

/// From here to the entry at the base, all rows are obsolete: format 1's snapshot, and older entries.
fn first_obsolete() -> RowKey {
    RowKey::piece(LogIndex::ZERO, 0)
}

fn apply(rows: &mut TableRows<'_>, write: &Write) -> Result<(), StorageError> {
    if let Some(snapshot) = &write.base {
        rows.put(RowKey::BASE, encoding::encode(&snapshot.base()))?;
    }
    if let Some(index) = write.void_from {
        rows.delete(RowKey::entry(index), RowKey::entry(LogIndex::MAX))?;
    }
    for entry in &write.entries {
        rows.put(RowKey::entry(entry.index), encoding::encode(entry))?;
    }
    for (&origin, &seq) in &write.logged {
        rows.delete(RowKey::record(origin, Seq::ZERO), RowKey::record(origin, seq))?;
    }
    for record in &write.records {
        rows.put(RowKey::record(record.origin(), record.seq()), record.bytes().to_vec())?;
    }
    if let Some(peer_incarnations) = &write.peer_incarnations {
        rows.put(RowKey::PEER_INCARNATIONS, encoding::encode(peer_incarnations))?;
    }
    write
        .hard_state
        .map_or(Ok(()), |hard_state| rows.put(RowKey::HARD_STATE, encoding::encode(&hard_state)))
}

type ReadableRows = Rows<redb::ReadOnlyTable<rows::RawKey, &'static [u8]>>;

fn readable_rows(database: &Database, table: TableName) -> Result<ReadableRows, StorageError> {
    Ok(Rows(database.begin_read().map_err(from_redb)?.open_table(table).map_err(from_redb)?))
}

/// The directory's version, and whose it is.
fn read_owner(rows: &ReadableRows) -> Result<(u32, Owner), StorageError> {
    let row = rows.get(RowKey::OWNER)?;
    let (version, owner) = encoding::take(&row)?;
    DIRECTORY_VERSIONS.check(version)?;
    Ok((version, encoding::decode_open(owner)?))
}

fn read_stored(
    rows: &ReadableRows,
    identity: Identity,
    folder: SnapshotFolder,
) -> Result<Stored, StorageError> {
    let base: SnapshotBase = encoding::decode_open(&rows.get(RowKey::BASE)?)?;
    let snapshot = if base.segments.is_empty() {
        SavedBytes::in_memory(base.index, read_pieces(rows, &base)?)
    } else {
        SavedBytes::open(&folder, &base)?
    };
    let [first_entry, last_entry] = [base.index.next(), LogIndex::MAX].map(RowKey::entry);
    let first_record = RowKey::record(ReplicaId(0), Seq::ZERO);
    let last_record = RowKey::record(ReplicaId(u64::MAX), Seq::MAX);
    Ok(Stored {
        identity,
        snapshot,
        folder,
        hard_state: encoding::decode_open(&rows.get(RowKey::HARD_STATE)?)?,
        entries: rows.all(first_entry, last_entry, |bytes| encoding::decode::<Entry>(bytes))?,
        records: rows.all(first_record, last_record, |bytes| {
            Record::decode(Bytes::copy_from_slice(bytes))
        })?,
        peer_incarnations: encoding::decode_open(&rows.get(RowKey::PEER_INCARNATIONS)?)?,
    })
}

/// The snapshot of a directory that has made none since it had format 1.
fn read_pieces(rows: &ReadableRows, base: &SnapshotBase) -> Result<Bytes, StorageError> {
    let mut snapshot = Vec::new();
    while (snapshot.len() as u64) < base.length {
        match rows.get(RowKey::piece(base.index, snapshot.len() as u64))? {
            piece if piece.is_empty() => {
                return Err(StorageError::damaged("a snapshot is cut short"));
            }
            piece => snapshot.extend(piece),
        }
    }
    Ok(snapshot.into())
}

#[cfg(test)]
mod tests {
    use super::directory::Directory;
    use super::*;
    use crate::fixtures::trio::{self, Trio};

    #[test]
    fn the_fields_and_rows_that_a_later_release_adds_are_skipped() {
        let folder = tempfile::tempdir().unwrap();
        let lock = || Directory::lock(folder.path()).unwrap();
        let stored = || Stored::new(trio::identity(1), &Trio::founding());
        let contents = || Contents { cluster: "a".into(), stored: stored() };
        let written = contents();
        lock().create(contents()).unwrap();

        let add_field = |rows: &mut TableRows<'_>, key| {
            let longer = [rows.get(key)?, encoding::encode(&"a new field")].concat();
            rows.put(key, longer)
        };
        let mut store = lock().read().unwrap().0.claim().unwrap();
        let added = store.checkpoint(Durability::Immediate, |node, group| {
            add_field(node, RowKey::OWNER)?;
            node.put(RowKey::entry(LogIndex(7)), b"a new row".into())?;
            [RowKey::BASE, RowKey::HARD_STATE, RowKey::PEER_INCARNATIONS]
                .into_iter()
                .try_for_each(|key| add_field(group, key))
        });
        added.unwrap();
        drop(store);

        let read = lock().read().unwrap().1;
        assert_eq!(read.cluster, written.cluster);
        assert_eq!(read.stored.identity, written.stored.identity);
        assert_eq!(read.stored.hard_state, written.stored.hard_state);
        let snapshot = read.stored.snapshot;
        assert_eq!(snapshot.read(0..snapshot.length()).unwrap(), Trio::founding().bytes);
    }
}
