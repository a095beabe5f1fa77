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

#[replicated]
#[derive(Clone, Debug)]
pub struct Flags {
    queue: std::collections::VecDeque<bool>,
}

#[replicated]
impl Flags {
    #[invariant]
    fn is_short(&self) -> bool {
        self.queue.len() < 2 || (self.queue[0] && !self.queue[1] && self.queue.len() == 2)
    }

    #[allow_stale]
    pub fn take(&mut self) -> Option<bool> {
        self.queue.pop_front()
    }
}

fn main() {}
