//! Functions of std in the form that the analysis takes them to have: they reject the call without
//! printing, and leave nothing to the build profile or to the version of std.

use crate::object::fault;
use std::any::Any;
use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet, btree_map, btree_set};
use std::ops::{Bound, RangeBounds};
use std::slice::SliceIndex;
use std::str::FromStr;

/// The most room that is set aside for items that a collection does not have yet.
const CAPACITY_LIMIT: usize = 1 << 12;

/// `with_capacity`, which never fails. That of std does for a large number.
#[inline]
pub fn with_capacity<T>(of_std: impl FnOnce(usize) -> T) -> impl FnOnce(usize) -> T {
    |wanted| of_std(wanted.min(CAPACITY_LIMIT))
}

/// A width or a precision of `format!`.
#[inline]
pub fn width(width: usize) -> usize {
    if width > usize::from(u16::MAX) {
        fault::panic("Formatting argument out of range");
    }
    width
}

/// `Option::take_if`. The test gets the value outside the state, since an undo record of a write to
/// it would find no place once the option is `None`. The caller has saved the whole option.
#[inline]
pub fn take_if<T>(option: &mut Option<T>, test: impl FnOnce(&mut T) -> bool) -> Option<T> {
    let mut value = option.take()?;
    if test(&mut value) {
        return Some(value);
    }
    *option = Some(value);
    None
}

/// `as_slice`, which a slice itself does not have.
#[inline]
pub const fn as_slice<T>(items: &[T]) -> &[T] {
    items
}

/// `text[bytes]`.
#[inline]
pub fn substring(text: &str, bytes: impl SliceIndex<str, Output = str>) -> &str {
    text.get(bytes)
        .unwrap_or_else(|| fault::panic("a byte index is out of bounds, or is not a char boundary"))
}

/// `str::parse`. The text `NaN` rejects the call.
pub fn parsed<T: FromStr + Any>(text: &str) -> Result<T, T::Err> {
    text.parse().inspect(|value: &T| {
        let value: &dyn Any = value;
        value.downcast_ref().copied().map(super::checked_f32);
        value.downcast_ref().copied().map(super::checked_f64);
    })
}

/// `Ord::clamp`.
#[inline]
pub fn clamp<T: Ord>(value: T, low: T, high: T) -> T {
    if low > high {
        fault::panic("assertion failed: min <= max");
    }
    value.clamp(low, high)
}

/// `Iterator::count`. That of std may wrap when it adds up the lengths of ranges.
#[inline]
pub fn count(mut items: impl Iterator) -> usize {
    let count = match items.size_hint() {
        (_, Some(_)) => Some(items.count()),
        (usize::MAX, None) => items.nth(usize::MAX).is_none().then_some(usize::MAX),
        (_, None) => items.fold(0_u128, |count, _| count + 1).try_into().ok(),
    };
    count.unwrap_or_else(|| fault::panic("attempt to count with overflow"))
}

/// `unwrap` and `expect`.
pub trait Unwrapped: Sized {
    /// What is inside.
    type Value;

    /// `expect`.
    fn expect(self, message: &str) -> Self::Value;

    /// `unwrap`.
    #[inline]
    fn unwrap(self) -> Self::Value {
        self.expect("called `unwrap()` on a `None` or an `Err`")
    }
}

impl<T> Unwrapped for Option<T> {
    type Value = T;

    #[inline]
    fn expect(self, message: &str) -> T {
        self.unwrap_or_else(|| fault::panic(message))
    }
}

impl<T, E> Unwrapped for Result<T, E> {
    type Value = T;

    #[inline]
    fn expect(self, message: &str) -> T {
        Unwrapped::expect(self.ok(), message)
    }
}

/// std lets a backwards range pass or not by how the tree was built.
fn forwards<Q: Ord + ?Sized, R: RangeBounds<Q>>(keys: R) -> R {
    match (keys.start_bound(), keys.end_bound()) {
        (Bound::Included(start), Bound::Included(end) | Bound::Excluded(end)) if start > end => {
            fault::panic("range start is greater than range end")
        }
        _ => keys,
    }
}

/// `BTreeMap::range`.
pub fn map_range<K: Ord + Borrow<Q>, V, Q: Ord + ?Sized, R: RangeBounds<Q>>(
    map: &BTreeMap<K, V>,
    keys: R,
) -> btree_map::Range<'_, K, V> {
    map.range(forwards(keys))
}

/// `BTreeMap::range_mut`.
pub fn map_range_mut<K: Ord + Borrow<Q>, V, Q: Ord + ?Sized, R: RangeBounds<Q>>(
    map: &mut BTreeMap<K, V>,
    keys: R,
) -> btree_map::RangeMut<'_, K, V> {
    map.range_mut(forwards(keys))
}

/// `BTreeSet::range`.
pub fn set_range<T: Ord + Borrow<Q>, Q: Ord + ?Sized, R: RangeBounds<Q>>(
    set: &BTreeSet<T>,
    items: R,
) -> btree_set::Range<'_, T> {
    set.range(forwards(items))
}

#[cfg(test)]
mod tests {
    /// Stands for a `flat_map` over long ranges in a release build, whose own count has wrapped.
    struct Wrapping(std::ops::Range<u8>);

    impl Iterator for Wrapping {
        type Item = u8;

        fn next(&mut self) -> Option<u8> {
            self.0.next()
        }

        fn count(self) -> usize {
            0
        }
    }

    #[test]
    fn an_iterator_with_no_upper_bound_is_not_asked_for_its_count() {
        assert_eq!(super::count(Wrapping(0..7)), 7);
    }

    #[test]
    fn the_largest_count_is_no_overflow() {
        let rows = [Vec::<usize>::new()];
        assert_eq!(super::count((0..usize::MAX).chain(rows.into_iter().flatten())), usize::MAX);
    }
}
