use crate::{Int, OpCrdt, laws, replicated};

/// A number that goes up and down, and does not overflow.
///
/// ```
/// let mut likes = hamsaz::types::Counter::new();
/// likes.increment(3);
/// likes.decrement(1);
/// assert_eq!(likes.value(), 2);
/// ```
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Counter {
    value: Int,
}

#[replicated(nested)]
impl Counter {
    /// A counter at 0.
    pub fn new() -> Self {
        Self { value: Int::ZERO }
    }

    /// Adds an amount, which may be negative.
    pub fn add(&mut self, amount: Int) {
        self.value += amount;
    }

    /// Counts up.
    pub fn increment(&mut self, by: u64) {
        self.add(Int::from(by));
    }

    /// Counts down.
    pub fn decrement(&mut self, by: u64) {
        self.add(-Int::from(by));
    }

    /// The count.
    pub fn value(&self) -> Int {
        self.value
    }
}

#[laws(op, __proved_by_tests)]
impl OpCrdt for Counter {
    type Op = Int;
    type Msg = Int;

    fn prepare(&self, amount: &Int) -> Int {
        *amount
    }

    fn effect(&mut self, amount: &Int) {
        self.add(*amount);
    }
}
