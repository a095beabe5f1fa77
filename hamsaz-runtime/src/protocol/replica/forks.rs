//! Finds out that a peer has applied other calls than this replica, and has one of the two stop.
//!
//! A node whose directory was copied back numbers new records like ones that it has forgotten, and
//! with a member that lags it can commit a second log. Each message that would build on either is
//! checked here first.

use super::Core;
use crate::format::ids::{Head, Identity, ReplicaId};
use crate::format::log::LogMark;
use crate::format::peer::{Message, RejectReason};
use crate::protocol::Halt;
use crate::protocol::raft::marks_of;

impl Core {
    /// What shows that the sender is on another side of a fork, if anything does.
    pub(super) fn fork_in(&self, from: ReplicaId, message: &Message) -> Option<String> {
        let contradicts =
            |theirs: LogMark| self.log.contradicts(self.committed.meta.mark(), theirs);
        let has_other_log = match message {
            Message::Raft { body, .. } => self.log.would_mistake(body),
            Message::ReadIndexResponse { committed, .. } => contradicts(*committed),
            Message::Committed { previous, entries, .. } => {
                marks_of(*previous, entries.iter()).any(contradicts)
            }
            Message::Have(have) => {
                // A sender whose own stream differs is the one that was copied back, and stops by itself.
                let mut of_others = have.applied.iter().filter(|(origin, _)| *origin != from);
                if let Some((origin, _)) = of_others.find(|it| self.has_applied_other(it)) {
                    return Some(format!("{from} has applied other calls of {origin}"));
                }
                contradicts(have.committed)
            }
            Message::Records(_) | Message::Piece(_) | Message::Fetch(_) | Message::Probe(_) => {
                false
            }
            Message::ReadIndex { .. } | Message::Propose(_) | Message::Rejected(..) => false,
            Message::Audit(_) | Message::Digests(..) | Message::Busy(_) => false,
        };
        has_other_log.then(|| format!("{from} has another log"))
    }

    fn has_applied_other(&self, &(origin, head): &(ReplicaId, Head)) -> bool {
        let stream = self.streams.get(origin);
        head.seq <= stream.applied() && stream.contradicts(head)
    }

    /// The leader's side goes on, so that one stray member cannot stop a sound majority.
    pub(super) fn meet_fork(&mut self, peer: Identity, evidence: String) -> Result<(), Halt> {
        match self.leader() {
            Some(leader) if leader == self.me.id => {
                let rejection = Message::Rejected(peer.incarnation, RejectReason::Forked);
                self.out.messages.push((peer.id, rejection));
                Ok(())
            }
            // At most one of the two agrees with that leader, which hears from both.
            Some(leader) if leader != peer.id => Ok(()),
            Some(_) | None => Err(Halt::forked(evidence)),
        }
    }

    /// A record is synced before it is sent, so no peer can have one that its origin lacks.
    pub(super) fn check_own_stream(&self, peer: ReplicaId, theirs: Head) -> Result<(), Halt> {
        let own = self.streams.get(self.me.id);
        if theirs.seq > own.applied() || own.contradicts(theirs) {
            return Err(Halt::stale(format!(
                "{peer} holds calls of this node that it does not have"
            )));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::fixtures::trio::Trio;
    use crate::format::ids::LogIndex;
    use crate::format::peer::{Message, Raft};

    #[test]
    fn a_leader_that_meets_another_of_its_term_steps_down() {
        let mut trio = Trio::with_leader();
        assert!(trio.cores[0].log.is_leader());
        let term = trio.cores[0].log.term();
        let body = Raft::Heartbeat { commit: LogIndex::ZERO, read: None, commit_hash: None };
        trio.deliver((2, 1, Message::Raft { term, body }));
        assert!(!trio.cores[0].log.is_leader());
    }
}
