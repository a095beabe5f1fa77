// In each module an unmarked type has the name of a marked one. rustc must notice.
#![allow(unused)]

mod alias_hidden {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Rank(pub u8);
    impl PartialOrd for Rank {
        fn partial_cmp(&self, o: &Self) -> Option<std::cmp::Ordering> { o.0.partial_cmp(&self.0) }
    }
    mod marked { #[hamsaz::replicated] pub type Pair = (u8, Plain); #[hamsaz::replicated] #[derive(Clone, Default, PartialEq, PartialOrd)] pub struct Plain(pub u8); }
    use marked::*;
    type Pair = (u8, Rank);
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8, a: Pair, b: Pair }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if self.a.1.0 > self.b.1.0 && self.a.1 < self.b.1 { self.low = n; } }
    }
}

mod default_argument_unconfirmed {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Rank(pub u8);
    impl PartialOrd for Rank {
        fn partial_cmp(&self, o: &Self) -> Option<std::cmp::Ordering> { let _ = o; Some(std::cmp::Ordering::Less) }
    }
    type Int = Rank;
    #[replicated]
    #[derive(Clone, Default, PartialEq, PartialOrd)]
    pub struct W<T = Int>(T);
    #[replicated]
    #[derive(Clone, Default, PartialEq, PartialOrd)]
    pub struct Outer(W);
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8, a: Outer, b: Outer }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if self.a < self.b && self.b < self.a { self.low = n; } }
    }
}

mod generic_alias_hidden {
    use hamsaz::replicated;
    #[replicated]
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Rank(pub u8);
    impl PartialOrd for Rank {
        fn partial_cmp(&self, o: &Self) -> Option<std::cmp::Ordering> { o.0.partial_cmp(&self.0) }
    }
    mod marked { #[hamsaz::replicated] pub type Pair<T> = (T, Plain); #[hamsaz::replicated] #[derive(Clone, Default, PartialEq, PartialOrd)] pub struct Plain(pub u8); }
    use marked::*;
    type Pair<T> = (T, Rank);
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8, a: Pair<u8>, b: Pair<u8> }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if self.a.1.0 > self.b.1.0 && self.a.1 < self.b.1 { self.low = n; } }
    }
}

mod hidden_type_unnamed_argument {
    use hamsaz::replicated;
    mod marked { #[hamsaz::replicated] #[derive(PartialEq)] pub struct W<T>(pub T); }
    use marked::*;
    struct W<T>(T);
    impl<T> PartialEq for W<T> { fn eq(&self, _: &Self) -> bool { false } }
    #[replicated]
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Id(u8);
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8, id: Id }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if W(self.id) != W(self.id) { self.low = n; } }
    }
}

mod impl_of_hidden_type {
    use hamsaz::replicated;
    #[replicated]
    pub trait Flag { fn flag(&self) -> bool { false } }
    #[replicated]
    pub struct Foo;
    impl Flag for Foo { fn flag(&self) -> bool { true } }
    mod other {
        use super::*;
        pub struct Foo;
        #[replicated]
        impl Flag for Foo {}
    }
    #[replicated]
    #[derive(Clone, Default)]
    pub struct S { low: u8,  }
    #[replicated]
    impl S {
        pub fn put(&mut self, n: u8) {  if Foo.flag() { self.low = n; } }
    }
}

fn main() {}
