use crate::replicated;

/// A logical time. Stamps are ordered by counter, and then by replica.
///
/// ```
/// use hamsaz::types::Stamp;
///
/// let seen = Stamp::new(4, 9);
/// assert!(seen.next(1) > seen);
/// ```
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp {
    /// A Lamport clock, or a time that the caller has read.
    pub counter: u64,
    /// Who made it. Callers that use different numbers never make the same stamp.
    pub replica: u64,
}

#[replicated(nested)]
impl Stamp {
    /// The least stamp, which is the default.
    pub const MIN: Stamp = Stamp { counter: 0, replica: 0 };

    /// The greatest stamp.
    pub const MAX: Stamp = Stamp { counter: u64::MAX, replica: u64::MAX };

    /// The stamp with this counter, made by this replica.
    pub const fn new(counter: u64, replica: u64) -> Self {
        Self { counter, replica }
    }

    /// A greater stamp, made by `replica`.
    ///
    /// # Panics
    ///
    /// If the counter is `u64::MAX`.
    #[must_use]
    pub fn next(self, replica: u64) -> Self {
        Self::new(self.counter.checked_add(1).expect("the counter of a stamp overflowed"), replica)
    }
}
