//! The operations that wait for the replica to get somewhere.

use super::Core;
use crate::format::ids::{self, Frontier, LogIndex, Millis, Seq, Vector};
use crate::format::peer::Message;
use crate::protocol::Halt;
use crate::protocol::members::MembershipChange;
use crate::protocol::op::{OpId, Outcome, Waiter};
use std::mem;

#[derive(Default)]
pub(super) struct Waiters(Vec<(Waiter, Goal)>);

enum Goal {
    /// The answer to this question about the log's end, or to a later one.
    Latest(u64),
    Frontier(Frontier),
    Logged(Vector),
    Membership(MembershipChange),
    /// The decisions on this replica's logged requests up to this record.
    Decided(Seq),
    /// The upgrades that were asked for at this index.
    Upgraded(LogIndex),
}

impl Core {
    pub(super) fn wait_for_latest(&mut self, waiter: Waiter) {
        self.waiting.0.push((waiter, Goal::Latest(self.reads.start())));
    }

    pub(super) fn wait_for_frontier(&mut self, waiter: Waiter, frontier: Frontier) {
        self.waiting.0.push((waiter, Goal::Frontier(frontier)));
    }

    pub(super) fn wait_for_logging(&mut self, waiter: Waiter, vector: Vector) {
        self.waiting.0.push((waiter, Goal::Logged(vector)));
    }

    pub(super) fn wait_for_decisions(&mut self, waiter: Waiter, through: Seq) {
        self.waiting.0.push((waiter, Goal::Decided(through)));
    }

    pub(super) fn wait_for_upgrades(&mut self, waiter: Waiter) {
        self.retry_upgrades();
        self.waiting.0.push((waiter, Goal::Upgraded(self.committed.meta.index)));
    }

    pub(super) fn wait_for_change(&mut self, waiter: Waiter, change: MembershipChange) {
        self.ask_leader(change.clone());
        self.waiting.0.push((waiter, Goal::Membership(change)));
    }

    fn ask_leader(&mut self, change: MembershipChange) {
        match self.leader().filter(|_| self.committed.meta.members.needs(&change) == Ok(true)) {
            Some(leader) if leader == self.me.id => self.take_proposal(leader, change),
            Some(leader) => self.out.messages.push((leader, Message::Propose(change))),
            None => {}
        }
    }

    pub(super) fn settle_waiting(&mut self) {
        let mut waiting = mem::take(&mut self.waiting.0);
        waiting.retain_mut(|(waiter, goal)| {
            if let Goal::Latest(question) = *goal
                && let Some(log_index) = self.reads.index_for(question)
            {
                *goal = Goal::Frontier(Frontier { log_index, vector: Vec::new() });
            }
            self.outcome(goal).map(|outcome| self.reply(*waiter, outcome)).is_none()
        });
        self.waiting.0 = waiting;
    }

    fn outcome(&self, goal: &Goal) -> Option<Outcome> {
        let members = &self.committed.meta.members;
        match goal {
            Goal::Latest(_) => None,
            Goal::Upgraded(asked_at) => self.upgrade_outcome(*asked_at),
            Goal::Decided(through) => {
                let objects = self.committed.waiting_objects();
                let mut oldest =
                    objects.filter_map(|object| object.permits.deferred_of(self.me.id).next());
                oldest.all(|(id, _)| id.seq > *through).then_some(Outcome::Done)
            }
            Goal::Frontier(frontier) => {
                let mut behind = frontier
                    .vector
                    .iter()
                    .filter(|&&(origin, seq)| self.streams.get(origin).applied() < seq);
                if let Some((origin, _)) =
                    behind.clone().find(|(origin, _)| members.has_ended(*origin))
                {
                    let why =
                        format!("the session saw calls that were lost when {origin} was removed");
                    return Some(Outcome::Refused(why));
                }
                let reached =
                    behind.next().is_none() && self.committed.meta.index >= frontier.log_index;
                reached.then_some(Outcome::Done)
            }
            Goal::Logged(vector) => {
                let behind = self.unlogged_origins(vector);
                let lost = ids::list(behind.clone().filter(|&origin| members.has_ended(origin)));
                match behind.clone().all(|origin| members.has_ended(origin)) {
                    true if lost.is_empty() => Some(Outcome::Done),
                    true => Some(Outcome::Refused(format!(
                        "calls that {lost} had answered were lost at its removal"
                    ))),
                    false => None,
                }
            }
            Goal::Membership(change) => match (members.needs(change), change) {
                (Err(why), _) => Some(Outcome::Refused(why)),
                (Ok(true), _) => None,
                // A removed replica gets no more of the log, so it never sees its stream end.
                (Ok(false), &MembershipChange::Remove(id))
                    if id != self.me.id && !members.has_ended(id) =>
                {
                    None
                }
                (Ok(false), _) => Some(Outcome::Done),
            },
        }
    }

    fn unlogged_origins(&self, vector: &Vector) -> impl Iterator<Item = ids::ReplicaId> + Clone {
        let behind = vector.iter().filter(|&(&origin, &seq)| self.committed.head(origin).seq < seq);
        behind.map(|(&origin, _)| origin)
    }

    pub(super) fn tick_waiting(&mut self, now: Millis) {
        for (waiter, goal) in mem::take(&mut self.waiting.0) {
            if waiter.deadline <= now {
                self.reply(waiter, self.timeout(&goal));
                continue;
            }
            if let Goal::Membership(change) = &goal {
                self.ask_leader(change.clone());
            }
            self.waiting.0.push((waiter, goal));
        }
    }

    fn timeout(&self, goal: &Goal) -> Outcome {
        let members = &self.committed.meta.members;
        match *goal {
            Goal::Membership(MembershipChange::Remove(id)) if members.is_removed(id) => {
                Outcome::Unknown(format!(
                    "timed out: {id} has lost its seat, but its last calls are not settled until {} \
                 comes back or is removed too",
                    ids::list(members.awaited(id))
                ))
            }
            Goal::Membership(_) | Goal::Decided(_) => {
                Outcome::Unknown(format!("timed out: {}", self.obstacle()))
            }
            Goal::Logged(ref vector) => Outcome::Unknown(format!(
                "timed out: the log lacks calls that {} answered; {}",
                ids::list(self.unlogged_origins(vector)),
                self.obstacle()
            )),
            Goal::Upgraded(_) => {
                Outcome::Unknown(format!("timed out: {}", self.upgrade_obstacles()))
            }
            Goal::Latest(_) | Goal::Frontier(_) => {
                Outcome::Unavailable(format!("timed out catching up: {}", self.obstacle()))
            }
        }
    }

    pub(super) fn abandon_waiting(&mut self, why: &str) -> Vec<(OpId, Outcome)> {
        let removed = matches!(self.halt, Some(Halt::Removed { .. }));
        let certain = self.waiting.0.drain(..).filter_map(|(waiter, goal)| match goal {
            Goal::Membership(MembershipChange::Remove(id)) if removed && id == self.me.id => {
                Some((waiter.op, Outcome::Done))
            }
            Goal::Membership(_) | Goal::Decided(_) | Goal::Logged(_) | Goal::Upgraded(_) => None,
            Goal::Latest(_) | Goal::Frontier(_) => {
                Some((waiter.op, Outcome::Unavailable(why.to_owned())))
            }
        });
        certain.collect()
    }
}
