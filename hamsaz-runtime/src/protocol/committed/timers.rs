//! The calls that updates have scheduled, and that have yet to be judged.

use crate::format::ids::{ObjectId, TimerId, TypeId, UpdateHash};
use crate::format::snapshot::{RejectedTimers, Timer, TimersPart};
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// How many rejections of each type are kept in words.
const REPORTED_REJECTIONS: usize = 8;
/// A part of a snapshot is closed once its timers weigh this much.
const PART_BYTES: usize = 1 << 20;
const TIMER_OVERHEAD_BYTES: usize = 32;

pub type ObjectTimers = BTreeMap<TimerId, Timer>;

#[derive(Clone, Debug, Default)]
pub struct Timers {
    /// Only the objects that have some.
    by_object: BTreeMap<ObjectId, ObjectTimers>,
    /// The first timer of each of those.
    earliest: BTreeSet<(TimerId, ObjectId)>,
    count: usize,
    last_number: u64,
    rejected: BTreeMap<TypeId, RejectedTimers>,
}

impl Timers {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn get(&self, object: ObjectId, id: TimerId) -> Option<&Timer> {
        self.by_object.get(&object)?.get(&id)
    }

    pub fn objects(&self) -> impl Iterator<Item = (ObjectId, &ObjectTimers)> {
        self.by_object.iter().map(|(&object, timers)| (object, timers))
    }

    /// Each object with timers that are due, and those. The one that has waited longest comes first.
    pub fn due(
        &self,
        now_nanos: u64,
    ) -> impl Iterator<Item = (ObjectId, impl Iterator<Item = (TimerId, &Timer)>)> {
        let last = TimerId { due_nanos: now_nanos, number: u64::MAX };
        self.earliest.iter().take_while(move |&&(first, _)| first <= last).map(
            move |&(_, object)| {
                (object, self.by_object[&object].range(..=last).map(|(&id, timer)| (id, timer)))
            },
        )
    }

    pub fn rejected(&self, kind: TypeId) -> Option<&RejectedTimers> {
        self.rejected.get(&kind)
    }

    pub(super) fn add(
        &mut self,
        object: ObjectId,
        due_nanos: u64,
        update: UpdateHash,
        arguments: &[u8],
    ) {
        self.last_number = self.last_number.wrapping_add(1);
        let id = TimerId { due_nanos, number: self.last_number };
        self.insert(object, id, Timer { update, arguments: arguments.into() });
    }

    fn insert(&mut self, object: ObjectId, id: TimerId, timer: Timer) {
        self.change(object, |timers| drop(timers.insert(id, timer)));
    }

    pub(super) fn remove(&mut self, object: ObjectId, id: TimerId) {
        self.change(object, |timers| drop(timers.remove(&id)));
    }

    pub(super) fn take_all_of(&mut self, object: ObjectId) -> ObjectTimers {
        self.change(object, mem::take)
    }

    /// Changes the timers of one object, and has the count and the index follow.
    fn change<R>(&mut self, object: ObjectId, change: impl FnOnce(&mut ObjectTimers) -> R) -> R {
        let first_of =
            |timers: &ObjectTimers| timers.first_key_value().map(|(&id, _)| (id, object));
        let timers = self.by_object.entry(object).or_default();
        let first_before = first_of(timers);
        self.count -= timers.len();
        let result = change(timers);
        self.count += timers.len();
        let first = first_of(timers);
        if first != first_before {
            if let Some(outdated) = first_before {
                self.earliest.remove(&outdated);
            }
            self.earliest.extend(first);
        }
        if first.is_none() {
            self.by_object.remove(&object);
        }
        result
    }

    pub(super) fn note_rejection(&mut self, kind: TypeId, description: String) {
        let rejected = self.rejected.entry(kind).or_default();
        rejected.count = rejected.count.saturating_add(1);
        rejected.latest.push_back(description);
        if rejected.latest.len() > REPORTED_REJECTIONS {
            rejected.latest.pop_front();
        }
    }

    pub fn write_parts(&self, mut write: impl FnMut(&TimersPart)) {
        if self.last_number == 0 && self.rejected.is_empty() {
            return;
        }
        write(&TimersPart::Totals {
            last_number: self.last_number,
            rejected: self.rejected.clone(),
        });
        let all = self.objects().flat_map(|(object, timers)| {
            timers.iter().map(move |(&id, timer)| (object, id, timer.clone()))
        });
        let weight = |(.., timer): &(_, _, Timer)| TIMER_OVERHEAD_BYTES + timer.arguments.len();
        super::in_batches(all, weight, PART_BYTES)
            .for_each(|batch| write(&TimersPart::Waiting(batch)));
    }

    pub(super) fn from_parts(parts: Vec<TimersPart>) -> Self {
        let mut timers = Self::default();
        for part in parts {
            match part {
                TimersPart::Totals { last_number, rejected } => {
                    timers.last_number = last_number;
                    timers.rejected = rejected;
                }
                TimersPart::Waiting(waiting) => waiting
                    .into_iter()
                    .for_each(|(object, id, timer)| timers.insert(object, id, timer)),
            }
        }
        timers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn due(timers: &Timers, now_nanos: u64) -> Vec<(u32, u64)> {
        let all = timers.due(now_nanos);
        all.flat_map(|(object, due)| due.map(move |(id, _)| (object.0, id.due_nanos))).collect()
    }

    #[test]
    fn timers_come_due_by_object_and_time_and_equal_ones_are_kept_apart() {
        let mut timers = Timers::default();
        for (object, due_nanos) in [(0, 30), (1, 20), (0, 10), (0, 10), (2, 31)] {
            timers.add(ObjectId(object), due_nanos, UpdateHash(0), &[]);
        }
        assert_eq!(due(&timers, 9), []);
        assert_eq!(due(&timers, 30), [(0, 10), (0, 10), (0, 30), (1, 20)]);
        for number in [3, 4] {
            timers.remove(ObjectId(0), TimerId { due_nanos: 10, number });
        }
        assert_eq!(due(&timers, 30), [(1, 20), (0, 30)]);
        assert_eq!(timers.take_all_of(ObjectId(1)).len(), 1);
        assert_eq!(due(&timers, u64::MAX), [(0, 30), (2, 31)]);
        assert_eq!(timers.count(), 2);
    }
}
