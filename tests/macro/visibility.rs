//! A helper means the same to the object that calls it as to its own item, whatever else the object names.

use hamsaz::{Replicated, replicated};

mod pick {
    #[hamsaz::replicated]
    pub trait Pick {
        fn max(self, other: u8) -> u8;
    }

    #[hamsaz::replicated]
    impl Pick for u8 {
        fn max(self, _: u8) -> u8 {
            0
        }
    }
}

#[replicated]
fn larger(a: u8, b: u8) -> u8 {
    a.max(b)
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Gauge {
    last: u8,
}

#[replicated]
impl Gauge {
    pub fn put(&mut self, level: u8) {
        self.last = larger(level, 1);
    }

    pub fn picked(&self) -> u8 {
        pick::Pick::max(self.last, 1)
    }
}

#[test]
fn a_trait_that_only_the_object_names_does_not_change_a_call_in_a_helper() {
    assert!(Gauge::plan().conflicts("put", "put"));
}

mod rounding {
    #[hamsaz::replicated]
    pub trait Up {
        fn halve(&self) -> u8;
    }

    #[hamsaz::replicated]
    impl Up for u8 {
        fn halve(&self) -> u8 {
            self.div_ceil(2)
        }
    }

    #[hamsaz::replicated]
    pub trait Down {
        fn halve(&self) -> u8;
    }

    #[hamsaz::replicated]
    impl Down for u8 {
        fn halve(&self) -> u8 {
            *self / 2
        }
    }
}

/// The same text, but for which trait each helper imports.
macro_rules! split {
    ($module:ident, $paid:ident, $kept:ident) => {
        mod $module {
            mod paid {
                use super::super::rounding::$paid as Round;

                #[hamsaz::replicated]
                pub fn share(amount: u8) -> u8 {
                    amount.halve().max(Round::halve(&0_u8))
                }
            }

            mod kept {
                use super::super::rounding::$kept as Round;

                #[hamsaz::replicated]
                pub fn rest(amount: u8) -> u8 {
                    amount.halve().max(Round::halve(&0_u8))
                }
            }

            #[hamsaz::replicated]
            #[derive(Clone, Debug, Default)]
            pub struct Split(pub u8, pub u8);

            #[hamsaz::replicated]
            impl Split {
                pub fn set(&mut self, amount: u8) {
                    *self = Self(paid::share(amount), kept::rest(amount));
                }
            }
        }
    };
}

split!(generous, Up, Down);
split!(thrifty, Down, Up);

#[test]
fn the_trait_that_an_import_chooses_is_part_of_the_fingerprint() {
    let mut split = generous::Split::default();
    split.try_call(generous::Split::calls().set(3)).unwrap();
    assert_eq!([split.0, split.1], [2, 1]);
    let [generous, thrifty] = [generous::Split::plan(), thrifty::Split::plan()];
    assert_ne!(generous.report().fingerprints.code, thrifty.report().fingerprints.code);
}
