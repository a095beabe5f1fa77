use std::collections::BTreeMap;

/// Operations on two maps, key by key. The analysis knows their meaning.
///
/// ```
/// use hamsaz::types::Pointwise;
/// use std::collections::BTreeMap;
///
/// let a = BTreeMap::from([(1, 5), (2, 1)]);
/// let b = BTreeMap::from([(2, 3), (4, 4)]);
/// assert_eq!(a.zip(&b), BTreeMap::from([(2, (1, 3))]));
/// assert_eq!(a.combine(&b, |x, y| x + y), BTreeMap::from([(1, 5), (2, 4), (4, 4)]));
/// ```
pub trait Pointwise<K, V> {
    /// The keys that both maps have, with both values.
    fn zip<W: Clone>(&self, other: &BTreeMap<K, W>) -> BTreeMap<K, (V, W)>;

    /// The entries of either map. A key that both have gets the value that `both` gives.
    fn combine(&self, other: &Self, both: impl Fn(&V, &V) -> V) -> BTreeMap<K, V>;
}

impl<K: Ord + Clone, V: Clone> Pointwise<K, V> for BTreeMap<K, V> {
    fn zip<W: Clone>(&self, other: &BTreeMap<K, W>) -> BTreeMap<K, (V, W)> {
        zip(self, other)
    }

    fn combine(&self, other: &Self, both: impl Fn(&V, &V) -> V) -> Self {
        combine(self, other, both)
    }
}

/// [`Pointwise::zip`], in a form that takes any borrow of a map.
pub fn zip<K: Ord + Clone, V: Clone, W: Clone>(
    map: &BTreeMap<K, V>,
    other: &BTreeMap<K, W>,
) -> BTreeMap<K, (V, W)> {
    let pair = |(key, value): (&K, &V)| {
        other.get(key).map(|theirs| (key.clone(), (value.clone(), theirs.clone())))
    };
    map.iter().filter_map(pair).collect()
}

/// The same for [`Pointwise::combine`].
pub fn combine<K: Ord + Clone, V: Clone>(
    map: &BTreeMap<K, V>,
    other: &BTreeMap<K, V>,
    both: impl Fn(&V, &V) -> V,
) -> BTreeMap<K, V> {
    let mut all = map.clone();
    for (key, theirs) in other {
        let value = map.get(key).map_or_else(|| theirs.clone(), |own| both(own, theirs));
        all.insert(key.clone(), value);
    }
    all
}
