//! The plan of an object whose calls run at once, and may be reordered until they are settled.

use super::{Key, MethodId, Table};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Where the order of concurrent calls comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    /// From what the solver proved of each pair.
    Resolve,
    /// From trying orders.
    Search,
}

/// How an order becomes final.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Commit {
    /// Every replica works out the same one.
    Stable,
    /// The members vote on it.
    Vote,
    /// It is that of the log, so a majority decides it.
    Majority,
}

/// What the impl's attribute says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mode {
    /// `order`.
    pub order: Order,
    /// `commit`.
    pub commit: Commit,
    /// How many calls one arrangement may try, beyond what its size earns it.
    pub budget: u32,
    /// New calls wait while this many are stable and not yet settled.
    pub hold: u32,
    /// New calls are refused while this many are not yet settled.
    pub max_tail: u32,
}

/// How concurrent calls of two updates are put in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resolution {
    /// Their order makes no difference.
    Independent,
    /// It makes one, and neither order can go wrong.
    AnyOrder,
    /// The first goes before the second.
    Before,
    /// The first goes after the second.
    After,
    /// Either order can go wrong.
    NoSafeOrder,
}

/// A mode with the relations between the updates. This is a stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reordering {
    /// What the impl asks for.
    pub mode: Mode,
    /// Its conflicts are the calls whose order can make any difference. Its computed keys also
    /// serve the unsafe orders.
    pub related: Table,
    /// When it can go wrong to run a call of the one update and then a call of the other.
    unsafe_orders: BTreeMap<(MethodId, MethodId), Key>,
    /// Whether format 1 stored it, so that calls must be arranged by the rules of that time. The
    /// compiler makes no such plan.
    #[serde(skip)]
    pub is_of_format_1: bool,
}

impl Mode {
    /// The mode with the default limits.
    pub fn new(order: Order, commit: Commit) -> Self {
        Self { order, commit, budget: 10_000, hold: 64, max_tail: 100_000 }
    }
}

impl Reordering {
    /// The plan in which no two of so many updates are related.
    pub fn new(mode: Mode, methods: usize) -> Self {
        Self {
            mode,
            related: Table::new(methods),
            unsafe_orders: BTreeMap::new(),
            is_of_format_1: false,
        }
    }

    /// Records that running `first` and then `second` can go wrong.
    pub fn add_unsafe_order(&mut self, first: MethodId, second: MethodId, key: Key) {
        self.unsafe_orders.insert((first, second), key);
    }

    /// When running `first` and then `second` can go wrong, if it ever can.
    pub fn unsafe_order(&self, first: MethodId, second: MethodId) -> Option<&Key> {
        self.unsafe_orders.get(&(first, second))
    }

    /// The positions of the arguments of `method` that any relation looks at.
    pub fn key_positions(&self, method: MethodId) -> Vec<u8> {
        let pairs = |key: &Key| key.alternatives().concat();
        let related = self.related.conflicts_of(method).flat_map(|(_, key)| pairs(key));
        let mut positions: Vec<_> = related.map(|pair| pair.left).collect();
        for (&(first, second), key) in &self.unsafe_orders {
            positions.extend(pairs(key).iter().filter(|_| first == method).map(|pair| pair.left));
            positions.extend(pairs(key).iter().filter(|_| second == method).map(|pair| pair.right));
        }
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// How calls of `a` and `b` are ordered, and for which arguments. `a` is the key's left call.
    pub fn resolution(&self, a: MethodId, b: MethodId) -> (Resolution, Key) {
        let b_first = self.unsafe_order(b, a).map(Key::flipped);
        match (self.related.key(a, b), self.unsafe_order(a, b), b_first) {
            (None, ..) => (Resolution::Independent, Key::always()),
            (Some(key), None, None) => (Resolution::AnyOrder, key.clone()),
            (_, None, Some(key)) => (Resolution::Before, key),
            (_, Some(key), None) => (Resolution::After, key.clone()),
            (_, Some(one), Some(other)) => (Resolution::NoSafeOrder, one.and(&other)),
        }
    }

    /// The table whose conflicts are the calls that permits keep from being concurrent.
    pub fn permits(&self) -> Table {
        let mut table = Table::new(self.related.methods().len());
        if (self.mode.order, self.mode.commit) == (Order::Resolve, Commit::Stable) {
            for &(a, b) in self.unsafe_orders.keys().filter(|(a, b)| a <= b) {
                if let (Resolution::NoSafeOrder, key) = self.resolution(a, b) {
                    table.add_conflict(a, b, key);
                }
            }
        }
        for method in table.methods() {
            let computed = self.related.computed_keys(method).filter(|_| !table.is_free(method));
            table.set_computed_keys(method, computed.cloned().unwrap_or_default());
        }
        table
    }
}
