//! Marked traits, and marked impls of traits.

use crate::rejection;
use hamsaz::{Cluster, Replicated, Samples, replicated, verify};
use std::collections::BTreeSet;
use std::ops::{Add, AddAssign, Mul};

trait Panel {
    type Lamp;

    fn switch_on(&mut self, lamp: Self::Lamp);
    fn switch_off(&mut self, lamp: u8);
    fn lit(&self) -> usize;
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Hall {
    lamps: BTreeSet<u8>,
}

#[replicated]
impl Panel for Hall {
    type Lamp = u8;

    #[guard(lamp < 8)]
    fn switch_on(&mut self, lamp: Self::Lamp) {
        self.lamps.insert(lamp);
    }

    fn switch_off(&mut self, lamp: u8) {
        self.lamps.remove(&lamp);
    }

    fn lit(&self) -> usize {
        self.lamps.len()
    }
}

#[replicated]
impl AddAssign<u8> for Hall {
    fn add_assign(&mut self, lamp: u8) {
        self.lamps.insert(lamp);
    }
}

#[tokio::test]
async fn the_methods_of_a_users_trait_are_updates_and_those_of_std_are_not() {
    assert_eq!(Vec::from_iter(Hall::plan().updates()), ["switch_off", "switch_on"]);
    assert!(Hall::plan().is_keyed("switch_off", "switch_on"));
    assert_eq!(rejection(&mut Hall::default(), Hall::calls().switch_on(8)), "guard: lamp < 8");
    verify::<Hall>(&Samples::new());

    let [hall]: [HallHandle; 1] = Cluster::local(Hall::default()).await.unwrap();
    hall.switch_on(3).await.unwrap();
    assert_eq!(hall.read().lit(), 1);
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
struct Cents(u32);

#[replicated]
impl Add<&Cents> for &Cents {
    type Output = Cents;

    fn add(self, other: &Cents) -> Self::Output {
        Cents(self.0 + other.0)
    }
}

#[replicated]
impl Mul<Cents> for u32 {
    type Output = Cents;

    fn mul(self, each: Cents) -> Cents {
        Cents(self * each.0)
    }
}

#[replicated]
impl From<Cents> for u64 {
    fn from(cents: Cents) -> Self {
        cents.0.into()
    }
}

#[replicated]
impl Default for Cents {
    fn default() -> Self {
        Self(1)
    }
}

#[replicated]
trait Priced: Copy {
    fn price(&self) -> Cents;

    #[guard(count > 0)]
    fn price_of(&self, count: u32) -> Cents {
        Cents(self.price().0 * count)
    }
}

#[replicated]
impl Priced for u8 {
    fn price(&self) -> Cents {
        Cents(u32::from(*self))
    }
}

/// Its bound has the name of a derive macro too, which a look-up would call.
#[replicated]
fn first<T: Priced + serde::Serialize>(a: T, _: T) -> T {
    a
}

#[test]
fn marked_traits_and_their_impls_are_still_plain_rust() {
    let sum = Add::add(&Cents::default(), &(2 * first(3_u8, 4).price_of(2)));
    assert_eq!(u64::from(sum), 13);
}

#[replicated]
#[derive(Clone)]
struct Purse(Cents);

#[replicated]
impl Purse {
    #[coordinated]
    pub fn double(&mut self) {
        self.0 = 2 * self.0;
    }
}

#[test]
fn each_method_that_a_body_may_reach_is_a_part_of_the_fingerprint() {
    let parts = &Purse::plan().report().parts;
    for part in [
        "the helper `<u32 as Mul<Cents>>::mul`",
        "the impl `<u32 as Mul<Cents>>`",
        "the helper `<&Cents as Add<&Cents>>::add`",
        "the helper `<u64 as From<Cents>>::from`",
    ] {
        assert!(parts.contains_key(part), "{part} is not in {parts:?}");
    }
}

#[replicated]
trait Cleared {
    fn clear(&mut self);
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Slot<T>(T);

#[replicated]
impl<T: Default> Cleared for Slot<T> {
    fn clear(&mut self) {
        self.0 = T::default();
    }
}

#[replicated]
fn clear(slot: &mut impl Cleared) {
    slot.clear();
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Rack(Slot<u8>);

#[replicated]
impl Rack {
    #[coordinated]
    pub fn clear_and_fail(&mut self) -> Result<(), ()> {
        clear(&mut self.0);
        Err(())
    }
}

#[test]
fn a_method_that_records_nothing_is_undone_and_hashed() {
    assert_eq!(crate::rejection(&mut Rack(Slot(5)), Rack::calls().clear_and_fail()), "error: ()");
    let parts = &Rack::plan().report().parts;
    assert!(parts.contains_key("the helper `<Slot<T> as Cleared>::clear`"), "{parts:?}");
}
