use super::Stamp;
use crate::replicated;
use std::collections::BTreeMap;

/// A list whose elements have ids, and are inserted after one another rather than at an index.
///
/// So an insertion stays where it was meant, whatever concurrent calls do to the rest. Under an
/// `order`, no call waits and none is dropped for a race:
///
/// - Runs that are typed after one anchor end up one after the other, and are never interleaved.
/// - An insertion is kept although its anchor is removed concurrently, as a removed element leaves
///   its id behind. Those ids are never freed.
///
/// The caller picks each id, and must not use one twice. [`Stamp::MIN`] stands for the start.
/// An update takes logarithmic time, and reading all elements takes that for each id ever used.
///
/// ```
/// use hamsaz::types::{AnchoredList, Stamp};
///
/// let [a, b, c] = [1, 2, 3].map(|counter| Stamp::new(counter, 7));
/// let mut text = AnchoredList::new();
/// text.insert_after(Stamp::MIN, a, 'a');
/// text.insert_after(a, c, 'c');
/// text.remove(a);
/// text.insert_after(a, b, 'b');
/// assert_eq!(String::from_iter(text.values()), "bc");
/// assert_eq!(text.id_at(1), Some(c));
/// ```
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AnchoredList<T> {
    /// For the start and each id ever inserted, the id after it. `Stamp::MIN` comes after the last.
    /// The start has no entry while the list is new.
    next: BTreeMap<Stamp, Stamp>,
    values: BTreeMap<Stamp, T>,
}

#[replicated(nested)]
impl<T: Clone> AnchoredList<T> {
    /// An empty list.
    pub fn new() -> Self {
        Self { next: BTreeMap::new(), values: BTreeMap::new() }
    }

    /// Inserts a value right after `anchor`, which may have been removed. The call is rejected if
    /// that was never inserted. If `id` has been used, it gives false and changes nothing.
    #[guard(self.is_anchor(anchor))]
    pub fn insert_after(&mut self, anchor: Stamp, id: Stamp, value: T) -> bool {
        if self.is_anchor(id) || !self.is_anchor(anchor) {
            return false;
        }
        let following = self.next.insert(anchor, id).unwrap_or(Stamp::MIN);
        self.next.insert(id, following);
        self.values.insert(id, value);
        true
    }

    /// Takes an element out, if it is there.
    pub fn remove(&mut self, id: Stamp) {
        self.values.remove(&id);
    }

    /// Whether `id` is the start or has ever been inserted.
    pub fn is_anchor(&self, id: Stamp) -> bool {
        id == Stamp::MIN || self.next.contains_key(&id)
    }

    /// The value of an element, unless it has been removed.
    pub fn get(&self, id: Stamp) -> Option<&T> {
        self.values.get(&id)
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }
}

/// These are for readers. Replicated code cannot call them.
impl<T> AnchoredList<T> {
    /// The elements in order, each after its id.
    pub fn iter(&self) -> impl Iterator<Item = (Stamp, &T)> {
        self.iter_after(Stamp::MIN)
    }

    /// The same for the elements after an anchor, such as those on a screen.
    pub fn iter_after(&self, anchor: Stamp) -> impl Iterator<Item = (Stamp, &T)> {
        let after = |id: &Stamp| self.next.get(id).copied().filter(|&next| next != Stamp::MIN);
        let ids = std::iter::successors(after(&anchor), after);
        ids.filter_map(|id| Some((id, self.values.get(&id)?)))
    }

    /// The values in order.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.iter().map(|(_, value)| value)
    }

    /// The id of the element at an index. It goes through all that come before.
    pub fn id_at(&self, index: usize) -> Option<Stamp> {
        self.iter().nth(index).map(|(id, _)| id)
    }

    /// An id that this list has not used, for the caller with this number.
    ///
    /// # Panics
    ///
    /// If an id has the counter `u64::MAX`.
    pub fn unused_id(&self, replica: u64) -> Stamp {
        self.next.last_key_value().map_or(Stamp::MIN, |(&id, _)| id).next(replica)
    }
}
