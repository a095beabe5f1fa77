//! Deletes objects.
//!
//! An object is gone at the entry that deletes it, with its permits, timers and consumers. Replicas
//! that have yet to apply that entry may still make local calls of it, which count as made just before.
//!
//! Those calls can emit events, which must not be lost. So an object whose type emits *lingers*: its
//! committed state takes such calls until every member has acknowledged the deletion.

use super::{ClusterMeta, CommittedState, Decision, Effect, ObjectEntry};
use crate::format::client::Failure;
use crate::format::ids::{FeedId, LogIndex, ObjectId, ReplicaId, TypeId};
use crate::format::snapshot::PendingPart;
use crate::planted::planted;
use crate::protocol::permits::Permits;
use std::collections::{BTreeMap, VecDeque};
use std::mem;

#[derive(Clone, Debug, Default)]
pub struct Deletions {
    /// The last entry that deleted an object.
    pub latest: LogIndex,
    /// For each member, an index such that it calls no object that was deleted by then.
    pub(super) acknowledged: BTreeMap<ReplicaId, LogIndex>,
    lingering: BTreeMap<ObjectId, ObjectEntry>,
    /// The same objects with the entries that deleted them, oldest first.
    oldest_first: VecDeque<(ObjectId, LogIndex)>,
    /// The deletions that some member has yet to acknowledge, by name.
    names: BTreeMap<String, LogIndex>,
    names_oldest_first: VecDeque<(String, LogIndex)>,
}

impl Deletions {
    pub fn acknowledged_by(&self, member: ReplicaId) -> LogIndex {
        self.acknowledged.get(&member).copied().unwrap_or_default()
    }

    pub fn lingering(&self, object: ObjectId) -> Option<&ObjectEntry> {
        self.lingering.get(&object)
    }

    pub fn all_lingering(&self) -> impl ExactSizeIterator<Item = (ObjectId, &ObjectEntry)> {
        self.lingering.iter().map(|(&id, entry)| (id, entry))
    }

    pub(super) fn let_linger(
        &mut self,
        object: ObjectId,
        entry: ObjectEntry,
        deleted_at: LogIndex,
    ) {
        self.lingering.insert(object, entry);
        self.oldest_first.push_back((object, deleted_at));
    }

    pub(super) fn note_name(&mut self, name: String, deleted_at: LogIndex) {
        self.names.insert(name.clone(), deleted_at);
        self.names_oldest_first.push_back((name, deleted_at));
    }

    pub(super) fn has_deleted_since(&self, name: &str, index: LogIndex) -> bool {
        self.names.get(name).is_some_and(|&deleted_at| deleted_at > index)
    }

    pub fn to_part(&self) -> Option<PendingPart> {
        (self.latest > LogIndex::ZERO).then(|| PendingPart::Deletions {
            latest: self.latest,
            acknowledged: self.acknowledged.clone(),
            lingering: self.oldest_first.iter().copied().collect(),
            names: self.names_oldest_first.iter().cloned().collect(),
        })
    }
}

impl ClusterMeta {
    /// Why a request of an object that is not there is refused.
    pub fn lacks(&self, object: ObjectId) -> Failure {
        if self.objects.was_deleted(object) {
            Failure::deleted()
        } else {
            Failure::no_such_object()
        }
    }
}

impl CommittedState {
    pub(super) fn delete(&mut self, object: ObjectId, effects: &mut Vec<Effect>) {
        if self.meta.objects.get(object).is_none() {
            return;
        }
        self.call_off_atomic_calls_of(object, effects);
        let Some(mut entry) = self.meta.objects.remove(object) else { return };
        let mut permits = mem::take(&mut entry.permits);
        for id in Vec::from_iter(permits.deferred_ids()) {
            let request =
                permits.take_deferred(id).map(|(_, request)| request.into_call(id, object));
            effects.extend(request.map(|call| Effect::Late(id, call, Decision::Deleted)));
        }
        let timers = self.meta.timers.take_all_of(object);
        self.meta.feeds.end(object);
        self.meta.deletions.latest = self.meta.index;
        self.meta.deletions.note_name(entry.name.clone(), self.meta.index);
        self.activity.forget(object, &entry.name);
        self.activity.changed_feeds.insert(FeedId::Object(object));
        effects.push(Effect::Deleted(object));
        effects.push(Effect::Freed(Box::new((timers, permits))));
        if self.states.0[object].emits() && !planted!(NoLingering) {
            let entry = ObjectEntry { permits: Permits::default(), ..*entry };
            self.meta.deletions.let_linger(object, entry, self.meta.index);
        } else {
            self.activity.has_freed_state = true;
            effects.push(Effect::Freed(Box::new((entry, self.states.0.remove(object)))));
        }
    }

    /// Frees the deleted objects of which no more calls can come. Call it at the end of an entry.
    pub(super) fn end_lingering(&mut self, effects: &mut Vec<Effect>) {
        let ClusterMeta { deletions, members, .. } = &mut self.meta;
        if deletions.names.is_empty() {
            return;
        }
        let by_all = members.unended().map(|member| deletions.acknowledged_by(member)).min();
        let by_all = by_all.unwrap_or(LogIndex::MAX);
        while let Some((name, deleted_at)) =
            deletions.names_oldest_first.pop_front_if(|it| it.1 <= by_all)
        {
            if !deletions.has_deleted_since(&name, deleted_at) {
                deletions.names.remove(&name);
            }
        }
        while let Some((object, _)) = deletions.oldest_first.pop_front_if(|it| it.1 <= by_all) {
            deletions.lingering.remove(&object);
            self.activity.has_freed_state = true;
            effects.push(Effect::Freed(Box::new(self.states.0.remove(object))));
        }
    }

    /// The same for a type at its upgrade. Every call of the earlier version is in the log by then.
    pub(super) fn end_lingering_of(&mut self, kind: TypeId) {
        let Deletions { lingering, oldest_first, .. } = &mut self.meta.deletions;
        for (object, _) in lingering.extract_if(.., |_, entry| entry.kind == kind) {
            self.states.0.remove(object);
        }
        oldest_first.retain(|(object, _)| lingering.contains_key(object));
    }
}
