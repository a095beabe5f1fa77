//! The work that grows with the state.
//!
//! A job shares nothing that changes with the running replica, so another thread does it while calls
//! go on.

use super::Halt;
use super::code::{Catalog, Definition};
use super::committed::{CommittedState, Migrated};
use super::machines::Duplicates;
use super::saved::{SavedBytes, SavedSnapshot, SnapshotFolder};
use super::snapshot::Snapshot;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::ids::{LogIndex, ReplicaId, Term};
use crate::format::log::{AttemptId, Entry};
use bytes::Bytes;
use std::fmt::Display;
use std::sync::Arc;

/// Why a job gave nothing.
#[derive(Debug)]
pub enum JobError {
    Halt(Halt),
    /// The replica is sound, and can go on as it is.
    Failed(String),
}

fn failed<E: Display>(what: &'static str) -> impl Fn(E) -> JobError {
    move |why| JobError::Failed(format!("{what}: {why}"))
}

/// How a job gets the committed state of one moment.
pub enum StateSource {
    /// A small state is copied far sooner than its entries are replayed.
    Copy(Box<CommittedState>),
    /// Copying a large one would hold calls up, so it is rebuilt from the last snapshot.
    Replay { base: SavedBytes, entries: Vec<Entry>, catalog: Catalog },
}

impl StateSource {
    pub fn into_state(self) -> Result<CommittedState, JobError> {
        match self {
            Self::Copy(committed) => Ok(*committed),
            Self::Replay { base, entries, catalog } => {
                let mut committed =
                    load(&base, &catalog).map_err(failed("the last snapshot cannot be read"))?;
                for entry in entries {
                    committed.apply(&entry).map_err(JobError::Halt)?;
                }
                Ok(committed)
            }
        }
    }

    pub fn into_backup(self) -> Result<Snapshot, JobError> {
        let committed = self.into_state()?;
        let catalog = committed.catalog.clone();
        checked(Snapshot::consuming(committed), &catalog)
    }
}

const UNREADABLE: &str = "it cannot be read back";

/// Gives a backup only if it can be restored.
pub fn checked(backup: Snapshot, catalog: &Catalog) -> Result<Snapshot, JobError> {
    Snapshot::decode(backup.bytes.clone(), catalog).map_err(failed(UNREADABLE))?;
    Ok(backup)
}

pub fn load(saved: &SavedBytes, catalog: &Catalog) -> Result<CommittedState, Unusable> {
    let bytes = saved.read_all().map_err(|why| Malformed(why.to_string()))?;
    let committed = Snapshot::decode(bytes, catalog)?;
    if committed.meta.index != saved.base.index {
        return Err(Malformed("a snapshot is of another index than its name says".into()).into());
    }
    Ok(committed)
}

/// A peer's snapshot, all of whose bytes have arrived.
pub struct Downloaded {
    pub from: ReplicaId,
    /// The term in which it was offered.
    pub term: Term,
    pub index: LogIndex,
    pub bytes: Bytes,
}

/// A peer's snapshot that is saved and decoded.
pub struct Unpacked {
    pub from: ReplicaId,
    pub term: Term,
    pub snapshot: SavedSnapshot,
    pub committed: CommittedState,
    pub duplicates: Duplicates,
}

pub enum Job {
    /// Saves a snapshot of the replica's own.
    Compact(StateSource, Arc<dyn SnapshotFolder>),
    Unpack(Downloaded, Catalog, Arc<dyn SnapshotFolder>),
    Migrate(StateSource, AttemptId, Box<Definition>),
}

pub enum JobResult {
    Compacted(Result<SavedSnapshot, JobError>),
    Unpacked(Result<Box<Unpacked>, JobError>),
    Migrated(AttemptId, Result<Migrated, JobError>),
}

impl Job {
    pub fn run(self) -> JobResult {
        match self {
            Self::Compact(source, folder) => JobResult::Compacted(compact(source, &*folder)),
            Self::Unpack(downloaded, catalog, folder) => {
                JobResult::Unpacked(unpack(downloaded, &catalog, &*folder).map(Box::new))
            }
            Self::Migrate(source, attempt, target) => {
                JobResult::Migrated(attempt, migrate(source, attempt, &target))
            }
        }
    }

    /// The result that stands in for its own, if it cannot be run to its end.
    pub fn failure(&self, why: &str) -> JobResult {
        let error = JobError::Failed(why.into());
        match *self {
            Self::Compact(..) => JobResult::Compacted(Err(error)),
            Self::Unpack(..) => JobResult::Unpacked(Err(error)),
            Self::Migrate(_, attempt, _) => JobResult::Migrated(attempt, Err(error)),
        }
    }
}

fn compact(source: StateSource, folder: &dyn SnapshotFolder) -> Result<SavedSnapshot, JobError> {
    let committed = source.into_state()?;
    let catalog = committed.catalog.clone();
    let Snapshot { mark, conf_state, bytes } = Snapshot::consuming(committed);
    let bytes =
        SavedBytes::save(folder, mark.index, bytes).map_err(failed("it cannot be saved"))?;
    // It is about to be the one copy of its calls.
    if let Err(why) = load(&bytes, &catalog) {
        folder.remove(bytes.base);
        return Err(failed(UNREADABLE)(why));
    }
    Ok(SavedSnapshot { mark, conf_state, bytes })
}

fn unpack(
    Downloaded { from, term, index, bytes }: Downloaded,
    catalog: &Catalog,
    folder: &dyn SnapshotFolder,
) -> Result<Unpacked, JobError> {
    let bytes = SavedBytes::save(folder, index, bytes).map_err(failed("it cannot be saved"))?;
    let committed = load(&bytes, catalog).map_err(|why| {
        folder.remove(bytes.base);
        match why {
            Unusable::Foreign(why) => JobError::Halt(Halt::Outdated(why)),
            Unusable::Damaged(why) => failed("it cannot be read")(why),
        }
    })?;
    let states = committed.meta.object_ids().zip(&committed.states.0);
    let duplicates = Duplicates::of(states);
    let snapshot = SavedSnapshot::new(&committed.meta, bytes);
    Ok(Unpacked { from, term, snapshot, committed, duplicates })
}

fn migrate(
    source: StateSource,
    AttemptId(kind, _): AttemptId,
    target: &Definition,
) -> Result<Migrated, JobError> {
    let committed = source.into_state()?;
    let mut migrated = committed.migrated(kind, target).map_err(JobError::Failed)?;
    let ids = Vec::from_iter(committed.meta.objects_of(kind).map(|(id, _)| id));
    drop(committed);
    migrated.duplicates = Duplicates::of(ids.into_iter().zip(&migrated.states));
    Ok(migrated)
}
