//! Methods of std that a copy reaches through a trait of ours: to fail without printing, or to
//! get past a method of the same name on a user's type.

use crate::object::{fault, journal};
use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque, btree_map, btree_set};
use std::fmt::Display;
use std::hash::Hash;
use std::ops::{Bound, RangeBounds};
use std::slice::SliceIndex;

macro_rules! universal {
    ($($trait:ident for [$($bound:tt)*] { $(fn $name:ident$([$($generics:tt)*])?($($parameters:tt)*) -> $result:ty $(where [$($clause:tt)*])? $body:block)* })*) => {$(
        /// Forwards to a trait of std.
        pub trait $trait: $($bound)* {
            $(
                /// The method of the same name.
                #[inline]
                fn $name$(<$($generics)*>)?($($parameters)*) -> $result $(where $($clause)*)? $body
            )*
        }

        impl<T: $($bound)*> $trait for T {}
    )*};
}

// Each has the bound of the trait that it stands for, so that lookup derefs just as far.
universal! {
    Cloned for [Clone] {
        fn __hamsaz_clone(&self) -> Self { Clone::clone(self) }
    }
    Ordered for [Ord + Sized] {
        fn __hamsaz_max(self, other: Self) -> Self { Ord::max(self, other) }
        fn __hamsaz_min(self, other: Self) -> Self { Ord::min(self, other) }
        fn __hamsaz_clamp(self, low: Self, high: Self) -> Self {
            if low > high { fault::panic("assertion failed: min <= max") } else { Ord::clamp(self, low, high) }
        }
    }
    Iterable for [IntoIterator + Sized] {
        fn __hamsaz_into_iter(self) -> Self::IntoIter { IntoIterator::into_iter(self) }
    }
    Converted for [Sized] {
        fn __hamsaz_into[U](self) -> U where [Self: Into<U>] { Into::into(self) }
        fn __hamsaz_try_into[U](self) -> Result<U, Self::Error> where [Self: TryInto<U>] { TryInto::try_into(self) }
    }
}

macro_rules! comparisons {
    ($($name:ident $operator:tt)*) => {$(
        /// The method of `PartialOrd`.
        fn $name<Other: ?Sized>(&self, other: &Other) -> bool
        where
            Self: PartialOrd<Other>,
        {
            self $operator other
        }
    )*};
}

/// Forwards to the traits of std that unsized types have too.
pub trait Universal {
    /// `ToOwned::to_owned`.
    fn __hamsaz_to_owned(&self) -> Self::Owned
    where
        Self: ToOwned,
    {
        ToOwned::to_owned(self)
    }

    /// `ToString::to_string`.
    fn __hamsaz_to_string(&self) -> String
    where
        Self: Display,
    {
        ToString::to_string(self)
    }

    /// `AsRef::as_ref`, on a string.
    fn __hamsaz_as_ref(&self) -> &str
    where
        Self: AsRef<str>,
    {
        AsRef::as_ref(self)
    }

    /// `Ord::cmp`.
    fn __hamsaz_cmp(&self, other: &Self) -> Ordering
    where
        Self: Ord,
    {
        Ord::cmp(self, other)
    }

    /// `PartialOrd::partial_cmp`.
    fn __hamsaz_partial_cmp(&self, other: &Self) -> Option<Ordering>
    where
        Self: PartialOrd,
    {
        PartialOrd::partial_cmp(self, other)
    }

    comparisons!(__hamsaz_lt < __hamsaz_le <= __hamsaz_gt > __hamsaz_ge >=);

    /// `PartialEq::eq`.
    fn __hamsaz_eq<Other: ?Sized>(&self, other: &Other) -> bool
    where
        Self: PartialEq<Other>,
    {
        self == other
    }

    /// `PartialEq::ne`.
    fn __hamsaz_ne<Other: ?Sized>(&self, other: &Other) -> bool
    where
        Self: PartialEq<Other>,
    {
        self != other
    }
}

impl<T: ?Sized> Universal for T {}

/// `unwrap` and `expect`.
pub trait Unwrapped: Sized {
    /// What is inside.
    type Value;

    /// `expect`.
    fn __hamsaz_expect(self, message: &str) -> Self::Value;

    /// `unwrap`.
    fn __hamsaz_unwrap(self) -> Self::Value {
        self.__hamsaz_expect("called `unwrap()` on a `None` or an `Err`")
    }
}

impl<T> Unwrapped for Option<T> {
    type Value = T;

    fn __hamsaz_expect(self, message: &str) -> T {
        self.unwrap_or_else(|| fault::panic(message))
    }
}

impl<T, E> Unwrapped for Result<T, E> {
    type Value = T;

    fn __hamsaz_expect(self, message: &str) -> T {
        self.ok().__hamsaz_expect(message)
    }
}

pub(super) fn out_of_bounds(length: usize, index: usize) -> ! {
    fault::panic(&format!("index out of bounds: the len is {length} but the index is {index}"))
}

/// An index into an array of this length.
#[inline]
pub fn in_bounds(index: usize, length: usize) -> usize {
    if index < length { index } else { out_of_bounds(length, index) }
}

/// `items[range]`.
#[inline]
pub fn part<T>(items: &[T], range: impl SliceIndex<[T], Output = [T]>) -> &[T] {
    items.get(range).__hamsaz_expect("range out of bounds for the slice")
}

/// `sequence[index]`.
pub trait Indexed<T> {
    /// The element.
    fn __hamsaz_index(&self, index: usize) -> &T;
}

impl<T> Indexed<T> for [T] {
    #[inline]
    fn __hamsaz_index(&self, index: usize) -> &T {
        self.get(index).unwrap_or_else(|| out_of_bounds(self.len(), index))
    }
}

impl<T> Indexed<T> for VecDeque<T> {
    #[inline]
    fn __hamsaz_index(&self, index: usize) -> &T {
        self.get(index).unwrap_or_else(|| out_of_bounds(self.len(), index))
    }
}

/// `map[key]`.
pub trait Keyed<Q: ?Sized, V> {
    /// The value.
    fn __hamsaz_index(&self, key: &Q) -> &V;
}

impl<K: Borrow<Q> + Ord, Q: Ord + ?Sized, V> Keyed<Q, V> for BTreeMap<K, V> {
    fn __hamsaz_index(&self, key: &Q) -> &V {
        self.get(key).__hamsaz_expect("no entry found for key")
    }
}

impl<K: Borrow<Q> + Hash + Eq, Q: Hash + Eq + ?Sized, V> Keyed<Q, V> for HashMap<K, V> {
    fn __hamsaz_index(&self, key: &Q) -> &V {
        self.get(key).__hamsaz_expect("no entry found for key")
    }
}

/// `range`. That of std lets a backwards range pass or not by how the tree was built.
pub trait Ranged<K> {
    /// The iterator.
    type Items<'a>
    where
        Self: 'a;

    /// The entries within `keys`.
    fn __hamsaz_range<Q: Ord + ?Sized>(&self, keys: impl RangeBounds<Q>) -> Self::Items<'_>
    where
        K: Borrow<Q>;
}

fn forwards<Q: Ord + ?Sized, R: RangeBounds<Q>>(keys: R) -> R {
    match (keys.start_bound(), keys.end_bound()) {
        (Bound::Included(start), Bound::Included(end) | Bound::Excluded(end)) if start > end => {
            fault::panic("range start is greater than range end")
        }
        _ => keys,
    }
}

impl<K: Ord, V> Ranged<K> for BTreeMap<K, V> {
    type Items<'a>
        = btree_map::Range<'a, K, V>
    where
        Self: 'a;

    fn __hamsaz_range<Q: Ord + ?Sized>(&self, keys: impl RangeBounds<Q>) -> Self::Items<'_>
    where
        K: Borrow<Q>,
    {
        self.range(forwards(keys))
    }
}

impl<K: Ord> Ranged<K> for BTreeSet<K> {
    type Items<'a>
        = btree_set::Range<'a, K>
    where
        Self: 'a;

    fn __hamsaz_range<Q: Ord + ?Sized>(&self, keys: impl RangeBounds<Q>) -> Self::Items<'_>
    where
        K: Borrow<Q>,
    {
        self.range(forwards(keys))
    }
}

/// `range_mut`, which saves the whole map.
pub trait RangedMut<K, V> {
    /// The entries within `keys`.
    fn __hamsaz_range_mut<Q: Ord + ?Sized>(
        &mut self,
        keys: impl RangeBounds<Q>,
    ) -> btree_map::RangeMut<'_, K, V>
    where
        K: Borrow<Q>;
}

impl<K: Ord + Clone + Send + 'static, V: Clone + Send + 'static> RangedMut<K, V>
    for BTreeMap<K, V>
{
    fn __hamsaz_range_mut<Q: Ord + ?Sized>(
        &mut self,
        keys: impl RangeBounds<Q>,
    ) -> btree_map::RangeMut<'_, K, V>
    where
        K: Borrow<Q>,
    {
        journal::save(self).range_mut(forwards(keys))
    }
}
