//! The calls in each bucket, for a set of calls that changes.

use super::call::UnsettledCall;
use super::relations::BucketId;
use crate::format::ids::ReplicaId;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// The calls of one origin in one bucket, in their order. It is never empty.
pub type Strand = VecDeque<Arc<UnsettledCall>>;

/// The map is only looked into, so its own order never shows.
#[derive(Clone, Debug, Default)]
pub struct Buckets(HashMap<BucketId, SmallVec<[Strand; 1]>>);

fn origin_of(strand: &Strand) -> ReplicaId {
    strand[0].id.origin
}

impl Buckets {
    pub fn strands(&self, bucket: BucketId) -> &[Strand] {
        self.0.get(&bucket).map_or(&[], |strands| strands)
    }

    pub fn insert(&mut self, call: &Arc<UnsettledCall>) {
        for &bucket in &call.buckets {
            let strands = self.0.entry(bucket).or_default();
            match strands.iter_mut().find(|it| origin_of(it) == call.id.origin) {
                Some(strand) if strand.back().is_some_and(|last| last.id < call.id) => {
                    strand.push_back(call.clone());
                }
                Some(strand) => {
                    strand.insert(strand.partition_point(|it| it.id < call.id), call.clone());
                }
                None => strands.push([call.clone()].into()),
            }
        }
    }

    pub fn remove(&mut self, call: &UnsettledCall) {
        for &bucket in &call.buckets {
            let Entry::Occupied(mut strands) = self.0.entry(bucket) else { continue };
            for strand in strands.get_mut().iter_mut().filter(|it| origin_of(it) == call.id.origin)
            {
                if strand.pop_front_if(|first| first.id == call.id).is_none()
                    && let Ok(at) = strand.binary_search_by_key(&call.id, |it| it.id)
                {
                    strand.remove(at);
                }
            }
            strands.get_mut().retain(|strand| !strand.is_empty());
            if strands.get().is_empty() {
                strands.remove();
            }
        }
    }
}
