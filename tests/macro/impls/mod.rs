//! A type may have several marked impls, anywhere in its crate.

mod own;
mod shop;
mod traits;

use crate::rejection;
use hamsaz::{Cluster, Error, Int, Replicated, Samples, replicated, verify};
use shop::{Money, Refusal, Shop, ShopHandle, Sku};

#[test]
fn one_plan_covers_the_updates_of_all_impls() {
    let plan = Shop::plan();
    assert_eq!(Vec::from_iter(plan.updates()), ["buy", "pay_in", "pay_out", "set_stock"]);
    assert!(plan.is_free("pay_in"));
    assert!(plan.conflicts("pay_out", "pay_out"));
    assert!(plan.is_keyed("buy", "set_stock"));
    verify::<Shop>(&Samples::new());
}

#[test]
fn the_invariants_and_guards_of_every_impl_hold() {
    let mut shop = Shop::default();
    let calls = Shop::calls();
    assert_eq!(rejection(&mut shop, calls.pay_out(Money(Int::ONE))), "invariant: is_solvent");
    assert_eq!(rejection(&mut shop, calls.set_stock(Sku(1), 10)), "invariant: fits_the_shelf");
    shop.try_call(calls.set_stock(Sku(1), 9)).unwrap();
    assert_eq!(rejection(&mut shop, calls.buy(&Sku(1), 0)), "guard: cents > 0");
}

#[tokio::test]
async fn updates_in_three_files_run_on_three_replicas() {
    let handles: [ShopHandle; 3] = Cluster::local(Shop::default()).await.unwrap();
    let [a, b, c] = &handles;
    a.set_stock(Sku(1), 1).await.unwrap();
    b.buy(&Sku(1), 30).await.unwrap();
    assert_eq!(c.buy(&Sku(1), 30).await, Err(Error::Method(Refusal::SoldOut)));
    let spawned = c.clone();
    tokio::spawn(async move { spawned.pay_in(5).await }).await.unwrap().unwrap();
    c.flush().await.unwrap();
    a.pay_out(Money(Int::new(35))).await.unwrap();
    assert!(matches!(b.pay_out(Money(Int::ONE)).await, Err(Error::Invariant { .. })));
    let expected = Shop { balance: Money(Int::ZERO), stock: [(Sku(1), 0)].into() };
    for handle in &handles {
        assert_eq!(*handle.latest().await.unwrap(), expected);
    }
}

/// Writes one object with the impls that `$impls` makes of its members.
macro_rules! meter {
    ($module:ident, $({ $($member:ident)* })*) => {
        mod $module {
            #[hamsaz::replicated]
            #[derive(Clone, Debug, Default, PartialEq)]
            pub struct Meter(pub u8);

            $(members!([] $($member)*);)*
        }
    };
}

macro_rules! members {
    ([$($done:tt)*]) => { #[hamsaz::replicated] impl Meter { $($done)* } };
    ([$($done:tt)*] cap $($rest:tt)*) => { members!([$($done)*
        #[invariant] fn is_capped(&self) -> bool { self.0 != Self::CAP }
        const CAP: u8 = 3;
    ] $($rest)*); };
    ([$($done:tt)*] set $($rest:tt)*) => { members!([$($done)*
        pub fn set(&mut self, to: u8) { self.0 = to; }
    ] $($rest)*); };
    ([$($done:tt)*] spin $($rest:tt)*) => { members!([$($done)*
        #[coordinated] pub fn spin(&mut self) { self.climb(); }
    ] $($rest)*); };
    ([$($done:tt)*] climb $($rest:tt)*) => { members!([$($done)*
        fn climb(&mut self) { while self.0 % 4 != 2 { self.step(); } }
    ] $($rest)*); };
    ([$($done:tt)*] step $($rest:tt)*) => { members!([$($done)*
        #[guard(self.0 != 8)] fn step(&mut self) { self.0 += 1; }
    ] $($rest)*); };
}

meter!(whole, { cap set spin climb step });
meter!(split, { step } { spin } { climb cap } { set });

#[test]
fn splitting_an_impl_changes_neither_the_hashes_nor_what_runs() {
    let report = split::Meter::plan().report();
    assert_eq!(report.parts, whole::Meter::plan().report().parts);
    assert_eq!(report.fingerprints, whole::Meter::plan().report().fingerprints);
    // The call goes through a helper of another impl that is outside the language.
    let spin = split::Meter::calls().spin();
    assert_eq!(rejection(&mut split::Meter(7), spin), "guard: self.0 != 8");
}

mod generic {
    use super::*;
    use std::collections::BTreeSet;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Shelf<K, V> {
        keys: BTreeSet<K>,
        last: Option<V>,
    }

    #[replicated]
    impl<K, V> Shelf<K, V> {
        pub fn show(&mut self, value: V) {
            self.last = Some(value);
        }
    }

    mod keys {
        use std::cmp::Ord as Sorted;

        #[hamsaz::replicated]
        impl<K: Ord + Sorted, V> super::Shelf<K, V> {
            #[invariant]
            fn is_small(&self) -> bool {
                self.keys.len() < 2
            }

            pub fn add(&mut self, key: K) {
                self.keys.insert(key);
            }
        }
    }

    #[tokio::test]
    async fn the_impls_of_a_generic_object_may_differ_in_their_bounds() {
        let [shelf]: [ShelfHandle<u8, bool>; 1] =
            Cluster::local(Shelf::<u8, bool>::default()).await.unwrap();
        shelf.show(true).await.unwrap();
        shelf.add(1).await.unwrap();
        assert!(matches!(shelf.add(2).await, Err(Error::Invariant { .. })));
        assert_eq!(*shelf.read(), Shelf { keys: [1].into(), last: Some(true) });
    }
}

mod options {
    use super::*;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Pair(u8, u8);

    #[replicated]
    impl Pair {
        #[upholds(self.0 == to)]
        pub fn left(&mut self, to: u8) {
            self.0 = to;
        }
    }

    #[replicated(order = search)]
    impl Pair {
        pub fn right(&mut self, to: u8) {
            self.1 = to;
        }
    }

    #[tokio::test]
    async fn an_order_on_one_impl_holds_for_all() {
        let [pair]: [PairHandle; 1] = Cluster::local(Pair::default()).await.unwrap();
        let first = pair.left(1).await.unwrap();
        let later: PairHandle = pair.requires(&first);
        let fill = later.atomic(|batch| drop(batch.right(2).left(3).right(4)));
        fill.await.unwrap().settled().await.unwrap();
        assert_eq!(*pair.read_settled(), Pair(3, 4));
    }

    #[replicated]
    #[derive(Clone)]
    pub struct Next(u8);

    #[replicated]
    impl Next {
        pub fn clear(&mut self) {
            self.0 = 0;
        }
    }

    mod lineage {
        fn from_pair(old: super::Pair) -> super::Next {
            super::Next(old.1)
        }

        #[hamsaz::replicated(version = 2, migrate = from_pair)]
        impl super::Next {}
    }

    #[test]
    fn a_version_and_its_migration_may_stand_on_an_impl_without_updates() {
        assert_eq!(Next::__VERSION, 2);
        assert!(Next::__migration().is_some());
    }
}

mod parts {
    use super::*;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Hinge(u8);

    #[replicated]
    impl Hinge {
        pub fn turn(&mut self, to: u8) {
            self.0 = to;
        }
    }

    mod elsewhere {
        #[hamsaz::replicated(nested)]
        impl super::Hinge {
            #[invariant]
            fn is_on_its_pin(&self) -> bool {
                self.0 < 180
            }
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Door(Hinge, Shop);

    mod apart {
        #[hamsaz::replicated]
        impl super::Door {
            pub fn open(&mut self, to: u8) {
                self.0.turn(to);
                self.1.set_stock(super::Sku(0), to);
            }
        }
    }

    #[test]
    fn a_part_brings_all_its_impls_and_a_lone_impl_keeps_its_handle() {
        let open = |to| rejection(&mut Door::default(), Door::calls().open(to));
        assert_eq!(open(180), "invariant: is_on_its_pin");
        assert_eq!(open(10), "invariant: fits_the_shelf");
        let _: fn(apart::DoorHandle) -> <Door as Replicated>::Handle = |handle| handle;
    }
}

#[test]
fn several_impls_may_stand_inside_a_function() {
    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Local(u8);

    #[replicated]
    impl Local {
        pub fn set(&mut self, to: u8) {
            self.0 = to;
        }
    }

    #[replicated]
    impl Local {
        #[invariant]
        fn is_even(&self) -> bool {
            self.0.is_multiple_of(2)
        }
    }

    assert_eq!(rejection(&mut Local(0), Local::calls().set(1)), "invariant: is_even");
}
