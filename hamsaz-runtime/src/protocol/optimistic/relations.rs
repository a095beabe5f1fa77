//! A plan, in the form that finds the calls related to a given one without comparing it with each.
//!
//! A *bucket* holds the calls of one update that have the same values at some of its keys. Each
//! way in which two updates are related names one bucket, so a call has a fixed number of *links* to
//! buckets however many calls there are.

use crate::format::log::CallBatch;
use crate::object::Machine;
use crate::object::keys::key_inputs;
use crate::protocol::permits::{Scope, Scopes};
use hamsaz_core::plan::{ArgumentPair, Key, MethodId, Order, Reordering};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// A hash. Two buckets with one hash are one everywhere, which can only relate more calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BucketId(u64);

/// Which order is safe for a call and a concurrent one in a bucket that it links to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Either,
    TheirsFirst,
    OwnFirst,
    Neither,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub bucket: BucketId,
    pub precedence: Precedence,
}

impl Link {
    /// Whether the call could break a promise of one in the bucket.
    pub fn threatens_promises(self) -> bool {
        matches!(self.precedence, Precedence::OwnFirst | Precedence::Neither)
    }
}

impl BucketId {
    /// The calls of an update with equal keys at these positions. Their values are hashed onto it.
    fn by_keys(method: MethodId, positions: &[u8]) -> Self {
        Self(xxh3_64_with_seed(positions, method.0.into()))
    }

    /// All the calls of an update.
    fn all(method: MethodId) -> Self {
        Self::by_keys(method, &[])
    }

    /// Those whose keys cannot be worked out, and which so count as having every key.
    fn of_unknown_keys(method: MethodId) -> Self {
        Self::by_keys(method, &[u8::MAX])
    }
}

/// Gives a bucket from the keys of a call.
#[derive(Clone, Debug, PartialEq)]
struct Selector {
    base: BucketId,
    positions: Vec<u8>,
    /// The bucket if the keys are unknown.
    fallback: BucketId,
}

impl Selector {
    fn constant(bucket: BucketId) -> Self {
        Self { base: bucket, positions: Vec::new(), fallback: bucket }
    }

    fn bucket(&self, scope: &Scope) -> Option<BucketId> {
        let mut hash = self.base.0;
        for &position in &self.positions {
            match scope.key(position) {
                Some(key) => hash = xxh3_64_with_seed(&key.to_le_bytes(), hash),
                None if scope.lacks(position) => return None,
                None => return Some(self.fallback),
            }
        }
        Some(BucketId(hash))
    }
}

#[derive(Clone, Debug, Default)]
struct UpdateRelations {
    /// The positions of all its keys, and each list of those that are compared together.
    key_positions: Vec<u8>,
    position_lists: Vec<Vec<u8>>,
    buckets: Vec<Selector>,
    links: Vec<(Selector, Precedence)>,
}

impl UpdateRelations {
    fn add_bucket(&mut self, selector: Selector) {
        if !self.buckets.contains(&selector) {
            self.buckets.push(selector);
        }
    }

    /// The empty list is always among them, so that a call which lacks all its keys still has a scope.
    fn position_lists(&self) -> Vec<Vec<u8>> {
        let selectors = self.buckets.iter().chain(self.links.iter().map(|(selector, _)| selector));
        let sets = selectors.map(|it| Vec::from_iter(BTreeSet::from_iter(it.positions.clone())));
        Vec::from_iter(BTreeSet::from_iter(sets.chain([Vec::new()])))
    }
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
            // Every call is related to every other, so one bucket serves for all updates.
            let all = Selector::constant(BucketId(0));
            for update in &mut updates {
                update.buckets.push(all.clone());
                update.links.push((all.clone(), Precedence::Neither));
            }
            return Self(updates);
        }
        let may_be_unknown = |method| plan.related.computed_keys(method).is_some();
        for (own, theirs) in methods().flat_map(|own| methods().map(move |theirs| (own, theirs))) {
            for (mut pairs, precedence) in ways_to_relate(plan, own, theirs) {
                pairs.sort_unstable_by_key(|pair| pair.right);
                let (own_positions, positions): (_, Vec<_>) =
                    pairs.iter().map(|it| (it.left, it.right)).unzip();
                let base = BucketId::by_keys(theirs, &positions);
                let [all, unknown] = [BucketId::all(theirs), BucketId::of_unknown_keys(theirs)];
                let bucket = match pairs.is_empty() {
                    true => Selector::constant(all),
                    false => Selector { base, positions, fallback: unknown },
                };
                updates[theirs.index()].add_bucket(bucket);
                if may_be_unknown(own) {
                    updates[theirs.index()].add_bucket(Selector::constant(all));
                }
                let links = &mut updates[own.index()].links;
                links
                    .push((Selector { base, positions: own_positions, fallback: all }, precedence));
                if may_be_unknown(theirs) && !pairs.is_empty() {
                    links.push((Selector::constant(unknown), precedence));
                }
            }
        }
        for update in &mut updates {
            update.position_lists = update.position_lists();
        }
        Self(updates)
    }

    /// The keys of each part of a call.
    pub fn scopes(&self, plan: &Reordering, machine: &dyn Machine, batch: &CallBatch) -> Scopes {
        let mut scopes = Scopes::new();
        for &(method, ref arguments) in &batch.parts {
            match self.0.get(method.index()) {
                Some(update) if plan.related.computed_keys(method).is_some() => {
                    let inputs = key_inputs(&plan.related, machine, method, arguments);
                    let lists = &update.position_lists;
                    match inputs.as_ref().and_then(|it| plan.related.keys_at(method, lists, it)) {
                        Some(sets) => {
                            scopes.extend(sets.iter().map(|it| Scope::partial(method, it)))
                        }
                        None => scopes.push(Scope::any(method)),
                    }
                }
                Some(update) => {
                    scopes.push(Scope::at(&update.key_positions, machine, method, arguments))
                }
                None => scopes.push(Scope::any(method)),
            }
        }
        scopes
    }

    /// The buckets of a call whose parts have these scopes.
    pub fn buckets_of(&self, scopes: &[Scope]) -> SmallVec<[BucketId; 2]> {
        let mut buckets = SmallVec::new();
        for (scope, update) in self.with_updates(scopes) {
            buckets.extend(update.buckets.iter().filter_map(|selector| selector.bucket(scope)));
        }
        sorted_set(buckets)
    }

    pub fn links_of(&self, scopes: &[Scope]) -> SmallVec<[Link; 2]> {
        let mut links = SmallVec::new();
        for (scope, update) in self.with_updates(scopes) {
            for &(ref selector, precedence) in &update.links {
                links.extend(selector.bucket(scope).map(|bucket| Link { bucket, precedence }));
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
