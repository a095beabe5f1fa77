// Each witness is the only one that there is, so that any solver finds it.

#![deny(deprecated)]

use hamsaz::replicated;

#[replicated]
#[derive(Clone, Debug)]
pub struct Seat {
    taken: bool,
}

#[replicated]
impl Seat {
    #[expect_free]
    #[guard(!self.taken)]
    pub fn take(&mut self) {
        self.taken = true;
    }
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Counter {
    hits: u8,
}

#[replicated]
impl Counter {
    pub fn hit(&mut self) {
        self.hits += 1;
    }
}

fn main() {}
