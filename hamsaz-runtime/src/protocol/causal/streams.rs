//! The records that a replica holds and the log does not.
//!
//! Each stream has three marks: `logged <= applied <= received`. Records up to the first are in the
//! log, and are dropped here. Those up to the second are in the live state.

use crate::format::ids::{Head, LogIndex, ReplicaId, Seq, Vector};
use crate::format::log::Record;
use std::collections::BTreeMap;
use std::ops::Bound;

/// The part of one origin's stream that is ahead of the log.
#[derive(Default)]
pub struct Stream {
    logged: Head,
    /// The end of the unbroken chain that starts at `logged`. Records beyond it came early.
    received: Head,
    /// How far the live state has got. It lies between the other two.
    applied: Seq,
    records: BTreeMap<Seq, Record>,
    bytes: usize,
}

/// A record that was applied here is not the one that the log has at its position.
pub struct Fork;

impl Stream {
    pub fn logged(&self) -> Seq {
        self.logged.seq
    }

    pub fn received(&self) -> Head {
        self.received
    }

    pub fn applied(&self) -> Seq {
        self.applied
    }

    pub fn is_all_logged(&self) -> bool {
        self.received.seq == self.logged.seq
    }

    /// The last record that the live state has.
    pub fn applied_head(&self) -> Head {
        self.records.get(&self.applied).map_or(self.logged, Record::head)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The unbroken run of records after `seq`.
    pub fn after(&self, seq: Seq) -> impl Iterator<Item = &Record> {
        let later = self.records.range((Bound::Excluded(seq), Bound::Unbounded));
        later.map(|(_, record)| record).take_while(|record| record.seq() <= self.received.seq)
    }

    /// Whether this stream has another record at `head`'s position.
    pub fn contradicts(&self, head: Head) -> bool {
        let ours = self.records.get(&head.seq).map_or(self.logged, Record::head);
        ours.seq == head.seq && ours != head
    }

    /// Keeps a record, unless it is known or the stream holds `limit_bytes` already.
    pub fn insert(&mut self, record: Record, limit_bytes: usize) {
        // Records that come early may fill only half of the limit. Otherwise they could leave no
        // space for the missing record that they all wait for.
        let capacity =
            if record.seq() == self.received.seq.next() { limit_bytes } else { limit_bytes / 2 };
        let fits = self.bytes < capacity || record.seq() == self.logged.seq.next();
        if fits && record.seq() > self.received.seq && !self.records.contains_key(&record.seq()) {
            self.bytes += record.weight();
            self.records.insert(record.seq(), record);
            self.extend_chain();
        }
    }

    fn extend_chain(&mut self) {
        while let Some(next) = self.records.get(&(self.received.seq.next())) {
            if next.header().previous == self.received.hash {
                self.received = next.head();
            } else {
                self.bytes -= next.weight();
                self.records.remove(&(self.received.seq.next()));
            }
        }
    }

    pub fn mark_applied(&mut self, seq: Seq) {
        self.applied = seq;
    }

    /// Drops the records up to `head`, which are now in the log.
    pub fn mark_logged(&mut self, head: Head) -> Result<(), Fork> {
        if head.seq < self.logged.seq {
            return Err(Fork);
        }
        if self.contradicts(head) {
            if head.seq <= self.applied {
                return Err(Fork);
            }
            *self = Self::default();
        }
        while let Some(first) = self.records.first_entry().filter(|first| *first.key() <= head.seq)
        {
            self.bytes -= first.remove().weight();
        }
        self.logged = head;
        self.applied = self.applied.max(head.seq);
        if self.received.seq <= head.seq {
            self.received = head;
            self.extend_chain();
        }
        Ok(())
    }

    /// Drops the records of a stream that has ended.
    pub fn close(&mut self) {
        let logged = self.logged;
        *self = Self { logged, received: logged, applied: logged.seq, ..Self::default() };
    }
}

static EMPTY: Stream = Stream {
    logged: Head { seq: Seq::ZERO, hash: 0 },
    received: Head { seq: Seq::ZERO, hash: 0 },
    applied: Seq::ZERO,
    records: BTreeMap::new(),
    bytes: 0,
};

#[derive(Default)]
pub struct Streams(BTreeMap<ReplicaId, Stream>);

/// How far a walk in causal order may go.
pub struct Walk<'a> {
    /// The records that wait for a later entry than this are left.
    pub log_index: LogIndex,
    /// The last position to take from a stream.
    pub through: &'a dyn Fn(ReplicaId, &Stream) -> Seq,
    pub budget_bytes: usize,
    /// Only a planted bug sets this.
    pub ignores_dependencies: bool,
}

impl<'a> Walk<'a> {
    /// A walk with no budget.
    pub fn new(log_index: LogIndex, through: &'a dyn Fn(ReplicaId, &Stream) -> Seq) -> Self {
        Self { log_index, through, budget_bytes: usize::MAX, ignores_dependencies: false }
    }
}

impl Streams {
    /// The records that the live state holds and the log does not, in causal order.
    pub fn applied_records(&self, log_index: LogIndex) -> Vec<Record> {
        self.walk(&mut Vector::new(), &Walk::new(log_index, &|_, stream| stream.applied()))
    }

    #[inline]
    pub fn get(&self, origin: ReplicaId) -> &Stream {
        self.0.get(&origin).unwrap_or(&EMPTY)
    }

    pub fn get_mut(&mut self, origin: ReplicaId) -> &mut Stream {
        self.0.entry(origin).or_default()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ReplicaId, &Stream)> {
        self.0.iter().map(|(&origin, stream)| (origin, stream))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (ReplicaId, &mut Stream)> {
        self.0.iter_mut().map(|(&origin, stream)| (origin, stream))
    }

    pub fn has_unapplied_records(&self) -> bool {
        self.0.values().any(|stream| stream.received.seq > stream.applied)
    }

    /// Where the live state is ahead of the log.
    pub fn applied_ahead(&self) -> impl Iterator<Item = (ReplicaId, Seq)> {
        let ahead = self.iter().filter(|(_, stream)| stream.applied > stream.logged.seq);
        ahead.map(|(origin, stream)| (origin, stream.applied))
    }

    /// The records past `cursor` and the log, each after all that it depends on. Moves `cursor`.
    pub fn walk(&self, cursor: &mut Vector, walk: &Walk<'_>) -> Vec<Record> {
        let position = |cursor: &Vector, origin| {
            cursor.get(&origin).copied().unwrap_or_default().max(self.get(origin).logged.seq)
        };
        let mut taken = Vec::new();
        let mut bytes = 0;
        loop {
            let before = taken.len();
            // One record from each stream in turn, so that a long backlog starves no other.
            for (origin, stream) in self.iter() {
                // Every round walks, and most streams have nothing new. These tests spare them a search.
                if stream.is_all_logged() {
                    continue;
                }
                let passed = position(cursor, origin);
                if passed >= stream.received.seq {
                    continue;
                }
                let Some(next) = stream.after(passed).next() else { continue };
                let after = &next.header().after;
                let is_ready = after.log_index <= walk.log_index
                    && after.vector.iter().all(|&(other, seq)| position(cursor, other) >= seq);
                if bytes < walk.budget_bytes
                    && next.seq() <= (walk.through)(origin, stream)
                    && (is_ready || walk.ignores_dependencies)
                {
                    cursor.insert(origin, next.seq());
                    bytes += next.weight();
                    taken.push(next.clone());
                }
            }
            if taken.len() == before {
                return taken;
            }
        }
    }
}
