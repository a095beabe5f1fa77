// In each module rustc picks an impl or an item that the analysis cannot be sure of.
#![allow(unused)]

mod error_namesake {
    use hamsaz::replicated;
    #[replicated]
    pub struct Foo;
    pub trait Error {}
    #[replicated]
    impl Error for Foo {}
    #[replicated]
    pub trait Flag { fn flag(&self) -> bool; }
    #[replicated]
    impl<T: std::error::Error> Flag for T { fn flag(&self) -> bool { false } }
    impl Flag for Foo { fn flag(&self) -> bool { true } }
    #[replicated]
    fn ask<T: Flag>(value: &T) -> bool { value.flag() }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask(&Foo) { self.low = n; } }
    }
}

mod extend_derived_copy {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone)]
    pub struct Item(u8);
    #[replicated]
    #[derive(Clone, Copy)]
    pub struct W<T>(T);
    impl<'a> Extend<&'a W<Item>> for Vec<W<Item>> { fn extend<I: IntoIterator<Item = &'a W<Item>>>(&mut self, _: I) {} }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) { let mut all: Vec<W<Item>> = Vec::new(); all.extend([&W(Item(n))]); if all.is_empty() { self.low = n; } }
    }
}

mod extend_generic {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone)]
    pub struct Item(u8);
    impl<'a> Extend<&'a Item> for Vec<Item> { fn extend<I: IntoIterator<Item = &'a Item>>(&mut self, _: I) {} }
    #[replicated]
    fn is_lost<T: Clone>(item: &T) -> bool where for<'a> Vec<T>: Extend<&'a T> {
        let mut all: Vec<T> = Vec::new(); all.extend([item]); all.is_empty()
    }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if is_lost(&Item(n)) { self.low = n; } }
    }
}

mod module_named_core {
    use hamsaz::replicated;
    mod core { pub trait Valid {} }
    #[replicated]
    pub trait Flag { fn flag(&self) -> bool; }
    #[replicated]
    impl<T: core::Valid> Flag for T { fn flag(&self) -> bool { false } }
    impl Flag for u8 { fn flag(&self) -> bool { true } }
    #[replicated]
    fn ask<T: Flag>(value: &T) -> bool { value.flag() }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask(&n) { self.low = n; } }
    }
}

mod param_vs_reference {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone, Default, PartialEq)]
    pub struct Id(u8);
    impl PartialEq<&Id> for Id { fn eq(&self, _: &&Id) -> bool { false } }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S<T> { low: u8, id: T }
    #[replicated]
    impl<T: Clone + for<'a> PartialEq<&'a T> + PartialEq> S<T> {
        pub fn put(&mut self, n: u8) { if [self.id.clone()] != [&self.id] { self.low = n; } }
    }
}

mod range_of_mut {
    use hamsaz::replicated;
    use std::{collections::BTreeSet, ops::{Bound, Range, RangeBounds}};
    #[replicated]
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
    pub struct K(u8);
    impl RangeBounds<K> for Range<&mut K> {
        fn start_bound(&self) -> Bound<&K> { Bound::Unbounded }
        fn end_bound(&self) -> Bound<&K> { Bound::Unbounded }
    }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) { let mut set = BTreeSet::new(); set.insert(K(9)); if set.range::<K, _>(&mut K(0)..&mut K(1)).next().is_some() { self.low = n; } }
    }
}

mod state_clone {
    use hamsaz::replicated;
    #[replicated]
    pub struct Tag;
    #[replicated]
    #[derive(Clone)]
    pub struct W<T>(u8, std::marker::PhantomData<T>);
    impl Clone for W<Tag> { fn clone(&self) -> Self { W(0, self.1) } }
    #[replicated]
    #[derive(Clone)]
    pub struct S { all: Vec<W<Tag>> }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) { self.all.retain(|it| it.0 != n); assert!(n > 9); }
    }
}

mod trait_argument_left_out {
    use hamsaz::replicated;
    #[replicated]
    pub trait Flag<U> { fn flag(&self) -> bool; }
    #[replicated]
    pub struct A;
    #[replicated]
    pub struct B;
    #[replicated]
    impl Flag<A> for u8 { fn flag(&self) -> bool { false } }
    impl Flag<B> for u8 { fn flag(&self) -> bool { true } }
    pub trait Sub<U>: Flag<U> {}
    impl Sub<B> for u8 {}
    #[replicated]
    fn ask<U>(n: u8) -> bool where u8: Sub<U> { Flag::flag(&n) }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask::<B>(n) { self.low = n; } }
    }
}

mod unbound_impl_parameter {
    use hamsaz::replicated;
    #[replicated]
    pub trait Weight { const HEAVY: bool; }
    #[replicated]
    impl Weight for () { const HEAVY: bool = false; }
    #[replicated]
    impl Weight for u8 { const HEAVY: bool = true; }
    #[replicated]
    pub trait Load { fn is_heavy(&self) -> bool; }
    #[replicated]
    impl<C: IntoIterator<Item = T>, T: Weight> Load for C { fn is_heavy(&self) -> bool { T::HEAVY } }
    #[replicated]
    fn ask<L: Load>(load: &L) -> bool { load.is_heavy() }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask(&[n]) { self.low = n; } }
    }
}

mod unbound_impl_parameter_eq {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Rank(pub u8);
    impl PartialOrd for Rank {
        fn partial_cmp(&self, o: &Self) -> Option<std::cmp::Ordering> { o.0.partial_cmp(&self.0) }
    }
    #[replicated]
    pub trait Rising { fn rises(self) -> bool; }
    #[replicated]
    impl<C: IntoIterator<Item = T>, T: PartialEq + Default> Rising for C {
        fn rises(self) -> bool { T::default() != T::default() }
    }
    #[replicated]
    fn ask<R: Rising>(r: R) -> bool { r.rises() }
    #[replicated]
    #[derive(Default)]
    pub struct Never;
    impl PartialEq for Never { fn eq(&self, _: &Self) -> bool { false } }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask([Never]) { self.low = n; } }
    }
}

mod undispatched_comparison {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone)]
    pub struct W<T>(T);
    #[replicated]
    #[guard(n == 0)]
    fn set<T>(slot: &mut T, value: T, n: u8) { *slot = value; }
    #[replicated]
    impl<T: Copy> PartialEq<u8> for W<T> {
        fn eq(&self, n: &u8) -> bool { let mut own = self.0; set(&mut own, self.0, *n); true }
    }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if W(0u8) == n { self.low = n; } }
    }
}

mod undispatched_default {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone)]
    pub struct W<T>(T);
    #[replicated]
    #[guard(n == 0)]
    fn set<T>(slot: &mut T, value: T, n: u8) { *slot = value; }
    #[replicated]
    impl<T: Default> Default for W<T> {
        fn default() -> Self { let mut own = T::default(); set(&mut own, T::default(), 1); W(own) }
    }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if W::<u8>::default().0 == 0 { self.low = n; } }
    }
}

mod unpin {
    use hamsaz::replicated;
    #[replicated]
    pub struct W<T>(T);
    pub trait Loose {}
    impl<T: Loose> Unpin for W<T> {}
    #[replicated]
    pub trait Flag { fn flag(&self) -> bool; }
    #[replicated]
    impl<T: Unpin> Flag for T { fn flag(&self) -> bool { false } }
    impl Flag for W<u8> { fn flag(&self) -> bool { true } }
    #[replicated]
    fn ask<T: Flag>(value: &T) -> bool { value.flag() }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if ask(&W(n)) { self.low = n; } }
    }
}

mod use_of_local_const {
    use hamsaz::replicated;
    #[replicated]
    const LIMIT: u8 = 2;
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8 }
    #[replicated]
    impl S {
        pub fn put(&mut self) { const LIMIT: u8 = 1; use LIMIT as MOST; self.low = MOST; }
    }
}

fn main() {}
