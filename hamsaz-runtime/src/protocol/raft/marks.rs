//! The hash of the log at each of its entries, by which a fork of the log is found.

use crate::format::ids::LogIndex;
use crate::format::log::{Entry, LogMark};
use std::collections::VecDeque;

/// How many marks outlast their entries, so that a peer that lags can still be compared with.
const OUTLASTING_MARKS: usize = 4096;

/// The marks of consecutive entries, up to the log's last. There is always one.
pub struct Marks(VecDeque<LogMark>);

impl Marks {
    pub fn starting_at(mark: LogMark) -> Self {
        Self([mark].into())
    }

    fn position(&self, index: LogIndex) -> Option<usize> {
        index.0.checked_sub(self.0[0].index.0)?.try_into().ok()
    }

    pub fn get(&self, index: LogIndex) -> Option<LogMark> {
        self.0.get(self.position(index)?).copied()
    }

    pub fn last(&self) -> LogMark {
        self.0[self.0.len() - 1]
    }

    /// Takes an entry of the log, in place of any other at or after its index.
    pub fn follow(&mut self, entry: &Entry) {
        if self.get(entry.index).is_none_or(|known| known.term != entry.term) {
            self.0.truncate(self.position(entry.index).expect("it lies after the snapshot"));
            self.0.push_back(self.last().after(entry));
        }
    }

    pub fn forget_long_before(&mut self, index: LogIndex) {
        self.0.drain(..self.position(index).unwrap_or(0).saturating_sub(OUTLASTING_MARKS));
    }

    /// Whether this log has an entry of that index and term, and yet other entries up to it.
    pub fn forks_at(&self, theirs: LogMark) -> bool {
        self.get(theirs.index)
            .is_some_and(|ours| ours.term == theirs.term && ours.has_other_hash_than(theirs.hash))
    }

    /// Whether a peer's log that is committed up to `theirs` cannot be the same as this one, which is
    /// committed up to `ours`.
    pub fn contradict(&self, ours: LogMark, theirs: LogMark) -> bool {
        // Terms never go down along a log, which tells even where the mark is no longer known.
        let has_impossible_term = if theirs.index > ours.index {
            theirs.term < ours.term
        } else {
            theirs.term > ours.term
                || self.get(theirs.index).is_some_and(|it| it.term != theirs.term)
        };
        has_impossible_term || self.forks_at(theirs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::encoding;
    use crate::format::ids::Term;
    use crate::format::log::EntryBody;

    /// Each entry is a term and a payload.
    fn log(first_hash: Option<u64>, entries: &[(u64, &[u8])]) -> Marks {
        let mut marks = Marks::starting_at(LogMark { hash: first_hash, ..LogMark::default() });
        for (index, &(term, payload)) in (1..).zip(entries) {
            let payload = payload.to_vec().into();
            marks.follow(&Entry { index: LogIndex(index), term: Term(term), payload });
        }
        marks
    }

    #[test]
    fn committed_logs_contradict_each_other_unless_one_begins_with_the_other() {
        let ours = log(Some(0), &[(1, b"a"), (2, b"b"), (2, b"c")]);
        let contradicts = |theirs| ours.contradict(ours.last(), log(Some(0), theirs).last());
        assert!(!contradicts(&[(1, b"a"), (2, b"b")]));
        assert!(!contradicts(&[(1, b"a"), (2, b"b"), (2, b"c"), (3, b"d")]));
        assert!(contradicts(&[(1, b"a"), (2, b"x"), (2, b"c")]));
        assert!(contradicts(&[(1, b"a"), (1, b"b")]));
        assert!(contradicts(&[(1, b"a"), (3, b"b")]));
        assert!(contradicts(&[(1, b"a"), (1, b"b"), (1, b"c"), (1, b"d")]));
    }

    #[test]
    fn a_log_of_format_1_has_a_hash_from_the_entry_that_starts_it() {
        let start = encoding::encode(&EntryBody::Records(Vec::new()));
        assert_eq!(log(None, &[(1, b"a")]).last().hash, None);
        let entries = [(1, &b"a"[..]), (2, &start), (2, b"b")];
        assert_eq!(log(None, &entries).last(), log(Some(7), &entries).last());
        assert!(log(None, &entries).last().hash.is_some());
    }
}
