//! What a replica does while it leads: it fills the log.

use super::Core;
use crate::format::entry::EntryBody;
use crate::format::ids::{Identity, LogIndex, ReplicaId, Seq, Vector};
use crate::protocol::Halt;
use crate::protocol::causal::streams::Walk;
use crate::protocol::members::{MEMBERS_LIMIT, MembershipChange};

#[derive(Default)]
pub(super) struct LeaderState {
    /// How much of each stream was proposed in `term`.
    proposed: Vector,
    term: u64,
    /// The changes that members have asked for. They ask again until they see them made.
    asked: Vec<MembershipChange>,
    /// A learner that has this much of the log is close enough to vote.
    index_at_last_tick: LogIndex,
    ticks_in_office: u32,
}

impl Core {
    pub(super) fn tick_leading(&mut self) {
        self.leading.index_at_last_tick = self.committed.meta.index;
        let in_office = self.leading.ticks_in_office.saturating_add(1);
        self.leading.ticks_in_office = if self.log.is_leader() { in_office } else { 0 };
    }

    /// A member that requests wait for, and that has been silent for as long as the operator allows.
    /// Silence from before this replica led does not count: it may have been the one cut off.
    fn next_eviction(&self) -> Option<MembershipChange> {
        let timeout = self
            .settings
            .evict_after_ticks
            .filter(|&ticks| ticks <= self.leading.ticks_in_office)?;
        let silent = self
            .awaited_members()
            .into_iter()
            .find(|&id| self.gossip.silent_ticks(id) >= timeout)?;
        tracing::warn!("evicting {silent}: it is silent, and calls wait for its permits");
        Some(MembershipChange::Remove(silent))
    }

    pub(super) fn take_proposal(&mut self, from: ReplicaId, change: MembershipChange) {
        // Admission and promotion are the leader's own business.
        let may_ask = matches!(change, MembershipChange::Add { .. } | MembershipChange::Remove(_))
            && self.committed.meta.members.get(from).is_some();
        let asked = &mut self.leading.asked;
        if may_ask && asked.len() < MEMBERS_LIMIT && !asked.contains(&change) {
            asked.push(change);
        }
    }

    pub(super) fn lead(&mut self) -> Result<(), Halt> {
        if !self.log.is_leader() {
            self.leading.asked.clear();
            return Ok(());
        }
        if self.leading.term != self.log.term()
            || self.log.last_index() == self.committed.meta.index
        {
            self.leading.proposed.clear();
            self.leading.term = self.log.term();
        }
        while self.log.takes_proposals() {
            // This takes records that were only received, too: a fenced stream is applied from
            // the log alone, and the survivors' acknowledgements may depend on it.
            let members = &self.committed.meta.members;
            let walk = Walk {
                log_index: self.committed.meta.index,
                through: &|origin, _| if members.is_open(origin) { Seq::MAX } else { 0 },
                budget_bytes: self.settings.batch_bytes,
            };
            let records = self.streams.walk(&mut self.leading.proposed, &walk);
            if records.is_empty() {
                break;
            }
            self.log.propose(&EntryBody::Records(records))?;
        }
        if self.log.takes_membership_change()
            && let Some(change) = self.next_change()
        {
            self.log.propose(&EntryBody::Membership(change))?;
        }
        Ok(())
    }

    fn next_change(&mut self) -> Option<MembershipChange> {
        let members = &self.committed.meta.members;
        let own = members.iter().find_map(|(id, member)| {
            if member.incarnation.is_none() {
                let met = self.peer_incarnations.get(&id).copied();
                let incarnation = if id == self.me.id { self.me.incarnation } else { met? };
                return Some(MembershipChange::Admit(Identity { id, incarnation }));
            }
            let close = self.log.matched(id) >= self.leading.index_at_last_tick.max(1);
            (!member.voter && close && self.reaches(id)).then_some(MembershipChange::Promote(id))
        });
        self.leading.asked.retain(|change| members.needs(change) == Ok(true));
        own.or_else(|| self.leading.asked.pop()).or_else(|| self.next_eviction())
    }

    /// Asks the voter with the most of the log to take over. Says whether there is one to ask.
    pub fn hand_over_lead(&mut self) -> bool {
        let voters = self.committed.meta.members.conf_state().voters.into_iter();
        let others = voters.filter(|&id| id != self.me.id && self.reaches(id));
        match others.max_by_key(|&id| self.log.matched(id)) {
            Some(successor) if self.log.is_leader() => {
                self.log.hand_over_to(successor);
                true
            }
            _ => false,
        }
    }
}
