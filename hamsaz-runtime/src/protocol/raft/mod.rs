//! The Raft log. This is the only folder that names raft-rs.
//!
//! Raft is told at once that its entries are stable. That is sound because nothing leaves the
//! replica until the round's write is synced: after a crash, the round never happened.

mod convert;
mod memory;
pub mod read_index;
pub mod snapshot_transfer;

use super::Halt;
use super::disk::Write;
use super::members::ConfState;
use super::settings::{ELECTION_TICKS, Settings};
use super::snapshot::Snapshot;
use crate::format::disk::HardState;
use crate::format::encoding;
use crate::format::ids::{ConfirmationId, LogIndex, ReplicaId, Term};
use crate::format::log::{Entry, EntryBody, MembershipChange};
use crate::format::peer::{Message, Outbox, Raft};
use memory::MemoryLog;
use raft::eraftpb::{self, ConfChange, ConfChangeType, MessageType};
use raft::{RawNode, SnapshotStatus, StateRole};

/// How many entries a leader keeps uncommitted, and in flight to one peer.
const PIPELINE_ENTRIES: u64 = 32;

pub struct Log {
    node: RawNode<MemoryLog>,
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
        snapshot: Snapshot,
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
        let memory = MemoryLog::new(snapshot, entries, hard_state, conf_state);
        let node = RawNode::new(&config, memory, &slog::Logger::root(slog::Discard, slog::o!()));
        let rng = fastrand::Rng::with_seed(seed);
        let mut log = Self {
            node: node.map_err(broken)?,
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

    /// Takes a peer's message. raft-rs panics on some that no sound peer sends; they stop here.
    pub fn step(&mut self, from: ReplicaId, term: Term, body: Raft) -> Result<(), Halt> {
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
            // The one error is an answer from a peer that has been removed.
            let _ = self.node.step(message);
        }
    }

    /// Hands over a fetched snapshot. True if it replaces the log, and the caller must then store it.
    pub fn install(
        &mut self,
        from: ReplicaId,
        term: Term,
        snapshot: &Snapshot,
        write: &mut Write,
    ) -> bool {
        if snapshot.index == LogIndex::ZERO || snapshot.term > term {
            return false;
        }
        let mut message =
            eraftpb::Message { msg_type: MessageType::MsgSnapshot, ..Default::default() };
        message.set_snapshot(convert::snapshot(snapshot));
        self.deliver(from, term, message);
        let replaces = self.node.snap().is_some();
        if replaces {
            self.node.mut_store().install(snapshot.clone());
            write.void_entries_from(LogIndex::ZERO);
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
            Some((to, Message::Raft { term, body: convert::message_out(message)? }))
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

    pub fn snapshot(&self) -> &Snapshot {
        &self.node.store().snapshot
    }

    /// Whether a new member waits for a snapshot that lists it.
    pub fn snapshot_is_outdated(&self) -> bool {
        self.node.store().snapshot_outdated.get()
    }

    pub fn entries_since_snapshot(&self, through: LogIndex) -> impl Iterator<Item = &Entry> {
        self.node.store().between(self.snapshot().index, through)
    }

    pub fn compact(&mut self, snapshot: Snapshot, tail_bytes: usize) {
        self.node.mut_store().compact(snapshot, tail_bytes);
    }
}

fn broken(why: raft::Error) -> Halt {
    Halt::Diverged(format!("Raft refused a step: {why}"))
}
