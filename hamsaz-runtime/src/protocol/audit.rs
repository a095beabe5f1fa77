//! Looks for divergence, which a sound plan and deterministic code rule out.
//!
//! Ordered states are equal on all replicas at one index, so their digests can be compared. They
//! would not show a missed conflict, as all apply the log in one order. So each replica also checks
//! that what it shows equals its ordered state with its unlogged calls on top.

use super::Halt;
use super::entry::Entry;
use super::ledger::Ledger;
use super::record::Record;
use super::snapshot::Fold;
use crate::object::Machine;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// The work of one audit. Like a fold, it shares nothing with the running replica.
pub struct Audit {
    /// Up to the index that all members look at.
    pub(super) fold: Fold,
    /// What this replica had applied beyond that.
    pub(super) later: Vec<Entry>,
    pub(super) unlogged: Vec<Record>,
}

pub struct Findings {
    /// One for each type, over all its objects.
    pub digests: Vec<u64>,
    /// The names of the objects that the replica shows otherwise than its log explains.
    pub unexplained: Vec<String>,
}

fn digests(Ledger { book, states, .. }: &Ledger) -> Vec<u64> {
    let mut hashes = vec![Xxh3::new(); book.types.len()];
    for (object, state) in book.objects.iter().zip(&states.0) {
        hashes[object.kind.index()].update(&xxh3_64(&state.encode_state()).to_le_bytes());
    }
    hashes.iter().map(Xxh3::digest).collect()
}

impl Audit {
    /// `shown` are the live states, by id, of the moment when this was made.
    pub fn run<'a>(self, shown: impl Iterator<Item = &'a dyn Machine>) -> Result<Findings, Halt> {
        let mut ledger = self.fold.into_ledger()?;
        let digests = digests(&ledger);
        self.later.iter().try_for_each(|entry| ledger.apply(entry, None).map(drop))?;
        self.unlogged.iter().try_for_each(|record| ledger.states.apply_local_calls(record))?;
        let objects = ledger.book.objects.iter().zip(&ledger.states.0).zip(shown);
        // The live state of an object with an `order` also holds calls that are not settled.
        let unexplained = objects.filter(|((object, expected), shown)| {
            object.history.is_none() && expected.encode_state() != shown.encode_state()
        });
        let unexplained = unexplained.map(|((object, _), _)| object.name.clone()).collect();
        Ok(Findings { digests, unexplained })
    }
}
