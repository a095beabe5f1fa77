//! The path of a peer's message: it is checked for who sent it, and handed to its part.

use super::Core;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Term};
use crate::format::log::MembershipChange;
use crate::format::peer::{Message, Raft, RejectReason};
use crate::planted::planted;
use crate::protocol::Halt;
use crate::protocol::jobs::Job;
use crate::protocol::members::MEMBERS_LIMIT;
use crate::protocol::raft::snapshot_transfer::Offer;

const PEER_INCARNATIONS_LIMIT: usize = 4 * MEMBERS_LIMIT;

impl Core {
    /// Takes a message from a peer whose identity the transport has checked.
    pub fn receive(&mut self, from: Identity, message: Message) {
        if self.halt.is_some() || from.id == self.me.id {
            return;
        }
        match self.reject_reason(from) {
            // Two nodes that reject each other must not answer each other for ever.
            Some(_) if matches!(message, Message::Rejected(..)) => {}
            Some(why) => {
                self.out.messages.push((from.id, Message::Rejected(from.incarnation, why)))
            }
            None => self.halt = self.route_message(from, message).err(),
        }
    }

    fn reject_reason(&self, who: Identity) -> Option<RejectReason> {
        let members = &self.committed.meta.members;
        let known =
            members.incarnation(who.id).or_else(|| self.peer_incarnations.get(&who.id).copied());
        if known.is_some_and(|known| known != who.incarnation) {
            return Some(RejectReason::Impostor);
        }
        members
            .has_ended(who.id)
            .then(|| RejectReason::Removed { end: self.committed.head(who.id).seq })
    }

    fn route_message(&mut self, sender: Identity, message: Message) -> Result<(), Halt> {
        let from = sender.id;
        if let Message::Have(have) = &message {
            // This comes first, as it names the very node whose directory was copied back.
            self.check_own_stream(from, have.yours)?;
        }
        if let Some(evidence) = self.fork_in(from, &message)
            && !planted!(NoForkCheck)
        {
            return self.meet_fork(sender, evidence);
        }
        match message {
            Message::Raft { .. } if !self.remember_incarnation(sender) => {}
            Message::Raft { term, body: Raft::SnapshotAvailable(index) } => {
                self.take_offer(from, term, index)
            }
            Message::Raft { term, body } => self.log.step(from, term, body)?,
            Message::Records(records) => {
                self.gossip.note_records(from, &records);
                let limit_bytes = self.settings.backlog_bytes.saturating_mul(2);
                for record in records {
                    let origin = record.origin();
                    if origin != self.me.id && self.committed.meta.members.is_open(origin) {
                        self.streams.get_mut(origin).insert(record, limit_bytes);
                    }
                }
            }
            Message::Have(have) => {
                self.gossip.note_have(from, &have);
                if self.transfers.note_committed(from, have.committed.index) {
                    self.log.give_up_offer(from);
                }
            }
            Message::Probe(number) => self.gossip.note_probe(from, number),
            Message::Busy(term) => {
                self.gossip.note_alive(from);
                self.log.note_busy(from, term);
            }
            Message::Committed { term, previous, entries } => {
                // `fork_in` has then compared the entries that both logs have committed.
                if previous.index <= self.committed.meta.index {
                    self.log.take_committed(term, &entries);
                }
            }
            Message::ReadIndex { id } => {
                if self.committed.meta.members.get(from).is_some() {
                    self.reads.take_question(from, id);
                }
            }
            Message::ReadIndexResponse { id, index, .. } => self.reads.take_answer(id, index),
            Message::Propose(change) => {
                self.leader.take_request(&self.committed.meta.members, from, change)
            }
            Message::Fetch(fetch) => {
                let piece_bytes = self.settings.batch_bytes;
                if let Err(why) =
                    self.transfers.serve(from, fetch, piece_bytes, &mut self.out.messages)
                {
                    tracing::error!("the snapshot that {from} needs cannot be read: {why}");
                    self.compaction.require_snapshot(self.committed.meta.index);
                }
            }
            Message::Piece(piece) => {
                if let Some(downloaded) =
                    self.transfers.take_piece(from, &piece, &mut self.out.messages)
                {
                    let catalog = self.committed.catalog.clone();
                    self.out.jobs.push(Job::Unpack(downloaded, catalog));
                }
            }
            // They change no state, so the driver takes them.
            Message::Audit(_) | Message::Digests(..) => {}
            Message::Rejected(incarnation, _) if incarnation != self.me.incarnation => {}
            Message::Rejected(_, RejectReason::Removed { end }) => {
                return Err(Halt::Removed { lost: self.own_calls_after(end) });
            }
            Message::Rejected(_, RejectReason::Forked) => {
                return Err(Halt::forked(format!("{from} leads, and has applied other calls")));
            }
            Message::Rejected(_, RejectReason::Impostor) => {
                return Err(Halt::stale(format!("{from} knows its id by another data directory")));
            }
        }
        Ok(())
    }

    fn take_offer(&mut self, from: ReplicaId, term: Term, index: LogIndex) {
        let applied = self.committed.meta.index;
        if term >= self.log.term() && index > applied {
            let is_reachable = |peer| self.gossip.is_reachable(peer);
            let offer = Offer { from, term, index };
            let draft = self.new_draft();
            self.transfers.accept_offer(offer, draft, is_reachable, &mut self.out.messages);
        } else if term == self.log.term() {
            // It has this snapshot, and the leader has missed that. It would go on offering it.
            let body = Raft::AppendResponse { index: applied, commit: applied, reject_hint: None };
            self.out.messages.push((from, Message::Raft { term, body }));
        }
    }

    /// Sends committed entries to the peers that hear no leader. A leader has Raft for that.
    pub(super) fn relay_log(&mut self) {
        if self.log.is_leader() {
            return;
        }
        let applied = self.committed.meta.index;
        let term = self.log.term();
        for (to, flow) in self.gossip.log_flows() {
            let confirmed = LogIndex(flow.confirmed);
            if confirmed >= applied || flow.sent > flow.confirmed {
                continue;
            }
            let snapshot = self.log.snapshot();
            if let Some((previous, entries)) =
                self.log.committed_after(confirmed, applied, self.settings.batch_bytes)
            {
                flow.sent = flow.confirmed + entries.len() as u64;
                self.out.messages.push((to, Message::Committed { term, previous, entries }));
            } else if snapshot.conf_state.has(to) && !self.transfers.is_serving(to) {
                self.transfers.offer(to, snapshot);
                let body = Raft::SnapshotAvailable(snapshot.index());
                self.out.messages.push((to, Message::Raft { term, body }));
            }
        }
    }

    /// Asks the leader to log a change of membership, if that is still needed.
    pub(super) fn ask_leader(&mut self, change: MembershipChange) {
        let members = &self.committed.meta.members;
        match self.leader().filter(|_| members.needs(&change) == Ok(true)) {
            Some(leader) if leader == self.me.id => {
                self.leader.take_request(members, leader, change)
            }
            Some(leader) => self.out.messages.push((leader, Message::Propose(change))),
            None => {}
        }
    }

    /// Remembers who took part in Raft under an id, so that no second directory votes under it.
    /// False if too many are remembered already, and the message must be dropped.
    fn remember_incarnation(&mut self, who: Identity) -> bool {
        if self.committed.meta.members.incarnation(who.id).is_some()
            || self.peer_incarnations.contains_key(&who.id)
        {
            return true;
        }
        let has_capacity = self.peer_incarnations.len() < PEER_INCARNATIONS_LIMIT;
        if has_capacity {
            self.peer_incarnations.insert(who.id, who.incarnation);
            self.write.peer_incarnations = Some(self.peer_incarnations.clone());
        }
        has_capacity
    }

    pub(super) fn follow_members(&mut self) -> Result<(), Halt> {
        let members = &self.committed.meta.members;
        if members.incarnation(self.me.id).is_some_and(|known| known != self.me.incarnation) {
            return Err(Halt::stale("the log ties its id to another data directory".into()));
        }
        self.gossip.follow(members);
        self.peer_incarnations
            .retain(|&id, _| members.incarnation(id).is_none() && !members.has_ended(id));
        self.out.config_changed = true;
        Ok(())
    }
}
