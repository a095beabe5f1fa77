//! The logical time of the operation-based designs.

use hamsaz::{Int, replicated};

/// A Lamport time. Its counter is an `Int`, as the designs take clocks to be unbounded.
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    pub counter: Int,
    pub replica: u64,
}

#[replicated(nested)]
impl Time {
    /// The next time of the same replica.
    pub fn next(self) -> Time {
        Time { counter: self.counter + 1, ..self }
    }

    /// Moves a replica's clock up to a time that it has seen.
    pub fn observe(&mut self, seen: Time) {
        self.counter = self.counter.max(seen.counter);
    }

    /// Whether the replica with this clock would have issued `time`, and has not yet.
    pub fn is_behind(self, time: Time) -> bool {
        time.replica == self.replica && time.counter > self.counter
    }
}
