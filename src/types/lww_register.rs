use super::Stamp;
use crate::{StateCrdt, laws, replicated};

/// A last-writer-wins register: it keeps the value with the greatest stamp. Between equal stamps
/// the greater value wins.
///
/// ```
/// use hamsaz::types::{LwwRegister, Stamp};
///
/// let mut title = LwwRegister::new("untitled");
/// title.set("final", Stamp::new(2, 1));
/// title.set("draft", Stamp::new(1, 2));
/// assert_eq!(*title.get(), "final");
/// ```
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LwwRegister<T> {
    stamp: Stamp,
    value: T,
}

#[replicated(nested)]
impl<T: Ord + Clone> LwwRegister<T> {
    /// A register that holds `value` with the least stamp.
    pub fn new(value: T) -> Self {
        Self { stamp: Stamp::MIN, value }
    }

    /// Writes a value, unless the register holds a later one.
    pub fn set(&mut self, value: T, stamp: Stamp) {
        if (self.stamp, &self.value) < (stamp, &value) {
            *self = Self { stamp, value };
        }
    }

    /// The value.
    pub fn get(&self) -> &T {
        &self.value
    }

    /// The stamp that it was written with. [`Stamp::next`] gives one that wins over it.
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }
}

#[laws(state, __proved_by_tests)]
impl<T: Ord + Clone> StateCrdt for LwwRegister<T> {
    fn merge(&self, other: &Self) -> Self {
        if self.compare(other) { other.clone() } else { self.clone() }
    }

    fn compare(&self, other: &Self) -> bool {
        (self.stamp, &self.value) <= (other.stamp, &other.value)
    }
}
