//! A plan, in the form that finds the calls related to a given one without comparing it with each.
//!
//! A *lane* holds the calls of one update that have the same values at some of its arguments. Each
//! way in which two updates are related names one lane, so a call has a fixed number of *links* to
//! lanes however many calls there are.

use crate::object::Machine;
use crate::protocol::permits::Scope;
use hamsaz_core::plan::{ArgumentPair, Key, MethodId, Order, Reordering};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// A hash. Two lanes with one hash are one everywhere, which can only relate more calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LaneId(u64);

/// Which order is safe for a call and a concurrent one in a lane that it links to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Either,
    TheirsFirst,
    OwnFirst,
    Neither,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub lane: LaneId,
    pub precedence: Precedence,
}

impl Link {
    /// Whether the call could break a promise of one in the lane.
    pub fn threatens_promises(self) -> bool {
        matches!(self.precedence, Precedence::OwnFirst | Precedence::Neither)
    }
}

/// Gives the id of a lane from a call's arguments.
#[derive(Clone, Debug, PartialEq)]
struct Selector {
    /// Stands for the update of the lane's calls, and for the positions of their arguments.
    seed: u64,
    positions: Vec<u8>,
}

impl Selector {
    fn lane(&self, scope: &Scope) -> LaneId {
        // A call whose arguments cannot be read has no keys. It is dropped wherever it goes.
        let keys = self.positions.iter().map(|&at| scope.key(at).unwrap_or(0));
        LaneId(keys.fold(self.seed, |hash, key| xxh3_64_with_seed(&key.to_le_bytes(), hash)))
    }
}

#[derive(Clone, Debug, Default)]
struct UpdateRelations {
    key_positions: Vec<u8>,
    lanes: Vec<Selector>,
    links: Vec<(Selector, Precedence)>,
}

#[derive(Debug)]
pub struct Relations(Vec<UpdateRelations>);

/// Each list of equalities that relates a call of `own` to one of `theirs`, with the safe order.
fn ways_to_relate(
    plan: &Reordering,
    own: MethodId,
    theirs: MethodId,
) -> Vec<(Vec<ArgumentPair>, Precedence)> {
    let own_first_is_unsafe = plan.unsafe_order(own, theirs).cloned();
    let theirs_first_is_unsafe = plan.unsafe_order(theirs, own).map(Key::flipped);
    let related = plan.related.key(own, theirs).cloned();
    let related_back = plan.related.key(theirs, own).map(Key::flipped);
    let keys = [&related, &related_back, &own_first_is_unsafe, &theirs_first_is_unsafe];
    let ways: BTreeSet<_> = keys.into_iter().flatten().flat_map(Key::alternatives).collect();

    let with_precedence = |pairs: &Vec<ArgumentPair>| {
        let implies = |key: &Option<Key>| {
            let mut alternatives = key.iter().flat_map(Key::alternatives);
            alternatives.any(|it| it.iter().all(|pair| pairs.contains(pair)))
        };
        let precedence = match (implies(&own_first_is_unsafe), implies(&theirs_first_is_unsafe)) {
            (false, false) => Precedence::Either,
            (true, false) => Precedence::TheirsFirst,
            (false, true) => Precedence::OwnFirst,
            (true, true) => Precedence::Neither,
        };
        (pairs.clone(), precedence)
    };
    ways.into_iter().map(with_precedence).collect()
}

impl Relations {
    pub fn of(plan: &Reordering) -> Self {
        let methods = || plan.related.methods();
        let with_keys = |method| UpdateRelations {
            key_positions: plan.key_positions(method),
            ..UpdateRelations::default()
        };
        let mut updates: Vec<_> = methods().map(with_keys).collect();
        if plan.mode.order == Order::Search {
            // Every call is related to every other, so one lane serves for all updates.
            let all = Selector { seed: 0, positions: Vec::new() };
            for update in &mut updates {
                update.lanes.push(all.clone());
                update.links.push((all.clone(), Precedence::Neither));
            }
            return Self(updates);
        }
        for (own, theirs) in methods().flat_map(|own| methods().map(move |theirs| (own, theirs))) {
            for (mut pairs, precedence) in ways_to_relate(plan, own, theirs) {
                pairs.sort_unstable_by_key(|pair| pair.right);
                let positions: Vec<_> = pairs.iter().map(|pair| pair.right).collect();
                let seed = xxh3_64_with_seed(&positions, theirs.0.into());
                let lane = Selector { seed, positions };
                if !updates[theirs.index()].lanes.contains(&lane) {
                    updates[theirs.index()].lanes.push(lane);
                }
                let positions = pairs.iter().map(|pair| pair.left).collect();
                updates[own.index()].links.push((Selector { seed, positions }, precedence));
            }
        }
        Self(updates)
    }

    pub fn scope(&self, machine: &dyn Machine, method: MethodId, arguments: &[u8]) -> Scope {
        let positions = self.0.get(method.index()).map_or(&[][..], |it| &it.key_positions);
        Scope::at(positions, machine, method, arguments)
    }

    /// The lanes of a call whose parts have these scopes.
    pub fn lanes_of(&self, scopes: &[Scope]) -> SmallVec<[LaneId; 2]> {
        let mut lanes = SmallVec::new();
        for (scope, update) in self.with_updates(scopes) {
            lanes.extend(update.lanes.iter().map(|selector| selector.lane(scope)));
        }
        sorted_set(lanes)
    }

    pub fn links_of(&self, scopes: &[Scope]) -> SmallVec<[Link; 2]> {
        let mut links = SmallVec::new();
        for (scope, update) in self.with_updates(scopes) {
            for &(ref selector, precedence) in &update.links {
                links.push(Link { lane: selector.lane(scope), precedence });
            }
        }
        sorted_set(links)
    }

    fn with_updates<'a>(
        &'a self,
        scopes: &'a [Scope],
    ) -> impl Iterator<Item = (&'a Scope, &'a UpdateRelations)> {
        scopes.iter().filter_map(|scope| Some((scope, self.0.get(scope.method.index())?)))
    }
}

fn sorted_set<T: Ord>(mut items: SmallVec<[T; 2]>) -> SmallVec<[T; 2]> {
    items.sort_unstable();
    items.dedup();
    items
}
