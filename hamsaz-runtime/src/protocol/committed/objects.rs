//! The objects in the committed state, and which of them need attention, so that idle ones cost nothing.

use super::{ClusterMeta, CommittedState, ObjectEntry};
use crate::format::ids::{FeedId, LogIndex, ObjectId, TypeId};
use crate::format::log::{Creation, Signature};
use crate::object::Machine;
use crate::object::codec::StateBytes;
use crate::planted::planted;
use crate::protocol::code::Definition;
use crate::protocol::optimistic::History;
use crate::protocol::permits::Permits;
use hamsaz_core::plan::MethodId;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

pub const OBJECTS_LIMIT: usize = 1 << 20;
pub const NAME_BYTES_LIMIT: usize = 256;

/// Indexes into the metadata, so that applying an entry need not look at every object.
#[derive(Clone, Default)]
pub struct Activity {
    /// The objects whose permits, history or code the last entry may have changed.
    pub touched: BTreeSet<ObjectId>,
    /// Whether the last entry took up a type, a version or a plan.
    pub has_new_code: bool,
    /// Whether it freed the state of a deleted object.
    pub has_freed_state: bool,
    /// The feeds that it gave events, or whose consumers it changed.
    pub changed_feeds: BTreeSet<FeedId>,
    /// The objects with deferred requests.
    pub waiting: BTreeSet<ObjectId>,
    /// The objects of which shares are out.
    pub(super) sharing: BTreeSet<ObjectId>,
    /// The objects that may have got a permit back since requests were last cleared.
    pub(super) freed: BTreeSet<ObjectId>,
    /// Whose requests speak in the entry that is being applied.
    pub(super) speaker: Option<super::Speaker>,
    names: BTreeMap<String, ObjectId>,
}

impl Activity {
    pub(super) fn of(meta: &ClusterMeta) -> Self {
        let names = meta.objects.iter().map(|(id, it)| (it.name.clone(), id)).collect();
        let mut activity = Self { names, touched: meta.object_ids().collect(), ..Self::default() };
        activity.review_touched(meta);
        activity
    }

    /// Takes a deleted object out of every index.
    pub(super) fn forget(&mut self, object: ObjectId, name: &str) {
        self.names.remove(name);
        for index in [&mut self.touched, &mut self.waiting, &mut self.sharing, &mut self.freed] {
            index.remove(&object);
        }
    }

    /// Brings `waiting` and `sharing` up to date for the touched objects.
    pub(super) fn review_touched(&mut self, meta: &ClusterMeta) {
        for &id in &self.touched {
            let permits = &meta.objects[id].permits;
            set_membership(&mut self.waiting, id, permits.deferred_count() > 0);
            set_membership(&mut self.sharing, id, permits.has_shares());
        }
    }
}

fn set_membership(set: &mut BTreeSet<ObjectId>, id: ObjectId, belongs: bool) {
    if belongs {
        set.insert(id);
    } else {
        set.remove(&id);
    }
}

impl ObjectEntry {
    /// Whether no call of it is still to be judged or settled.
    pub(super) fn is_at_rest(&self) -> bool {
        self.permits.deferred_count() == 0
            && self.history.as_ref().is_none_or(|it| it.tail().is_empty())
    }

    /// Carries its policy and counts over to another version, and ends its permits.
    pub(super) fn redefine(&mut self, old: &Signature, new: &Definition) {
        self.table = new.table.clone();
        self.permits.start_over(|method| old.counterpart(method, &new.signature));
        let count = |method| {
            let earlier: MethodId = new.signature.counterpart(method, old)?;
            self.calls.get(earlier.index()).copied()
        };
        self.calls = new.table.methods().map(|method| count(method).unwrap_or(0)).collect();
        if let Some((history, plan)) = self.history.as_mut().zip(new.reordering.clone()) {
            history.replan(plan.into());
        }
    }
}

impl CommittedState {
    pub fn object_named(&self, name: &str) -> Option<ObjectId> {
        self.activity.names.get(name).copied()
    }

    /// The objects whose names start with `prefix` and come after `after`, in the order of their names.
    pub fn objects_by_name(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = &ObjectEntry> {
        let start =
            after.filter(|&name| name >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let names = self.activity.names.range::<str, _>((start, Bound::Unbounded));
        names
            .take_while(move |(name, _)| name.starts_with(prefix))
            .map(|(_, &id)| &self.meta.objects[id])
    }

    /// The objects with deferred requests.
    pub fn waiting_objects(&self) -> impl Iterator<Item = &ObjectEntry> {
        self.activity.waiting.iter().map(|id| &self.meta.objects[*id])
    }

    /// Adds an object of a type that the metadata has, under a name that it does not.
    pub fn add_object(&mut self, name: &str, kind: TypeId, state: Box<dyn Machine>) -> ObjectId {
        let Definition { table, reordering, .. } = &self.meta.types[kind.index()].definition;
        let mut history = reordering.clone().map(|plan| Box::new(History::new(plan)));
        let mut state = state;
        history.iter_mut().for_each(|it| it.bootstrap(&mut *state, self.meta.weights.clone()));
        let mut id = self.meta.objects.next_id();
        if planted!(NoFreshObjectId) {
            id = (0..id.0).map(ObjectId).find(|&it| self.states.0.was_deleted(it)).unwrap_or(id);
        }
        let entry = ObjectEntry {
            name: name.to_owned(),
            kind,
            table: table.clone(),
            permits: Permits::default(),
            calls: vec![0; table.methods().len()],
            history,
        };
        self.meta.objects.insert(id, Box::new(entry));
        self.states.0.insert(id, state);
        self.activity.names.insert(name.to_owned(), id);
        id
    }

    /// `made_at` is how far its origin had applied the log. A creation can reach the log long after its
    /// caller has tried elsewhere, and must not then bring back an object that was deleted meanwhile.
    pub(super) fn create(
        &mut self,
        creation: &Creation,
        state: StateBytes<'_>,
        made_at: LogIndex,
    ) -> Option<ObjectId> {
        let Creation { name, type_name, version, .. } = creation;
        let kind = self.meta.type_named(type_name)?;
        let is_due = self.object_named(name).is_none()
            && !self.meta.deletions.has_deleted_since(name, made_at)
            && name.len() <= NAME_BYTES_LIMIT
            && self.meta.objects.len() < OBJECTS_LIMIT
            && self.meta.objects.next_id() < ObjectId(u32::MAX)
            && self.meta.types[kind.index()].definition.signature.version == *version;
        let code = self.catalog.version(type_name, *version).filter(|_| is_due)?;
        let state = (code.decode)(state).ok().filter(|it| it.broken_invariant().is_none())?;
        Some(self.add_object(name, kind, state))
    }

    /// Has every object looked at, as after a change of the members.
    pub(super) fn touch_all(&mut self) {
        self.activity.touched.extend(self.meta.object_ids());
        self.activity.freed.extend(self.meta.object_ids());
    }
}
