// What a helper cannot do by itself, it cannot do because its caller names more.

use hamsaz::replicated;

#[replicated]
pub trait Half {
    fn half(&self) -> u8;
}

#[replicated]
impl Half for u8 {
    fn half(&self) -> u8 {
        *self / 2
    }
}

#[replicated]
#[derive(Clone)]
pub struct Tank {
    level: u8,
}

#[replicated(nested)]
impl Tank {
    #[guard(amount > 0)]
    fn fill(&mut self, amount: u8) {
        self.level = amount.half();
    }
}

#[replicated]
#[derive(Clone)]
pub struct Plant {
    tank: Tank,
}

#[replicated]
impl Plant {
    #[invariant]
    fn fits(&self) -> bool {
        Half::half(&self.tank.level) < 10
    }

    pub fn fill(&mut self, amount: u8) {
        self.tank.fill(amount);
    }
}

#[replicated]
pub struct Drained(usize);

#[replicated]
impl<T> From<&mut Vec<T>> for Drained {
    fn from(items: &mut Vec<T>) -> Self {
        items.clear();
        Self(0)
    }
}

#[replicated]
#[derive(Clone)]
pub struct Bin {
    items: Vec<u8>,
}

#[replicated]
impl Bin {
    pub fn drain(&mut self) -> usize {
        let drained: Drained = (&mut self.items).into();
        drained.0
    }
}

fn main() {}
