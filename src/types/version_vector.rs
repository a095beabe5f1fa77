use super::Pointwise;
use crate::__private::{Data, Decoded, Facts, Ranked, SortKey, Source, Writer, add, save, shape};
use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;
use std::fmt;

/// How many operations of each replica have been seen. Every count starts at 0.
///
/// [`before`](Self::before) and [`concurrent`](Self::concurrent) give the causal order. `<` is a
/// total order that extends it, so that a vector can be a key. The analysis knows the meaning of
/// every method but `iter`, for any number of replicas.
///
/// ```
/// use hamsaz::types::VersionVector;
///
/// let mut a = VersionVector::new();
/// let mut b = VersionVector::new();
/// a.increment(1);
/// b.increment(2);
/// assert!(a.concurrent(&b) && a.before(&a.merge(&b)));
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct VersionVector {
    /// No zero is stored, so equal vectors are equal maps.
    counts: BTreeMap<u64, u64>,
}

impl VersionVector {
    /// The vector of all zeros.
    pub const fn new() -> Self {
        Self { counts: BTreeMap::new() }
    }

    /// A replica's count.
    pub fn get(&self, replica: u64) -> u64 {
        self.counts.get(&replica).copied().unwrap_or(0)
    }

    /// Replaces a replica's count.
    pub fn set(&mut self, replica: u64, count: u64) {
        match count {
            0 => self.counts.remove(&replica),
            _ => self.counts.insert(replica, count),
        };
    }

    /// Adds 1 to a replica's count.
    ///
    /// # Panics
    ///
    /// If the count is `u64::MAX`.
    pub fn increment(&mut self, replica: u64) {
        self.set(replica, self.get(replica).checked_add(1).expect("the count overflowed"));
    }

    /// The greater of each two counts.
    #[must_use]
    pub fn merge(&self, other: &Self) -> Self {
        Self { counts: self.counts.combine(&other.counts, |a, b| *a.max(b)) }
    }

    /// Whether it has seen all that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        other.iter().all(|(replica, count)| count <= self.get(replica))
    }

    /// Whether `other` has seen all that it has, and more.
    pub fn before(&self, other: &Self) -> bool {
        other.covers(self) && self != other
    }

    /// Whether each has seen something that the other has not.
    pub fn concurrent(&self, other: &Self) -> bool {
        !self.covers(other) && !other.covers(self)
    }

    /// The replicas whose count is not 0, with it, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = (u64, u64)> {
        self.counts.iter().map(|(&replica, &count)| (replica, count))
    }

    #[doc(hidden)]
    pub fn __hamsaz_set(&mut self, replica: u64, count: u64) {
        save(self).set(replica, count);
    }

    #[doc(hidden)]
    pub fn __hamsaz_increment(&mut self, replica: u64) {
        self.__hamsaz_set(replica, add::<u64>(self.get(replica), 1_u64));
    }
}

impl FromIterator<(u64, u64)> for VersionVector {
    fn from_iter<I: IntoIterator<Item = (u64, u64)>>(counts: I) -> Self {
        let mut vector = Self::new();
        counts.into_iter().for_each(|(replica, count)| vector.set(replica, count));
        vector
    }
}

impl<const N: usize> From<[(u64, u64); N]> for VersionVector {
    fn from(counts: [(u64, u64); N]) -> Self {
        counts.into_iter().collect()
    }
}

/// By the count of the first replica at which they differ.
impl Ord for VersionVector {
    fn cmp(&self, other: &Self) -> Ordering {
        let rank = |(replica, count)| (Reverse(replica), count);
        self.iter().map(rank).cmp(other.iter().map(rank))
    }
}

impl PartialOrd for VersionVector {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// In the order of [`Ord`], which is the one that the analysis has.
impl Ranked for VersionVector {
    fn rank(&self, key: &mut SortKey) {
        let entries = self.iter().map(|(replica, count)| Some((u64::MAX - replica, count)));
        entries.chain([None]).for_each(|entry| entry.rank(key));
    }
}

impl fmt::Debug for VersionVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.counts.fmt(f)
    }
}

impl<Site> Data<Site> for VersionVector {
    const FACTS: Facts = Facts::PRODUCT;
    const SHAPE: &'static shape::Shape = <BTreeMap<u64, u64> as Data<Site>>::SHAPE;

    fn duplicate(&self) -> Self {
        self.clone()
    }

    fn encode(&self, writer: &mut Writer) {
        Data::<Site>::encode(&self.counts, writer);
    }

    fn decode(source: &mut dyn Source) -> Decoded<Self> {
        <BTreeMap<u64, u64> as Data<Site>>::decode(source).map(Self::from_iter)
    }
}
