//! One order for the keys of a hash collection, which every replica shares and the analysis knows.
//!
//! Values go field by field, and an enum by the position of its variant. A replayed log depends on it.

use super::guards::with_flag;
use crate::object::Int;
use either::Either;
use smallvec::SmallVec;
use std::cell::Cell;
use std::cmp::{Ordering, Reverse};
use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::Deref;

thread_local! {
    static IS_FIXED: Cell<bool> = const { Cell::new(false) };
static HAS_CHOSEN: Cell<bool> = const { Cell::new(false) };
}

/// Runs code in which the plan says that hash order would show.
#[inline]
pub fn with_fixed_order<R>(run: impl FnOnce() -> R) -> R {
    with_flag(&IS_FIXED, true, run)
}

/// Notes that a replica chose among results that std leaves open.
#[inline]
pub(super) fn note_choice() {
    HAS_CHOSEN.set(true);
}

/// Runs generated code, and says whether it made such a choice. A direct call may then do otherwise.
pub fn with_choices<R>(run: impl FnOnce() -> R) -> (R, bool) {
    HAS_CHOSEN.set(false);
    (run(), HAS_CHOSEN.get())
}

/// Bytes that compare as their value does in the fixed order.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortKey(SmallVec<[u8; 24]>);

impl SortKey {
    /// Appends a number, after the count of its bytes.
    pub fn number(&mut self, number: u128) {
        let bytes = number.to_be_bytes();
        let significant = &bytes[number.leading_zeros() as usize / 8..];
        self.0.push(significant.len() as u8);
        self.0.extend_from_slice(significant);
    }
}

/// A number that is ordered among others as this one is.
pub(crate) fn unsigned(number: i128) -> u128 {
    number.wrapping_sub(i128::MIN).cast_unsigned()
}

/// A type that has a place in the fixed order.
pub trait Ranked {
    /// Appends its key. No key of a type begins with another.
    fn rank(&self, key: &mut SortKey);
}

macro_rules! ranked {
    ($(|$value:ident, $key:ident| $body:expr => $([$($generics:tt)*] $type:ty),*;)*) => {$($(
        #[allow(clippy::unnecessary_cast, reason = "one body serves every width")]
        impl<$($generics)*> Ranked for $type {
            #[inline]
            fn rank(&self, $key: &mut SortKey) {
                let $value = self;
                $body
            }
        }
    )*)*};
}

ranked! {
    |number, key| key.number(*number as u128) => [] bool, [] char, [] u8, [] u16, [] u32, [] u64, [] u128, [] usize;
    |number, key| key.number(unsigned(*number as i128)) => [] i8, [] i16, [] i32, [] i64, [] i128, [] isize;
    |number, key| number.raw().rank(key) => [] Int;
    |number, key| f64::from(*number).rank(key) => [] f32;
    |number, key| {
        let magnitude = i128::from(number.abs().to_bits());
        if number.is_sign_negative() { -magnitude - 1 } else { magnitude }.rank(key)
    } => [] f64;
    // UTF-8 has no byte 255, so each can make room for an end that is below them all.
    |text, key| key.0.extend(text.bytes().map(|byte| byte + 1).chain([0])) => [] str, [] String;
    |_nothing, _key| () => [] (), [T: ?Sized] PhantomData<T>;
    |ordering, key| (*ordering as i8).rank(key) => [] Ordering;
    |pointer, key| T::rank(pointer, key) => [T: Ranked + ?Sized] &T, [T: Ranked + ?Sized] &mut T, [T: Ranked + ?Sized] Box<T>;
    |reversed, key| reversed.0.rank(key) => [T: Ranked] Reverse<T>;
    |array, key| array.iter().for_each(|it| it.rank(key)) => [T: Ranked, const N: usize] [T; N];
    |option, key| {
        option.is_some().rank(key);
        option.iter().for_each(|it| it.rank(key));
    } => [T: Ranked] Option<T>;
    |result, key| (result.is_err(), result.as_ref().ok(), result.as_ref().err()).rank(key) => [T: Ranked, E: Ranked] Result<T, E>;
}

macro_rules! tuples {
    ($(($($index:tt $part:ident)*))*) => {
        ranked! {$(|tuple, key| { $(tuple.$index.rank(key);)* } => [$($part: Ranked),*] ($($part,)*);)*}
    };
}

tuples! {
    (0 A) (0 A 1 B) (0 A 1 B 2 C) (0 A 1 B 2 C 3 D) (0 A 1 B 2 C 3 D 4 E) (0 A 1 B 2 C 3 D 4 E 5 F)
    (0 A 1 B 2 C 3 D 4 E 5 F 6 G) (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H)
    (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H 8 I) (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H 8 I 9 J)
    (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H 8 I 9 J 10 K) (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H 8 I 9 J 10 K 11 L)
}

/// Has the methods of a [`Ranked`] value, or else those of `Unranked`.
pub struct Sorted<'a, T: ?Sized>(pub &'a T);

#[allow(missing_docs)]
impl<T: Ranked + ?Sized> Sorted<'_, T> {
    pub fn key(&self) -> SortKey {
        let mut key = SortKey::default();
        self.rank(&mut key);
        key
    }

    pub fn rank(&self, key: &mut SortKey) {
        self.0.rank(key);
    }
}

/// Stands for a value of another type. The analysis lets no order of those show.
pub struct Unranked;

#[allow(missing_docs)]
impl Unranked {
    pub fn key(&self) -> SortKey {
        SortKey::default()
    }

    pub fn rank(&self, _: &mut SortKey) {}
}

impl<T: ?Sized> Deref for Sorted<'_, T> {
    type Target = Unranked;

    fn deref(&self) -> &Unranked {
        &Unranked
    }
}

/// The items of a hash collection, sorted if the plan asks for that.
#[inline]
pub fn in_fixed_order<I: IntoIterator>(
    items: I,
    key: impl Fn(&I::Item) -> SortKey,
) -> Either<I::IntoIter, std::vec::IntoIter<I::Item>> {
    if !IS_FIXED.get() {
        return Either::Left(items.into_iter());
    }
    let mut sorted = Vec::from_iter(items);
    if sorted.len() > 1 {
        note_choice();
        sorted.sort_by_cached_key(key);
    }
    Either::Right(sorted.into_iter())
}

/// `HashMap::retain`. The entries stay where they are while `keep` runs, as the journal knows them by address.
pub fn retain_entries<K: Hash + Eq, V>(
    map: &mut HashMap<K, V>,
    mut keep: impl FnMut(&K, &mut V) -> bool,
    key: impl Fn(&K) -> SortKey,
) {
    if !IS_FIXED.get() {
        return map.retain(keep);
    }
    let entries = in_fixed_order(map.iter_mut(), |entry| key(entry.0));
    let dropped: HashSet<_> = entries
        .filter_map(|(key, value)| (!keep(key, value)).then(|| std::ptr::from_ref(key)))
        .collect();
    map.retain(|key, _| !dropped.contains(&std::ptr::from_ref(key)));
}

/// `HashSet::retain`.
pub fn retain_items<T: Hash + Eq>(
    set: &mut HashSet<T>,
    mut keep: impl FnMut(&T) -> bool,
    key: impl Fn(&T) -> SortKey,
) {
    if !IS_FIXED.get() {
        return set.retain(keep);
    }
    let items = in_fixed_order(set.iter(), |item| key(item));
    let dropped: HashSet<_> = items.filter(|item| !keep(item)).map(std::ptr::from_ref).collect();
    set.retain(|item| !dropped.contains(&std::ptr::from_ref(item)));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ascends<T: Ranked>(values: impl IntoIterator<Item = T>) -> bool {
        values.into_iter().map(|it| Sorted(&it).key()).is_sorted_by(|a, b| a < b)
    }

    #[test]
    fn keys_compare_as_their_values_do() {
        assert!(ascends([0, 1, 255, 256, u128::MAX]));
        assert!(ascends([i128::MIN, -256, -1, 0, 1, i128::MAX]));
        assert!(ascends([f64::NEG_INFINITY, -1.5, -0.0, 0.0, 2.0]));
        assert!(ascends([("", 9_u8), ("\0", 0), ("a", 5), ("a\0", 0), ("ab", 0), ("é", 0)]));
        assert!(ascends([(None, 9_u8), (Some(Ok(7_u8)), 0), (Some(Err(0_u8)), 0)]));
    }
}
