//! Keeps the live state equal to the ordered one plus the local calls ahead of the log.

use super::Core;
use crate::format::entry::Entry;
use crate::format::ids::{Head, LogIndex, ObjectId, ReplicaId, Seq, Vector};
use crate::format::record::{Action, Invocation, Record};
use crate::protocol::Halt;
use crate::protocol::causal::streams::{Fork, Stream, Walk};
use crate::protocol::committed::{Decision, Effect};
use crate::protocol::members::MembershipChange;
use crate::protocol::settings::Bug;
use crate::protocol::snapshot::{Snapshot, Unusable};

impl Core {
    /// Applies the peers' records whose dependencies are met.
    pub(super) fn apply_gossip(&mut self) -> Result<(), Halt> {
        let members = &self.committed.meta.members;
        // A fence waits only for admitted members, so no other may run ahead of the log.
        if !members.is_admitted(self.me) {
            return Ok(());
        }
        let through = |origin, _: &Stream| if members.is_removed(origin) { 0 } else { Seq::MAX };
        let mut cursor: Vector = self.streams.applied_ahead().collect();
        let records = if Bug::NoDependencyWait.is(self.settings.bug) {
            let open = self.streams.iter().filter(|&(origin, _)| !members.is_removed(origin));
            open.flat_map(|(_, stream)| stream.after(stream.applied())).cloned().collect()
        } else {
            self.streams.walk(&mut cursor, &unbounded(self.committed.meta.index, &through))
        };
        for record in records {
            self.apply_local_calls(&record)?;
            self.deliver_events(&record);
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
        self.out.delta.add_call(record.keep(call, ordered));
        Ok(())
    }

    pub(super) fn apply_entry(&mut self, entry: &Entry) -> Result<(), Halt> {
        self.compaction.log_bytes += entry.weight();
        for effect in self.committed.apply(entry, self.settings.bug)? {
            match effect {
                Effect::Record(record, decisions) => self.apply_logged(&record, decisions)?,
                Effect::Late(id, call, decision) => {
                    self.holding.note_decision(call.object, id);
                    if let Decision::Judged(Ok(_)) = decision {
                        self.live.apply_to(call.object, call.method, &call.arguments)?;
                        self.out.delta.add_call(call);
                    }
                    self.answer_late(id, decision);
                }
                Effect::Membership(change) => {
                    if let MembershipChange::Add { id, .. } = change {
                        self.welcome(id);
                    }
                    self.log.apply_conf_change(&change)?;
                    self.follow_members()?;
                }
                Effect::Created(object) => {
                    self.live.0.push(self.committed.states.0[object.index()].duplicate());
                    self.start_reordering(object);
                    self.out.delta.renewed.insert(object);
                }
                Effect::Upgraded(objects) => self.follow_upgrade(&objects)?,
            }
        }
        self.compaction.note_code(&self.committed);
        self.out.config_changed |= self.committed.activity.has_new_code;
        self.follow_objects(&Vec::from_iter(self.committed.activity.touched.iter().copied()));
        self.close_ended_streams();
        Ok(())
    }

    /// Call this whenever the committed state has moved, with the objects that it has touched.
    fn follow_objects(&mut self, touched: &[ObjectId]) {
        self.follow_permits(touched);
        self.reordering.note_touched(touched);
        self.calls.reconsider();
        self.upgrading.is_due = true;
    }

    pub(super) fn follow_all_objects(&mut self) {
        self.follow_objects(&Vec::from_iter(self.committed.meta.object_ids()));
    }

    fn apply_logged(&mut self, record: &Record, decisions: Vec<Decision>) -> Result<(), Halt> {
        let is_new = record.seq() > self.streams.get(record.origin()).applied();
        self.mark_logged(record.origin(), record.head())?;
        if is_new {
            self.deliver_events(record);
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
                    Action::Create(_) | Action::Upgrade(_) => {}
                }
            }
        }
        if record.origin() == self.me.id {
            self.holding.note_decisions(record, &decisions);
            self.answer_logged(record.seq(), decisions);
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
            Halt::Diverged(format!(
                "it applied calls of {origin} that the log contradicts: \
                 the data directory of {origin} was copied back"
            ))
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
        self.rebuild_live()
    }

    fn rebuild_live(&mut self) -> Result<(), Halt> {
        self.live = self.committed.states.clone();
        self.committed.meta.object_ids().for_each(|object| self.start_reordering(object));
        let mut cursor = Vector::new();
        let through = |_, stream: &Stream| stream.applied();
        for record in
            self.streams.walk(&mut cursor, &unbounded(self.committed.meta.index, &through))
        {
            self.live.apply_local_calls(&record)?;
            self.deliver_events(&record);
        }
        if self.streams.applied_ahead().eq(cursor) {
            return self.resume_reordering();
        }
        Err(Halt::Diverged("a record was applied without one that it depends on".into()))
    }

    /// Replaces the committed state with a peer's snapshot, if one has arrived and Raft takes it.
    pub(super) fn install_download(&mut self) -> Result<(), Halt> {
        let Some(download) = self.downloaded.take() else { return Ok(()) };
        let (snapshot, committed) =
            match Snapshot::decode(download.bytes.into(), &self.committed.catalog) {
                Ok(decoded) => decoded,
                Err(Unusable::Foreign(why)) => return Err(Halt::Outdated(why)),
                Err(why) => {
                    tracing::warn!("dropped a snapshot from {}: {why}", download.from);
                    return Ok(());
                }
            };
        if snapshot.index <= self.committed.meta.index
            || !self.log.install(download.from, download.term, &snapshot, &mut self.write)
        {
            return Ok(());
        }
        self.write.add_snapshot(&snapshot, self.settings.batch_bytes);
        self.committed = committed;
        self.compaction.restart();
        self.follow_members()?;
        for (origin, head) in self.committed.meta.streams.clone() {
            self.mark_logged(origin, head)?;
        }
        self.close_ended_streams();
        self.holding.forget_requests();
        self.forget_ended_permits();
        self.answer_from_snapshot();
        self.rebuild_live()?;
        self.follow_all_objects();
        self.out.delta.renew_from_snapshot(self.committed.meta.object_ids());
        self.out.settled.renew_from_snapshot(self.committed.meta.object_ids());
        Ok(())
    }
}

fn unbounded(log_index: LogIndex, through: &dyn Fn(ReplicaId, &Stream) -> Seq) -> Walk<'_> {
    Walk { log_index, through, budget_bytes: usize::MAX }
}
