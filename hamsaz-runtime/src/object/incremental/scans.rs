//! Scans of the state's collections that can leave out what a call did not touch.

use super::{CHECKS, NARROWED};
use crate::object::journal;
use crate::object::journal::touches::Touch;
use either::Either;
use hamsaz_core::plan::ScanId;
use std::any::Any;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::collections::{btree_map, btree_set, hash_map, hash_set, vec_deque};
use std::hash::Hash;
use std::{slice, vec};

/// All the items of a collection, or some of them in the same order.
pub type Items<'a, C> = Either<<C as Scanned<'a>>::All, vec::IntoIter<<C as Scanned<'a>>::Item>>;

/// A collection whose items can be looked up by what a `Touch` holds.
pub trait Scanned<'a> {
    /// What `iter` yields.
    type Item;
    /// What `iter` returns.
    type All: ExactSizeIterator<Item = Self::Item>;
    /// Its key. For a sequence it is an index, plus the place of the front.
    type Key: Any;

    /// `iter`.
    fn all(&'a self) -> Self::All;

    /// The items that are left of those touched, each once and in order.
    fn touched(&'a self, touches: &[Touch]) -> Vec<Self::Item>;

    /// The item under a key.
    fn item(&'a self, key: &Self::Key, front: isize) -> Option<Self::Item>;

    /// Every key, where the front is at zero.
    fn all_keys(&self) -> Vec<Self::Key>
    where
        Self::Key: Clone;

    /// Calls `with` on the key that a `Touch::Key` stands for.
    fn read_key(touched: &dyn Any, front: isize, with: &mut dyn FnMut(&Self::Key));
}

fn keys<K: Any>(touches: &[Touch]) -> impl Iterator<Item = &K> {
    touches.iter().filter_map(|touch| match touch {
        Touch::Key(key) => Some(key.downcast_ref().expect("a key of its own collection")),
        Touch::Shift(_) => None,
    })
}

macro_rules! keyed {
    ($($type:ident[$($parameter:ident)*] where [$($bound:tt)*]:
       $all:ty, $item:ty, $get:ident, $distinct:ident, $keys:ident;)*) => {$(
        impl<'a, $($parameter: 'a),*> Scanned<'a> for $type<$($parameter),*>
        where
            K: Any + $($bound)*,
        {
            type Item = $item;
            type All = $all;
            type Key = K;

            fn all(&'a self) -> Self::All {
                self.iter()
            }

            fn touched(&'a self, touches: &[Touch]) -> Vec<Self::Item> {
                let keys: $distinct<&K> = keys(touches).collect();
                keys.into_iter().filter_map(|key| self.$get(key)).collect()
            }

            fn item(&'a self, key: &K, _: isize) -> Option<Self::Item> {
                self.$get(key)
            }

            fn all_keys(&self) -> Vec<K> where K: Clone {
                self.$keys().cloned().collect()
            }

            fn read_key(touched: &dyn Any, _: isize, with: &mut dyn FnMut(&K)) {
                with(touched.downcast_ref().expect("a key of its own collection"));
            }
        }
    )*};
}

keyed! {
    BTreeMap[K V] where [Ord]:
        btree_map::Iter<'a, K, V>, (&'a K, &'a V), get_key_value, BTreeSet, keys;
    HashMap[K V] where [Hash + Eq]:
        hash_map::Iter<'a, K, V>, (&'a K, &'a V), get_key_value, HashSet, keys;
    BTreeSet[K] where [Ord]: btree_set::Iter<'a, K>, &'a K, get, BTreeSet, iter;
    HashSet[K] where [Hash + Eq]: hash_set::Iter<'a, K>, &'a K, get, HashSet, iter;
}

macro_rules! sequences {
    ($($type:ident: $all:ty;)*) => {$(
        impl<'a, T: 'a> Scanned<'a> for $type<T> {
            type Item = &'a T;
            type All = $all;
            type Key = isize;

            fn all(&'a self) -> Self::All {
                self.iter()
            }

            fn touched(&'a self, touches: &[Touch]) -> Vec<&'a T> {
                let mut front = 0;
                let mut places = BTreeSet::new();
                for touch in touches {
                    match touch {
                        Touch::Key(index) => Self::read_key(&**index, front, &mut |&place| {
                            places.insert(place);
                        }),
                        Touch::Shift(by) => front += by,
                    }
                }
                places.iter().filter_map(|place| self.item(place, front)).collect()
            }

            fn item(&'a self, place: &isize, front: isize) -> Option<&'a T> {
                self.get(usize::try_from(place - front).ok()?)
            }

            fn all_keys(&self) -> Vec<isize> {
                (0..).take(self.len()).collect()
            }

            fn read_key(touched: &dyn Any, front: isize, with: &mut dyn FnMut(&isize)) {
                let index: usize = *touched.downcast_ref().expect("an index");
                with(&front.wrapping_add_unsigned(index));
            }
        }
    )*};
}

sequences! {
    Vec: slice::Iter<'a, T>;
    VecDeque: vec_deque::Iter<'a, T>;
}

fn narrowed_if<'a, C: Scanned<'a>>(may_narrow: bool, collection: &'a C) -> Items<'a, C> {
    let touched = || journal::with_touches(collection, |touches| collection.touched(touches));
    match may_narrow.then(touched).flatten() {
        Some(some) => Either::Right(some.into_iter()),
        None => Either::Left(collection.all()),
    }
}

/// `collection.iter()`, without the untouched items if the plan allows that for this scan.
#[inline]
pub fn scan<'a, C: Scanned<'a>>(id: u64, collection: &'a C) -> Items<'a, C> {
    narrowed_if(NARROWED.get().contains(&ScanId(id)), collection)
}

/// The items whose own invariants need a check. An untouched item's held before, and still do.
pub fn touched_or_all<'a, C: Scanned<'a>>(collection: &'a C) -> Items<'a, C> {
    narrowed_if(CHECKS.get().is_some(), collection)
}
