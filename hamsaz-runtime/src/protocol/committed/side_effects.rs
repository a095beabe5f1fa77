//! Runs calls on the committed state, and keeps the events and the timers that they give.

use super::{ClusterMeta, CommittedState};
use crate::format::client::{EventBatch, EventQuery, Failure};
use crate::format::ids::{FeedId, LogIndex, ObjectId, TimerId, TypeId};
use crate::format::log::{ARGUMENTS_BYTES_LIMIT, FeedChange, Invocation, Record, Signature};
use crate::format::snapshot::{StoredEvent, Verdict};
use crate::object::side_effects::{self, SideEffect};
use crate::object::{Cause, Rejection};
use crate::protocol::Halt;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use std::collections::BTreeMap;

/// A rejection is reported with at most so many characters of its reason.
const REASON_CHARS_LIMIT: usize = 300;

impl CommittedState {
    /// Makes a call that its origin has judged.
    pub(super) fn apply_local_call(&mut self, call: Invocation<'_>) -> Result<(), Halt> {
        let (applied, effects) = side_effects::collect(|| self.states.apply(call));
        self.keep_side_effects(call.object, effects);
        applied
    }

    /// Makes the local calls of a record that is not in the log, for a backup that must hold them.
    pub fn apply_unlogged(&mut self, record: &Record) -> Result<(), Halt> {
        record.check_supported()?;
        record.local_calls().try_for_each(|call| self.apply_local_call(call))
    }

    #[inline]
    pub(super) fn keep_side_effects(&mut self, object: ObjectId, effects: Vec<SideEffect>) {
        for effect in effects {
            self.keep_side_effect(object, effect);
        }
    }

    fn keep_side_effect(&mut self, object: ObjectId, effect: SideEffect) {
        let meta = &mut self.meta;
        let is_deleted = meta.objects.was_deleted(object);
        let Some(entry) = meta.objects.get(object).or_else(|| meta.deletions.lingering(object))
        else {
            return;
        };
        let kind = entry.kind;
        match effect {
            SideEffect::Event { schema, value } => {
                let value = Bytes::copy_from_slice(&value);
                let event = StoredEvent { object, object_name: entry.name.clone(), schema, value };
                meta.feeds.add(kind, event, is_deleted);
                self.activity.changed_feeds.extend([FeedId::Object(object), FeedId::Type(kind)]);
            }
            SideEffect::Timer { .. } if is_deleted => {}
            // No record could hold its call. The call that set it was within the limit at its origin.
            SideEffect::Timer { method, arguments, .. }
                if arguments.len() > ARGUMENTS_BYTES_LIMIT =>
            {
                let why = format!("its arguments take more than {ARGUMENTS_BYTES_LIMIT} bytes");
                meta.report_rejected_timer(object, method, &Rejection::Limit(why));
            }
            SideEffect::Timer { due_nanos, method, arguments } => {
                let updates = &meta.types[kind.index()].definition.signature.updates;
                if let Some(&(_, update)) = updates.get(method.index()) {
                    meta.timers.add(object, due_nanos, update, &arguments);
                }
            }
        }
    }

    pub(super) fn change_feed(&mut self, change: FeedChange, made_at: LogIndex) {
        let feed = change.feed();
        if let Ok(kind) = self.meta.kind_of_feed(feed) {
            self.meta.feeds.apply(kind, change, made_at, self.meta.index);
            self.activity.changed_feeds.insert(feed);
        }
    }
}

impl FeedChange {
    pub fn feed(&self) -> FeedId {
        match self {
            Self::Open(reader) | Self::Ack(reader, _) | Self::Remove(reader) => reader.feed,
            Self::SetRetention(kind, _) => FeedId::Type(*kind),
        }
    }
}

impl ClusterMeta {
    pub fn kind_of_feed(&self, feed: FeedId) -> Result<TypeId, Failure> {
        match feed {
            FeedId::Object(id) => {
                self.objects.get(id).map(|it| it.kind).ok_or_else(|| self.lacks(id))
            }
            FeedId::Type(kind) if kind.index() < self.types.len() => Ok(kind),
            FeedId::Type(_) => {
                Err(Failure::Refused(Cause::NotFound, "the cluster has no such type".into()))
            }
        }
    }

    pub fn read_events(&self, query: &EventQuery) -> Result<EventBatch, Failure> {
        self.feeds.read(self.kind_of_feed(query.reader.feed)?, query)
    }

    /// Ends a timer whose call has been judged.
    pub(super) fn end_timer(&mut self, id: TimerId, call: Invocation<'_>, verdict: &Verdict) {
        self.timers.remove(call.object, id);
        if let Err(why) = verdict {
            self.report_rejected_timer(call.object, call.method, why);
        }
    }

    fn report_rejected_timer(&mut self, object: ObjectId, method: MethodId, why: &Rejection) {
        let entry = &self.objects[object];
        let update = self.types[entry.kind.index()].definition.signature.update_name(method);
        let why = String::from_iter(why.to_string().chars().take(REASON_CHARS_LIMIT));
        let description =
            format!("`{update}` of {:?}, at log index {}: {why}", entry.name, self.index);
        self.timers.note_rejection(entry.kind, description);
    }

    /// Why a type cannot change to `target`, if timers wait for an update which that lacks.
    pub(super) fn timers_against(&self, kind: TypeId, target: &Signature) -> Option<String> {
        let running = &self.types[kind.index()].definition.signature;
        let lacking = running.updates.iter().filter(|update| !target.updates.contains(update));
        let lacking = BTreeMap::from_iter(lacking.map(|(name, hash)| (hash.0, name)));
        if lacking.is_empty() {
            return None;
        }
        let mut of_type = self.timers.objects().filter(|&(id, _)| self.objects[id].kind == kind);
        of_type.find_map(|(id, timers)| {
            let update = timers.values().find_map(|timer| lacking.get(&timer.update.0))?;
            Some(format!(
                "the object {:?} has scheduled a call of `{update}`, and {} has no such update with \
                 the same types: keep it until those calls have run",
                self.objects[id].name, target.version
            ))
        })
    }
}
