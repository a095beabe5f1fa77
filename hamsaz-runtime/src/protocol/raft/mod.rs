//! The Raft log. This is the only folder that names raft-rs.
//!
//! Raft is told at once that its entries are stable. That is sound because nothing leaves the
//! replica until the round's write is synced: after a crash, the round never happened.

mod convert;
mod marks;
mod memory;
mod pacing;
pub mod read_index;
pub mod snapshot_transfer;

pub use memory::Tail;

use super::Halt;
use super::disk::Write;
use super::members::ConfState;
use super::saved::SavedSnapshot;
use super::settings::{ELECTION_TICKS, Settings};
use crate::format::disk::HardState;
use crate::format::encoding;
use crate::format::ids::{ConfirmationId, LogIndex, ReplicaId, Term};
use crate::format::log::{Entry, EntryBody, LogMark, MembershipChange};
use crate::format::peer::{Message, Outbox, Raft};
use marks::Marks;
use memory::MemoryLog;
use raft::eraftpb::{self, ConfChange, ConfChangeType, MessageType};
use raft::{RawNode, SnapshotStatus, StateRole};

/// How many entries a leader keeps uncommitted, and in flight to one peer.
const PIPELINE_ENTRIES: u64 = 32;

pub struct Log {
    node: RawNode<MemoryLog>,
    marks: Marks,
    rng: fastrand::Rng,
    /// raft-rs draws its timeouts from the thread's generator; ours replace them, so runs repeat.
    election_ticks: usize,
    stored_hard_state: HardState,
}

/// What the log has for the rest of the protocol.
pub struct Ready {
    pub committed: Vec<Entry>,
    /// Reads that a majority has confirmed, with the index that each must wait for.
    pub reads: Vec<(ConfirmationId, LogIndex)>,
}

impl Log {
    /// A log whose committed entries are all applied, and have led to `conf_state`.
    pub fn new(
        id: ReplicaId,
        snapshot: SavedSnapshot,
        entries: Vec<Entry>,
        hard_state: HardState,
        conf_state: &ConfState,
        settings: &Settings,
        seed: u64,
    ) -> Result<Self, Halt> {
        let config = raft::Config {
            id: id.0,
            election_tick: ELECTION_TICKS as usize,
            heartbeat_tick: 1,
            applied: hard_state.commit.0,
            max_size_per_msg: settings.batch_bytes as u64,
            max_inflight_msgs: PIPELINE_ENTRIES as usize,
            check_quorum: true,
            pre_vote: true,
            ..Default::default()
        };
        let mut marks = Marks::starting_at(snapshot.mark);
        entries.iter().for_each(|entry| marks.follow(entry));
        let memory = MemoryLog::new(snapshot, entries, hard_state, conf_state);
        let node = RawNode::new(&config, memory, &slog::Logger::root(slog::Discard, slog::o!()));
        let rng = fastrand::Rng::with_seed(seed);
        let mut log = Self {
            node: node.map_err(broken)?,
            marks,
            rng,
            election_ticks: 0,
            stored_hard_state: hard_state,
        };
        log.draw_election_ticks();
        Ok(log)
    }

    fn draw_election_ticks(&mut self) {
        self.election_ticks = self.rng.u32(ELECTION_TICKS..2 * ELECTION_TICKS) as usize;
    }

    pub fn tick(&mut self) {
        self.node.raft.set_randomized_election_timeout(self.election_ticks);
        if self.node.tick() {
            self.draw_election_ticks();
        }
    }

    pub fn campaign(&mut self) {
        if self.node.raft.promotable() {
            let _ = self.node.campaign();
        }
    }

    pub fn term(&self) -> Term {
        Term(self.node.raft.term)
    }

    pub fn leader(&self) -> Option<ReplicaId> {
        Some(ReplicaId(self.node.raft.leader_id)).filter(|id| id.0 != raft::INVALID_ID)
    }

    pub fn is_leader(&self) -> bool {
        self.node.raft.state == StateRole::Leader
    }

    pub fn last_index(&self) -> LogIndex {
        LogIndex(self.node.raft.raft_log.last_index())
    }

    /// Whether this replica leads, and has applied all that earlier leaders left.
    pub fn is_caught_up_leader(&self) -> bool {
        self.is_leader() && self.node.raft.apply_to_current_term()
    }

    pub fn takes_proposals(&self) -> bool {
        let raft = &self.node.raft;
        self.is_caught_up_leader()
            && raft.lead_transferee.is_none()
            && self.last_index().since(LogIndex(raft.raft_log.committed)) < PIPELINE_ENTRIES
    }

    /// Raft allows one change of membership at a time.
    pub fn takes_membership_change(&self) -> bool {
        self.takes_proposals() && !self.node.raft.has_pending_conf()
    }

    /// How much of the log a peer is known to hold, if this replica leads.
    pub fn matched(&self, peer: ReplicaId) -> LogIndex {
        LogIndex(self.node.raft.prs().get(peer.0).map_or(0, |progress| progress.matched))
    }

    pub fn propose(&mut self, body: &EntryBody) -> Result<(), Halt> {
        let entry = Entry {
            index: LogIndex::ZERO,
            term: Term::ZERO,
            payload: encoding::encode(body).into(),
        };
        let proposal = eraftpb::Message {
            msg_type: MessageType::MsgPropose,
            from: self.node.raft.id,
            entries: vec![convert::entry_in(&entry)].into(),
            ..Default::default()
        };
        self.node.raft.step(proposal).map_err(broken)
    }

    /// Has a majority confirm that this replica still leads. `read` must be new in this term.
    pub fn confirm_read(&mut self, read: ConfirmationId) {
        self.node.read_index(convert::read_in(read));
    }

    pub fn hand_over_to(&mut self, successor: ReplicaId) {
        self.node.transfer_leader(successor.0);
    }

    /// Whether a peer whose log is committed up to `theirs` has other entries than this log, which is
    /// committed up to `ours`.
    pub fn contradicts(&self, ours: LogMark, theirs: LogMark) -> bool {
        self.marks.contradict(ours, theirs)
    }

    /// Whether Raft would take this message to be about entries of this log, and they are others.
    pub fn would_mistake(&self, body: &Raft) -> bool {
        match body {
            Raft::Append { previous, entries, .. } => {
                let known = entries.iter().take_while(|entry| entry.index <= self.last_index());
                marks_of(*previous, known).any(|theirs| self.marks.forks_at(theirs))
            }
            Raft::Heartbeat { commit, commit_hash, .. } => {
                self.marks.get(*commit).is_some_and(|ours| ours.has_other_hash_than(*commit_hash))
            }
            Raft::AppendResponse { .. } | Raft::HeartbeatResponse { .. } => false,
            Raft::Vote { .. } | Raft::VoteResponse { .. } => false,
            Raft::SnapshotAvailable(_) | Raft::TimeoutNow => false,
        }
    }

    /// Counts a peer's sign of life as the heartbeat, or the answer to one, that it is too busy to send.
    pub fn note_busy(&mut self, peer: ReplicaId, term: Term) {
        if term != self.term() {
            return;
        }
        if self.leader() == Some(peer) {
            self.node.raft.election_elapsed = 0;
        } else if self.is_leader()
            && let Some(progress) = self.node.raft.mut_prs().get_mut(peer.0)
        {
            progress.recent_active = true;
        }
    }

    /// Committed entries from right after `after`, as many as fill `bytes`, unless they are compacted.
    pub fn committed_after(
        &self,
        after: LogIndex,
        through: LogIndex,
        bytes: usize,
    ) -> Option<(LogMark, Vec<Entry>)> {
        let memory = self.node.store();
        let previous = self.marks.get(after).filter(|_| after >= memory.before())?;
        let mut filled = 0;
        let fitting = memory.between(after, through).take_while(|entry| {
            filled += entry.weight();
            entry.index == after.next() || filled <= bytes
        });
        Some((previous, fitting.cloned().collect()))
    }

    /// Takes entries that a peer in `term` has committed, after one that this log has too.
    ///
    /// Any later leader has them, so they can only displace entries that will never be committed.
    pub fn take_committed(&mut self, term: Term, entries: &[Entry]) {
        let committed = self.node.raft.raft_log.committed;
        let Ok(committed_term) = self.node.raft.raft_log.term(committed) else { return };
        let new = &entries[entries.iter().take_while(|it| it.index.0 <= committed).count()..];
        let terms = new.iter().map(|entry| entry.term);
        let is_sound = Entry::follow(LogIndex(committed), new)
            && term < Term::LIMIT
            && [Term(committed_term.max(1))].into_iter().chain(terms).chain([term]).is_sorted();
        let Some(last) = new.last().filter(|_| is_sound) else { return };
        if self.commit_as_leader(last.index, last.term) {
            return;
        }
        // In an earlier term, it would tell a deposed leader that it has that one's entries up to here.
        if term > self.term() || self.node.raft.state != StateRole::Follower {
            self.node.raft.become_follower(term.max(self.term()).0, raft::INVALID_ID);
        }
        let new = Vec::from_iter(new.iter().map(convert::entry_in));
        self.node.raft.raft_log.maybe_append(committed, committed_term, last.index.0, &new);
        self.update_marks();
    }

    /// Commits up to an entry that a peer has committed, if this replica leads and has it. The peer
    /// then sends what follows. A leader that lacks such an entry is deposed or on one side of a
    /// fork, and must make way.
    fn commit_as_leader(&mut self, index: LogIndex, term: Term) -> bool {
        let has_it = self.is_leader()
            && index <= self.last_index()
            && self.node.raft.raft_log.match_term(index.0, term.0);
        if has_it {
            self.node.raft.raft_log.commit_to(index.0);
        }
        has_it
    }

    /// Call this whenever raft-rs may have appended entries.
    fn update_marks(&mut self) {
        let unstable = self.node.raft.raft_log.unstable_entries();
        let LogMark { index, term, .. } = self.marks.last();
        if unstable.last().is_some_and(|last| (last.index, last.term) != (index.0, term.0)) {
            unstable.iter().for_each(|entry| self.marks.follow(&convert::entry_out(entry.clone())));
        }
    }

    /// Takes a peer's message. raft-rs panics on some that no sound peer sends; they stop here.
    pub fn step(&mut self, from: ReplicaId, term: Term, body: Raft) -> Result<(), Halt> {
        // A member that was copied back can vote twice in a term. raft-rs would let both winners go on
        // leading, so this one makes way for another election.
        let is_from_leader = matches!(body, Raft::Append { .. } | Raft::Heartbeat { .. });
        if is_from_leader && self.is_leader() && term == self.term() {
            self.node.raft.become_follower(term.0, raft::INVALID_ID);
            return Ok(());
        }
        let last = self.last_index();
        let sound = match &body {
            Raft::Append { previous, entries, .. } => {
                let terms = entries.iter().map(|entry| entry.term);
                previous.index < LogIndex::LIMIT
                    && Entry::follow(previous.index, entries)
                    && [Term(1), previous.term].into_iter().chain(terms).chain([term]).is_sorted()
            }
            Raft::AppendResponse { index, reject_hint, .. } => {
                *index <= last && reject_hint.is_none_or(|hint| hint.index <= *index)
            }
            Raft::Heartbeat { commit, .. } if *commit > last && term >= self.term() => {
                return Err(Halt::stale(format!(
                    "{from} saw it hold the log up to entry {commit}, and it now ends at {last}"
                )));
            }
            Raft::Heartbeat { .. }
            | Raft::HeartbeatResponse { .. }
            | Raft::SnapshotAvailable(_) => true,
            Raft::Vote { .. } | Raft::VoteResponse { .. } | Raft::TimeoutNow => true,
        };
        if sound && let Some(message) = convert::message_in(body) {
            self.deliver(from, term, message);
        }
        Ok(())
    }

    fn deliver(&mut self, from: ReplicaId, term: Term, mut message: eraftpb::Message) {
        message.from = from.0;
        message.to = self.node.raft.id;
        message.term = term.0;
        if (Term(1)..Term::LIMIT).contains(&term)
            && from.0 != raft::INVALID_ID
            && from.0 != message.to
        {
            pacing::step(&mut self.node, message);
            self.update_marks();
        }
    }

    /// Hands over a snapshot that a peer has offered in `term`. True if it replaces the log.
    pub fn install(
        &mut self,
        from: ReplicaId,
        term: Term,
        snapshot: &SavedSnapshot,
        write: &mut Write,
    ) -> bool {
        let mark = snapshot.mark;
        if mark.index == LogIndex::ZERO
            || mark.term > term
            || self.commit_as_leader(mark.index, mark.term)
        {
            return false;
        }
        if self.is_leader() {
            self.node.raft.become_follower(self.term().0, raft::INVALID_ID);
        }
        // It holds only what is committed, and so is good in any later term too.
        let term = term.max(self.term());
        let leader = if term == self.term() { self.node.raft.leader_id } else { raft::INVALID_ID };
        let mut message =
            eraftpb::Message { msg_type: MessageType::MsgSnapshot, ..Default::default() };
        message.set_snapshot(convert::snapshot(snapshot));
        self.deliver(from, term, message);
        // raft-rs takes the sender for the leader, but a follower may have relayed it.
        self.node.raft.leader_id = leader;
        let replaces = self.node.snap().is_some();
        if replaces {
            self.node.mut_store().install(snapshot.clone());
            self.marks = Marks::starting_at(snapshot.mark);
            write.base = Some(snapshot.bytes.clone());
            write.void_entries_from(snapshot.index().next());
            write.entries.clear();
        }
        replaces
    }

    pub fn give_up_offer(&mut self, peer: ReplicaId) {
        self.node.report_snapshot(peer.0, SnapshotStatus::Failure);
    }

    /// Collects what Raft has to write, send and apply. Call [`Self::applied`] before the next.
    pub fn advance(&mut self, write: &mut Write, outbox: &mut Outbox) -> Option<Ready> {
        if !self.node.has_ready() {
            return None;
        }
        self.update_marks();
        let mut ready = self.node.ready();
        let memory = self.node.mut_store();
        for entry in ready.take_entries().into_iter().map(convert::entry_out) {
            if entry.index <= memory.last() {
                write.void_entries_from(entry.index);
            }
            memory.append(entry.clone());
            write.entries.push(entry);
        }
        let mut messages = ready.take_messages();
        messages.extend(ready.take_persisted_messages());
        let mut committed = ready.take_committed_entries();
        let reads = ready.take_read_states();
        let mut later = self.node.advance_append(ready);
        messages.extend(later.take_messages());
        committed.extend(later.take_committed_entries());

        let eraftpb::HardState { term, vote, commit, .. } = self.node.raft.hard_state();
        let hard_state = HardState { term: Term(term), vote, commit: LogIndex(commit) };
        if std::mem::replace(&mut self.stored_hard_state, hard_state) != hard_state {
            write.hard_state = Some(hard_state);
        }
        outbox.extend(messages.into_iter().filter_map(|message| {
            let to = ReplicaId(message.to);
            let term = Term(message.term);
            Some((to, Message::Raft { term, body: convert::message_out(message, &self.marks)? }))
        }));
        let reads = reads
            .iter()
            .filter_map(|r| Some((convert::read_out(&r.request_ctx)?, LogIndex(r.index))));
        Some(Ready {
            committed: committed.into_iter().map(convert::entry_out).collect(),
            reads: reads.collect(),
        })
    }

    pub fn applied(&mut self, index: LogIndex) {
        self.node.advance_apply_to(index.0);
    }

    /// Follows a change that the committed state has made.
    pub fn apply_conf_change(&mut self, change: &MembershipChange) -> Result<(), Halt> {
        let (change_type, id) = match *change {
            MembershipChange::Add { id, .. } => (ConfChangeType::AddLearnerNode, id),
            MembershipChange::Promote(id) => (ConfChangeType::AddNode, id),
            MembershipChange::Remove(id) => (ConfChangeType::RemoveNode, id),
            MembershipChange::Admit(_) => return Ok(()),
        };
        let change = ConfChange { change_type, node_id: id.0, ..Default::default() };
        self.node.apply_conf_change(&change).map_err(broken)?;
        // raft-rs lets a leader that has been removed go on leading, and later panics.
        if self.node.raft.state != StateRole::Follower && !self.node.raft.promotable() {
            self.node.raft.become_follower(self.term().0, raft::INVALID_ID);
        }
        Ok(())
    }

    pub fn snapshot(&self) -> &SavedSnapshot {
        &self.node.store().snapshot
    }

    /// Whether a new member waits for a snapshot that lists it.
    pub fn snapshot_is_outdated(&self) -> bool {
        self.node.store().snapshot_outdated.get()
    }

    pub fn entries_since_snapshot(&self, through: LogIndex) -> impl Iterator<Item = &Entry> {
        self.node.store().between(self.snapshot().index(), through)
    }

    /// Gives the entries that the log no longer has.
    pub fn compact(&mut self, snapshot: SavedSnapshot, tail: &Tail) -> Vec<Entry> {
        let dropped = self.node.mut_store().compact(snapshot, tail);
        self.marks.forget_long_before(self.node.store().before());
        dropped
    }
}

/// `previous`, and then the mark of each entry.
pub fn marks_of<'a>(
    previous: LogMark,
    entries: impl Iterator<Item = &'a Entry>,
) -> impl Iterator<Item = LogMark> {
    let later = entries.scan(previous, |mark, entry| {
        *mark = mark.after(entry);
        Some(*mark)
    });
    [previous].into_iter().chain(later)
}

fn broken(why: raft::Error) -> Halt {
    Halt::Diverged(format!("Raft refused a step: {why}"))
}
