// In each of these Rust allows a second impl, which would run in place of the one that the analysis read.

pub mod beside_a_derive {
    use hamsaz::{proof, replicated};

    #[replicated]
    pub struct Item(u8);

    #[replicated]
    #[derive(Default)]
    pub struct Bag<T> {
        items: Vec<T>,
        room: u8,
    }

    impl Default for Bag<Item> {
        fn default() -> Self {
            Self { items: Vec::new(), room: 7 }
        }
    }

    #[proof]
    fn has_no_room() -> bool {
        Bag::<Item>::default().room == 0
    }
}

pub mod beside_a_default_argument {
    use hamsaz::{proof, replicated};

    #[replicated]
    pub struct Limit<T = u8>(Option<T>, u8);

    #[replicated]
    impl Default for Limit {
        fn default() -> Self {
            Self(None, 0)
        }
    }

    impl Default for Limit<u16> {
        fn default() -> Self {
            Self(None, 7)
        }
    }

    #[proof]
    fn is_zero() -> bool {
        None::<Limit<u16>>.unwrap_or_default().1 == 0
    }
}

pub mod for_a_type_argument {
    use hamsaz::replicated;

    #[replicated]
    pub trait Weightless {}

    #[replicated]
    pub struct Weight(u8);

    #[replicated]
    impl<U: Weightless> From<U> for Weight {
        fn from(_: U) -> Self {
            Self(0)
        }
    }

    #[replicated]
    #[derive(Clone)]
    pub struct Scale<T>(u8, Vec<T>);

    #[replicated]
    impl<T: Into<Weight>> Scale<T> {
        pub fn weigh(&mut self, item: T) {
            let weight: Weight = item.into();
            self.0 = weight.0;
        }
    }
}

pub mod where_a_bound_fails {
    use hamsaz::{proof, replicated};

    #[replicated]
    #[derive(Default)]
    pub struct Item(u8);

    #[replicated]
    pub trait Fee {
        fn fee(self) -> u8;
    }

    #[replicated]
    impl<T: Default> Fee for T {
        fn fee(self) -> u8 {
            0
        }
    }

    impl Fee for &Item {
        fn fee(self) -> u8 {
            7
        }
    }

    #[replicated]
    pub trait Toll {
        fn toll(self) -> u8;
    }

    #[replicated]
    impl<F: Fn() -> u8> Toll for F {
        fn toll(self) -> u8 {
            0
        }
    }

    impl Toll for u8 {
        fn toll(self) -> u8 {
            7
        }
    }

    #[proof]
    fn are_free(n: u8) -> bool {
        Fee::fee(&Item(n)) == 0 && Toll::toll(n) == 0
    }
}

pub mod where_a_bound_has_more_than_a_name {
    use hamsaz::{proof, replicated};

    #[replicated]
    pub struct Item;

    #[replicated]
    pub trait Level<const N: u8> {}

    #[replicated]
    impl Level<1> for Item {}

    #[replicated]
    pub trait Fee {
        fn fee(self) -> u8;
    }

    #[replicated]
    impl<T: Level<2>> Fee for T {
        fn fee(self) -> u8 {
            0
        }
    }

    impl Fee for Item {
        fn fee(self) -> u8 {
            7
        }
    }

    #[proof]
    fn is_free() -> bool {
        Fee::fee(Item) == 0
    }
}

pub mod through_a_where_clause {
    use hamsaz::replicated;

    #[replicated]
    #[derive(Clone)]
    pub struct Step(u8);

    impl From<&Step> for Step {
        fn from(step: &Step) -> Self {
            Self(step.0 + 1)
        }
    }

    #[replicated]
    impl Step
    where
        for<'a> &'a Step: Into<Step>,
    {
        pub fn advance(&mut self) {
            *self = (&*self).into();
        }
    }
}

pub mod behind_a_name_of_std {
    pub trait Product {}

    #[hamsaz::replicated]
    pub trait Fee {}

    #[hamsaz::replicated]
    impl<T: Product> Fee for T {}
}

pub mod with_a_default_method {
    #[hamsaz::replicated]
    pub trait Rank {
        fn rank(&self) -> u8 {
            2
        }
    }

    #[hamsaz::replicated]
    impl Rank for u8 {
        fn rank(&self) -> u8 {
            1
        }
    }

    #[hamsaz::replicated]
    impl Rank for i32 {}

    #[hamsaz::replicated]
    pub fn of_a_literal() -> u8 {
        Rank::rank(&5)
    }
}

fn main() {}
