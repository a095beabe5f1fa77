//! Turns a receiver into exactly the type that std defines a method on. That method then wins
//! over any trait of the user's, and a receiver that is not std's does not compile.

use crate::object::{Int, journal};
use std::any::Any;
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque, btree_map, hash_map};
use std::ops::{Range, RangeFrom, RangeInclusive, RangeTo, RangeToInclusive};

/// For methods that take `self`.
pub trait Owned: Sized {
    /// The receiver.
    #[inline]
    fn __std_own(self) -> Self {
        self
    }
}

/// For methods that take `&self`.
pub trait Shared {
    /// The type that has the methods.
    type Target: ?Sized;

    /// The receiver.
    fn __std_ref(&self) -> &Self::Target;
}

/// For methods that take `&mut self`.
pub trait Changed: Sized {
    /// The receiver, which is no part of the state.
    #[inline]
    fn __std_mut(&mut self) -> &mut Self {
        self
    }

    /// The receiver, saved whole.
    #[inline]
    fn __std_save(&mut self) -> &mut Self
    where
        Self: Any + Clone + Send,
    {
        journal::save(self)
    }
}

macro_rules! adapted {
    ($([$($generics:tt)*] $type:ty => $target:ty;)*) => {$(
        impl<$($generics)*> Owned for $type {}

        impl<$($generics)*> Changed for $type {}

        impl<$($generics)*> Shared for $type {
            type Target = $target;

            #[inline]
            fn __std_ref(&self) -> &$target {
                self
            }
        }
    )*};
    ($($type:ty),*) => {
        adapted!($([] $type => Self;)*);
    };
}

adapted!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, Int, bool, char, Ordering);

adapted! {
    [] String => str;
    [T] Vec<T> => [T];
    [T, const N: usize] [T; N] => [T];
    [T] VecDeque<T> => Self;
    [T] BTreeSet<T> => Self;
    [T] HashSet<T> => Self;
    [K, V] BTreeMap<K, V> => Self;
    [K, V] HashMap<K, V> => Self;
    [T] Option<T> => Self;
    [T, E] Result<T, E> => Self;
    [T] Range<T> => Self;
    [T] RangeFrom<T> => Self;
    [T] RangeInclusive<T> => Self;
    [T] RangeTo<T> => Self;
    [T] RangeToInclusive<T> => Self;
    [K, V] btree_map::Entry<'_, K, V> => Self;
    [K, V] btree_map::OccupiedEntry<'_, K, V> => Self;
    [K, V] btree_map::VacantEntry<'_, K, V> => Self;
    [K, V] hash_map::Entry<'_, K, V> => Self;
    [K, V] hash_map::OccupiedEntry<'_, K, V> => Self;
    [K, V] hash_map::VacantEntry<'_, K, V> => Self;
}

impl Shared for str {
    type Target = str;

    fn __std_ref(&self) -> &str {
        self
    }
}

impl<T> Shared for [T] {
    type Target = [T];

    fn __std_ref(&self) -> &[T] {
        self
    }
}
