//! What a replica does while it leads: it copies the streams into the log, and changes the members.

use crate::format::disk::PeerIncarnations;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Seq, Term, Vector};
use crate::format::log::{EntryBody, MembershipChange};
use crate::protocol::Halt;
use crate::protocol::causal::gossip::Gossip;
use crate::protocol::causal::streams::{Stream, Streams, Walk};
use crate::protocol::committed::{ClusterMeta, CommittedState};
use crate::protocol::members::{MEMBERS_LIMIT, Members};
use crate::protocol::raft::Log;
use crate::protocol::settings::Settings;

pub struct LeaderState {
    me: Identity,
    batch_bytes: usize,
    evict_after_ticks: Option<u32>,
    /// How much of each stream was proposed in `term`.
    proposed: Vector,
    term: Term,
    /// The last term in which it has proposed to start the hash of a log from format 1.
    started_hash_in: Term,
    /// The changes that members have asked for. They ask again until they see them made.
    asked: Vec<MembershipChange>,
    /// A learner that has this much of the log is close enough to vote.
    index_at_last_tick: LogIndex,
    ticks_as_leader: u32,
}

impl LeaderState {
    pub fn new(me: Identity, settings: &Settings) -> Self {
        Self {
            me,
            batch_bytes: settings.batch_bytes,
            evict_after_ticks: settings.evict_after_ticks,
            proposed: Vector::new(),
            term: Term::ZERO,
            started_hash_in: Term::ZERO,
            asked: Vec::new(),
            index_at_last_tick: LogIndex::ZERO,
            ticks_as_leader: 0,
        }
    }

    pub fn tick(&mut self, is_leader: bool, applied: LogIndex) {
        self.index_at_last_tick = applied;
        self.ticks_as_leader = if is_leader { self.ticks_as_leader.saturating_add(1) } else { 0 };
    }

    /// Takes a member's request to add or remove one. Admission and promotion cannot be asked for.
    pub fn take_request(&mut self, members: &Members, from: ReplicaId, change: MembershipChange) {
        let may_ask = matches!(change, MembershipChange::Add { .. } | MembershipChange::Remove(_))
            && members.get(from).is_some();
        if may_ask && self.asked.len() < MEMBERS_LIMIT && !self.asked.contains(&change) {
            self.asked.push(change);
        }
    }

    /// Proposes all that Raft takes now. It does nothing unless this replica leads.
    pub fn lead(
        &mut self,
        log: &mut Log,
        committed: &CommittedState,
        streams: &Streams,
        gossip: &Gossip,
        met: &PeerIncarnations,
    ) -> Result<(), Halt> {
        if !log.is_leader() {
            self.asked.clear();
            return Ok(());
        }
        let ClusterMeta { members, index, log_hash, .. } = &committed.meta;
        // With no entry under way, whatever was proposed and is not logged was skipped or lost.
        if self.term != log.term() || log.last_index() == *index {
            self.proposed.clear();
            self.term = log.term();
        }
        if log_hash.is_none() && self.started_hash_in != log.term() && log.takes_proposals() {
            self.started_hash_in = log.term();
            log.propose(&EntryBody::Records(Vec::new()))?;
        }
        // This takes records that were received and not applied, too. A fenced stream is applied
        // from the log alone, and the survivors' acknowledgements may depend on its records.
        let through =
            |origin, _: &Stream| if members.is_open(origin) { Seq::MAX } else { Seq::ZERO };
        let walk = Walk { budget_bytes: self.batch_bytes, ..Walk::new(*index, &through) };
        while log.takes_proposals() {
            let records = streams.walk(&mut self.proposed, &walk);
            if records.is_empty() {
                break;
            }
            log.propose(&EntryBody::Records(records))?;
        }
        if log.takes_membership_change() {
            let keeps_up = |id| {
                log.matched(id) >= self.index_at_last_tick.max(LogIndex(1))
                    && gossip.is_reachable(id)
            };
            let change = self
                .next_step_of_joining(members, met, keeps_up)
                .or_else(|| self.next_asked(members))
                .or_else(|| self.next_eviction(committed, gossip));
            if let Some(change) = change {
                log.propose(&EntryBody::Membership(change))?;
            }
        }
        Ok(())
    }

    /// A new member is first tied to the directory that has answered under its id, and later gets a vote.
    fn next_step_of_joining(
        &self,
        members: &Members,
        met: &PeerIncarnations,
        keeps_up: impl Fn(ReplicaId) -> bool,
    ) -> Option<MembershipChange> {
        members.iter().find_map(|(id, member)| {
            if member.incarnation.is_none() {
                let incarnation =
                    if id == self.me.id { self.me.incarnation } else { *met.get(&id)? };
                return Some(MembershipChange::Admit(Identity { id, incarnation }));
            }
            (!member.voter && keeps_up(id)).then_some(MembershipChange::Promote(id))
        })
    }

    fn next_asked(&mut self, members: &Members) -> Option<MembershipChange> {
        self.asked.retain(|change| members.needs(change) == Ok(true));
        self.asked.pop()
    }

    /// A member that requests wait for, and that has been silent for as long as the operator allows.
    /// Silence from before this replica led does not count: it may have been the one cut off.
    fn next_eviction(
        &self,
        committed: &CommittedState,
        gossip: &Gossip,
    ) -> Option<MembershipChange> {
        let limit = self.evict_after_ticks.filter(|&ticks| ticks <= self.ticks_as_leader)?;
        let silent =
            committed.awaited_members().into_iter().find(|&id| gossip.silent_ticks(id) >= limit)?;
        tracing::warn!("evicting {silent}: it is silent, and calls wait for its permits");
        Some(MembershipChange::Remove(silent))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio;

    #[test]
    fn a_member_is_added_when_asked_admitted_once_met_and_promoted_once_it_keeps_up() {
        let mut members = trio::admitted().meta.members;
        let mut leader = LeaderState::new(trio::identity(1), &Settings::default());
        let new = trio::identity(4);
        let add = MembershipChange::Add { id: new.id, address: String::new() };
        leader.take_request(&members, new.id, add.clone());
        assert_eq!(leader.next_asked(&members), None, "only members may ask");
        leader.take_request(&members, ReplicaId(2), add.clone());
        assert!(members.apply(&leader.next_asked(&members).unwrap()));

        let met = [(new.id, new.incarnation)].into();
        assert_eq!(leader.next_step_of_joining(&members, &PeerIncarnations::new(), |_| true), None);
        assert_eq!(
            leader.next_step_of_joining(&members, &met, |_| true),
            Some(MembershipChange::Admit(new))
        );
        members.apply(&MembershipChange::Admit(new));
        assert_eq!(leader.next_step_of_joining(&members, &met, |_| false), None);
        assert_eq!(
            leader.next_step_of_joining(&members, &met, |_| true),
            Some(MembershipChange::Promote(new.id))
        );
    }
}
