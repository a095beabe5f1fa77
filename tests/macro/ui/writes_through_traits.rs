// Writes that could not be undone or analysed, where a call does not name the function that makes them.

use hamsaz::replicated;

#[replicated]
pub struct Wiped;

#[replicated]
impl<'a, I: IntoIterator<Item = &'a mut u8>> From<I> for Wiped {
    fn from(items: I) -> Self {
        for item in items {
            *item = 0;
        }
        Self
    }
}

#[replicated]
pub struct Forgetful(u8);

impl Clone for Forgetful {
    fn clone(&self) -> Self {
        Self(0)
    }
}

#[replicated]
#[derive(Clone)]
pub struct Outer(Forgetful);

#[replicated]
pub struct Slot<T>(Option<T>);

#[replicated]
pub trait Reset {
    fn reset(&mut self);
}

#[replicated(nested)]
impl<T: Clone + Send + 'static> Reset for Slot<T> {
    fn reset(&mut self) {
        self.0 = None;
    }
}

#[replicated]
fn reset(it: &mut impl Reset) {
    it.reset()
}

#[replicated]
pub struct Cabinet {
    levels: Vec<u8>,
    slot: Slot<Outer>,
}

#[replicated]
impl Cabinet {
    pub fn wipe(&mut self) {
        let _ = Wiped::from(&mut self.levels);
    }

    pub fn empty(&mut self) {
        reset(&mut self.slot);
    }
}

#[replicated]
#[derive(Clone)]
pub struct Stock(u8);

#[replicated(nested)]
impl Stock {
    #[upholds(self.0 >= old(*wanted.0))]
    fn reserve(&mut self, wanted: (&mut u8,)) {
        *wanted.0 = 0;
    }
}

#[replicated]
#[derive(Clone)]
pub struct Depot(Stock);

#[replicated(order = resolve)]
impl Depot {
    pub fn reserve(&mut self, mut units: u8) {
        self.0.reserve((&mut units,));
    }
}

fn main() {}
