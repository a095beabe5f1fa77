//! The calls in each bucket, for a set of calls that changes.

use super::call::UnsettledCall;
use super::relations::BucketId;
use crate::format::ids::ReplicaId;
use crate::format::log::CallId;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// The calls of one origin in one bucket. It is never empty.
#[derive(Clone, Debug)]
pub struct Strand {
    pub origin: ReplicaId,
    /// In order, each after its number, so that a search by that reads no call.
    pub calls: VecDeque<(u64, Arc<UnsettledCall>)>,
}

impl Strand {
    /// How many of its calls have this number or a lesser one.
    pub fn count_through(&self, number: u64) -> usize {
        match self.calls.back() {
            Some(&(last, _)) if last <= number => self.calls.len(),
            _ => self.calls.partition_point(|&(other, _)| other <= number),
        }
    }
}

/// The map is only looked into, so its own order never shows.
#[derive(Clone, Debug, Default)]
pub struct Buckets(HashMap<BucketId, SmallVec<[Strand; 3]>>);

impl Buckets {
    pub fn strands(&self, bucket: BucketId) -> &[Strand] {
        self.0.get(&bucket).map_or(&[], |strands| strands)
    }

    pub fn insert(&mut self, call: &Arc<UnsettledCall>) {
        let CallId { origin, number } = call.id;
        for &bucket in &call.buckets {
            let strands = self.0.entry(bucket).or_default();
            let entry = (number, call.clone());
            match strands.iter_mut().find(|strand| strand.origin == origin) {
                Some(strand) => strand.calls.insert(strand.count_through(number), entry),
                None => strands.push(Strand { origin, calls: [entry].into() }),
            }
        }
    }

    pub fn remove(&mut self, call: &UnsettledCall) {
        let CallId { origin, number } = call.id;
        for &bucket in &call.buckets {
            let Entry::Occupied(mut strands) = self.0.entry(bucket) else { continue };
            let Some(at) = strands.get().iter().position(|it| it.origin == origin) else {
                continue;
            };
            let calls = &mut strands.get_mut()[at].calls;
            if calls.pop_front_if(|first| first.0 == number).is_none()
                && let Ok(position) = calls.binary_search_by_key(&number, |it| it.0)
            {
                calls.remove(position);
            }
            if calls.is_empty() {
                strands.get_mut().swap_remove(at);
            }
            if strands.get().is_empty() {
                strands.remove();
            }
        }
    }
}
