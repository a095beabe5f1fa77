//! All of the committed state but the objects' own states: members, streams, types, permits,
//! timers and events.

use super::atomic::{WaitingAtomics, part_ids};
use super::deletion::Deletions;
use super::feeds::Feeds;
use super::timers::Timers;
use super::uploads::Uploads;
use crate::format::encoding::{Malformed, Open};
use crate::format::ids::{
    ClusterId, CodeId, GroupId, Head, LogIndex, ObjectId, ReplicaId, Seq, Term, TypeId,
};
use crate::format::log::{AttemptId, Capabilities, LogMark, Signature};
use crate::format::snapshot::{
    ClusterIdentity, ObjectPart, PendingPart, SnapshotHeader, Stage, StoredAttempt, StoredObject,
    StoredType, StoredUpgrade, Supplements, TypePart,
};
use crate::planted::planted;
use crate::protocol::code::Definition;
use crate::protocol::machines::ObjectMap;
use crate::protocol::members::Members;
use crate::protocol::optimistic::History;
use crate::protocol::permits::Permits;
use crate::protocol::retries::Retries;
use hamsaz_core::plan::Table;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// The name of the object that a program of one type starts with.
pub const MAIN: &str = "main";

#[derive(Clone, Debug)]
pub struct ClusterMeta {
    /// `None` on a node that has yet to receive its cluster's state.
    pub cluster_identity: Option<ClusterIdentity>,
    /// The index and the term of the last entry that was applied.
    pub index: LogIndex,
    pub term: Term,
    /// The hash of the log up to there.
    pub log_hash: Option<u64>,
    pub members: Members,
    /// How much of each stream is in the log.
    pub streams: BTreeMap<ReplicaId, Head>,
    pub retries: Retries,
    /// The weight of each founder's vote on the order of calls.
    pub weights: BTreeMap<ReplicaId, u32>,
    /// By id.
    pub types: Vec<TypeEntry>,
    /// The new types and versions that each member's program has.
    pub offers: BTreeMap<ReplicaId, BTreeSet<CodeId>>,
    /// What members have announced, where that is not the default.
    pub capabilities: BTreeMap<ReplicaId, Capabilities>,
    pub objects: ObjectMap<ObjectEntry>,
    pub timers: Timers,
    pub feeds: Feeds,
    pub deletions: Deletions,
    pub atomics: WaitingAtomics,
    pub uploads: Uploads,
}

#[derive(Clone, Debug)]
pub struct TypeEntry {
    /// The version and the plan in force.
    pub definition: Definition,
    pub upgrade: Upgrade,
}

#[derive(Clone, Debug)]
pub enum Upgrade {
    Idle,
    /// No call of the type is made meanwhile.
    Running(Box<Attempt>),
    /// The last attempt ended in this entry, for a reason that would stop the next too.
    Refused(LogIndex, String),
}

/// An attempt to replace the version or the plan of a type.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub id: AttemptId,
    pub target: Definition,
    pub stage: Stage,
    /// The members that have yet to report that they are through this stage.
    pub awaited: BTreeSet<ReplicaId>,
}

#[derive(Clone, Debug)]
pub struct ObjectEntry {
    pub name: String,
    pub kind: TypeId,
    /// The table of its type, kept here as every call needs it.
    pub table: Arc<Table>,
    pub permits: Permits,
    /// How many calls of each update the log has applied.
    pub calls: Vec<u64>,
    /// Only an object with an `order` has one. Its committed state then holds the settled calls alone.
    pub history: Option<Box<History>>,
}

impl ClusterMeta {
    /// Tells this cluster from every other, even one founded alike, once a member is admitted.
    pub fn cluster_id(&self) -> Option<ClusterId> {
        // An incarnation is random, which is what is needed. But it also salts the checksums on its
        // disk, and clients see this id, so only half of a hash of it is used.
        let random = xxh3_64(&self.members.first_admitted()?.0.to_le_bytes()) >> 32;
        Some(ClusterId(self.cluster_identity.as_ref()?.hash() ^ random))
    }

    /// Metadata that a new cluster can be founded on, and that no node can join with. It goes with
    /// the states that its replica shows, which already hold the unsettled calls.
    pub fn salvaged(mut self) -> Self {
        self.objects
            .values_mut()
            .filter_map(|it| it.history.as_mut())
            .for_each(|it| it.drop_tail());
        Self {
            cluster_identity: None,
            members: Members::default(),
            deletions: Deletions::default(),
            ..self
        }
    }

    /// The end of the committed log.
    pub fn mark(&self) -> LogMark {
        LogMark { index: self.index, term: self.term, hash: self.log_hash }
    }

    pub fn type_named(&self, name: &str) -> Option<TypeId> {
        let position = self.types.iter().position(|it| it.definition.signature.name == name)?;
        Some(TypeId(position as u32))
    }

    pub fn entry_of_type(&self, name: &str) -> Option<&TypeEntry> {
        self.type_named(name).map(|kind| &self.types[kind.index()])
    }

    #[inline]
    pub fn type_of(&self, object: ObjectId) -> Option<&TypeEntry> {
        self.types.get(self.objects.get(object)?.kind.index())
    }

    /// The signature of the code that an object runs.
    #[inline]
    pub fn signature_of(&self, object: ObjectId) -> Option<&Signature> {
        self.type_of(object).map(|it| &it.definition.signature)
    }

    pub fn object_ids(&self) -> impl Iterator<Item = ObjectId> {
        self.objects.ids()
    }

    pub fn attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.types.iter().filter_map(TypeEntry::attempt)
    }

    pub fn to_header(&self) -> SnapshotHeader {
        SnapshotHeader {
            group: GroupId::FIRST,
            cluster_identity: self.cluster_identity.clone(),
            index: self.index,
            term: self.term,
            members: self.members.to_stored(),
            streams: self.streams.clone(),
            retries: self.retries.to_stored(),
            weights: self.weights.clone(),
            offers: self.offers.clone(),
            capabilities: self
                .capabilities
                .iter()
                .map(|(&id, it)| (id, Open(it.clone())))
                .collect(),
            next_object: self.objects.next_id(),
            unused_ids: self.objects.next_id().0
                - (self.objects.len() + self.deletions.all_lingering().len()) as u32,
            unix_millis: None,
            log_hash: self.log_hash,
        }
    }

    pub fn from_stored(
        header: SnapshotHeader,
        types: Vec<TypePart>,
        parts: Vec<ObjectPart>,
        supplements: Supplements,
    ) -> Result<Self, Malformed> {
        let types = types.into_iter().map(|part| TypeEntry::from_stored(part.entry));
        let types: Vec<_> = types.collect::<Result<_, _>>()?;
        let mut objects = ObjectMap::below(header.next_object);
        for part in parts {
            let id = part.id;
            let entry = Box::new(ObjectEntry::from_stored(part, &types)?);
            if id >= header.next_object || objects.insert(id, entry).is_some() {
                return Err(contradiction());
            }
        }
        let mut meta = Self {
            cluster_identity: header.cluster_identity,
            index: header.index,
            term: header.term,
            log_hash: header.log_hash,
            members: Members::from_stored(header.members),
            streams: header.streams,
            retries: Retries::from_stored(header.retries),
            weights: header.weights,
            offers: header.offers,
            capabilities: header.capabilities.into_iter().map(|(id, it)| (id, it.0)).collect(),
            objects,
            types,
            timers: Timers::from_parts(supplements.timers),
            feeds: Feeds::from_parts(supplements.events),
            deletions: Deletions::default(),
            atomics: WaitingAtomics::default(),
            uploads: Uploads::default(),
        };
        supplements.pending.into_iter().try_for_each(|part| meta.restore_pending(part))?;
        if meta.is_consistent() { Ok(meta) } else { Err(contradiction()) }
    }

    fn restore_pending(&mut self, part: PendingPart) -> Result<(), Malformed> {
        match part {
            PendingPart::Deletions { latest, acknowledged, lingering, names } => {
                names.into_iter().for_each(|(name, at)| self.deletions.note_name(name, at));
                self.deletions.latest = latest;
                self.deletions.acknowledged = acknowledged;
                for (id, deleted_at) in lingering {
                    let entry = self.objects.remove(id).ok_or_else(contradiction)?;
                    self.deletions.let_linger(id, *entry, deleted_at);
                }
            }
            PendingPart::Atomic(first, call) => drop(self.atomics.0.insert(first, call)),
            PendingPart::Piece { upload, position, bytes } => {
                self.uploads.add(upload, position, bytes)
            }
        }
        Ok(())
    }

    pub fn pending_parts(&self) -> impl Iterator<Item = PendingPart> {
        let atomics =
            self.atomics.0.iter().map(|(&first, call)| PendingPart::Atomic(first, call.clone()));
        self.deletions.to_part().into_iter().chain(atomics).chain(self.uploads.to_parts())
    }

    /// What the rest of the protocol relies on, and a damaged or forged snapshot could lack.
    fn is_consistent(&self) -> bool {
        let names: BTreeSet<_> = self.objects.values().map(|it| &it.name).collect();
        let has_own_attempt = |(kind, entry): (u32, &TypeEntry)| {
            entry.attempt().is_none_or(|it| it.id.0 == TypeId(kind))
        };
        let is_deferred =
            |(id, &object)| self.objects.get(object).is_some_and(|it| it.permits.is_deferred(id));
        self.index < LogIndex::LIMIT
            && self.term < Term::LIMIT
            && self.streams.values().all(|head| head.seq < Seq::LIMIT)
            && (self.index == LogIndex::ZERO) == (self.term == Term::ZERO)
            && self.members.is_well_formed()
            && names.len() == self.objects.len()
            && (0..).zip(&self.types).all(has_own_attempt)
            && self.timers.objects().all(|(object, _)| self.objects.get(object).is_some())
            && self.feeds.ids().all(|feed| self.kind_of_feed(feed).is_ok())
            && self
                .atomics
                .0
                .iter()
                .all(|(&first, call)| part_ids(first).zip(&call.objects).all(is_deferred))
    }
}

fn contradiction() -> Malformed {
    Malformed("a snapshot contradicts itself".into())
}

impl TypeEntry {
    pub fn new(definition: Definition) -> Self {
        Self { definition, upgrade: Upgrade::Idle }
    }

    pub fn attempt(&self) -> Option<&Attempt> {
        if let Upgrade::Running(attempt) = &self.upgrade { Some(attempt) } else { None }
    }

    /// Whether calls of this type must wait for an upgrade to end.
    #[inline]
    pub fn holds_calls(&self) -> bool {
        self.attempt().is_some() && !planted!(NoDrainBeforeUpgrade)
    }

    pub fn to_stored(&self) -> StoredType {
        let upgrade = match &self.upgrade {
            Upgrade::Idle => StoredUpgrade::Idle,
            Upgrade::Running(it) => StoredUpgrade::Running(Box::new(StoredAttempt {
                id: it.id,
                target: it.target.to_stored(),
                stage: it.stage,
                awaited: it.awaited.clone(),
            })),
            Upgrade::Refused(index, why) => StoredUpgrade::Refused(*index, why.clone()),
        };
        StoredType { definition: self.definition.to_stored(), upgrade }
    }

    fn from_stored(stored: StoredType) -> Result<Self, Malformed> {
        let upgrade = match stored.upgrade {
            StoredUpgrade::Idle => Upgrade::Idle,
            StoredUpgrade::Running(it) => Upgrade::Running(Box::new(Attempt {
                id: it.id,
                target: Definition::from_stored(it.target)?,
                stage: it.stage,
                awaited: it.awaited,
            })),
            StoredUpgrade::Refused(index, why) => Upgrade::Refused(index, why),
        };
        Ok(Self { definition: Definition::from_stored(stored.definition)?, upgrade })
    }
}

impl ObjectEntry {
    pub fn to_stored(&self) -> StoredObject {
        StoredObject {
            name: self.name.clone(),
            kind: self.kind,
            permits: self.permits.to_stored(),
            calls: self.calls.clone(),
            history: self.history.as_deref().map(History::to_stored),
        }
    }

    fn from_stored(part: ObjectPart, types: &[TypeEntry]) -> Result<Self, Malformed> {
        let stored = part.entry;
        Ok(Self {
            name: stored.name,
            kind: stored.kind,
            table: types
                .get(stored.kind.index())
                .ok_or_else(contradiction)?
                .definition
                .table
                .clone(),
            permits: Permits::from_stored(stored.permits, part.permits),
            calls: stored.calls,
            history: stored.history.map(History::from_stored).transpose()?.map(Box::new),
        })
    }
}
