//! A round: what a replica does with its inputs before anything is written or sent.

use super::compaction::Progress;
use crate::format::disk::HardState;
use crate::format::ids::Seq;
use crate::format::log::{Action, RECORD_BYTES_TARGET};
use crate::format::peer::{Message, Raft};
use crate::protocol::disk::Write;
use crate::protocol::jobs::{Job, JobError, JobResult};
use crate::protocol::op::{Millis, OpId};
use crate::protocol::{Core, EarlyOutputs, Halt, Outputs};
use std::mem;

impl Core {
    /// Works, and ends the round whatever it holds.
    #[cfg(any(test, feature = "fixtures", feature = "harness"))]
    pub fn end_round(&mut self) -> Result<(Write, Outputs), Halt> {
        self.work()?;
        Ok(self.take_round())
    }

    /// Does all that the inputs so far allow. Then call [`Self::take_round`] or [`Self::postpone_round`].
    /// After an error, only [`Core::abandon`] is left.
    pub fn work(&mut self) -> Result<(), Halt> {
        let result = match self.halt.take() {
            Some(halt) => Err(halt),
            None => self.run_round(),
        };
        if let Err(mut halt) = result {
            if let Halt::Stale { unlogged, .. } | Halt::Forked { unlogged, .. } = &mut halt {
                *unlogged = self.own_calls_after(Seq::ZERO);
            }
            self.halt = Some(halt.clone());
            return Err(halt);
        }
        // A record that has reached the log within this round need not be stored by itself too.
        let streams = &self.streams;
        self.write.records.retain(|record| record.seq() > streams.get(record.origin()).logged());
        Ok(())
    }

    pub fn take_round(&mut self) -> (Write, Outputs) {
        let write =
            if self.write_can_wait() { Write::default() } else { mem::take(&mut self.write) };
        self.written_hard_state = write.hard_state.unwrap_or(self.written_hard_state);
        (write, mem::take(&mut self.out))
    }

    /// Leaves the round open, if it would sync only a commit index and nobody here waits for it. The
    /// next round then shares that sync, and shows the changes of both.
    ///
    /// What leaves early rests on entries that a majority has synced. So it holds whatever becomes of
    /// this replica, and the only risk is that a caller reads here after a restart and misses its own
    /// call. `keeps_no_copy` names the callers who cannot: a client's node must catch up before it serves.
    pub fn postpone_round(&mut self, keeps_no_copy: impl Fn(OpId) -> bool) -> Option<EarlyOutputs> {
        let Outputs { delta, settled, settled_calls, replies, jobs, new_policies, .. } = &self.out;
        let has_only_calls = delta.renewed.is_empty()
            && delta.deleted.is_empty()
            && new_policies.is_empty()
            && !self.out.config_changed;
        let may_postpone = self.writes_only_commit()
            && !self.write_can_wait()
            && has_only_calls
            && settled.is_empty()
            && settled_calls.is_empty()
            && jobs.is_empty()
            && replies.iter().all(|&(op, _)| keeps_no_copy(op));
        may_postpone.then(|| EarlyOutputs {
            replies: mem::take(&mut self.out.replies),
            messages: mem::take(&mut self.out.messages),
        })
    }

    fn run_round(&mut self) -> Result<(), Halt> {
        // This is outside the loop, so that many timers which are due at once leave room for other calls.
        self.fire_timers();
        // Applying an entry can free a call, and a new call can make an entry. So the steps repeat
        // until Raft has nothing more. On a cluster of one, a call so commits within its round.
        loop {
            // Steps 1 to 5 add to this replica's own stream.
            //
            // 1. Objects with an `order` place the calls that have arrived, and then make those that
            //    wait. This comes before step 2, so that a call which has asked for a permit gets to
            //    use it even if it is recalled at once.
            self.advance_optimistic()?;
            // 2. Give back recalled permits. Each release follows all calls made under its permit.
            self.release_permits();
            // 3. Make the queued calls that can go now.
            self.start_queued_calls();
            // 4. Acknowledge fences. The record's header will say how much of a removed member's
            //    stream this replica has applied, and step 8 applies no more of it. Acknowledge
            //    deletions too.
            self.acknowledge_fences();
            self.acknowledge_deletions();
            // 5. Offer new code, or report that this replica has drained or checked. A report that
            //    it has drained must follow its last call of the type, hence this place.
            self.take_part_in_upgrades();

            // 6. Close the record. Its header says what the live state held when its calls were
            //    judged, so this must happen before any of the next steps changes that state.
            self.seal_record();

            // Steps 7 to 11 take in what others have done.
            //
            // 7. Install a peer's snapshot, if one is unpacked.
            self.install_snapshot()?;
            // 8. Apply the peers' records whose dependencies are met, ahead of the log.
            self.apply_gossip()?;
            // 9. As leader, propose the records that the log lacks, and changes of membership.
            self.leader.lead(
                &mut self.log,
                &self.committed,
                &self.streams,
                &self.gossip,
                &self.peer_incarnations,
            )?;
            // 10. Ask for the read indexes that are needed, or as leader have them confirmed.
            self.reads.advance(&mut self.log, &mut self.out.messages);
            // 11. Take Raft's writes and messages, and apply the entries that it has committed.
            let has_moved = self.advance_log()?;
            if !has_moved && !self.optimistic.is_behind() {
                break;
            }
        }
        // 12. Answer those who waited for the replica to get this far.
        let upgrade_answer = |asked_at| self.upgrader.answer(&self.committed, asked_at);
        let answers = self.out.replies.len();
        self.waiters.answer_reached(
            &self.committed,
            &self.streams,
            &self.reads,
            &upgrade_answer,
            &|member| self.gossip.is_reachable(member),
            &mut self.out.replies,
        );
        if self.out.replies.len() > answers {
            // They may go on to read, and to compare what they read with another replica's state.
            self.optimistic.end_provisional(&self.committed.meta, &mut self.live, &mut self.out)?;
        }
        // 13. Send peers the records and the committed entries that they lack.
        // Calls with an `order` settle by gossip, and would take twice as long through the log.
        let relies_on_log = self.log.is_leader() && !self.optimistic.is_settling();
        self.gossip.send(
            &self.streams,
            &self.committed.meta,
            relies_on_log,
            &mut self.out.messages,
        );
        self.relay_log();
        // 14. Start a snapshot if one is due.
        if self.compaction.start(&self.log, self.transfers.is_uploading()) {
            let draft = self.new_draft().following(&self.log.snapshot().bytes);
            self.out.jobs.push(Job::Compact(self.state_source(), draft));
        }
        Ok(())
    }

    /// Raft can learn a commit index again. So one is worth a sync of its own only if the round
    /// shows something that a restart without it would take back.
    fn write_can_wait(&self) -> bool {
        let Outputs { delta, settled_calls, replies, config_changed, .. } = &self.out;
        (self.write.is_empty() || self.writes_only_commit())
            && delta.is_empty()
            && settled_calls.is_empty()
            && replies.is_empty()
            && !config_changed
    }

    fn writes_only_commit(&self) -> bool {
        let written = self.written_hard_state;
        let is_only_commit = |it: HardState| it.term == written.term && it.vote == written.vote;
        self.write.has_only_hard_state() && self.write.hard_state.is_some_and(is_only_commit)
    }

    /// Whether another round has work to do even without new input.
    pub fn is_busy(&self) -> bool {
        !self.open_record.is_empty() || self.has_timers_to_fire() || self.optimistic.is_behind()
    }

    /// Lets one tick pass. Deadlines are compared with `now`.
    pub fn tick(&mut self, now: Millis) {
        self.log.tick();
        self.gossip.tick(&self.streams, self.log.leader().is_some_and(|it| it != self.me.id));
        self.reads.tick();
        for peer in self.transfers.tick(self.committed.meta.index, &mut self.out.messages) {
            self.log.give_up_offer(peer);
        }
        self.leader.tick(self.log.is_leader(), self.committed.meta.index);
        self.optimistic.tick();
        self.compaction.tick();
        self.firing.tick();
        self.abandon_stalled_uploads();
        self.upgrader.tick(&self.committed.meta);
        self.expire_queued_calls(now);
        self.expire_proposals(now);
        self.expire_waits(now);
        // The leader may have changed, or lost the request.
        for change in self.waiters.awaited_changes() {
            self.ask_leader(change);
        }
    }

    /// Takes the result of a [`Job`] that a round handed out.
    pub fn job_done(&mut self, result: JobResult) {
        let applied = self.committed.meta.index;
        match result {
            JobResult::Compacted(Ok(snapshot)) => {
                let progress = Progress { applied, all_have: self.gossip.committed_by_all() };
                if let Some(entries) =
                    self.compaction.finish(snapshot, &mut self.log, progress, &mut self.write)
                {
                    self.out.garbage.push(Box::new(entries));
                }
            }
            JobResult::Compacted(Err(JobError::Failed(why))) => {
                tracing::error!("the log is kept, as a snapshot has failed: {why}");
                self.compaction.take_failure(why, applied);
            }
            JobResult::Compacted(Err(JobError::UnreadableBase(why))) => {
                tracing::error!("the next snapshot is made from memory, as {why}");
                self.compaction.take_failure(why, applied);
                self.compaction.distrust_base();
            }
            JobResult::Unpacked(Ok(unpacked)) => self.unpacked = Some(unpacked),
            JobResult::Unpacked(Err(JobError::Failed(why) | JobError::UnreadableBase(why))) => {
                tracing::warn!("a peer's snapshot is dropped, as {why}");
                self.transfers.note_unpacked();
            }
            JobResult::Migrated(attempt, Ok(migrated)) => {
                self.upgrader.take_migration(attempt, migrated)
            }
            JobResult::Migrated(_, Err(JobError::Failed(why))) => {
                tracing::warn!("a migration will be started again, as {why}");
                self.upgrader.postpone_migration();
            }
            JobResult::Migrated(_, Err(JobError::UnreadableBase(why))) => {
                tracing::error!("a migration will be made from memory, as {why}");
                self.upgrader.postpone_migration();
                self.compaction.distrust_base();
            }
            JobResult::Compacted(Err(JobError::Halt(halt)))
            | JobResult::Unpacked(Err(JobError::Halt(halt)))
            | JobResult::Migrated(_, Err(JobError::Halt(halt))) => self.halt = Some(halt),
        }
    }

    /// False if Raft had nothing new.
    fn advance_log(&mut self) -> Result<bool, Halt> {
        let sent = self.out.messages.len();
        let Some(ready) = self.log.advance(&mut self.write, &mut self.out.messages) else {
            return Ok(false);
        };
        for (to, message) in &self.out.messages[sent..] {
            if let Message::Raft { body: Raft::SnapshotAvailable(_), .. } = message {
                self.transfers.offer(*to, self.log.snapshot());
            }
        }
        for entry in &ready.committed {
            self.apply_entry(entry)?;
        }
        self.log.applied(self.committed.meta.index);
        for (confirmation, index) in ready.reads {
            self.reads.confirmed(
                confirmation,
                index,
                self.committed.meta.mark(),
                &mut self.out.messages,
            );
        }
        Ok(true)
    }

    fn release_permits(&mut self) {
        self.permit_holder.review_trust(&self.reads, self.committed.meta.index, &self.streams);
        if self.committed.meta.members.is_admitted(self.me) {
            for release in self.permit_holder.take_releases(&self.committed.meta) {
                self.append_action(&release);
                self.out.releases += u64::from(matches!(release, Action::Release { .. }));
            }
        }
    }

    fn acknowledge_fences(&mut self) {
        for fenced in Vec::from_iter(self.committed.meta.members.fences_awaiting(self.me.id)) {
            if self.open_record.is_first_acknowledgement(fenced) {
                self.append_action(&Action::FenceAck(fenced));
            }
        }
    }

    fn take_part_in_upgrades(&mut self) {
        self.upgrader.discard_outdated(&self.committed.meta, &mut self.out.garbage);
        let is_admitted = self.committed.meta.members.is_admitted(self.me);
        if !self.upgrader.wake(&self.committed) || !is_admitted {
            return;
        }
        if let Some(attempt) = self.upgrader.start_migration(&self.committed) {
            let target = Box::new(attempt.target.clone());
            self.out.jobs.push(Job::Migrate(self.state_source(), attempt.id, target));
        }
        let mut events = self.upgrader.reports(&self.committed);
        let logged = self.streams.get(self.me.id).logged();
        let all_answer = self.committed.meta.members.iter().all(|(id, _)| self.reaches(id));
        let initiative = self.upgrader.initiative(&self.committed, logged, all_answer);
        if !initiative.is_empty() {
            self.seal_record();
            self.upgrader.pause_until_logged(self.open_seq());
        }
        events.extend(initiative);
        for event in events {
            self.append_action(&Action::Upgrade(event));
        }
    }

    /// The position that the open record will have in this replica's stream.
    pub(super) fn open_seq(&self) -> Seq {
        self.own_seq().next()
    }

    #[inline]
    pub(super) fn append_action(&mut self, action: &Action<'_>) {
        self.open_record.push(action);
        self.seal_full_record();
    }

    #[inline]
    pub(super) fn seal_full_record(&mut self) {
        if self.open_record.len() >= RECORD_BYTES_TARGET.min(self.settings.batch_bytes) {
            self.seal_record();
        }
    }

    /// Closes the open record. While one is open, only its own calls may change the live state.
    pub(super) fn seal_record(&mut self) {
        if self.open_record.is_empty() {
            return;
        }
        let frontier = self.frontier();
        let stream = self.streams.get_mut(self.me.id);
        let record = self.open_record.seal(self.me.id, stream.received(), frontier);
        stream.insert(record.clone(), usize::MAX);
        stream.mark_applied(record.seq());
        self.out.delta.add_local_calls(&record);
        self.write.records.push(record);
    }
}
