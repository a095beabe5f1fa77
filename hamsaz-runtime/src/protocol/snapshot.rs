//! Turns the committed state into a snapshot, and back.

use super::code::Catalog;
use super::committed::{ClusterMeta, CommittedState, MAIN};
use super::machines::{Machines, ObjectMap};
use crate::format::encoding::Unusable;
use crate::format::ids::ObjectId;
use crate::format::log::LogMark;
use crate::format::snapshot::{
    Input, ObjectPart, Output, Pages, SnapshotContents, SnapshotReader, SnapshotWriter, TypePart,
};
use crate::object::Machine;
use bytes::Bytes;
use std::collections::BTreeMap;

/// An encoded snapshot in memory, with its place in the log.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub mark: LogMark,
    pub bytes: Bytes,
}

impl Snapshot {
    pub fn of(committed: &CommittedState) -> Self {
        Self::of_parts(&committed.meta, |id| &committed.states.0[id])
    }

    pub fn of_parts<'a>(
        meta: &ClusterMeta,
        state_of: impl Fn(ObjectId) -> &'a dyn Machine,
    ) -> Self {
        let bytes = Self::write(meta, state_of, Vec::new()).into();
        Self { mark: meta.mark(), bytes }
    }

    /// Streams a snapshot of the same to `output`.
    pub fn write<'a, O: Output>(
        meta: &ClusterMeta,
        state_of: impl Fn(ObjectId) -> &'a dyn Machine,
        output: O,
    ) -> O {
        let mut writer = SnapshotWriter::new(output, &meta.to_header());
        for entry in &meta.types {
            writer.add_type(&TypePart { entry: entry.to_stored(), keys_in_source: Vec::new() });
        }
        for (id, entry) in meta.objects.iter().chain(meta.deletions.all_lingering()) {
            let part = ObjectPart {
                id,
                entry: entry.to_stored(),
                permits: entry.permits.further_to_stored(),
            };
            writer = writer.with_object(&part, |writer| state_of(id).write_state(writer));
        }
        meta.timers.write_parts(|part| writer.add_timers(part));
        meta.feeds.write_parts(|part| writer.add_events(part));
        meta.pending_parts().for_each(|part| writer.add_pending(&part));
        writer.finish()
    }

    /// Reads all that needs no code: the metadata, and where each object's state lies.
    pub fn read(input: &dyn Input) -> Result<(ClusterMeta, BTreeMap<ObjectId, Pages>), Unusable> {
        let SnapshotContents { header, types, objects, supplements } =
            SnapshotReader::new(input).contents()?;
        let split = |(part, pages): (ObjectPart, _)| ((part.id, pages), part);
        let (states, objects) = objects.into_iter().map(split).unzip();
        Ok((ClusterMeta::from_stored(header, types, objects, supplements)?, states))
    }

    pub fn decode(input: &dyn Input, catalog: &Catalog) -> Result<CommittedState, Unusable> {
        let (meta, states) = Self::read(input)?;
        let code = meta.types.iter().map(|it| catalog.code_of(&it.definition.signature));
        let code: Vec<_> = code.collect::<Result<_, _>>().map_err(Unusable::Foreign)?;
        if let Some(main) = &catalog.main
            && meta.signature_of(ObjectId::FIRST).is_none_or(|it| it.name != **main)
        {
            return Err(Unusable::Foreign(format!(
                "it has no `{main}` named {MAIN:?}, as it was founded with `Node::host`: use that"
            )));
        }
        let mut reader = SnapshotReader::new(input);
        let mut machines = ObjectMap::below(meta.objects.next_id());
        for (id, object) in meta.objects.iter().chain(meta.deletions.all_lingering()) {
            machines.insert(id, reader.state(&states[&id], &*code[object.kind.index()].decode)?);
        }
        Ok(CommittedState::assemble(meta, Machines(machines), catalog.clone()))
    }
}
