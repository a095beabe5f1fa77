//! Migrations that `from = ..` derives, and `carry_over`.

use super::{assert_says, only_type};
use crate::site::{Site, start};
use hamsaz::sim::Simulation;
use hamsaz::types::VersionVector;
use hamsaz::{Int, carry_over, replicated};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, VecDeque};
use std::time::Duration;

#[replicated]
mod v1 {
    use std::collections::HashMap;

    #[derive(Clone, Debug, PartialEq)]
    pub enum State {
        Listed,
        Sold { price: u32 },
    }

    #[derive(Clone, Debug, PartialEq)]
    pub struct Item {
        title: String,
        state: State,
    }

    #[derive(Clone, Debug, Default)]
    pub struct Shop {
        items: HashMap<u8, Item>,
        takings: u64,
    }

    impl Shop {
        pub fn list(&mut self, id: u8, title: String) {
            self.items.insert(id, Item { title, state: State::Listed });
        }

        #[allow(deprecated)]
        pub fn sell(&mut self, id: u8, price: u32) {
            self.items.get_mut(&id).unwrap().state = State::Sold { price };
            self.takings += u64::from(price);
        }
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
enum State {
    Withdrawn,
    Sold { buyer: Option<String>, price: u32 },
    Listed,
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Item {
    state: State,
    tags: BTreeSet<String>,
    title: String,
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Shop {
    capacity: usize,
    items: BTreeMap<u8, Item>,
    takings: Int,
}

impl Default for Shop {
    fn default() -> Self {
        Self { capacity: 300, items: BTreeMap::new(), takings: Int::ZERO }
    }
}

#[replicated(version = 2, from = v1::Shop)]
impl Shop {
    #[invariant]
    fn fits(&self) -> bool {
        self.items.len() <= self.capacity
    }

    pub fn withdraw(&mut self, id: u8) {
        self.items.get_mut(&id).unwrap().state = State::Withdrawn;
    }
}

#[tokio::test]
async fn a_directory_of_the_old_version_opens_with_defaults_in_the_new_fields() {
    let site = Site::new();
    let old = start::<v1::Shop>(site.config(1, &[1])).await;
    old.list(1, "lamp".into()).await.unwrap();
    old.list(2, "desk".into()).await.unwrap();
    old.sell(2, 70).await.unwrap();
    old.control().shutdown().await;

    let shop = start::<Shop>(site.config(1, &[1])).await;
    shop.control().upgrade().await.unwrap();
    assert_eq!(only_type(&shop.control()).await.version, Some(2));
    let item = |title: &str, state| Item { state, tags: BTreeSet::new(), title: title.into() };
    let sold = State::Sold { buyer: None, price: 70 };
    let items = [(1, item("lamp", State::Listed)), (2, item("desk", sold))].into();
    assert_eq!(*shop.latest().await.unwrap(), Shop { capacity: 300, items, takings: 70.into() });
    shop.withdraw(1).await.unwrap();
}

#[test]
fn a_derived_migration_is_rolled_out_under_faults() {
    let simulation = Simulation::new(v1::Shop::default()).upgrading_to::<Shop>();
    let summary = simulation.check(0..12).unwrap();
    assert!(summary.upgrades > 0 && summary.upgrades_refused == 0, "{summary:?}");
}

/// The same types twice, with these fields added to the innermost.
macro_rules! nested {
    ($module:ident { $($added:tt)* }) => {
        #[replicated]
        mod $module {
            use super::*;

            #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
            pub struct Leaf { $($added)* }

            #[derive(Clone, Debug, PartialEq)]
            pub struct Tagged<T> { pub value: T, $($added)* }

            #[derive(Clone, Debug)]
            pub struct Nest {
                pub scalars: (bool, char, (), f64, i8, u128, String),
                pub opaque: Duration,
                pub versions: VersionVector,
                pub outcomes: [Result<Option<Leaf>, Box<Leaf>>; 3],
                pub heap: BinaryHeap<Reverse<(u8, Leaf)>>,
                pub keyed: HashMap<u8, VecDeque<Tagged<Leaf>>>,
            }
        }
    };
}

nested!(before {});
nested!(after { pub added: Vec<u8> });

#[test]
fn a_field_is_added_within_every_kind_of_type() {
    macro_rules! nest {
        ($module:ident { $($added:tt)* }) => {{
            let leaf = $module::Leaf::default;
            $module::Nest {
                scalars: (true, 'é', (), -0.1, -128, u128::MAX, "é".into()),
                opaque: Duration::new(7, 300),
                versions: [(3, 400)].into_iter().collect(),
                outcomes: [Ok(None), Ok(Some(leaf())), Err(leaf().into())],
                heap: [Reverse((9, leaf()))].into(),
                keyed: [(200, [$module::Tagged { value: leaf(), $($added)* }].into())].into(),
            }
        }};
    }
    let carried: after::Nest = carry_over(nest!(before {}));
    assert_eq!(format!("{carried:?}"), format!("{:?}", nest!(after { added: Vec::new() })));
}

#[test]
fn an_opaque_type_does_not_become_another_of_its_name() {
    #[replicated]
    struct Old(std::time::Duration);
    #[replicated]
    struct New(chrono::Duration);

    let carried = std::panic::catch_unwind(|| carry_over::<_, New>(Old(Duration::from_secs(3))).0);
    assert_says(carried.unwrap_err().downcast::<String>().unwrap(), "has become `chrono::");
}
