// An unmarked item has the name of another that the analysis knows.

use hamsaz::replicated;

#[replicated]
pub const CAP: u8 = 200;

#[replicated]
pub type Amount = u64;

pub mod constant {
    use super::*;

    const CAP: u8 = 5;

    #[replicated]
    pub fn is_small(value: u8) -> bool {
        value < CAP
    }
}

pub mod alias {
    use super::*;

    type Amount = u8;

    #[replicated]
    #[derive(Clone)]
    pub struct Wallet(pub Amount);
}

pub mod collection {
    use std::collections::HashSet as BTreeSet;

    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Members(pub BTreeSet<u8>);
}

pub mod fees {
    #[hamsaz::replicated]
    pub fn fee(amount: u8) -> u8 {
        amount / 2
    }

    #[hamsaz::replicated]
    pub fn pick<T>(first: T, _: T) -> T {
        first
    }
}

pub mod function {
    #[allow(unused_imports)]
    use super::fees::*;

    pub fn fee(_: u8) -> u8 {
        7
    }

    pub fn pick<T>(_: T, second: T) -> T {
        second
    }

    #[hamsaz::replicated]
    pub fn total(amount: u8) -> u8 {
        pick(fee(amount), 0)
    }
}

pub mod macros {
    macro_rules! vec {
        ($item:expr) => {
            std::vec![$item, $item]
        };
    }

    #[hamsaz::replicated]
    pub fn size(item: u8) -> usize {
        vec![item].len()
    }

    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Label(String);

    #[hamsaz::replicated]
    impl Label {
        #[coordinated]
        pub fn rename(&mut self) {
            macro_rules! format {
                ($text:expr) => {
                    String::new()
                };
            }
            self.0 = format!("new");
        }
    }
}

#[replicated]
#[guard(weight < 5)]
fn postage(weight: u8) -> u8 {
    weight
}

#[replicated]
#[derive(Clone)]
pub struct Parcel(u8);

macro_rules! parcel {
    ($variable:ident) => {
        #[replicated]
        impl Parcel {
            #[coordinated]
            pub fn send(&mut self, weight: u8) {
                let $variable = 0;
                while self.0 == $variable {
                    self.0 = postage(weight);
                }
            }
        }
    };
}
parcel!(postage);

fn main() {}
