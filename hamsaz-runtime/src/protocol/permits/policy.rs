//! Who is given a permit. Safety rests on none of this.

use super::Scope;
use crate::protocol::ids::{LogIndex, ReplicaId};
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A key moves to a replica that has had it to itself for this many entries in a row.
const SHORTEST_STREAK: u16 = 2;
const LONGEST_STREAK: u16 = 1024;
/// A permit that served fewer calls cost more than it saved, and makes its key slower to move.
const WORTHWHILE_USES: u32 = 4;

/// This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Policy {
    /// No permits.
    #[default]
    NonBlocking,
    /// A permit for all keys of these updates, to each replica that calls them.
    Blocking(Vec<MethodId>),
    /// A permit for one key, to the replica that keeps using it.
    Migrating,
    /// No permits, and free calls are requests too.
    Strong,
}

/// Who has lately asked for which key. Keys share a fixed number of slots, and the latest wins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Demand(BTreeMap<u16, Interest>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Interest {
    scope: u64,
    origin: ReplicaId,
    last_entry: LogIndex,
    streak: u16,
    needed: u16,
}

impl Demand {
    pub fn note(&mut self, scope: &Scope, origin: ReplicaId, entry: LogIndex) {
        let scope = scope.hash();
        let fresh = Interest { scope, origin, last_entry: 0, streak: 0, needed: SHORTEST_STREAK };
        let interest = self.0.entry(scope as u16).or_insert_with(|| fresh.clone());
        if interest.scope != scope {
            *interest = fresh;
        }
        if interest.origin != origin {
            (interest.origin, interest.streak) = (origin, 0);
        }
        if interest.last_entry != entry {
            (interest.last_entry, interest.streak) = (entry, interest.streak.saturating_add(1));
        }
    }

    pub fn has_earned(&self, scope: &Scope, origin: ReplicaId) -> bool {
        let scope = scope.hash();
        let interest = self.0.get(&(scope as u16));
        interest
            .is_some_and(|it| (it.scope, it.origin) == (scope, origin) && it.streak >= it.needed)
    }

    pub fn note_release(&mut self, scope: &Scope, uses: u32) {
        let scope = scope.hash();
        if let Some(interest) = self.0.get_mut(&(scope as u16)).filter(|it| it.scope == scope) {
            let needed = interest.needed;
            let needed = if uses < WORTHWHILE_USES { needed.saturating_mul(2) } else { needed / 2 };
            (interest.streak, interest.needed) = (0, needed.clamp(SHORTEST_STREAK, LONGEST_STREAK));
        }
    }
}
