use hamsaz::{emit, replicated, schedule};
use std::time::UNIX_EPOCH;

#[replicated]
fn tells() -> bool {
    emit(1_u8);
    true
}

#[replicated]
#[pure]
fn doubled(value: u8) -> u8 {
    emit(value);
    value.wrapping_mul(2)
}

#[replicated]
#[derive(Clone)]
pub struct Rank(u8);

#[replicated]
impl PartialEq for Rank {
    fn eq(&self, other: &Self) -> bool {
        tells() && self.0 == other.0
    }
}

#[replicated]
#[derive(Clone)]
pub struct Misplaced {
    left: u8,
}

#[replicated(event = u8)]
impl Misplaced {
    #[invariant]
    fn is_told(&self) -> bool {
        emit(self.left);
        true
    }

    #[guard(tells())]
    pub fn guarded(&mut self) {}

    #[escrow(spend = 1_u8, from = if tells() { self.left } else { 0 })]
    pub fn spend(&mut self) {
        self.left -= 1;
    }

    pub fn look(&self) {
        schedule(UNIX_EPOCH, Self::calls().spend());
    }
}

#[replicated]
#[derive(Clone)]
pub struct Lazy {
    items: Vec<u8>,
}

#[replicated(event = u8)]
impl Lazy {
    pub fn walk(&mut self) -> usize {
        self.items.iter().map(|item| emit(*item)).count()
    }
}

#[replicated]
#[derive(Clone)]
pub struct Inner {}

#[replicated]
impl Inner {
    pub fn tick(&mut self) {
        schedule(UNIX_EPOCH, Self::calls().tick());
    }
}

#[replicated]
#[derive(Clone)]
pub struct Silent {
    inner: Inner,
}

#[replicated]
impl Silent {
    pub fn post(&mut self) {
        emit(String::new());
    }

    pub fn tick(&mut self) {
        self.inner.tick();
    }
}

#[replicated]
#[derive(Clone)]
pub struct Mistyped {}

#[replicated(event = u8)]
impl Mistyped {
    pub fn post(&mut self) {
        emit(7);
    }

    #[coordinated]
    pub fn post_in_turn(&mut self) {
        emit("seven");
    }
}

#[replicated(event = u8)]
impl Mistyped {}

#[replicated]
#[derive(Clone)]
pub struct Borrowing {}

#[replicated(event = &'static str)]
impl Borrowing {
    pub fn post(&mut self) {}
}

#[replicated]
#[derive(Clone)]
pub struct Ordered {}

#[replicated(order = resolve, event = u8)]
impl Ordered {
    pub fn tick(&mut self) {
        schedule(UNIX_EPOCH, Self::calls().tick());
    }

    #[upholds({ emit(2_u8); true })]
    pub fn promise(&mut self) {}
}

fn main() {}
