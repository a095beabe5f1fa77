// Several impls of one type, and impls of traits.

use hamsaz::replicated;

#[replicated]
#[derive(Clone)]
pub struct Door(bool);

#[replicated(order = search, version = 2)]
impl Door {
    pub fn open(&mut self) {}

    #[helper]
    pub fn is_open(&self) -> bool {
        self.0
    }
}

pub trait Opens {
    fn open(&mut self);

    fn creak(&self) {}
}

#[replicated(order = resolve, version = 3)]
impl Opens for Door {
    fn open(&mut self) {}

    #[cfg(any())]
    fn creak(&self) {}
}

#[replicated]
pub type Gate = Door;

#[replicated]
impl Default for Gate {
    fn default() -> Self {
        Self(true)
    }
}

#[replicated]
impl Opens for u8 {
    fn open(&mut self) {}
}

#[replicated]
#[derive(Clone)]
pub struct Hinge(u8);

/// Each step waits for a round of the compiler's expansion.
macro_rules! late {
    ([] $($item:tt)*) => { $($item)* };
    ([$step:ident $($rest:ident)*] $($item:tt)*) => {
        use late as $step;
        $step! { [$($rest)*] $($item)* }
    };
}

pub mod elsewhere {
    late! {
        [a b c d e f g h i j k l m n o p q r s t u v w x]
        #[hamsaz::replicated]
        impl super::Hinge {
            #[invariant]
            fn out_of_sight(&self) -> bool {
                self.0 < 180
            }
        }
    }
}

fn main() {}
