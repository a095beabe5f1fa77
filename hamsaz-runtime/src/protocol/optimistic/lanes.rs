//! The calls in each lane, for a set of calls that changes.

use super::call::UnsettledCall;
use super::relations::LaneId;
use crate::format::ids::ReplicaId;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// The calls of one origin in one lane, in their order. It is never empty.
pub type Strand = VecDeque<Arc<UnsettledCall>>;

/// The map is only looked into, so its own order never shows.
#[derive(Clone, Debug, Default)]
pub struct Lanes(HashMap<LaneId, SmallVec<[Strand; 1]>>);

fn origin_of(strand: &Strand) -> ReplicaId {
    strand[0].id.origin
}

impl Lanes {
    pub fn strands(&self, lane: LaneId) -> &[Strand] {
        self.0.get(&lane).map_or(&[], |strands| strands)
    }

    pub fn insert(&mut self, call: &Arc<UnsettledCall>) {
        for &lane in &call.lanes {
            let strands = self.0.entry(lane).or_default();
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
        for &lane in &call.lanes {
            let Entry::Occupied(mut strands) = self.0.entry(lane) else { continue };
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
