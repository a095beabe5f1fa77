//! A large object in two versions, and a small one of another type.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

/// A row is a `u64` and a string of this length.
const TEXT_BYTES: usize = 92;

#[replicated]
pub mod v1 {
    use hamsaz::Int;
    use std::collections::BTreeMap;

    #[derive(Clone, Debug, Default)]
    pub struct Table {
        pub rows: BTreeMap<u64, String>,
        pub visits: Int,
    }

    impl Table {
        /// The padding makes the log grow while the state does not.
        #[expect_free]
        pub fn visit(&mut self, _padding: String) {
            self.visits += 1;
        }
    }
}

pub fn table_of(rows: u64) -> v1::Table {
    let row = |key| (key, "x".repeat(TEXT_BYTES));
    v1::Table { rows: (0..rows).map(row).collect(), visits: Int::ZERO }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Table {
    rows: BTreeMap<u64, String>,
    views: Int,
}

#[replicated(version = 2, migrate = from_v1)]
impl Table {
    pub fn view(&mut self) {
        self.views += 1;
    }
}

fn from_v1(old: v1::Table) -> Table {
    Table { rows: old.rows, views: old.visits }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Counter {
    count: Int,
}

#[replicated]
impl Counter {
    #[expect_free]
    pub fn count_one(&mut self) {
        self.count += 1;
    }
}
