//! Looks for divergence and broken invariants, which a sound plan and deterministic code rule out.
//!
//! Committed states are equal on all replicas at one index, so their digests can be compared. They
//! would not show a missed conflict, as all apply the log in one order. So each replica also checks
//! that what it shows equals its committed state with its unlogged calls on top. And it checks every
//! invariant in full: after a call, a replica checks only what the plan says that the call could break.

use super::committed::CommittedState;
use super::jobs::{JobError, StateSource};
use super::machines::Digest;
use crate::format::encoding;
use crate::format::ids::TypeId;
use crate::format::log::{Entry, Record};
use crate::object::Machine;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::Xxh3;

/// The work of one audit. It shares nothing with the running replica, so another thread can do it.
pub struct Audit {
    /// Rebuilds the committed state at the index that all members look at.
    pub(super) source: StateSource,
    /// What this replica had applied beyond that.
    pub(super) later: Vec<Entry>,
    pub(super) unlogged: Vec<Record>,
}

pub struct Findings {
    /// One for each type, over all its objects, timers and events.
    pub digests: Vec<u64>,
    /// The names of the objects that the replica shows otherwise than its log explains.
    pub unexplained: Vec<String>,
    /// The name of each object that breaks an invariant, with the name of that.
    pub broken_invariants: BTreeMap<String, String>,
    /// The size of all the shown states, encoded.
    pub state_bytes: u64,
}

fn digests(CommittedState { meta, states, .. }: &CommittedState) -> Vec<u64> {
    let mut hashes = vec![Xxh3::new(); meta.types.len()];
    for (id, object) in meta.objects.iter() {
        hashes[object.kind.index()].update(&Digest::of(&states.0[id]).hash.to_le_bytes());
    }
    for (id, timers) in meta.timers.objects() {
        let hash = &mut hashes[meta.objects[id].kind.index()];
        timers.iter().for_each(|timer| hash.update(&encoding::encode(&timer)));
    }
    for (kind, hash) in (0..).map(TypeId).zip(&mut hashes) {
        meta.feeds.events_of(kind).for_each(|event| hash.update(&encoding::encode(event)));
    }
    hashes.iter().map(Xxh3::digest).collect()
}

/// All that an audit needs of a state that readers see.
pub struct ShownSummary {
    digest: Digest,
    broken_invariant: Option<String>,
}

impl ShownSummary {
    pub fn of(state: &dyn Machine) -> Self {
        Self { digest: Digest::of(state), broken_invariant: state.broken_invariant() }
    }
}

impl Audit {
    /// `shown` is of the live states, by id, of the moment when this was made.
    pub fn run(self, shown: Vec<ShownSummary>) -> Result<Findings, JobError> {
        let mut committed = self.source.into_state()?;
        let digests = digests(&committed);
        let mut broken_invariants = BTreeMap::new();
        for (id, object) in committed.meta.objects.iter() {
            let state = &committed.states.0[id];
            broken_invariants.extend(state.broken_invariant().map(|it| (object.name.clone(), it)));
        }
        for entry in &self.later {
            committed.apply(entry).map_err(JobError::Halt)?;
        }
        for record in &self.unlogged {
            committed.states.apply_local_calls(record).map_err(JobError::Halt)?;
        }
        let state_bytes = shown.iter().map(|it| it.digest.bytes).sum();
        let mut unexplained = Vec::new();
        for ((id, object), shown) in committed.meta.objects.iter().zip(shown) {
            let expected = &committed.states.0[id];
            broken_invariants.extend(shown.broken_invariant.map(|it| (object.name.clone(), it)));
            // The live state of an object with an `order` also holds calls that are not settled.
            if object.history.is_none() && Digest::of(expected).hash != shown.digest.hash {
                unexplained.push(object.name.clone());
            }
        }
        Ok(Findings { digests, unexplained, broken_invariants, state_bytes })
    }
}
