//! The work that grows with the state.
//!
//! A job shares nothing that changes with the running replica, so another thread does it while calls
//! go on.

use super::Halt;
use super::code::{Catalog, Definition};
use super::committed::{CommittedState, Migrated};
use super::machines::Duplicates;
use super::saved::{Draft, SavedBytes, SavedSnapshot};
use super::snapshot::Snapshot;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::ids::{LogIndex, ReplicaId, Term};
use crate::format::log::{AttemptId, Entry};
use std::borrow::Borrow;
use std::fmt::Display;

/// Why a job gave nothing.
#[derive(Debug)]
pub enum JobError {
    Halt(Halt),
    /// The replica is sound, and can go on as it is.
    Failed(String),
    /// So it can, but a job that replays its log will fail again.
    UnreadableBase(String),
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
                let mut committed = load(&base, &catalog).map_err(|why| {
                    JobError::UnreadableBase(format!("the last snapshot cannot be read: {why}"))
                })?;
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
        let backup = Snapshot::of(&committed);
        drop(committed);
        checked(backup, &catalog)
    }
}

const UNSAVED: &str = "it cannot be saved";
const UNREADABLE: &str = "it cannot be read back";

/// Gives a backup only if it can be restored.
pub fn checked(backup: Snapshot, catalog: &Catalog) -> Result<Snapshot, JobError> {
    Snapshot::decode(&backup.bytes, catalog).map_err(failed(UNREADABLE))?;
    Ok(backup)
}

pub fn load(saved: &SavedBytes, catalog: &Catalog) -> Result<CommittedState, Unusable> {
    let committed = Snapshot::decode(saved, catalog)?;
    if committed.meta.index != saved.index {
        return Err(Malformed("a snapshot is of another index than its name says".into()).into());
    }
    Ok(committed)
}

/// A peer's snapshot, all of whose bytes have arrived, or have failed to be written.
pub struct Downloaded {
    pub from: ReplicaId,
    /// The term in which it was offered.
    pub term: Term,
    pub index: LogIndex,
    pub draft: Draft,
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
    Compact(StateSource, Draft),
    Unpack(Downloaded, Catalog),
    Migrate(StateSource, AttemptId, Box<Definition>),
}

pub enum JobResult {
    Compacted(Result<SavedSnapshot, JobError>),
    Unpacked(Result<Box<Unpacked>, JobError>),
    /// The inner error is the migration's own, and refuses the upgrade.
    Migrated(AttemptId, Result<Result<Migrated, String>, JobError>),
}

impl Job {
    pub fn run(self) -> JobResult {
        match self {
            Self::Compact(source, draft) => JobResult::Compacted(compact(source, draft)),
            Self::Unpack(downloaded, catalog) => {
                JobResult::Unpacked(unpack(downloaded, &catalog).map(Box::new))
            }
            Self::Migrate(source, attempt, target) => {
                let migrated = source.into_state().map(|it| migrate(it, attempt, &target));
                JobResult::Migrated(attempt, migrated)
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

fn compact(source: StateSource, draft: Draft) -> Result<SavedSnapshot, JobError> {
    let CommittedState { meta, states, catalog, .. } = source.into_state()?;
    let draft = Snapshot::write(&meta, |id| &states.0[id], draft);
    drop(states);
    let bytes = draft.finish(meta.index).map_err(failed(UNSAVED))?;
    // It is about to be the one copy of its calls.
    load(&bytes, &catalog).map_err(failed(UNREADABLE))?;
    Ok(SavedSnapshot::new(&meta, bytes))
}

fn unpack(
    Downloaded { from, term, index, draft }: Downloaded,
    catalog: &Catalog,
) -> Result<Unpacked, JobError> {
    let bytes = draft.finish(index).map_err(failed(UNSAVED))?;
    let committed = load(&bytes, catalog).map_err(|why| match why {
        Unusable::Foreign(why) => JobError::Halt(Halt::Outdated(why)),
        Unusable::Damaged(why) => failed("it cannot be read")(why),
    })?;
    let mut duplicates = Duplicates::default();
    for (id, object) in committed.meta.objects.iter() {
        duplicates.add(id, &committed.states.0[id], object.history.is_some());
    }
    let snapshot = SavedSnapshot::new(&committed.meta, bytes);
    Ok(Unpacked { from, term, snapshot, committed, duplicates })
}

/// A state that it owns is freed before the duplicates are made.
pub fn migrate(
    source: impl Borrow<CommittedState>,
    AttemptId(kind, _): AttemptId,
    target: &Definition,
) -> Result<Migrated, String> {
    let committed = source.borrow();
    let mut migrated = committed.migrated(kind, target)?;
    let ids = Vec::from_iter(committed.meta.objects_of(kind).map(|(id, _)| id));
    drop(source);
    for (id, state) in ids.into_iter().zip(&migrated.states) {
        migrated.duplicates.add(id, &**state, target.reordering.is_some());
    }
    Ok(migrated)
}
