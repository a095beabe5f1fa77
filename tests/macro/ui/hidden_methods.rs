// A direct call would run an unmarked method in place of the one that the analysis knows.

pub mod extension {
    #[hamsaz::replicated]
    #[derive(Clone, Copy)]
    pub struct Level(u8);

    #[hamsaz::replicated(nested)]
    impl Level {
        fn value(&self) -> u8 {
            self.0
        }
    }

    pub trait Doubled {
        fn value(self) -> u8;
    }

    impl Doubled for Level {
        fn value(self) -> u8 {
            self.0 * 2
        }
    }

    #[hamsaz::replicated]
    pub fn read(level: Level) -> u8 {
        level.value()
    }
}

pub mod inherent {
    #[hamsaz::replicated]
    #[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
    pub struct Level(u8);

    impl Level {
        fn max(self, _: Self) -> Self {
            self
        }

        fn default() -> Self {
            Self(9)
        }
    }

    #[hamsaz::replicated]
    pub fn at_least_usual(level: Level) -> Level {
        level.max(Level::default())
    }
}

pub mod out_of_scope {
    use hamsaz::replicated;

    #[replicated]
    pub struct Parcel;

    pub mod marked {
        #[hamsaz::replicated]
        pub trait Priced {
            fn price(&self) -> u8 {
                1
            }
        }

        #[hamsaz::replicated]
        impl Priced for super::Parcel {}
    }

    pub trait Taxed {
        fn price(&self) -> u8 {
            2
        }
    }

    impl Taxed for Parcel {}

    #[replicated]
    pub fn price_of(parcel: &Parcel) -> u8 {
        parcel.price()
    }
}

pub mod hygiene {
    fn fee(amount: u8) -> u8 {
        amount
    }

    macro_rules! charge {
        ($function:ident) => {
            #[hamsaz::replicated]
            pub fn charge(amount: u8) -> u8 {
                let fee = |_: u8| 1;
                fee(amount) / $function(amount)
            }
        };
    }

    charge!(fee);
}

pub mod alias {
    #[hamsaz::replicated]
    pub type Pair = (u8, u8);

    pub mod inner {
        #[allow(unused_imports)]
        use super::*;

        type Pair = (u8, bool);

        #[hamsaz::replicated]
        pub fn is_blank() -> bool {
            Pair::default() == Pair::default()
        }
    }
}

pub mod skipped_guard {
    use hamsaz::replicated;

    #[replicated]
    #[derive(Clone)]
    pub struct Tank(u8);

    pub trait Steps {
        fn steps(&self) -> u8;
    }

    #[replicated]
    impl Steps for Tank {
        #[guard(self.0 > 0)]
        fn steps(&self) -> u8 {
            self.0.reverse_bits()
        }
    }

    #[replicated]
    impl Tank {
        #[coordinated]
        pub fn shrink(&mut self) {
            self.0 = self.steps();
        }
    }
}

pub mod of_std {
    #[hamsaz::replicated]
    pub trait Root {
        fn swap_bytes(self) -> u8;
    }

    #[hamsaz::replicated]
    impl Root for u8 {
        fn swap_bytes(self) -> u8 {
            self / 2
        }
    }

    #[hamsaz::replicated]
    pub fn both(n: u8) -> (u8, u8) {
        (Root::swap_bytes(n), n.swap_bytes())
    }
}

pub mod associated_type {
    #[hamsaz::replicated]
    pub mod old {
        pub struct Rate(pub u8);
    }

    #[hamsaz::replicated]
    pub struct Rate(pub u8);

    #[hamsaz::replicated]
    impl std::ops::Neg for Rate {
        type Output = Rate;

        fn neg(self) -> Self::Output {
            use old::Rate;
            Self(Rate(0).0)
        }
    }
}

#[hamsaz::replicated]
const WRAPPED: u8 = (129 << 1) / 64;

#[hamsaz::replicated]
pub struct Cells([u8; 1 << WRAPPED]);

fn main() {}
