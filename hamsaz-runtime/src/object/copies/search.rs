//! Binary search. std promises nothing of duplicates or of unsorted items, so replicas have their own.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Index;

/// A sequence, with the methods of std that search one.
#[allow(missing_docs)]
pub trait Searched<T>: Index<usize, Output = T> {
    fn length(&self) -> usize;

    /// Among duplicates it finds the last.
    fn binary_search_by<'a>(
        &'a self,
        mut compare: impl FnMut(&'a T) -> Ordering,
    ) -> Result<usize, usize>
    where
        T: 'a,
    {
        let (mut start, mut count) = (0, self.length());
        if count == 0 {
            return Err(0);
        }
        while count > 1 {
            if compare(&self[start + count / 2]).is_le() {
                start += count / 2;
            }
            count -= count / 2;
        }
        match compare(&self[start]) {
            Ordering::Less => Err(start + 1),
            Ordering::Equal => Ok(start),
            Ordering::Greater => Err(start),
        }
    }

    fn binary_search(&self, item: &T) -> Result<usize, usize>
    where
        T: Ord,
    {
        self.binary_search_by(|other| other.cmp(item))
    }

    fn binary_search_by_key<'a, K: Ord>(
        &'a self,
        wanted: &K,
        mut key: impl FnMut(&'a T) -> K,
    ) -> Result<usize, usize>
    where
        T: 'a,
    {
        self.binary_search_by(|item| key(item).cmp(wanted))
    }

    fn partition_point(&self, mut is_before: impl FnMut(&T) -> bool) -> usize {
        let side = |item| if is_before(item) { Ordering::Less } else { Ordering::Greater };
        self.binary_search_by(side).unwrap_or_else(|index| index)
    }
}

macro_rules! sequences {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> Searched<T> for $type {
            fn length(&self) -> usize {
                self.len()
            }
        }
    )*};
}

sequences!([T] [T], [T] Vec<T>, [T] VecDeque<T>, [T, const N: usize] [T; N]);
