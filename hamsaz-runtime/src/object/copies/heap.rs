//! The methods of `BinaryHeap` whose results std leaves to its layout.
//!
//! Each takes whether two items can tie and still differ, and the key that then decides.

#![allow(missing_docs, reason = "each does what std's of its name does")]

use super::Recorded;
use super::order::{SortKey, note_choice};
use crate::object::journal::{Copier, locate};
use std::any::Any;
use std::borrow::Borrow;
use std::collections::BinaryHeap;
use std::vec::IntoIter;

fn ascending<T: Ord, I: Borrow<T>>(
    items: impl IntoIterator<Item = I>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> Vec<I> {
    note_choice();
    let mut items = Vec::from_iter(items);
    if can_tie {
        items.sort_by_cached_key(|item| key(item.borrow()));
    }
    items.sort_by(|a, b| a.borrow().cmp(b.borrow()));
    items
}

pub fn push<T: Ord>(heap: &mut BinaryHeap<T>, item: T, _: bool, _: impl Fn(&T) -> SortKey) {
    heap.push(item);
}

pub fn peek<T: Ord>(
    heap: &BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> Option<&T> {
    let top = heap.peek()?;
    if !can_tie {
        return Some(top);
    }
    note_choice();
    heap.iter().filter(|item| *item == top).max_by_key(|item| key(item))
}

pub fn pop<T: Ord>(
    heap: &mut BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> Option<T> {
    let top = heap.pop()?;
    if !can_tie || heap.peek() != Some(&top) {
        return Some(top);
    }
    note_choice();
    let mut tied = vec![top];
    while heap.peek() == tied.first() {
        tied.extend(heap.pop());
    }
    tied.sort_by_cached_key(key);
    let greatest = tied.pop();
    heap.extend(tied);
    greatest
}

pub fn iter<T: Ord>(
    heap: &BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> IntoIter<&T> {
    ascending::<T, &T>(heap, can_tie, key).into_iter()
}

pub fn into_sorted_vec<T: Ord>(
    heap: BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> Vec<T> {
    ascending::<T, T>(heap, can_tie, key)
}

pub use into_sorted_vec as into_vec;

pub fn into_iter<T: Ord>(
    heap: BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> IntoIter<T> {
    into_sorted_vec(heap, can_tie, key).into_iter()
}

pub fn drain<T: Ord>(
    heap: &mut BinaryHeap<T>,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) -> IntoIter<T> {
    into_iter(std::mem::take(heap), can_tie, key)
}

/// `keep` may record what it sees, so it must not see the layout.
pub fn retain<T: Ord>(
    heap: &mut BinaryHeap<T>,
    keep: impl FnMut(&T) -> bool,
    can_tie: bool,
    key: impl Fn(&T) -> SortKey,
) {
    *heap = drain(heap, can_tie, key).filter(keep).collect();
}

impl<T: Any + Send + Ord, C: Copier<T>> Recorded<BinaryHeap<T>, C> {
    pub fn push(
        heap: &mut BinaryHeap<T>,
        item: T,
        can_tie: bool,
        key: impl Fn(&T) -> SortKey + Send + 'static,
    ) {
        if let Some(location) = locate(heap) {
            let kept = C::copy(&item);
            location.record(move |heap: &mut BinaryHeap<T>| {
                let mut is_found = false;
                heap.retain(|other| {
                    let is_it =
                        !is_found && *other == kept && (!can_tie || key(other) == key(&kept));
                    is_found |= is_it;
                    !is_it
                });
            });
        }
        heap.push(item);
    }

    pub fn pop(heap: &mut BinaryHeap<T>, can_tie: bool, key: impl Fn(&T) -> SortKey) -> Option<T> {
        let top = pop(heap, can_tie, key)?;
        if let Some(location) = locate(heap) {
            let kept = C::copy(&top);
            location.record(move |heap: &mut BinaryHeap<T>| heap.push(kept));
        }
        Some(top)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retain_visits_items_in_ascending_order_whatever_the_layout() {
        for pushed in [[1, 2, 3], [3, 2, 1], [2, 3, 1]] {
            let mut heap = BinaryHeap::new();
            heap.extend(pushed);
            let mut seen = Vec::new();
            let keep = |item: &u8| {
                seen.push(*item);
                *item != 2
            };
            retain(&mut heap, keep, false, |_| unreachable!("numbers cannot tie"));
            assert_eq!(seen, [1, 2, 3]);
            assert_eq!(heap.into_sorted_vec(), [1, 3]);
        }
    }
}
