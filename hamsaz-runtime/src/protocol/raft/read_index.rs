//! Raft's ReadIndex: finds out how far the log reaches, for reads that must see all of it.
//!
//! Followers ask the leader themselves rather than through raft-rs, so that the leader gives each
//! confirmation a new number. If a number were used twice, a late answer to an old heartbeat could
//! confirm the newer read.

use super::Log;
use crate::format::ids::{ConfirmationId, LogIndex, ReadId, ReplicaId, Term};
use crate::format::log::LogMark;
use crate::format::peer::{Message, Outbox};
use crate::protocol::settings::RESEND_TICKS;
use std::collections::BTreeMap;

/// How many confirmations a leader waits for at once. Further questions share the next.
const CONFIRMATIONS_LIMIT: usize = 64;

/// The latest question of each replica.
type Questions = BTreeMap<ReplicaId, ReadId>;

pub struct ReadIndex {
    me: ReplicaId,
    /// Questions are numbered from a random start, so that none is mistaken for one before a restart.
    first: ReadId,
    asked: ReadId,
    /// The first question that is late enough for every waiting read.
    needed: ReadId,
    /// The latest question that has its answer, with that answer.
    answered: (ReadId, LogIndex),
    asked_of: Option<ReplicaId>,
    waited_ticks: u32,
    unconfirmed: Questions,
    confirming: BTreeMap<ConfirmationId, Questions>,
    confirming_term: Term,
    last_confirmation: ConfirmationId,
}

impl ReadIndex {
    pub fn new(me: ReplicaId, random: u64) -> Self {
        let first = ReadId(random >> 1);
        Self {
            me,
            first,
            asked: first,
            needed: first,
            answered: (first, LogIndex::ZERO),
            asked_of: None,
            waited_ticks: 0,
            unconfirmed: Questions::new(),
            confirming: BTreeMap::new(),
            confirming_term: Term::ZERO,
            last_confirmation: ConfirmationId::ZERO,
        }
    }

    /// Gives the number of the first question whose answer will do for a read that starts now.
    pub fn start(&mut self) -> ReadId {
        self.needed = self.asked.next();
        self.needed
    }

    pub fn index_for(&self, question: ReadId) -> Option<LogIndex> {
        (self.answered.0 >= question).then_some(self.answered.1)
    }

    pub fn tick(&mut self) {
        self.waited_ticks = self.waited_ticks.saturating_add(1);
    }

    pub fn take_question(&mut self, from: ReplicaId, id: ReadId) {
        self.unconfirmed.insert(from, id);
    }

    pub fn take_answer(&mut self, id: ReadId, index: LogIndex) {
        if (self.first..=self.asked).contains(&id) && id > self.answered.0 {
            self.answered = (id, index);
        }
    }

    pub fn advance(&mut self, log: &mut Log, outbox: &mut Outbox) {
        let overdue = self.waited_ticks >= RESEND_TICKS || self.asked_of != log.leader();
        if let Some(leader) = log.leader()
            && (self.needed > self.asked || (self.needed > self.answered.0 && overdue))
        {
            self.asked = self.asked.next();
            self.asked_of = Some(leader);
            self.waited_ticks = 0;
            if leader == self.me {
                self.take_question(leader, self.asked);
            } else {
                outbox.push((leader, Message::ReadIndex { id: self.asked }));
            }
        }
        if !log.is_leader() {
            self.unconfirmed.clear();
        }
        if std::mem::replace(&mut self.confirming_term, log.term()) != log.term() {
            self.confirming.clear();
        }
        let has_capacity = self.confirming.len() < CONFIRMATIONS_LIMIT;
        if !self.unconfirmed.is_empty() && has_capacity && log.is_caught_up_leader() {
            self.last_confirmation = self.last_confirmation.next();
            self.confirming.insert(self.last_confirmation, std::mem::take(&mut self.unconfirmed));
            log.confirm_read(self.last_confirmation);
        }
    }

    pub fn confirmed(
        &mut self,
        confirmation: ConfirmationId,
        index: LogIndex,
        committed: LogMark,
        outbox: &mut Outbox,
    ) {
        for (asker, id) in self.confirming.remove(&confirmation).unwrap_or_default() {
            if asker == self.me {
                self.take_answer(id, index);
            } else {
                outbox.push((asker, Message::ReadIndexResponse { id, index, committed }));
            }
        }
    }
}
