//! Indexes that reject the call without printing when they find nothing.
//!
//! They are types for the operator `[]`, and not functions, so that an indexed place borrows and
//! keeps its temporaries just as it does in the method as written.

use super::Unwrapped;
use super::recording::note_loan;
use crate::object::fault;
use std::any::Any;
use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::Hash;
use std::ops::{Index, IndexMut};
use std::slice::SliceIndex;

/// A position in a sequence.
pub struct At(pub usize);

/// A position in a sequence of the state, whose element is about to be changed.
pub struct Lent(pub usize);

/// A key of a map.
pub struct Key<'k, Q: ?Sized>(pub &'k Q);

/// A range of positions.
pub struct Part<R>(pub R);

/// An index into a sequence of this length.
#[inline]
pub fn in_bounds(index: usize, length: usize) -> usize {
    if index >= length {
        fault::panic(&format!("index out of bounds: the len is {length} but the index is {index}"));
    }
    index
}

macro_rules! readable {
    ($($index:ident: $($sequence:ty),*;)*) => {$($(
        impl<T> Index<$index> for $sequence {
            type Output = T;

            #[inline]
            fn index(&self, $index(position): $index) -> &T {
                &self[in_bounds(position, self.len())]
            }
        }
    )*)*};
}

readable! {
    At: [T], Vec<T>, VecDeque<T>;
    Lent: Vec<T>, VecDeque<T>;
}

macro_rules! changeable {
    ($($sequence:ident)*) => {$(
        impl<T> IndexMut<At> for $sequence<T> {
            #[inline]
            fn index_mut(&mut self, At(position): At) -> &mut T {
                let position = in_bounds(position, self.len());
                &mut self[position]
            }
        }

        impl<T: Any> IndexMut<Lent> for $sequence<T> {
            #[inline]
            fn index_mut(&mut self, Lent(position): Lent) -> &mut T {
                note_loan(self, position, self.get(position));
                &mut self[At(position)]
            }
        }
    )*};
}

changeable!(Vec VecDeque);

// An array and a `Vec` reach this as the slices that they coerce to.
impl<T, R: SliceIndex<[T], Output = [T]>> Index<Part<R>> for [T] {
    type Output = [T];

    #[inline]
    fn index(&self, Part(range): Part<R>) -> &[T] {
        Unwrapped::expect(self.get(range), "range out of bounds for the slice")
    }
}

impl<K: Borrow<Q> + Ord, Q: Ord + ?Sized, V> Index<Key<'_, Q>> for BTreeMap<K, V> {
    type Output = V;

    fn index(&self, Key(key): Key<'_, Q>) -> &V {
        Unwrapped::expect(self.get(key), "no entry found for key")
    }
}

impl<K: Borrow<Q> + Hash + Eq, Q: Hash + Eq + ?Sized, V> Index<Key<'_, Q>> for HashMap<K, V> {
    type Output = V;

    fn index(&self, Key(key): Key<'_, Q>) -> &V {
        Unwrapped::expect(self.get(key), "no entry found for key")
    }
}
