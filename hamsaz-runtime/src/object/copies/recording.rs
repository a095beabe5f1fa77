//! The methods of collections that record how to undo just what they did.

use crate::object::journal::{self, Copier, Location, locate};
use std::any::Any;
use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque, btree_map, hash_map};
use std::hash::Hash;
use std::marker::PhantomData;

/// Has a function for each such method of `Collection`, which does what std's of that name does.
/// `C` says how to copy the keys and the elements.
pub struct Recorded<Collection, C>(PhantomData<(Collection, C)>);

/// Notes that the entry under a key was added, changed or removed.
fn touch<C: Copier<K>, K: Any + Send>(collection: Location, key: &K) {
    collection.touch(|| C::copy(key));
}

macro_rules! keyed {
    ($map:ident $set:ident $module:ident [$($key:tt)*]) => {
        #[allow(missing_docs)]
        impl<K: Any + Send + $($key)*, V: Any + Send, C: Copier<K> + Copier<V>> Recorded<$map<K, V>, C> {
            /// Records how to put back an entry that is gone, or is about to change.
            fn restore_later(map: Location, key: &K, value: &V) {
                let entry = (C::copy(key), C::copy(value));
                map.record(move |map: &mut $map<K, V>| map.extend([entry]));
            }

            /// Records how to take out an entry that is new.
            fn remove_later(map: Location, key: K) {
                map.record(move |map: &mut $map<K, V>| drop(map.remove(&key)));
            }

            pub fn get_mut<'m, Q: $($key)* + ?Sized>(map: &'m mut $map<K, V>, key: &Q) -> Option<&'m mut V>
            where
                K: Borrow<Q>,
            {
                if let Some(location) = locate(map)
                    && let Some((key, value)) = map.get_key_value(key)
                {
                    location.lend(|| C::copy(key), value);
                }
                map.get_mut(key)
            }

            pub fn insert(map: &mut $map<K, V>, key: K, value: V) -> Option<V> {
                let Some(location) = locate(map) else { return map.insert(key, value) };
                touch::<C, K>(location, &key);
                let kept = C::copy(&key);
                let old = map.insert(key, value);
                match &old {
                    Some(old) => {
                        let entry = (kept, C::copy(old));
                        location.record(move |map: &mut $map<K, V>| map.extend([entry]));
                    }
                    None => Self::remove_later(location, kept),
                }
                old
            }

            pub fn remove_entry<Q: $($key)* + ?Sized>(map: &mut $map<K, V>, key: &Q) -> Option<(K, V)>
            where
                K: Borrow<Q>,
            {
                Some(Self::removed(map.remove_entry(key)?, map))
            }

            /// Records how to put back an entry that was just taken out.
            fn removed((key, value): (K, V), map: &$map<K, V>) -> (K, V) {
                if let Some(location) = locate(map) {
                    touch::<C, K>(location, &key);
                    Self::restore_later(location, &key, &value);
                }
                (key, value)
            }

            pub fn remove<Q: $($key)* + ?Sized>(map: &mut $map<K, V>, key: &Q) -> Option<V>
            where
                K: Borrow<Q>,
            {
                Self::remove_entry(map, key).map(|(_, value)| value)
            }

            pub fn entry(map: &mut $map<K, V>, key: K) -> $module::Entry<'_, K, V> {
                Self::note_entry(map, &key);
                map.entry(key)
            }

            /// Records what an entry for this key may go on to do.
            fn note_entry(map: &$map<K, V>, key: &K) {
                let Some(location) = locate(map) else { return };
                match map.get_key_value(key) {
                    Some((_, value)) if size_of::<V>() > 0 => location.lend(|| C::copy(key), value),
                    // A value of no size has no address to be found by. The stored key may
                    // equal the given one and still differ from it.
                    Some((stored, value)) => {
                        touch::<C, K>(location, stored);
                        Self::restore_later(location, stored, value);
                    }
                    None => {
                        touch::<C, K>(location, key);
                        Self::remove_later(location, C::copy(key));
                    }
                }
            }

            pub fn extend<I: IntoIterator>(map: &mut $map<K, V>, entries: I)
            where
                $map<K, V>: Extend<I::Item>,
            {
                let mut more = $map::<K, V>::new();
                more.extend(entries);
                for (key, value) in more {
                    Self::insert(map, key, value);
                }
            }

            pub fn occupied_insert(entry: &mut $module::OccupiedEntry<'_, K, V>, value: V) -> V {
                std::mem::replace(journal::save_with::<C, V>(entry.get_mut()), value)
            }

            pub fn occupied_remove_entry(entry: $module::OccupiedEntry<'_, K, V>) -> (K, V) {
                if let Some(map) = locate(entry.get()).and_then(Location::lender) {
                    Self::restore_later(map, entry.key(), entry.get());
                }
                entry.remove_entry()
            }

            pub fn occupied_remove(entry: $module::OccupiedEntry<'_, K, V>) -> V {
                Self::occupied_remove_entry(entry).1
            }
        }

        #[allow(missing_docs)]
        impl<T: Any + Send + $($key)*, C: Copier<T>> Recorded<$set<T>, C> {
            pub fn insert(set: &mut $set<T>, item: T) -> bool {
                let Some(location) = locate(set) else { return set.insert(item) };
                let kept = C::copy(&item);
                let is_new = set.insert(item);
                if is_new {
                    touch::<C, T>(location, &kept);
                    location.record(move |set: &mut $set<T>| drop(set.take(&kept)));
                }
                is_new
            }

            pub fn take<Q: $($key)* + ?Sized>(set: &mut $set<T>, item: &Q) -> Option<T>
            where
                T: Borrow<Q>,
            {
                Some(Self::taken(set.take(item)?, set))
            }

            /// Records how to put back an item that was just taken out.
            fn taken(item: T, set: &$set<T>) -> T {
                if let Some(location) = locate(set) {
                    let kept = C::copy(&item);
                    touch::<C, T>(location, &kept);
                    location.record(move |set: &mut $set<T>| set.extend([kept]));
                }
                item
            }

            pub fn remove<Q: $($key)* + ?Sized>(set: &mut $set<T>, item: &Q) -> bool
            where
                T: Borrow<Q>,
            {
                Self::take(set, item).is_some()
            }

            pub fn extend<I: IntoIterator>(set: &mut $set<T>, items: I)
            where
                $set<T>: Extend<I::Item>,
            {
                let mut more = $set::<T>::new();
                more.extend(items);
                for item in more {
                    Self::insert(set, item);
                }
            }
        }
    };
}

keyed!(HashMap HashSet hash_map [Hash + Eq]);
keyed!(BTreeMap BTreeSet btree_map [Ord]);

#[allow(missing_docs)]
impl<K: Any + Send + Ord, V: Any + Send, C: Copier<K> + Copier<V>> Recorded<BTreeMap<K, V>, C> {
    pub fn first_entry(map: &mut BTreeMap<K, V>) -> Option<btree_map::OccupiedEntry<'_, K, V>> {
        Self::note_entry(map, map.first_key_value()?.0);
        map.first_entry()
    }

    pub fn last_entry(map: &mut BTreeMap<K, V>) -> Option<btree_map::OccupiedEntry<'_, K, V>> {
        Self::note_entry(map, map.last_key_value()?.0);
        map.last_entry()
    }

    pub fn pop_first(map: &mut BTreeMap<K, V>) -> Option<(K, V)> {
        Some(Self::removed(map.pop_first()?, map))
    }

    pub fn pop_last(map: &mut BTreeMap<K, V>) -> Option<(K, V)> {
        Some(Self::removed(map.pop_last()?, map))
    }
}

#[allow(missing_docs)]
impl<T: Any + Send + Ord, C: Copier<T>> Recorded<BTreeSet<T>, C> {
    pub fn pop_first(set: &mut BTreeSet<T>) -> Option<T> {
        Some(Self::taken(set.pop_first()?, set))
    }

    pub fn pop_last(set: &mut BTreeSet<T>) -> Option<T> {
        Some(Self::taken(set.pop_last()?, set))
    }
}

/// The content of a `Box`, which is to the journal the only element of a collection.
#[inline]
pub fn lend_content<T: Any>(boxed: &mut Box<T>) -> &mut T {
    if let Some(location) = locate(boxed) {
        location.lend(|| (), &**boxed);
    }
    boxed
}

/// Notes that a sequence hands out its element at this position, if it has one.
#[inline]
pub(super) fn note_loan<S: Any, T>(sequence: &S, position: usize, element: Option<&T>) {
    if let Some((location, element)) = locate(sequence).zip(element) {
        location.lend(|| position, element);
    }
}

/// An end of a sequence.
#[derive(Clone, Copy)]
enum End {
    Front,
    Back,
}

impl End {
    /// Notes that an element came or went here, which left the sequence with `length` of them.
    fn touch(self, sequence: Location, has_grown: bool, length: usize) {
        match (self, has_grown) {
            (Self::Back, _) => sequence.touch(|| length - usize::from(has_grown)),
            (Self::Front, true) => {
                sequence.shift(-1);
                sequence.touch(|| 0_usize);
            }
            (Self::Front, false) => {
                sequence.touch(|| 0_usize);
                sequence.shift(1);
            }
        }
    }
}

macro_rules! growable {
    ($sequence:ident $first:ident $last:ident: $($end:ident $push:ident $pop:ident)*) => {
        #[allow(missing_docs)]
        impl<T: Any + Send, C: Copier<T>> Recorded<$sequence<T>, C> {
            pub fn get_mut(sequence: &mut $sequence<T>, position: usize) -> Option<&mut T> {
                note_loan(sequence, position, sequence.get(position));
                sequence.get_mut(position)
            }

            pub fn $first(sequence: &mut $sequence<T>) -> Option<&mut T> {
                Self::get_mut(sequence, 0)
            }

            pub fn $last(sequence: &mut $sequence<T>) -> Option<&mut T> {
                Self::get_mut(sequence, sequence.len().checked_sub(1)?)
            }

            $(
                pub fn $push(sequence: &mut $sequence<T>, item: T) {
                    sequence.$push(item);
                    if let Some(location) = locate(sequence) {
                        End::$end.touch(location, true, sequence.len());
                        location.record(|sequence: &mut $sequence<T>| drop(sequence.$pop()));
                    }
                }

                pub fn $pop(sequence: &mut $sequence<T>) -> Option<T> {
                    let old = sequence.$pop()?;
                    if let Some(location) = locate(sequence) {
                        let kept = C::copy(&old);
                        End::$end.touch(location, false, sequence.len());
                        location.record(move |sequence: &mut $sequence<T>| sequence.$push(kept));
                    }
                    Some(old)
                }
            )*

            pub fn extend<I: IntoIterator>(sequence: &mut $sequence<T>, items: I)
            where
                $sequence<T>: Extend<I::Item>,
            {
                let Some(location) = locate(sequence) else { return sequence.extend(items) };
                // The record comes first, as an item can panic.
                let length = sequence.len();
                location.record(move |sequence: &mut $sequence<T>| sequence.truncate(length));
                sequence.extend(items);
                for position in length..sequence.len() {
                    location.touch(|| position);
                }
            }
        }
    };
}

growable!(Vec first_mut last_mut: Back push pop);
growable!(VecDeque front_mut back_mut: Back push_back pop_back Front push_front pop_front);
