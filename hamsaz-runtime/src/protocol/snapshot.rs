//! Turns the committed state into a snapshot, and back.

use super::code::Catalog;
use super::committed::{ClusterMeta, CommittedState, MAIN};
use super::machines::Machines;
use super::members::ConfState;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::ids::ObjectId;
use crate::format::log::LogMark;
use crate::format::snapshot::{ObjectPart, SnapshotContents, SnapshotWriter, TypePart};
use bytes::Bytes;
use std::borrow::Cow;

/// It is borrowed from the snapshot if it lies in one page.
type EncodedState<'a> = Cow<'a, [u8]>;

/// An encoded snapshot, with what Raft must know of it.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub mark: LogMark,
    pub conf_state: ConfState,
    pub bytes: Bytes,
}

impl Snapshot {
    pub fn of(committed: &CommittedState) -> Self {
        Self::of_parts(&committed.meta, committed.states.0.iter().map(|it| it.encode_state()))
    }

    /// As [`Self::of`], but each state is freed as soon as it is encoded.
    pub fn consuming(committed: CommittedState) -> Self {
        Self::of_parts(&committed.meta, committed.states.0.into_iter().map(|it| it.encode_state()))
    }

    /// `states` are encoded, and in the order of the objects' ids.
    pub fn of_parts(meta: &ClusterMeta, states: impl Iterator<Item = Vec<u8>>) -> Self {
        let mut writer = SnapshotWriter::new(&meta.to_header());
        for entry in &meta.types {
            writer.add_type(&TypePart { entry: entry.to_stored(), computed_keys: Vec::new() });
        }
        for ((id, entry), state) in meta.object_ids().zip(&meta.objects).zip(states) {
            writer.add_object(&ObjectPart { id, entry: entry.to_stored() }, &state);
        }
        Self { mark: meta.mark(), conf_state: meta.members.conf_state(), bytes: writer.finish() }
    }

    /// Reads all that needs no code: the metadata, and each object's encoded state.
    pub fn read(bytes: &[u8]) -> Result<(ClusterMeta, Vec<EncodedState<'_>>), Unusable> {
        let SnapshotContents { header, types, objects } = SnapshotContents::read(bytes)?;
        let (objects, states) = objects.into_iter().unzip();
        Ok((ClusterMeta::from_stored(header, types, objects)?, states))
    }

    pub fn decode(bytes: Bytes, catalog: &Catalog) -> Result<CommittedState, Unusable> {
        let (meta, states) = Self::read(&bytes)?;
        // The bytes are freed first, so that they and the decoded states are not in memory together.
        let states = Vec::from_iter(states.into_iter().map(Cow::into_owned));
        drop(bytes);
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
        Ok(CommittedState::assemble(meta, Machines(machines), catalog.clone()))
    }
}
