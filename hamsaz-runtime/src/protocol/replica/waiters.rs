//! The callers who add nothing to the stream, and only wait for the replica to get somewhere.

use crate::format::client::{Answer, Failure, Reply};
use crate::format::ids::{self, Frontier, LogIndex, ReadId, ReplicaId, Seq, Vector};
use crate::format::log::MembershipChange;
use crate::object::Cause;
use crate::protocol::causal::streams::Streams;
use crate::protocol::committed::CommittedState;
use crate::protocol::members::Members;
use crate::protocol::op::{Millis, Replies, Waiter};
use crate::protocol::raft::read_index::ReadIndex;

pub struct Waiters {
    me: ReplicaId,
    waiting: Vec<(Waiter, Goal)>,
}

pub enum Goal {
    /// The read index with this number, or a later one, is known. It then becomes a `Frontier`.
    Latest(ReadId),
    /// The live state holds all this.
    Frontier(Frontier),
    /// The log holds these streams up to here.
    Logged(Vector),
    Membership(MembershipChange),
    /// This replica's logged requests up to this record are decided.
    Decided(Seq),
    /// The upgrades that were asked for at this index have ended.
    Upgraded(LogIndex),
    /// The members that answer have acknowledged the deletions up to this index.
    DeletionsAcknowledged(LogIndex),
}

impl Waiters {
    pub fn new(me: ReplicaId) -> Self {
        Self { me, waiting: Vec::new() }
    }

    pub fn add(&mut self, waiter: Waiter, goal: Goal) {
        self.waiting.push((waiter, goal));
    }

    /// Answers all whose goal is reached, or never can be.
    pub fn answer_reached(
        &mut self,
        committed: &CommittedState,
        streams: &Streams,
        reads: &ReadIndex,
        upgrade_answer: &dyn Fn(LogIndex) -> Option<Answer>,
        reaches: &dyn Fn(ReplicaId) -> bool,
        replies: &mut Replies,
    ) {
        self.waiting.retain_mut(|(waiter, goal)| {
            if let Goal::Latest(read) = *goal
                && let Some(log_index) = reads.index_for(read)
            {
                *goal = Goal::Frontier(Frontier { log_index, vector: Vec::new() });
            }
            let answer = match goal {
                Goal::Latest(_) => None,
                Goal::Frontier(frontier) => frontier_answer(committed, streams, frontier),
                Goal::Logged(vector) => logged_answer(committed, vector),
                Goal::Membership(change) => {
                    membership_answer(self.me, &committed.meta.members, change)
                }
                Goal::Decided(through) => {
                    let mut oldest = committed
                        .waiting_objects()
                        .filter_map(|it| it.permits.deferred_of(self.me).next());
                    oldest.all(|id| id.seq > *through).then_some(Ok(Reply::Done))
                }
                Goal::Upgraded(asked_at) => upgrade_answer(*asked_at),
                Goal::DeletionsAcknowledged(index) => {
                    let mut answering =
                        committed.meta.members.iter().filter(|&(id, _)| reaches(id));
                    let has_acknowledged =
                        |(id, _)| committed.meta.deletions.acknowledged_by(id) >= *index;
                    answering.all(has_acknowledged).then_some(Ok(Reply::Done))
                }
            };
            let Some(answer) = answer else { return true };
            replies.push((waiter.op, answer));
            false
        });
    }

    pub fn awaited_changes(&self) -> Vec<MembershipChange> {
        let change = |(_, goal): &(_, Goal)| {
            if let Goal::Membership(it) = goal { Some(it.clone()) } else { None }
        };
        self.waiting.iter().filter_map(change).collect()
    }

    pub fn take_expired(&mut self, now: Millis) -> Vec<(Waiter, Goal)> {
        self.waiting.extract_if(.., |(waiter, _)| waiter.deadline <= now).collect()
    }

    /// The answers that are certain although the replica stops.
    pub fn abandon(&mut self, was_removed: bool, why: &str) -> Replies {
        let certain = self.waiting.drain(..).filter_map(|(waiter, goal)| match goal {
            Goal::Membership(MembershipChange::Remove(id)) if was_removed && id == self.me => {
                Some((waiter.op, Ok(Reply::Done)))
            }
            Goal::Membership(_) | Goal::Decided(_) | Goal::Logged(_) | Goal::Upgraded(_) => None,
            Goal::Latest(_) | Goal::Frontier(_) | Goal::DeletionsAcknowledged(_) => {
                Some((waiter.op, Err(Failure::Unavailable(Cause::Stopped, why.to_owned()))))
            }
        });
        certain.collect()
    }
}

impl Goal {
    /// What its caller is told at the deadline. `obstacle` says what keeps the log from moving.
    pub fn timeout(&self, committed: &CommittedState, cause: Cause, obstacle: &str) -> Failure {
        let members = &committed.meta.members;
        match *self {
            Self::Membership(MembershipChange::Remove(id)) if members.is_removed(id) => {
                Failure::Unknown(
                    cause,
                    format!(
                        "timed out: {id} is out of Raft, but its last calls are not settled until {} \
                         comes back or is removed too",
                        ids::list(members.awaited(id))
                    ),
                )
            }
            Self::Membership(_) | Self::Decided(_) | Self::Upgraded(_) => {
                Failure::Unknown(cause, format!("timed out: {obstacle}"))
            }
            Self::Logged(ref vector) => {
                let origins = ids::list(unlogged_origins(committed, vector));
                Failure::Unknown(
                    cause,
                    format!("timed out: the log lacks calls that {origins} answered; {obstacle}"),
                )
            }
            Self::Latest(_) | Self::Frontier(_) | Self::DeletionsAcknowledged(_) => {
                Failure::Unavailable(cause, format!("timed out catching up: {obstacle}"))
            }
        }
    }
}

fn frontier_answer(
    committed: &CommittedState,
    streams: &Streams,
    frontier: &Frontier,
) -> Option<Answer> {
    let mut behind =
        frontier.vector.iter().filter(|&&(origin, seq)| streams.get(origin).applied() < seq);
    if let Some((origin, _)) = behind.clone().find(|it| committed.meta.members.has_ended(it.0)) {
        let why = format!("the session saw calls that were lost when {origin} was removed");
        return Some(Err(Failure::Refused(Cause::CallsLost, why)));
    }
    let is_reached = behind.next().is_none() && committed.meta.index >= frontier.log_index;
    is_reached.then_some(Ok(Reply::Done))
}

fn logged_answer(committed: &CommittedState, vector: &Vector) -> Option<Answer> {
    let behind = unlogged_origins(committed, vector);
    if behind.is_empty() {
        return Some(Ok(Reply::Done));
    }
    // A loss is reported only once all that can still arrive has.
    behind.iter().all(|&origin| committed.meta.members.has_ended(origin)).then(|| {
        let why = format!("calls that {} had answered were lost at its removal", ids::list(behind));
        Err(Failure::Refused(Cause::CallsLost, why))
    })
}

fn unlogged_origins(committed: &CommittedState, vector: &Vector) -> Vec<ReplicaId> {
    let behind = vector.iter().filter(|&(&origin, &seq)| committed.head(origin).seq < seq);
    behind.map(|(&origin, _)| origin).collect()
}

fn membership_answer(
    me: ReplicaId,
    members: &Members,
    change: &MembershipChange,
) -> Option<Answer> {
    match (members.needs(change), change) {
        (Err(why), _) => Some(Err(Failure::Refused(Cause::Membership, why))),
        (Ok(true), _) => None,
        // A removal is done once the stream has ended. The removed replica itself gets no more of
        // the log, and could never see that.
        (Ok(false), &MembershipChange::Remove(id)) if id != me && !members.has_ended(id) => None,
        (Ok(false), _) => Some(Ok(Reply::Done)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{trio, waiter};

    #[test]
    fn a_wait_for_a_removed_nodes_calls_ends_as_their_loss_once_its_stream_has_ended() {
        let [me, second, gone] = [1, 2, 3].map(ReplicaId);
        let mut committed = trio::admitted();
        let mut waiters = Waiters::new(me);
        waiters.add(waiter(1), Goal::Logged([(gone, Seq(1))].into()));
        let mut answers = |committed: &CommittedState| {
            let mut replies = Replies::new();
            waiters.answer_reached(
                committed,
                &Streams::default(),
                &ReadIndex::new(me, 0),
                &|_| None,
                &|_| true,
                &mut replies,
            );
            replies
        };
        committed.meta.members.apply(&MembershipChange::Remove(gone));
        committed.meta.members.acknowledge(gone, me);
        assert_eq!(answers(&committed), [], "node 2 may still have them");
        committed.meta.members.acknowledge(gone, second);
        assert!(matches!(
            answers(&committed)[..],
            [(_, Err(Failure::Refused(Cause::CallsLost, _)))]
        ));
    }
}
