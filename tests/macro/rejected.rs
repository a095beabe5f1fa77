//! A rejected call leaves no trace, however it changed the state before it failed.

use crate::rejection;
use hamsaz::{Int, Replicated, Samples, replicated, verify};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::mem;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
enum Slot {
    #[default]
    Empty,
    Full {
        items: Vec<u8>,
    },
}

#[replicated]
fn overwrite<T>(place: &mut T, value: T) {
    *place = value;
}

#[replicated]
fn zero<'a>(places: impl IntoIterator<Item = &'a mut u8>) {
    for place in places {
        *place = 0;
    }
}

#[replicated]
fn zero_first<'a, I: IntoIterator<Item = &'a mut u8>>(places: I) {
    *places.into_iter().next().unwrap() = 0;
}

#[replicated]
fn zero_converted<'a>(place: impl Into<&'a mut u8>) {
    *place.into() = 0;
}

/// Declares an object whose one update makes some changes and then fails if asked to.
macro_rules! undone {
    ($($name:ident { $($field:ident: $type:ty = $value:expr),* } |$this:ident| $body:block)*) => {$(
        mod $name {
            use super::*;

            #[replicated]
            #[derive(Clone, Debug, PartialEq)]
            struct State { $($field: $type),* }

            #[replicated]
            #[allow(deprecated, clippy::single_element_loop)]
            impl State {
                pub fn change(&mut $this, fails: bool) -> Result<(), ()> {
                    $body;
                    if fails { Err(()) } else { Ok(()) }
                }
            }

            #[test]
            fn is_undone() {
                let mut state = State { $($field: $value),* };
                let before = state.clone();
                let mut direct = state.clone();
                assert_eq!(rejection(&mut state, State::calls().change(true)), "error: ()");
                state.try_call(State::calls().change(false)).unwrap();
                direct.change(false).unwrap();
                assert_eq!(state, direct);
                assert_ne!(state, before);
            }
        }
    )*};
}

undone! {
    through_a_pointer_put_into_a_temporary { a: u8 = 1 } |self| {
        let pointers = &mut Vec::new();
        pointers.push(&mut self.a);
        *pointers[0] = 2;
    }
    through_a_pointer_put_into_an_option { a: u8 = 1 } |self| {
        let slot = &mut None;
        *slot = Some(&mut self.a);
        if let Some(place) = slot { **place = 2; }
    }
    through_a_conversion { a: u8 = 1 } |self| {
        zero_converted(&mut self.a);
    }
    through_a_pointer_that_an_argument_redirects { a: Vec<usize> = vec![], b: Vec<usize> = vec![7] } |self| {
        let mut list = &mut self.a;
        list.push({ list = &mut self.b; 1 });
        list.push(2);
    }
    through_a_pointer_that_an_operand_redirects { a: Int = Int::ZERO, b: Int = Int::ZERO } |self| {
        let mut total = &mut self.a;
        *total += { total = &mut self.b; Int::ONE };
        *total += 5;
    }
    append_empties_its_argument { a: Vec<u8> = vec![1], b: Vec<u8> = vec![2] } |self| {
        self.a.append(&mut self.b);
    }
    append_to_a_local { a: BTreeSet<u8> = [1].into() } |self| {
        let (mut local, source) = (BTreeSet::new(), &mut self.a);
        local.append(source);
    }
    swap_and_take { a: String = "a".into(), b: String = "b".into() } |self| {
        mem::swap(&mut self.a, &mut self.b);
        self.b = mem::take(&mut self.a);
    }
    element_then_its_map { map: BTreeMap<u8, Vec<u8>> = [(1, vec![5])].into() } |self| {
        self.map.get_mut(&1).unwrap()[0] = 6;
        let moved = self.map.remove(&1).unwrap();
        self.map.entry(2).or_insert(moved).push(7);
    }
    occupied_entry { map: BTreeMap<u8, u8> = [(1, 5)].into() } |self| {
        if let Entry::Occupied(mut entry) = self.map.entry(1) {
            *entry.get_mut() = 6;
            entry.remove();
        }
    }
    payload_then_its_variant { slot: Slot = Slot::Full { items: vec![1] } } |self| {
        if let Slot::Full { items } = &mut self.slot {
            items.push(2);
        }
        self.slot = Slot::Empty;
    }
    destructured_self { a: u8 = 1, pair: (u8, bool) = (2, false) } |self| {
        let Self { a, pair: (b, flag) } = self;
        (*a, *b) = (*b, *a);
        *flag |= true;
    }
    generic_function { queue: VecDeque<u8> = [1, 2].into() } |self| {
        overwrite(&mut self.queue[1], 9);
        self.queue.push_front(0);
        overwrite(self.queue.back_mut().unwrap(), 8);
    }
    closure_and_loop { map: HashMap<u8, Int> = [(1, Int::ZERO)].into(), grid: [[u8; 2]; 2] = [[0; 2]; 2] } |self| {
        self.map.values_mut().for_each(|count| *count += 1);
        for row in &mut self.grid {
            row[1] = 3;
        }
    }
    bound_by_a_match_guard { map: BTreeMap<u8, u8> = [(1, 5)].into() } |self| {
        let key = Some(1);
        match key {
            Some(key) if let Some(value) = self.map.get_mut(&key) => *value = 6,
            _ => {}
        }
    }
    items_of_a_generic_argument { a: u8 = 1, b: u8 = 2, c: u8 = 3 } |self| {
        zero([&mut self.a, &mut self.b]);
        zero_first([&mut self.c]);
    }
    chosen_reference { a: Option<u8> = Some(1), b: u8 = 2 } |self| {
        *self.a.as_mut().unwrap_or(&mut self.b) = 7;
        for place in [&mut self.b] {
            *place = 0;
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Tank {
    level: u8,
}

#[replicated(nested)]
impl Tank {
    #[invariant]
    fn below_the_rim(&self) -> bool {
        self.level <= 100
    }

    #[guard(litres != 13)]
    fn fill(&mut self, litres: u8) {
        self.level += litres;
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Farm {
    tanks: BTreeMap<u8, Tank>,
}

#[replicated]
impl Farm {
    #[guard(id > 0)]
    pub fn fill(&mut self, id: u8, litres: u8) {
        self.tanks.entry(id).or_default().fill(litres);
    }
}

#[test]
fn each_kind_of_rejection_names_its_cause() {
    let mut farm = Farm::default();
    let calls = Farm::calls();
    farm.try_call(calls.fill(1, 100)).unwrap();
    assert_eq!(rejection(&mut farm, calls.fill(0, 1)), "guard: id > 0");
    assert_eq!(rejection(&mut farm, calls.fill(2, 13)), "guard: litres != 13");
    let broken = "invariant: below_the_rim";
    assert_eq!(rejection(&mut farm, calls.fill(2, 101)), broken);
    assert!(rejection(&mut farm, calls.fill(1, 200)).starts_with("panic: "));
    assert!(Farm::plan().is_keyed("fill", "fill"));
    verify::<Farm>(&Samples::new());
}

#[replicated]
struct Drained(usize);

#[replicated]
impl<T> From<&mut Vec<T>> for Drained {
    fn from(items: &mut Vec<T>) -> Self {
        let count = items.len();
        items.clear();
        Self(count)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Bin {
    items: Vec<u8>,
}

#[replicated]
impl Bin {
    #[coordinated]
    pub fn drain(&mut self) {
        let drained: Drained = (&mut self.items).into();
        assert!(drained.0 > 5);
    }
}

#[test]
fn a_conversion_without_generated_code_is_undone_too() {
    let mut bin = Bin { items: vec![1, 2] };
    assert_eq!(rejection(&mut bin, Bin::calls().drain()), "panic: assertion failed: drained.0 > 5");
    assert_eq!(bin.items, [1, 2]);
}

#[replicated]
const NONE: u8 = 0;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Dial(bool);

#[replicated]
impl Dial {
    #[allow(unconditional_panic)]
    pub fn compare(&mut self, other: u8) {
        let kept = &(7 % NONE);
        self.0 = (7 / NONE).cmp(&other).is_lt() || *kept > 0;
    }
}

#[test]
fn a_borrowed_division_by_a_constant_zero_compiles_and_is_rejected() {
    assert!(rejection(&mut Dial::default(), Dial::calls().compare(1)).starts_with("panic"));
}

mod through_a_bound {
    use super::*;

    #[replicated]
    struct Ticket;

    impl From<&mut u8> for Ticket {
        fn from(next: &mut u8) -> Self {
            *next += 1;
            Self
        }
    }

    #[replicated]
    struct Order(Ticket);

    #[replicated]
    impl<T: Into<Ticket>> From<(T,)> for Order {
        fn from(source: (T,)) -> Self {
            Self(source.0.into())
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Dispenser(u8);

    #[replicated]
    impl Dispenser {
        #[coordinated]
        pub fn order(&mut self, is_open: bool) {
            let _ = Order::from((&mut self.0,));
            assert!(is_open);
        }
    }

    #[test]
    fn the_write_of_an_unmarked_conversion_is_undone() {
        let mut dispenser = Dispenser(0);
        rejection(&mut dispenser, Dispenser::calls().order(false));
        assert_eq!(dispenser, Dispenser(0));
    }
}
