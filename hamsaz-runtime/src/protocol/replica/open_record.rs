//! The next record of this replica's own stream, while it is being filled.

use crate::format::ids::{Frontier, Head, ReplicaId};
use crate::format::log::{Action, Record, RecordHeader};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct OpenRecord {
    actions: Vec<u8>,
    requests: u32,
    /// The fences acknowledged since the start. Doing it again after a restart is harmless.
    acknowledged_fences: BTreeSet<ReplicaId>,
}

impl OpenRecord {
    pub fn is_empty(&self) -> bool {
        self.actions.is_empty()
    }

    /// The size of its actions in bytes.
    pub fn len(&self) -> usize {
        self.actions.len()
    }

    /// The position that the next request will have among this record's requests.
    pub fn next_request(&self) -> u32 {
        self.requests
    }

    #[inline]
    pub fn push(&mut self, action: &Action<'_>) {
        self.requests += u32::from(matches!(action, Action::Request(..)));
        action.append_to(&mut self.actions);
    }

    /// True only once for each fence, as the log goes on asking until it has the acknowledgement.
    pub fn is_first_acknowledgement(&mut self, fenced: ReplicaId) -> bool {
        self.acknowledged_fences.insert(fenced)
    }

    /// Makes the record that follows `head`, and starts the next. `after` is all that its origin
    /// has applied, and so what others must apply first.
    pub fn seal(&mut self, origin: ReplicaId, head: Head, mut after: Frontier) -> Record {
        // A record follows its own stream anyway.
        after.vector.retain(|&(other, _)| other != origin);
        let header = RecordHeader { origin, seq: head.seq.next(), previous: head.hash, after };
        let record = Record::new(header, &self.actions);
        self.actions.clear();
        self.requests = 0;
        record
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally;
    use crate::format::ids::{LogIndex, Seq};

    #[test]
    fn records_are_chained_and_number_their_own_requests() {
        let [me, peer] = [1, 2].map(ReplicaId);
        let mut open = OpenRecord::default();
        open.push(&Action::Request(tally::take().invocation(), None));
        open.push(&Action::Surrender);
        assert_eq!(open.next_request(), 1);
        let after = Frontier { log_index: LogIndex(4), vector: vec![(me, Seq(8)), (peer, Seq(3))] };
        let first = open.seal(me, Head { seq: Seq(8), hash: 5 }, after);
        assert_eq!(first.header().after.vector, [(peer, Seq(3))]);
        assert_eq!(first.actions().count(), 2);
        assert!(open.is_empty() && open.next_request() == 0);

        open.push(&Action::Surrender);
        let second = open.seal(me, first.head(), Frontier::default());
        assert_eq!((second.seq(), second.header().previous), (Seq(10), first.head().hash));
    }
}
