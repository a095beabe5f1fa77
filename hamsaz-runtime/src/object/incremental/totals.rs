//! Running values of the sums and counts in invariants.
//!
//! Each keeps what every entry adds to it. A call marks the entries that it touched as stale, and
//! the next check asks those again.

use super::scans::{Items, Scanned};
use super::{CHECKS, with_narrowed};
use crate::object::Int;
use crate::object::journal;
use crate::object::journal::touches::Touch;
use either::Either;
use std::any::Any;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::mem;

/// A total is dropped once its stale keys outnumber its entries by this many.
const STALE_ALLOWANCE: usize = 1024;

thread_local! {
    static LENT: RefCell<Totals> = RefCell::default();
}

/// The totals of one value, by their expression and their collection's offset in the value.
#[derive(Default)]
pub struct Totals(BTreeMap<(u64, usize), Box<dyn Follower>>);

/// A total, with its types erased.
trait Follower: Any + Send + Sync {
    fn follow(&mut self, touch: &Touch, direction: isize);

    fn is_worth_keeping(&self) -> bool;
}

impl Totals {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes note of what the running call has done.
    #[inline]
    pub fn follow_call(&mut self) {
        if !self.is_empty() {
            self.follow(|total, touches| touches.iter().for_each(|touch| total.follow(touch, 1)));
        }
    }

    /// Takes note that the running call is about to be undone.
    pub fn follow_undoing(&mut self) {
        self.follow(|total, touches| touches.iter().rev().for_each(|it| total.follow(it, -1)));
    }

    fn follow(&mut self, replay: impl Fn(&mut dyn Follower, &[Touch])) {
        self.0.retain(|&(_, offset), total| {
            journal::with_touches_at(offset, |touches| replay(&mut **total, touches)).is_some()
                && total.is_worth_keeping()
        });
    }

    /// Lets [`total`] use these while `check` runs, which must not unwind.
    pub fn lent<R>(&mut self, check: impl FnOnce() -> R) -> R {
        LENT.with_borrow_mut(|lent| mem::swap(lent, self));
        let result = check();
        LENT.with_borrow_mut(|lent| mem::swap(lent, self));
        result
    }
}

/// What each entry adds, by key.
pub trait Terms<K>: Default + Send + Sync + 'static {
    /// Sets or removes a term, and gives the old one.
    fn set(&mut self, key: K, term: Option<i128>) -> Option<i128>;
}

macro_rules! terms {
    ($($map:ident [$($bound:tt)*])*) => {$(
        impl<K: $($bound)* + Send + Sync + 'static> Terms<K> for $map<K, i128> {
            fn set(&mut self, key: K, term: Option<i128>) -> Option<i128> {
                match term {
                    Some(term) => self.insert(key, term),
                    None => self.remove(&key),
                }
            }
        }
    )*};
}

terms!(BTreeMap [Ord] HashMap [Hash + Eq]);

/// A collection with keys of type `K`, which can have running totals.
pub trait Totalled<K> {
    /// A map that takes those keys.
    type Terms;
}

macro_rules! totalled {
    ($($type:ident[$($parameter:ident)*] $key:ty => $terms:ident;)*) => {$(
        impl<$($parameter),*> Totalled<$key> for $type<$($parameter),*> {
            type Terms = $terms<$key, i128>;
        }
    )*};
}

totalled! {
    BTreeMap[K V] K => BTreeMap;
    BTreeSet[K] K => BTreeMap;
    HashMap[K V] K => HashMap;
    HashSet[K] K => HashMap;
    Vec[T] isize => BTreeMap;
    VecDeque[T] isize => BTreeMap;
}

/// The type of a sum.
pub trait Summed: Sized {
    /// The same number, if it fits.
    fn widen(self) -> Option<i128>;

    /// The same number, if it fits.
    fn narrow(wide: i128) -> Option<Self>;
}

macro_rules! summed {
    ($($type:ty)*) => {$(
        impl Summed for $type {
            fn widen(self) -> Option<i128> {
                self.try_into().ok()
            }

            fn narrow(wide: i128) -> Option<Self> {
                wide.try_into().ok()
            }
        }
    )*};
}

summed!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);

impl Summed for Int {
    fn widen(self) -> Option<i128> {
        Some(self.raw())
    }

    fn narrow(wide: i128) -> Option<Self> {
        Some(Self::from_raw(wide))
    }
}

type KeyReader<K> = fn(&dyn Any, isize, &mut dyn FnMut(&K));

struct Running<K, M> {
    /// Terms of zero are left out.
    terms: M,
    sum: i128,
    /// The sum of the terms' magnitudes, which no partial sum exceeds.
    magnitude: i128,
    stale: Vec<K>,
    entries: usize,
    front: isize,
    read_key: KeyReader<K>,
}

impl<K: Clone + Send + Sync + 'static, M: Terms<K>> Running<K, M> {
    /// Gives `None` if a number grew too large, and the total is then of no use.
    fn set(&mut self, key: K, term: i128) -> Option<()> {
        let old = self.terms.set(key, (term != 0).then_some(term)).unwrap_or(0);
        self.magnitude = (self.magnitude - old.abs()).checked_add(term.checked_abs()?)?;
        self.sum = self.sum - old + term;
        Some(())
    }
}

impl<K: Clone + Send + Sync + 'static, M: Terms<K>> Follower for Running<K, M> {
    fn follow(&mut self, touch: &Touch, direction: isize) {
        match touch {
            Touch::Key(key) => {
                (self.read_key)(&**key, self.front, &mut |key| self.stale.push(key.clone()))
            }
            Touch::Shift(by) => self.front += direction * by,
        }
    }

    fn is_worth_keeping(&self) -> bool {
        self.stale.len() <= self.entries + STALE_ALLOWANCE
    }
}

/// `of_items(collection.iter())`, where that adds up what it makes of each item by itself.
pub fn total<'a, C, R>(id: u64, collection: &'a C, of_items: impl Fn(Items<'a, C>) -> R) -> R
where
    C: Scanned<'a> + Totalled<C::Key>,
    C::Key: Clone + Send + Sync,
    C::Terms: Terms<C::Key>,
    R: Summed,
{
    let offset = CHECKS.get().and_then(|_| journal::tracked_offset(collection));
    // A term that is kept must not come from a narrowed scan.
    let running = |offset| with_narrowed(&[], || running((id, offset), collection, &of_items));
    offset.and_then(running).unwrap_or_else(|| of_items(Either::Left(collection.all())))
}

fn running<'a, C, R>(
    slot: (u64, usize),
    collection: &'a C,
    of_items: &impl Fn(Items<'a, C>) -> R,
) -> Option<R>
where
    C: Scanned<'a> + Totalled<C::Key>,
    C::Key: Clone + Send + Sync,
    C::Terms: Terms<C::Key>,
    R: Summed,
{
    let term = |item| of_items(Either::Right(vec![item].into_iter())).widen();
    // It is taken out meanwhile, so a term that panics leaves no half-updated total behind.
    let known = LENT.with_borrow_mut(|totals| totals.0.remove(&slot));
    let known = known.and_then(|total| (total as Box<dyn Any>).downcast().ok());
    let mut total: Box<Running<C::Key, C::Terms>> = known.unwrap_or_else(|| {
        let terms = C::Terms::default();
        let stale = collection.all_keys();
        let read_key = C::read_key;
        Box::new(Running { terms, sum: 0, magnitude: 0, stale, entries: 0, front: 0, read_key })
    });
    for key in mem::take(&mut total.stale) {
        let term = collection.item(&key, total.front).map_or(Some(0), term)?;
        total.set(key, term)?;
    }
    total.entries = collection.all().len();
    let answer = R::narrow(total.magnitude).and(R::narrow(total.sum));
    LENT.with_borrow_mut(|totals| totals.0.insert(slot, total));
    answer
}
