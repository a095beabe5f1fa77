//! A `#[coordinated]` body is any Rust, yet is checked and undone like every other.

use crate::rejection;
use hamsaz::{Replicated, Samples, replicated, verify};
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Pile {
    height: u8,
}

#[replicated(nested)]
impl Pile {
    #[guard(count != 13)]
    fn stack(&mut self, count: u8) {
        self.height += count;
    }

    #[guard(self.height != 7)]
    fn halve_to_odd(&mut self) {
        while self.height > 0 && self.height.is_multiple_of(2) {
            self.height /= 2;
        }
    }
}

mod rules {
    #[hamsaz::replicated]
    #[guard(height < 9)]
    pub fn fee(height: u8) -> u8 {
        height / 2
    }
}

use rules::fee;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Yard {
    piles: BTreeMap<u8, Pile>,
    note: String,
}

#[replicated]
impl Yard {
    fn raise(&mut self, id: u8) {
        self.piles.entry(id).or_default().height |= 1;
    }

    pub fn sign(&mut self) {
        self.note.clear();
    }

    #[coordinated]
    pub fn raise_and_clear(&mut self, id: u8, fails: bool) -> Result<(), String> {
        self.raise(id);
        while self.piles.pop_first().is_some() {}
        if fails { Err("asked to".into()) } else { Ok(()) }
    }

    #[coordinated]
    pub fn stack_all(&mut self, count: u8) {
        let mut rest = self.piles.values_mut().peekable();
        while rest.peek().is_some() {
            rest.next().unwrap().stack(count);
        }
    }

    #[coordinated]
    pub fn halve_all(&mut self) {
        self.piles.values_mut().for_each(Pile::halve_to_odd);
    }

    #[coordinated]
    pub fn charge(&mut self, way: u8) -> u8 {
        let mut piles = self.piles.values_mut().peekable();
        let Some(pile) = piles.peek_mut() else { return 0 };
        match way {
            0 => Some(13).map_or(0, fee),
            1 => {
                use rules::fee as toll;
                toll(13)
            }
            2 => {
                <Pile>::stack(pile, 13);
                0
            }
            _ => {
                let fee = fee(4);
                let fee = |extra: u8| fee + extra;
                fee(13)
            }
        }
    }

    #[coordinated]
    #[guard(!text.is_empty())]
    pub fn total(&mut self, text: &str, extra: Pile) -> u8 {
        use std::fmt::Write as _;
        fn number(word: &str) -> Option<u8> {
            word.parse().ok()
        }
        write!(self.note, "{text};").unwrap();
        text.split(' ').filter_map(number).sum::<u8>() + extra.height
    }
}

fn yard(height: u8) -> Yard {
    Yard { piles: [(1, Pile { height: 2 }), (2, Pile { height })].into(), note: String::new() }
}

#[test]
fn it_conflicts_with_every_update() {
    for other in ["sign", "total", "stack_all"] {
        assert!(Yard::plan().conflicts("total", other));
    }
    assert!(!Yard::plan().conflicts("sign", "sign"));
    verify::<Yard>(&Samples::new());
}

#[test]
fn it_is_undone_after_moving_what_a_helper_changed() {
    let error = rejection(&mut yard(0), Yard::calls().raise_and_clear(1, true));
    assert_eq!(error, r#"error: "asked to""#);
}

#[test]
fn the_guards_of_nested_methods_apply() {
    assert_eq!(rejection(&mut yard(0), Yard::calls().stack_all(13)), "guard: count != 13");
    assert_eq!(rejection(&mut yard(7), Yard::calls().halve_all()), "guard: self.height != 7");
}

#[test]
fn a_guard_applies_however_its_function_is_named() {
    for (way, guard) in [(0, "height < 9"), (1, "height < 9"), (2, "count != 13")] {
        assert_eq!(rejection(&mut yard(0), Yard::calls().charge(way)), format!("guard: {guard}"));
    }
    assert_eq!(yard(0).try_call(Yard::calls().charge(3)), Ok(15));
}

#[test]
fn overflow_rejects_it() {
    let calls = Yard::calls();
    let pile = |height| Pile { height };
    let overflow = "panic: attempt to add with overflow";
    assert_eq!(yard(0).try_call(calls.total("200 x 50", pile(5))), Ok(255));
    assert_eq!(rejection(&mut yard(0), calls.total("200 56", pile(0))), overflow);
    assert_eq!(rejection(&mut yard(0), calls.total("200", pile(56))), overflow);
    assert_eq!(rejection(&mut yard(255), calls.stack_all(1)), overflow);
}
