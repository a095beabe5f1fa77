//! The path of gossip, entries and snapshots into a replica's two states.
//!
//! It keeps the live state equal to the committed one plus the local calls ahead of the log. Those
//! may be applied in another order than the log will have, which is sound as the plan proves that
//! they commute with all that is concurrent with them.

use super::Core;
use super::call_queue::Blocker;

use crate::format::ids::{Head, ObjectId, ReplicaId, Seq, Vector};
use crate::format::log::{Action, Entry, Invocation, MembershipChange, Record};
use crate::object::Machine;
use crate::planted::planted;
use crate::protocol::Halt;
use crate::protocol::causal::streams::{Fork, Stream, Walk};
use crate::protocol::committed::{Decision, Effect, Migrated};
use crate::protocol::jobs::Unpacked;
use crate::protocol::machines::{Duplicates, Machines, ObjectMap};
use std::mem;

impl Core {
    /// Applies the peers' records whose dependencies are met.
    pub(super) fn apply_gossip(&mut self) -> Result<(), Halt> {
        if !self.streams.has_unapplied_records() {
            return Ok(());
        }
        let members = &self.committed.meta.members;
        // A fence waits only for admitted members. Any other could apply a call of a removed
        // member that the log then never takes.
        if !members.is_admitted(self.me) {
            return Ok(());
        }
        let through =
            |origin, _: &Stream| if members.is_removed(origin) { Seq::ZERO } else { Seq::MAX };
        let walk = Walk {
            ignores_dependencies: planted!(NoDependencyWait),
            ..Walk::new(self.committed.meta.index, &through)
        };
        let mut cursor: Vector = self.streams.applied_ahead().collect();
        for record in self.streams.walk(&mut cursor, &walk) {
            self.apply_local_calls(&record)?;
            self.optimistic.deliver_record(&record, &self.live);
            self.streams.get_mut(record.origin()).mark_applied(record.seq());
            self.write.records.push(record);
        }
        Ok(())
    }

    fn apply_local_calls(&mut self, record: &Record) -> Result<(), Halt> {
        self.out.delta.add_local_calls(record);
        self.live.apply_local_calls(record)
    }

    fn apply_live(
        &mut self,
        record: &Record,
        call: Invocation<'_>,
        ordered: bool,
    ) -> Result<(), Halt> {
        self.live.apply(call)?;
        self.out.delta.add_call(record.owned_call(call, ordered));
        Ok(())
    }

    /// Applies a committed entry to the committed state, and has the live state and all parts follow.
    pub(super) fn apply_entry(&mut self, entry: &Entry) -> Result<(), Halt> {
        let migrations = &mut self.upgrader.migrations;
        for effect in self.committed.apply_with(entry, migrations, Some(self.speaker))? {
            match effect {
                Effect::Record(record, decisions) => self.apply_logged(&record, decisions)?,
                Effect::Late(id, call, decision) => {
                    self.permit_holder.note_decision(call.object, id);
                    if let Decision::Judged(Ok(_)) = decision {
                        self.live.apply_to(call.object, call.method, &call.arguments)?;
                        self.out.delta.add_call(call);
                    }
                    self.answers.on_late_decision(id, decision, &mut self.out.replies);
                }
                Effect::Membership(change) => {
                    if let MembershipChange::Add { id, .. } = change {
                        self.optimistic.welcome(id, &self.committed.meta);
                    }
                    self.log.apply_conf_change(&change)?;
                    self.follow_members()?;
                }
                Effect::Created(object) => {
                    self.live.0.insert(object, self.committed.states.0[object].duplicate());
                    let none = &mut Duplicates::default();
                    self.optimistic.start(object, &self.committed, none, &mut self.out);
                    self.out.delta.renewed.insert(object);
                }
                Effect::Deleted(object) => self.forget_object(object),
                Effect::Freed(garbage) => self.out.garbage.push(garbage),
                Effect::PolicySet(object) => self.out.new_policies.push(object),
                Effect::Settled(object, placements) => {
                    self.optimistic.note_logged(object, placements)
                }
                Effect::Upgraded(objects, migrated) => self.follow_upgrade(&objects, migrated)?,
            }
        }
        self.compaction.note_applied(entry, &self.committed);
        self.out.changed_feeds.extend(&self.committed.activity.changed_feeds);
        if self.committed.activity.has_new_code {
            self.upgrader.compare_plans(&self.committed);
            self.out.config_changed = true;
        }
        self.follow_objects(&Vec::from_iter(self.committed.activity.touched.iter().copied()));
        self.close_ended_streams();
        Ok(())
    }

    /// Call this whenever the committed state has moved, with the objects that it has touched.
    fn follow_objects(&mut self, touched: &[ObjectId]) {
        self.permit_holder.note_touched(&self.committed.meta, touched);
        self.optimistic.note_touched(touched);
        self.queue.retry(Blocker::Upgrade);
        self.queue.retry(Blocker::OwnRequests);
        self.upgrader.note_progress();
    }

    /// Follows the committed state when it has put another version or plan in force for these objects.
    /// All their calls are in the log by then, so the live states start over from the committed ones.
    fn follow_upgrade(
        &mut self,
        objects: &[ObjectId],
        mut migrated: Option<Migrated>,
    ) -> Result<(), Halt> {
        let mut duplicates =
            migrated.as_mut().map(|it| mem::take(&mut it.duplicates)).unwrap_or_default();
        for &object in objects {
            // The log has settled every call, but the live side may not have yet.
            self.optimistic.catch_up(
                object,
                &self.committed.meta,
                &mut self.live,
                &mut self.out,
            )?;
            self.optimistic.replan(object, &self.committed.meta);
            if migrated.is_none() {
                // Only its plan is new, and its live state equals the committed one already.
                continue;
            }
            let live = self.renew(object, &mut duplicates);
            self.out.garbage.push(Box::new(self.live.0.insert(object, live)));
            self.optimistic.redefine(object, &self.committed, &mut duplicates, &mut self.out);
        }
        self.out.garbage.push(Box::new((migrated, duplicates)));
        self.upgrader.note_switch();
        self.permit_holder.start_over(&self.committed.meta);
        Ok(())
    }

    pub(super) fn follow_all_objects(&mut self) {
        self.follow_objects(&Vec::from_iter(self.committed.meta.object_ids()));
    }

    /// Gives the live state what it lacks of a logged record: its local calls unless gossip has
    /// brought them already, and the requests that the log has accepted.
    fn apply_logged(&mut self, record: &Record, decisions: Vec<Decision>) -> Result<(), Halt> {
        let is_new = record.seq() > self.streams.get(record.origin()).applied();
        self.mark_logged(record.origin(), record.head())?;
        if is_new {
            self.optimistic.deliver_record(record, &self.live);
        }
        if decisions.is_empty() {
            if is_new {
                self.apply_local_calls(record)?;
            }
        } else {
            let mut decided = decisions.iter();
            for action in record.actions() {
                match action {
                    Action::Call(call) if is_new => self.apply_live(record, call, false)?,
                    Action::Request(call, _) => {
                        if let Some(Decision::Judged(Ok(_))) = decided.next() {
                            self.apply_live(record, call, true)?;
                        }
                    }
                    Action::Call(_) | Action::FenceAck(_) | Action::Reordered(..) => {}
                    Action::Release { .. } | Action::SetPolicy(..) | Action::Surrender => {}
                    Action::Create(_) | Action::Upgrade(_) | Action::Extension(_) => {}
                    Action::Lend { .. } | Action::Delete(_) | Action::DeletionAck => {}
                    Action::Atomic(_) | Action::Upload(_) | Action::Feed(_) => {}
                }
            }
        }
        if record.origin() == self.me.id {
            self.permit_holder.note_decisions(record, &decisions);
            self.answers.on_logged(
                record.seq(),
                decisions,
                &mut self.waiters,
                &mut self.out.replies,
            );
        }
        Ok(())
    }

    fn mark_logged(&mut self, origin: ReplicaId, head: Head) -> Result<(), Halt> {
        let stream = self.streams.get_mut(origin);
        if origin == self.me.id && (head.seq > stream.applied() || stream.contradicts(head)) {
            return Err(Halt::stale(
                "the log holds calls of this node that it does not have".into(),
            ));
        }
        if stream.applied() > stream.logged() {
            self.write.logged.insert(origin, head.seq);
        }
        stream.mark_logged(head).map_err(|Fork| {
            Halt::forked(format!("the log has other calls of {origin} than it has applied"))
        })
    }

    fn close_ended_streams(&mut self) {
        for (origin, stream) in self.streams.iter_mut() {
            // A removed replica keeps its own, to hand over what the log never got.
            if stream.bytes() > 0
                && origin != self.me.id
                && self.committed.meta.members.has_ended(origin)
            {
                stream.close();
            }
        }
    }

    pub(super) fn recover_live(&mut self, records: Vec<Record>) -> Result<(), Halt> {
        for (&origin, &head) in &self.committed.meta.streams {
            let fresh = self.streams.get_mut(origin).mark_logged(head);
            debug_assert!(fresh.is_ok(), "an empty stream contradicts nothing");
        }
        for record in records {
            let stream = self.streams.get_mut(record.origin());
            let head = record.head();
            stream.insert(record, usize::MAX);
            if stream.received() != head {
                return Err(Halt::Diverged("records are missing from a stream".into()));
            }
            stream.mark_applied(head.seq);
        }
        self.rebuild_live(Duplicates::default())
    }

    /// Starts an object's live state and its readers' copy over from the committed one. Gives the former.
    fn renew(&mut self, object: ObjectId, duplicates: &mut Duplicates) -> Box<dyn Machine> {
        let live = duplicates.take(object);
        self.out.delta.renew(object, duplicates.take(object));
        live.unwrap_or_else(|| self.committed.states.0[object].duplicate())
    }

    fn rebuild_live(&mut self, mut duplicates: Duplicates) -> Result<(), Halt> {
        self.out.garbage.push(Box::new(mem::take(&mut self.live)));
        self.live = Machines(ObjectMap::below(self.committed.meta.objects.next_id()));
        for object in Vec::from_iter(self.committed.meta.object_ids()) {
            let live = self.renew(object, &mut duplicates);
            self.live.0.insert(object, live);
            self.optimistic.start(object, &self.committed, &mut duplicates, &mut self.out);
        }
        let mut cursor = Vector::new();
        let through = |_, stream: &Stream| stream.applied();
        for record in
            self.streams.walk(&mut cursor, &Walk::new(self.committed.meta.index, &through))
        {
            self.apply_local_calls(&record)?;
            self.optimistic.deliver_record(&record, &self.live);
        }
        if self.streams.applied_ahead().eq(cursor) {
            return self.optimistic.resume(&self.committed.meta, &mut self.live, &mut self.out);
        }
        Err(Halt::Diverged("a record was applied without one that it depends on".into()))
    }

    /// Replaces the committed state with a peer's snapshot, if one is unpacked and Raft takes it.
    pub(super) fn install_snapshot(&mut self) -> Result<(), Halt> {
        let Some(unpacked) = self.unpacked.take() else { return Ok(()) };
        self.transfers.note_unpacked();
        let Unpacked { from, term, ref snapshot, .. } = *unpacked;
        if self.log.contradicts(self.committed.meta.mark(), snapshot.mark) {
            return Err(Halt::forked(format!("{from} has another log")));
        }
        if snapshot.index() <= self.committed.meta.index
            || !self.log.install(from, term, snapshot, &mut self.write)
        {
            self.out.garbage.push(unpacked);
            return Ok(());
        }
        let Unpacked { committed, duplicates, .. } = *unpacked;
        self.out.garbage.push(Box::new(mem::replace(&mut self.committed, committed)));
        self.compaction.note_installed();
        let deleted = self.live.0.ids().filter(|&id| self.committed.meta.objects.get(id).is_none());
        Vec::from_iter(deleted).into_iter().for_each(|object| self.forget_object(object));
        self.upgrader.compare_plans(&self.committed);
        self.follow_members()?;
        for (origin, head) in self.committed.meta.streams.clone() {
            self.mark_logged(origin, head)?;
        }
        self.close_ended_streams();
        self.permit_holder.start_over(&self.committed.meta);
        self.answers.on_snapshot(&self.committed, &mut self.waiters, &mut self.out.replies);
        self.out.delta.renew_from_snapshot(self.committed.meta.object_ids());
        self.out.settled.renew_from_snapshot(self.committed.meta.object_ids());
        self.rebuild_live(duplicates)?;
        self.follow_all_objects();
        Ok(())
    }
}
