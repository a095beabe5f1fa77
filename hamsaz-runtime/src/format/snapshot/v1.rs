//! Reads a snapshot of format 1, which is one value with no parts.

use super::{
    ClusterIdentity, ObjectPart, SnapshotContents, SnapshotHeader, StoredMembers, StoredObject,
    StoredRetries, StoredType, TypePart,
};
use crate::format::encoding::{self, Malformed};
use crate::format::ids::{CodeId, GroupId, Head, LogIndex, ObjectId, ReplicaId, Term};
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Deserialize)]
struct Contents<'a> {
    cluster_identity: Option<ClusterIdentity>,
    index: LogIndex,
    term: Term,
    members: StoredMembers,
    streams: BTreeMap<ReplicaId, Head>,
    retries: StoredRetries,
    weights: BTreeMap<ReplicaId, u32>,
    types: Vec<StoredType>,
    offers: BTreeMap<ReplicaId, BTreeSet<CodeId>>,
    objects: Vec<StoredObject>,
    #[serde(borrow)]
    states: Vec<&'a [u8]>,
}

/// Reads what follows the version, which lies at `offset` in the snapshot.
pub fn read(bytes: &[u8], offset: u64) -> Result<SnapshotContents, Malformed> {
    let old: Contents<'_> = encoding::decode(bytes)?;
    if old.states.len() != old.objects.len() {
        return Err(Malformed("a snapshot lacks the state of an object".into()));
    }
    let header = SnapshotHeader {
        group: GroupId::FIRST,
        cluster_identity: old.cluster_identity,
        index: old.index,
        term: old.term,
        members: old.members,
        streams: old.streams,
        retries: old.retries,
        weights: old.weights,
        offers: old.offers,
        capabilities: BTreeMap::new(),
        next_object: ObjectId(old.objects.len() as u32),
        unix_millis: None,
        log_hash: None,
        unused_ids: 0,
    };
    let types = old.types.into_iter().map(|entry| TypePart { entry, keys_in_source: Vec::new() });
    let parts = (0..).zip(old.objects).map(|(id, entry)| ObjectPart {
        id: ObjectId(id),
        entry,
        permits: Default::default(),
    });
    // Each state is borrowed from `bytes`.
    let place_of = |state: &[u8]| {
        let start = offset + (state.as_ptr().addr() - bytes.as_ptr().addr()) as u64;
        start..start + state.len() as u64
    };
    let objects = parts.zip(old.states.into_iter().map(|state| vec![place_of(state)]));
    Ok(SnapshotContents {
        header,
        types: types.collect(),
        objects: objects.collect(),
        supplements: Default::default(),
    })
}
