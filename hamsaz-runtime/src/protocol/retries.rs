//! The first answers to calls that may be made again. Part of the committed state.

use crate::format::ids::LogIndex;
use crate::format::log::RetryId;
use crate::format::snapshot::{FirstAnswer, RetryLimits, StoredAnswers, StoredRetries};
use crate::object::Rejection;
use std::collections::{BTreeMap, VecDeque};

/// The longest idempotency key.
pub const KEY_BYTES_LIMIT: usize = 256;

pub enum Lookup<'a> {
    New,
    Answered(&'a FirstAnswer),
    /// Its answer, if it ever had one, has left the table.
    TooOld,
}

#[derive(Clone, Debug)]
pub struct Retries {
    limits: RetryLimits,
    keys: AnswerTable,
    /// Clients draw a ticket for every call. In one table, those would soon push the users' keys
    /// out, and a forgotten key counts as new.
    tickets: AnswerTable,
}

#[derive(Clone, Debug, Default)]
struct AnswerTable {
    answers: BTreeMap<RetryId, FirstAnswer>,
    oldest_first: VecDeque<RetryId>,
    bytes: u64,
    forgotten_through: LogIndex,
}

fn weight(id: &RetryId, answer: &FirstAnswer) -> u64 {
    let key = match id {
        RetryId::Key(key) | RetryId::ObjectKey(_, key) => key.len(),
        RetryId::Ticket { .. } | RetryId::Timer(_) => 0,
    };
    let verdict = match &answer.verdict {
        Ok(bytes) => bytes.len(),
        Err(Rejection::Method(bytes)) => bytes.len(),
        Err(Rejection::Guard(text) | Rejection::Invariant(text) | Rejection::Limit(text)) => {
            text.len()
        }
        Err(Rejection::Panic(text) | Rejection::Argument(text) | Rejection::Promise(text)) => {
            text.len()
        }
        Err(Rejection::Required | Rejection::KeyReused) => 0,
    };
    (key + verdict) as u64
}

impl Retries {
    pub fn new(limits: RetryLimits) -> Self {
        Self { limits, keys: AnswerTable::default(), tickets: AnswerTable::default() }
    }

    pub fn to_stored(&self) -> StoredRetries {
        let stored = |AnswerTable { answers, oldest_first, bytes, forgotten_through }| {
            StoredAnswers { answers, oldest_first, bytes, forgotten_through }
        };
        StoredRetries {
            limits: self.limits,
            keys: stored(self.keys.clone()),
            tickets: stored(self.tickets.clone()),
        }
    }

    pub fn from_stored(stored: StoredRetries) -> Self {
        let table = |StoredAnswers { answers, oldest_first, bytes, forgotten_through }| {
            AnswerTable { answers, oldest_first, bytes, forgotten_through }
        };
        Self { limits: stored.limits, keys: table(stored.keys), tickets: table(stored.tickets) }
    }

    pub fn look_up(&self, id: &RetryId) -> Lookup<'_> {
        match id {
            RetryId::Key(_) | RetryId::ObjectKey(..) => {
                self.keys.answers.get(id).map_or(Lookup::New, Lookup::Answered)
            }
            // The table of timers knows whether such a call has run, and nobody asks for its answer.
            RetryId::Timer(_) => Lookup::New,
            RetryId::Ticket { since, .. } => match self.tickets.answers.get(id) {
                Some(answer) => Lookup::Answered(answer),
                None if *since < self.tickets.forgotten_through => Lookup::TooOld,
                None => Lookup::New,
            },
        }
    }

    pub fn remember(&mut self, id: RetryId, answer: FirstAnswer) {
        match id {
            RetryId::Key(_) | RetryId::ObjectKey(..) => self.keys.remember(id, answer, self.limits),
            RetryId::Timer(_) => {}
            RetryId::Ticket { .. } => self.tickets.remember(id, answer, self.limits),
        }
    }
}

impl AnswerTable {
    fn remember(&mut self, id: RetryId, answer: FirstAnswer, limits: RetryLimits) {
        self.bytes = self.bytes.saturating_add(weight(&id, &answer));
        self.oldest_first.push_back(id.clone());
        self.answers.insert(id, answer);
        while self.answers.len() as u64 > limits.answers || self.bytes > limits.bytes {
            let oldest = self.oldest_first.pop_front();
            let Some((id, answer)) = oldest.and_then(|id| self.answers.remove_entry(&id)) else {
                break;
            };
            self.bytes = self.bytes.saturating_sub(weight(&id, &answer));
            self.forgotten_through = answer.decided_at;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(decided_at: u64, bytes: usize) -> FirstAnswer {
        FirstAnswer {
            call: 0,
            verdict: Ok(vec![0; bytes].into()),
            decided_at: LogIndex(decided_at),
        }
    }

    #[test]
    fn a_ticket_older_than_the_table_is_refused_and_a_newer_one_is_not() {
        let mut retries = Retries::new(RetryLimits { answers: 2, bytes: 100 });
        let ticket = |since| RetryId::Ticket { since: LogIndex(since), nonce: 7 };
        for index in 1..=3 {
            retries.remember(ticket(index - 1), answer(index, 0));
        }
        assert!(matches!(retries.look_up(&ticket(0)), Lookup::TooOld));
        assert!(matches!(retries.look_up(&ticket(1)), Lookup::Answered(_)));
        assert!(matches!(retries.look_up(&ticket(3)), Lookup::New));
    }

    #[test]
    fn tickets_push_no_key_out() {
        let mut retries = Retries::new(RetryLimits { answers: 2, bytes: 100 });
        retries.remember(RetryId::Key(vec![1]), answer(1, 0));
        (2..9).for_each(|since| {
            retries.remember(RetryId::Ticket { since: LogIndex(since), nonce: 7 }, answer(9, 0))
        });
        assert!(matches!(retries.look_up(&RetryId::Key(vec![1])), Lookup::Answered(_)));
    }

    #[test]
    fn large_answers_push_old_ones_out() {
        let mut retries = Retries::new(RetryLimits { answers: 10, bytes: 100 });
        let key = |byte| RetryId::Key(vec![byte]);
        retries.remember(key(1), answer(1, 60));
        retries.remember(key(2), answer(2, 60));
        assert!(matches!(retries.look_up(&key(1)), Lookup::New));
        assert!(matches!(retries.look_up(&key(2)), Lookup::Answered(_)));
    }
}
