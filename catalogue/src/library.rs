//! What the laws leave unproved of `hamsaz::types`: that local updates keep a state reachable and
//! only grow it, and what a read then gives.

use hamsaz::types::{
    Counter, GrowSet, LwwMap, LwwRegister, OrSet, Stamp, TwoPhaseSet, VersionVector,
};
use hamsaz::{Int, StateCrdt, forall, implies, proof};

#[proof]
pub fn a_counter_counts(mut counter: Counter, up: u64, down: u64) -> bool {
    let before = counter.value();
    counter.increment(up);
    counter.decrement(down);
    counter.value() == before + Int::from(up) - Int::from(down)
}

#[proof]
pub fn a_grow_set_gains_what_is_inserted<T: Ord + Clone>(
    old: GrowSet<T>,
    value: T,
    any: T,
) -> bool {
    let mut new = old.clone();
    new.insert(value.clone());
    old.compare(&new) && new.contains(&any) == (old.contains(&any) || any == value)
}

#[proof]
pub fn a_two_phase_set_removes_for_good<T: Ord + Clone>(
    old: TwoPhaseSet<T>,
    gone: T,
    value: T,
) -> bool {
    implies(old.reachable(), || {
        let mut middle = old.clone();
        middle.remove(gone.clone());
        let mut new = middle.clone();
        new.insert(value.clone());
        (old.compare(&middle) && middle.reachable() && middle.compare(&new) && new.reachable())
            && !new.contains(&gone)
            && new.contains(&value) != middle.is_removed(&value)
    })
}

#[proof]
pub fn an_or_set_removes_what_was_seen<T: Ord + Clone>(old: OrSet<T>, value: T, other: T) -> bool {
    implies(old.reachable() && other != value, || {
        let mut new = old.clone();
        new.remove(&value, &old.tags(&value));
        old.compare(&new)
            && new.reachable()
            && !new.contains(&value)
            && new.contains(&other) == old.contains(&other)
    })
}

#[proof]
pub fn an_or_set_keeps_an_unseen_insertion<T: Ord + Clone>(
    old: OrSet<T>,
    value: T,
    tag: Stamp,
) -> bool {
    let mut inserted = old.clone();
    let mut removed = old.clone();
    inserted.insert(value.clone(), tag);
    removed.remove(&value, &old.tags(&value));
    let is_fresh = !old.tags(&value).contains(&tag) && inserted.tags(&value).contains(&tag);
    implies(old.reachable() && is_fresh, || {
        old.compare(&inserted) && inserted.reachable() && inserted.merge(&removed).contains(&value)
    })
}

#[proof]
pub fn a_register_keeps_the_later_write<T: Ord + Clone>(
    old: LwwRegister<T>,
    value: T,
    at: Stamp,
) -> bool {
    let mut new = old.clone();
    new.set(value.clone(), at);
    old.compare(&new) && implies(at > old.stamp(), || *new.get() == value && new.stamp() == at)
}

#[proof]
pub fn a_map_keeps_the_later_write<K: Ord + Clone, V: Ord + Clone>(
    old: LwwMap<K, V>,
    key: K,
    value: Option<V>,
    at: Stamp,
) -> bool {
    let mut new = old.clone();
    match value.clone() {
        Some(value) => new.insert(key.clone(), value, at),
        None => new.remove(key.clone(), at),
    }
    old.compare(&new) && implies(at > old.stamp(&key), || new.get(&key) == value.as_ref())
}

#[proof]
pub fn the_next_stamp_is_later(stamp: Stamp, replica: u64) -> bool {
    implies(stamp.counter < u64::MAX, || stamp.next(replica) > stamp)
}

#[proof]
pub fn merging_vectors_gives_the_least_that_covers_both(
    a: VersionVector,
    b: VersionVector,
    c: VersionVector,
    replica: u64,
) -> bool {
    let merged = a.merge(&b);
    merged.get(replica) == a.get(replica).max(b.get(replica))
        && c.covers(&merged) == (c.covers(&a) && c.covers(&b))
        && merged.merge(&c) == a.merge(&b.merge(&c))
}

#[proof]
pub fn two_vectors_are_in_exactly_one_relation(a: VersionVector, b: VersionVector) -> bool {
    let relations = [a == b, a.before(&b), b.before(&a), a.concurrent(&b)];
    relations.iter().filter(|holds| **holds).count() == 1
}

#[proof]
pub fn an_increment_moves_a_vector_on(old: VersionVector, replica: u64) -> bool {
    implies(old.get(replica) < u64::MAX, || {
        let mut new = old.clone();
        new.increment(replica);
        let is_later = old.before(&new) && new.get(replica) == old.get(replica) + 1;
        new.set(replica, old.get(replica));
        is_later && new == old
    })
}

#[proof]
pub fn a_vector_is_its_counts(a: VersionVector, b: VersionVector) -> bool {
    forall(|replica: u64| a.get(replica) == b.get(replica)) == (a == b)
}
