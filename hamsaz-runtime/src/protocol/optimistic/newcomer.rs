//! Lets a member join without unsettling anything.
//!
//! Members that have not heard of it settle calls without it. So it makes no call until each of
//! them has acknowledged the join, and is taken to have acknowledged all that they did before.

use super::call::position;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::EventCounts;
use crate::format::snapshot::StoredNewcomer;
use crate::protocol::members::Members;
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub struct Newcomer {
    pub added_at: LogIndex,
    /// How many events each earlier origin had made when it acknowledged the join, once it has.
    earlier: BTreeMap<ReplicaId, Option<u64>>,
}

impl Newcomer {
    pub fn new(added_at: LogIndex, earlier: impl Iterator<Item = ReplicaId>) -> Self {
        Self { added_at, earlier: earlier.map(|origin| (origin, None)).collect() }
    }

    pub fn to_stored(&self) -> StoredNewcomer {
        StoredNewcomer { added_at: self.added_at, earlier: self.earlier.clone() }
    }

    pub fn from_stored(StoredNewcomer { added_at, earlier }: StoredNewcomer) -> Self {
        Self { added_at, earlier }
    }

    /// Notes that an origin had applied the log up to `index` after so many events.
    pub fn note_progress(&mut self, origin: ReplicaId, index: LogIndex, events: u64) {
        if let Some(count) = self.earlier.get_mut(&origin).filter(|_| index >= self.added_at) {
            count.get_or_insert(events);
        }
    }

    /// The members that it must hear from before it calls.
    pub fn awaited<'a>(&'a self, members: &'a Members) -> impl Iterator<Item = ReplicaId> {
        let silent = self.earlier.iter().filter(|(_, count)| count.is_none());
        silent.map(|(&origin, _)| origin).filter(|&origin| !members.has_ended(origin))
    }

    /// How many events of an origin each of its calls will follow.
    pub fn presumed(&self, origin: ReplicaId) -> u64 {
        self.earlier.get(&origin).map_or(0, |count| count.unwrap_or(u64::MAX))
    }

    /// Whether it has itself acknowledged all that it was presumed to have, and so is new no longer.
    pub fn has_arrived(
        &self,
        acknowledged: &EventCounts,
        delivered: &EventCounts,
        members: &Members,
    ) -> bool {
        let is_covered = |(&origin, &count): (&ReplicaId, &u64)| {
            position(acknowledged, origin) >= self.presumed(origin).min(count)
        };
        self.awaited(members).next().is_none() && delivered.iter().all(is_covered)
    }
}
