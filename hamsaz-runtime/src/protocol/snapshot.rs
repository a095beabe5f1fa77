//! Turns the committed state into a snapshot, and back.

use super::Halt;
use super::code::Catalog;
use super::committed::{ClusterMeta, CommittedState, MAIN};
use super::machines::Machines;
use super::members::ConfState;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::ids::{LogIndex, ObjectId, Term};
use crate::format::log::Entry;
use crate::format::snapshot::{ObjectPart, SnapshotContents, SnapshotWriter, TypePart};
use crate::object::Machine;
use bytes::Bytes;
use std::borrow::Cow;

/// It is borrowed from the snapshot if it lies in one page.
type EncodedState<'a> = Cow<'a, [u8]>;

/// An encoded snapshot, with what Raft must know of it.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub index: LogIndex,
    pub term: Term,
    pub conf_state: ConfState,
    pub bytes: Bytes,
}

impl Snapshot {
    pub fn of(committed: &CommittedState) -> Self {
        Self::of_parts(&committed.meta, committed.states.0.iter().map(|machine| &**machine))
    }

    pub fn of_parts<'a>(meta: &ClusterMeta, states: impl Iterator<Item = &'a dyn Machine>) -> Self {
        let mut writer = SnapshotWriter::new(&meta.to_header());
        for entry in &meta.types {
            writer.add_type(&TypePart { entry: entry.to_stored(), computed_keys: Vec::new() });
        }
        for ((id, entry), state) in meta.object_ids().zip(&meta.objects).zip(states) {
            writer.add_object(&ObjectPart { id, entry: entry.to_stored() }, &state.encode_state());
        }
        Self::describing(meta, writer.finish())
    }

    /// Reads all that needs no code: the metadata, and each object's encoded state.
    pub fn read(bytes: &[u8]) -> Result<(ClusterMeta, Vec<EncodedState<'_>>), Unusable> {
        let SnapshotContents { header, types, objects } = SnapshotContents::read(bytes)?;
        let (objects, states) = objects.into_iter().unzip();
        Ok((ClusterMeta::from_stored(header, types, objects)?, states))
    }

    pub fn decode(bytes: Bytes, catalog: &Catalog) -> Result<(Self, CommittedState), Unusable> {
        let (meta, states) = Self::read(&bytes)?;
        let code = meta.types.iter().map(|it| catalog.code_of(&it.definition.signature));
        let code: Vec<_> = code.collect::<Result<_, _>>().map_err(Unusable::Foreign)?;
        if let Some(main) = &catalog.main
            && meta.signature_of(ObjectId::FIRST).is_none_or(|it| it.name != **main)
        {
            return Err(Unusable::Foreign(format!(
                "it has no `{main}` named {MAIN:?}, as it was founded with `Node::host`: use that"
            )));
        }
        let machines = meta.objects.iter().zip(states);
        let machines = machines.map(|(object, state)| (code[object.kind.index()].decode)(&state));
        let machines =
            machines.collect::<Result<_, _>>().map_err(|why| Malformed(why.to_string()))?;
        let committed = CommittedState::assemble(meta, Machines(machines), catalog.clone());
        Ok((Self::describing(&committed.meta, bytes), committed))
    }

    /// Gives the snapshot only if it can be read back, as it is about to be the one copy of its calls.
    pub fn checked(self, catalog: &Catalog) -> Result<Self, SnapshotError> {
        match Self::decode(self.bytes, catalog) {
            Ok((snapshot, _)) => Ok(snapshot),
            Err(why) => Err(SnapshotError::Failed(format!("it cannot be read back: {why}"))),
        }
    }

    fn describing(meta: &ClusterMeta, bytes: Bytes) -> Self {
        Self { index: meta.index, term: meta.term, conf_state: meta.members.conf_state(), bytes }
    }
}

/// Why a job gave no snapshot.
#[derive(Debug)]
pub enum SnapshotError {
    Halt(Halt),
    /// The replica is sound, and can go on with the log that it has.
    Failed(String),
}

/// The work of making a snapshot.
///
/// It shares nothing with the running replica, so another thread can do it while calls go on.
pub enum SnapshotJob {
    /// A small state is copied far sooner than its entries are replayed.
    Copy(Box<CommittedState>),
    /// Copying a large one would hold calls up, so it is rebuilt from the last snapshot.
    Replay { base: Bytes, entries: Vec<Entry>, catalog: Catalog },
}

impl SnapshotJob {
    pub fn run(self) -> Result<Snapshot, SnapshotError> {
        let committed = self.into_state().map_err(SnapshotError::Halt)?;
        let snapshot = Snapshot::of(&committed);
        let catalog = committed.catalog.clone();
        // The check builds the state again, and two need not be in memory at once.
        drop(committed);
        snapshot.checked(&catalog)
    }

    pub fn into_state(self) -> Result<CommittedState, Halt> {
        match self {
            Self::Copy(committed) => Ok(*committed),
            Self::Replay { base, entries, catalog } => {
                let (_, mut committed) = Snapshot::decode(base, &catalog).map_err(|why| {
                    Halt::Diverged(format!("its own snapshot cannot be read back: {why}"))
                })?;
                for entry in &entries {
                    committed.apply(entry)?;
                }
                Ok(committed)
            }
        }
    }
}
