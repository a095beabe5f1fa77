//! The heuristic by which the policies that move keys pick who gets a permit. Safety rests on none of it.

use super::Scope;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::snapshot::StoredInterest;
use std::collections::BTreeMap;

/// A key moves to a replica that has had it to itself for this many entries in a row.
const SHORTEST_STREAK: u16 = 2;
const LONGEST_STREAK: u16 = 1024;
/// How many such streaks take a key out of another replica's family.
const LOAN_STREAKS: u16 = 4;
/// What making one request wait for a recall costs, in calls under the permit.
const RECALL_COST: u32 = 4;
/// How much a key's home may save up. It bounds the recalls that it takes to move the key.
const CREDIT_LIMIT: u32 = 4 * RECALL_COST;

/// A family goes to the replica that leads by this many requests. One of another replica takes
/// `RIVAL_WEIGHT` off the lead, so a leader needs more than two in three.
pub const FAMILY_LEAD: u16 = 16;
const RIVAL_WEIGHT: u16 = 2;

/// Who has lately asked for which key. Keys share a fixed number of slots, and the latest wins.
#[derive(Clone, Debug, Default)]
pub struct Demand(BTreeMap<u16, Interest>);

#[derive(Clone, Debug)]
struct Interest {
    /// The hash of the key that has this slot.
    scope: u64,
    /// The replica that asked last, and the entry in which it did.
    origin: ReplicaId,
    last_entry: LogIndex,
    /// In how many entries in a row only `origin` has asked, and how many earn it the permit.
    streak: u16,
    needed: u16,
    /// The last holder, while its permits have saved more than their recalls cost, and by how much.
    home: Option<(ReplicaId, u32)>,
}

impl Demand {
    pub fn to_stored(&self) -> BTreeMap<u16, StoredInterest> {
        let stored = |&Interest { scope, origin, last_entry, streak, needed, home }| {
            StoredInterest { scope, origin, last_entry, streak, needed, home }
        };
        self.0.iter().map(|(&slot, interest)| (slot, stored(interest))).collect()
    }

    pub fn from_stored(slots: BTreeMap<u16, StoredInterest>) -> Self {
        let interest = |StoredInterest { scope, origin, last_entry, streak, needed, home }| {
            Interest { scope, origin, last_entry, streak, needed, home }
        };
        Self(slots.into_iter().map(|(slot, stored)| (slot, interest(stored))).collect())
    }

    /// The slot of a key, which is started afresh for `origin` if another key had it.
    fn slot(&mut self, scope: &Scope, origin: ReplicaId) -> &mut Interest {
        let scope = scope.hash();
        let fresh = Interest {
            scope,
            origin,
            last_entry: LogIndex::ZERO,
            streak: 0,
            needed: SHORTEST_STREAK,
            home: None,
        };
        let interest = self.0.entry(scope as u16).or_insert_with(|| fresh.clone());
        if interest.scope != scope {
            *interest = fresh;
        }
        interest
    }

    pub fn knows(&self, scope: &Scope) -> bool {
        let scope = scope.hash();
        self.0.get(&(scope as u16)).is_some_and(|it| it.scope == scope)
    }

    pub fn forget(&mut self, scope: &Scope) {
        self.0.remove(&(scope.hash() as u16));
    }

    /// Counts a request for a key of a family. A family's `streak` is the lead of its `origin`.
    pub fn vote(&mut self, family: &Scope, origin: ReplicaId) {
        let interest = self.slot(family, origin);
        if interest.streak == 0 {
            interest.origin = origin;
        }
        interest.streak = match interest.origin == origin {
            true => interest.streak.saturating_add(1),
            false => interest.streak.saturating_sub(RIVAL_WEIGHT),
        };
    }

    /// The lead of `origin` in a family, if it has any.
    pub fn lead(&self, family: &Scope, origin: ReplicaId) -> Option<u16> {
        let scope = family.hash();
        let interest = self.0.get(&(scope as u16)).filter(|it| it.scope == scope)?;
        (interest.origin == origin).then_some(interest.streak)
    }

    pub fn note(&mut self, scope: &Scope, origin: ReplicaId, entry: LogIndex) {
        let interest = self.slot(scope, origin);
        if interest.origin != origin {
            interest.origin = origin;
            interest.streak = 0;
        }
        if interest.last_entry != entry {
            interest.last_entry = entry;
            interest.streak = interest.streak.saturating_add(1);
        }
    }

    pub fn has_earned(&self, scope: &Scope, origin: ReplicaId) -> bool {
        self.has_streaks(scope, origin, 1)
    }

    /// The same for a key in another replica's family. That one's own calls do not show in the
    /// log as requests, so a streak says less.
    pub fn has_earned_loan(&self, scope: &Scope, origin: ReplicaId) -> bool {
        self.has_streaks(scope, origin, LOAN_STREAKS)
    }

    fn has_streaks(&self, scope: &Scope, origin: ReplicaId, count: u16) -> bool {
        let scope = scope.hash();
        let interest = self.0.get(&(scope as u16));
        interest.filter(|it| it.scope == scope).is_some_and(|it| {
            (it.origin == origin && it.streak >= it.needed.saturating_mul(count))
                || it.home.is_some_and(|(home, _)| home == origin)
        })
    }

    /// Notes a permit that served `uses` calls and held up `waiting` requests. One that did not pay
    /// for its recall makes its key slower to move. True if it paid, which makes its holder the key's *home*.
    pub fn note_release(
        &mut self,
        scope: &Scope,
        holder: ReplicaId,
        uses: u32,
        waiting: u32,
    ) -> bool {
        let scope = scope.hash();
        let Some(interest) = self.0.get_mut(&(scope as u16)).filter(|it| it.scope == scope) else {
            return false;
        };
        let saved = interest.home.filter(|&(home, _)| home == holder).map_or(0, |(_, it)| it);
        let cost = RECALL_COST.saturating_mul(waiting.max(1));
        let credit = saved.saturating_add(uses).checked_sub(cost);
        interest.home = credit.map(|credit| (holder, credit.min(CREDIT_LIMIT)));
        let needed = interest.needed;
        let needed = if credit.is_some() { needed / 2 } else { needed.saturating_mul(2) };
        interest.streak = 0;
        interest.needed = needed.clamp(SHORTEST_STREAK, LONGEST_STREAK);
        credit.is_some()
    }
}
