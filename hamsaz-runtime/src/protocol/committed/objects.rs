//! The objects in the committed state, and which of them need attention, so that idle ones cost nothing.

use super::{ClusterMeta, CommittedState, TypeEntry};
use crate::format::ids::{CodeVersion, ObjectId, TypeId};
use crate::object::Machine;
use crate::protocol::code::{Definition, Signature};
use crate::protocol::optimistic::History;
use crate::protocol::permits::Permits;
use hamsaz_core::plan::{MethodId, Table};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub const OBJECTS_LIMIT: usize = 1 << 20;
pub const NAME_BYTES_LIMIT: usize = 256;
/// The name of the object that a program of one type starts with.
pub const MAIN: &str = "main";

/// This is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObjectEntry {
    pub name: String,
    pub kind: TypeId,
    /// That of its type.
    #[serde(skip)]
    pub table: Arc<Table>,
    pub permits: Permits,
    /// How many calls of each update the log has applied.
    pub calls: Vec<u64>,
    /// If it reorders its calls. The committed state's state then holds the settled ones alone.
    pub history: Option<Box<History>>,
}

/// An object to be made, unless one of its name is there. This is a stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Creation {
    pub name: String,
    pub type_name: String,
    pub version: CodeVersion,
    pub state: bytes::Bytes,
}

/// What follows from the metadata, and is kept at hand.
#[derive(Clone, Default)]
pub struct Activity {
    /// The objects whose permits, history or code the last entry may have changed.
    pub touched: BTreeSet<ObjectId>,
    /// Whether the last entry took up a type or a version.
    pub has_new_code: bool,
    /// The objects with deferred requests.
    pub waiting: BTreeSet<ObjectId>,
    /// The objects of which shares are out.
    pub(super) sharing: BTreeSet<ObjectId>,
    /// The objects that may have got a permit back since requests were last cleared.
    pub(super) freed: BTreeSet<ObjectId>,
    names: BTreeMap<String, ObjectId>,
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
            history.plan = plan;
        }
    }
}

impl ClusterMeta {
    pub fn type_named(&self, name: &str) -> Option<TypeId> {
        let position = self.types.iter().position(|it| it.definition.signature.name == name)?;
        Some(TypeId(position as u32))
    }

    #[inline]
    pub fn type_of(&self, object: ObjectId) -> Option<&TypeEntry> {
        self.types.get(self.objects.get(object.index())?.kind.index())
    }

    /// The signature of the code that an object runs.
    #[inline]
    pub fn signature_of(&self, object: ObjectId) -> Option<&Signature> {
        self.type_of(object).map(|it| &it.definition.signature)
    }

    pub fn object_ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.objects.len() as u32).map(ObjectId)
    }
}

impl CommittedState {
    pub fn object_named(&self, name: &str) -> Option<ObjectId> {
        self.activity.names.get(name).copied()
    }

    /// The objects with deferred requests.
    pub fn waiting_objects(&self) -> impl Iterator<Item = &ObjectEntry> {
        self.activity.waiting.iter().map(|id| &self.meta.objects[id.index()])
    }

    /// Adds an object of a type that the metadata has, under a name that it does not.
    pub fn add_object(&mut self, name: &str, kind: TypeId, state: Box<dyn Machine>) -> ObjectId {
        let Definition { table, reordering, .. } = &self.meta.types[kind.index()].definition;
        let mut history = reordering.clone().map(|plan| Box::new(History::new(plan)));
        let mut state = state;
        history.iter_mut().for_each(|it| it.bootstrap(&mut *state, self.meta.weights.clone()));
        let id = ObjectId(self.meta.objects.len() as u32);
        self.meta.objects.push(ObjectEntry {
            name: name.to_owned(),
            kind,
            table: table.clone(),
            permits: Permits::default(),
            calls: vec![0; table.methods().len()],
            history,
        });
        self.states.0.push(state);
        self.activity.names.insert(name.to_owned(), id);
        id
    }

    pub(super) fn create(&mut self, creation: &Creation) -> Option<ObjectId> {
        let Creation { name, type_name, version, state } = creation;
        let kind = self.meta.type_named(type_name)?;
        let is_due = self.object_named(name).is_none()
            && name.len() <= NAME_BYTES_LIMIT
            && self.meta.objects.len() < OBJECTS_LIMIT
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

    pub(super) fn review_touched(&mut self) {
        let Activity { touched, waiting, sharing, .. } = &mut self.activity;
        for &id in &*touched {
            let permits = &self.meta.objects[id.index()].permits;
            for (set, belongs) in
                [(&mut *waiting, permits.deferred_count() > 0), (sharing, permits.has_shares())]
            {
                let _ = if belongs { set.insert(id) } else { set.remove(&id) };
            }
        }
    }

    /// Works out all that follows from the metadata, and says whether the metadata makes sense.
    pub(super) fn relink(&mut self) -> bool {
        self.activity = Activity::default();
        for (id, object) in (0..).map(ObjectId).zip(&mut self.meta.objects) {
            let Some(entry) = self.meta.types.get(object.kind.index()) else { return false };
            object.table = entry.definition.table.clone();
            self.activity.names.insert(object.name.clone(), id);
            self.activity.touched.insert(id);
        }
        self.review_touched();
        let is_own = |(kind, entry): (u32, &TypeEntry)| {
            entry.attempt().is_none_or(|attempt| attempt.id.0 == TypeId(kind))
        };
        self.activity.names.len() == self.meta.objects.len()
            && (0..).zip(&self.meta.types).all(is_own)
    }
}
