//! The methods of collections that record how to undo just what they did.

use super::silent::out_of_bounds;
use crate::object::journal::{self, Location, locate};
use std::any::Any;
use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque, btree_map, hash_map};
use std::hash::Hash;

/// A part of the state.
pub trait Stored: Any + Clone + Send {}

impl<T: Any + Clone + Send> Stored for T {}

/// Declares a trait with its only impl. Each method does what std's of that name does.
macro_rules! extension {
    ($trait:ident[$($generics:tt)*][$($arguments:tt)*] for $type:ty {
        $(fn $name:ident[$($own:tt)*]($($parameters:tt)*) -> $result:ty $(where [$($clause:tt)*])? $body:block)*
    }) => {
        /// Methods that record their changes.
        pub trait $trait<$($generics)*> {
            $(
                /// The method of the same name.
                fn $name<$($own)*>($($parameters)*) -> $result $(where $($clause)*)?;
            )*
        }

        impl<$($generics)*> $trait<$($arguments)*> for $type {
            $(fn $name<$($own)*>($($parameters)*) -> $result $(where $($clause)*)? $body)*
        }
    };
}

/// Records how to undo a change that was just made, if the collection is part of the state.
/// `touch` notes where in the collection that was.
fn record<C: Any, T: Send + 'static>(
    collection: &C,
    saved: impl FnOnce() -> Option<T>,
    touch: impl FnOnce(Location, &T),
    undo: impl FnOnce(&mut C, T) + Send + 'static,
) {
    if let Some(location) = locate(collection)
        && let Some(saved) = saved()
    {
        touch(location, &saved);
        location.record(move |collection: &mut C| undo(collection, saved));
    }
}

fn at_key<K: Stored>(collection: Location, key: &K) {
    collection.touch(|| key.clone());
}

fn at_entry<K: Stored, V>(map: Location, (key, _): &(K, V)) {
    at_key(map, key);
}

macro_rules! keyed {
    ($map_trait:ident $map:ident $set_trait:ident $set:ident $module:ident [$($key:tt)*] { $($map_more:tt)* } { $($set_more:tt)* }) => {
        extension!($map_trait[K: Stored + $($key)*, V: Stored][K, V] for $map<K, V> {
            fn __hamsaz_get_mut[Q: $($key)* + ?Sized](&mut self, key: &Q) -> Option<&mut V> where [K: Borrow<Q>] {
                if let Some(location) = locate(self) && let Some((key, value)) = self.get_key_value(key) {
                    location.lend(|| key.clone(), value);
                }
                self.get_mut(key)
            }
            fn __hamsaz_insert[](&mut self, key: K, value: V) -> Option<V> {
                let kept = journal::is_recording().then(|| key.clone());
                let old = self.insert(key, value);
                record(self, || Some((kept?, old.clone())), at_entry, |map, (key, old)| match old {
                    Some(old) => drop(map.insert(key, old)),
                    None => drop(map.remove(&key)),
                });
                old
            }
            fn __hamsaz_remove_entry[Q: $($key)* + ?Sized](&mut self, key: &Q) -> Option<(K, V)> where [K: Borrow<Q>] {
                let old = self.remove_entry(key);
                record(self, || old.clone(), at_entry, |map, entry| map.extend([entry]));
                old
            }
            fn __hamsaz_remove[Q: $($key)* + ?Sized](&mut self, key: &Q) -> Option<V> where [K: Borrow<Q>] {
                self.__hamsaz_remove_entry(key).map(|(_, value)| value)
            }
            fn __hamsaz_entry[](&mut self, key: K) -> $module::Entry<'_, K, V> {
                match locate(self).map(|location| (location, self.get(&key))) {
                    // A value of no size has no address to be found by.
                    Some((_, Some(value))) if size_of::<V>() == 0 => record(self, || Some((key.clone(), value.clone())), at_entry, |map, entry| map.extend([entry])),
                    Some((location, Some(value))) => location.lend(|| key.clone(), value),
                    Some((_, None)) => record(self, || Some(key.clone()), at_key, |map, key| drop(map.remove(&key))),
                    None => {}
                }
                self.entry(key)
            }
            fn __hamsaz_extend[I: IntoIterator](&mut self, entries: I) -> () where [Self: Extend<I::Item>] {
                let mut more = Self::new();
                more.extend(entries);
                more.into_iter().for_each(|(key, value)| drop(self.__hamsaz_insert(key, value)));
            }
            $($map_more)*
        });

        extension!($set_trait[T: Stored + $($key)*][T] for $set<T> {
            fn __hamsaz_insert[](&mut self, item: T) -> bool {
                let kept = journal::is_recording().then(|| item.clone());
                let is_new = self.insert(item);
                record(self, || kept.filter(|_| is_new), at_key, |set, item| drop(set.take(&item)));
                is_new
            }
            fn __hamsaz_take[Q: $($key)* + ?Sized](&mut self, item: &Q) -> Option<T> where [T: Borrow<Q>] {
                let old = self.take(item);
                record(self, || old.clone(), at_key, |set, item| set.extend([item]));
                old
            }
            fn __hamsaz_remove[Q: $($key)* + ?Sized](&mut self, item: &Q) -> bool where [T: Borrow<Q>] {
                self.__hamsaz_take(item).is_some()
            }
            fn __hamsaz_extend[I: IntoIterator](&mut self, items: I) -> () where [Self: Extend<I::Item>] {
                let mut more = Self::new();
                more.extend(items);
                for item in more {
                    self.__hamsaz_insert(item);
                }
            }
            $($set_more)*
        });

        impl<K: Stored + $($key)*, V: Stored> Occupied<K, V> for $module::OccupiedEntry<'_, K, V> {
            fn __hamsaz_insert(&mut self, value: V) -> V {
                std::mem::replace(journal::save(self.get_mut()), value)
            }

            fn __hamsaz_remove_entry(self) -> (K, V) {
                if let Some(map) = locate(self.get()).and_then(Location::lender) {
                    let entry = (self.key().clone(), self.get().clone());
                    map.record(move |map: &mut $map<K, V>| map.extend([entry]));
                }
                self.remove_entry()
            }
        }
    };
}

/// The methods of an occupied entry that change its map.
pub trait Occupied<K, V>: Sized {
    /// `insert`.
    fn __hamsaz_insert(&mut self, value: V) -> V;
    /// `remove_entry`.
    fn __hamsaz_remove_entry(self) -> (K, V);
    /// `remove`.
    fn __hamsaz_remove(self) -> V {
        self.__hamsaz_remove_entry().1
    }
}

keyed!(RecordedHashMap HashMap RecordedHashSet HashSet hash_map [Hash + Eq] {} {});

keyed!(RecordedBTreeMap BTreeMap RecordedBTreeSet BTreeSet btree_map [Ord] {
    fn __hamsaz_first_entry[](&mut self) -> Option<btree_map::OccupiedEntry<'_, K, V>> {
        self.__hamsaz_entry(self.first_key_value()?.0.clone());
        self.first_entry()
    }
    fn __hamsaz_last_entry[](&mut self) -> Option<btree_map::OccupiedEntry<'_, K, V>> {
        self.__hamsaz_entry(self.last_key_value()?.0.clone());
        self.last_entry()
    }
    fn __hamsaz_pop_first[](&mut self) -> Option<(K, V)> {
        self.__hamsaz_remove_entry(&self.first_key_value()?.0.clone())
    }
    fn __hamsaz_pop_last[](&mut self) -> Option<(K, V)> {
        self.__hamsaz_remove_entry(&self.last_key_value()?.0.clone())
    }
} {
    fn __hamsaz_pop_first[](&mut self) -> Option<T> {
        self.__hamsaz_take(&self.first()?.clone())
    }
    fn __hamsaz_pop_last[](&mut self) -> Option<T> {
        self.__hamsaz_take(&self.last()?.clone())
    }
});

/// The methods that hand out an element of a sequence.
pub trait Lends<T> {
    /// `len`.
    fn __hamsaz_length(&self) -> usize;

    /// `get_mut`.
    fn __hamsaz_get_mut(&mut self, index: usize) -> Option<&mut T>;

    /// `sequence[index]`.
    fn __hamsaz_index_mut(&mut self, index: usize) -> &mut T {
        let length = self.__hamsaz_length();
        self.__hamsaz_get_mut(index).unwrap_or_else(|| out_of_bounds(length, index))
    }

    /// `first_mut`.
    fn __hamsaz_first_mut(&mut self) -> Option<&mut T> {
        self.__hamsaz_get_mut(0)
    }

    /// `last_mut`.
    fn __hamsaz_last_mut(&mut self) -> Option<&mut T> {
        self.__hamsaz_get_mut(self.__hamsaz_length().checked_sub(1)?)
    }

    /// `front_mut`.
    fn __hamsaz_front_mut(&mut self) -> Option<&mut T> {
        self.__hamsaz_first_mut()
    }

    /// `back_mut`.
    fn __hamsaz_back_mut(&mut self) -> Option<&mut T> {
        self.__hamsaz_last_mut()
    }
}

// An array's elements lie within it, so they need no loan.
impl<T, const N: usize> Lends<T> for [T; N] {
    fn __hamsaz_length(&self) -> usize {
        N
    }

    fn __hamsaz_get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.get_mut(index)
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
            (Self::Back, _) => at_key(sequence, &(length - usize::from(has_grown))),
            (Self::Front, true) => {
                sequence.shift(-1);
                at_key(sequence, &0_usize);
            }
            (Self::Front, false) => {
                at_key(sequence, &0_usize);
                sequence.shift(1);
            }
        }
    }
}

macro_rules! growable {
    ($trait:ident $sequence:ident: $($end:ident $push:ident $pop:ident $push_shim:ident $pop_shim:ident)*) => {
        impl<T: Stored> Lends<T> for $sequence<T> {
            fn __hamsaz_length(&self) -> usize {
                self.len()
            }

            fn __hamsaz_get_mut(&mut self, index: usize) -> Option<&mut T> {
                if let Some((location, element)) = locate(self).zip(self.get(index)) {
                    location.lend(|| index, element);
                }
                self.get_mut(index)
            }
        }

        extension!($trait[T: Stored][T] for $sequence<T> {
            $(
                fn $push_shim[](&mut self, item: T) -> () {
                    self.$push(item);
                    record(self, || Some(()), |at, ()| End::$end.touch(at, true, self.len()), |sequence, ()| drop(sequence.$pop()));
                }
                fn $pop_shim[](&mut self) -> Option<T> {
                    let old = self.$pop();
                    record(self, || old.clone(), |at, _| End::$end.touch(at, false, self.len()), $sequence::$push);
                    old
                }
            )*
            fn __hamsaz_extend[I: IntoIterator](&mut self, items: I) -> () where [Self: Extend<I::Item>] {
                // The record comes first, as an item can panic.
                let length = self.len();
                record(self, || Some(length), |_, _| (), $sequence::truncate);
                self.extend(items);
                if let Some(location) = locate(self) {
                    (length..self.len()).for_each(|index| at_key(location, &index));
                }
            }
        });
    };
}

growable!(RecordedVec Vec: Back push pop __hamsaz_push __hamsaz_pop);
growable!(RecordedDeque VecDeque: Back push_back pop_back __hamsaz_push_back __hamsaz_pop_back Front push_front pop_front __hamsaz_push_front __hamsaz_pop_front);
