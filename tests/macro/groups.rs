//! What a `macro_rules!` puts into a marked item keeps its grouping.

#![allow(clippy::nonminimal_bool, reason = "the fragments are as simple as shows the grouping")]

use crate::rejection;
use hamsaz::{Replicated, replicated};

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    x: i32,
}

macro_rules! twice {
    ($($tokens:tt)*) => { $($tokens)* + $($tokens)* };
}

/// Writes one body as an update, as a `#[coordinated]` update, and as a function that is not marked.
macro_rules! same_everywhere {
    ($($name:ident [$($fragment:ident: $kind:ident = ($($value:tt)*)),*] |$n:ident| $body:tt $dollar:tt;)*) => {$(
        #[allow(redundant_semicolons, reason = "a `let` fragment needs one, and has one too")]
        mod $name {
            use super::*;

            macro_rules! object {
                ($($dollar $fragment: $kind),*) => {
                    #[replicated]
                    #[derive(Clone)]
                    struct Object;

                    #[replicated]
                    impl Object {
                        pub fn read_body(&mut self, $n: i32) -> i32 $body

                        #[coordinated]
                        pub fn unread_body(&mut self, $n: i32) -> i32 {
                            let _unreadable = 0.5;
                            let value = $body;
                            value + i32::default()
                        }
                    }

                    fn plain($n: i32) -> i32 $body
                };
            }
            object!($($($value)*),*);

            #[test]
            fn agrees_with_plain_rust() {
                for n in 0..6 {
                    assert_eq!(Object.read_body(n), plain(n));
                    assert_eq!(Object.try_call(Object::calls().read_body(n)), Ok(plain(n)));
                    assert_eq!(Object.try_call(Object::calls().unread_body(n)), Ok(plain(n)));
                }
            }
        }
    )*};
}

same_everywhere! {
    operands [e: expr = (1 + 2)] |n| { n * $e + $e * n - $e + -$e + ($e as u8 as i32) } $;
    receivers [e: expr = (-5_i32), r: expr = (1..4)] |n| { $e.abs() + i32::from($r.contains(&n)) } $;
    casts [e: expr = (2_u8 as i32)] |n| { i32::from($e < n) } $;
    conditions [c: expr = (true || false), p: expr = (Point { x: 1 })] |n| {
        let point = Point { x: n };
        i32::from($c && n > 2) + 2 * i32::from(!$c) + if $p == point { 4 } else { 0 }
    } $;
    patterns [p: pat = (1 | 2), low: literal = (-1)] |n| {
        match n { it @ $p => it * 10, $low..=0 => 7, _ => i32::from(matches!(n + 1 - 4, 0 | $p)) }
    } $;
    hygiene [name: ident = (value), e: expr = (2)] |n| {
        let value = n;
        let $name = $e;
        value * 10 + $name
    } $;
    constants_are_not_hygienic [name: ident = (STEP)] |n| {
        const STEP: i32 = 1;
        let inner = {
            const $name: i32 = 2;
            STEP
        };
        n * inner + STEP
    } $;
    statements [s: stmt = (let two = 2), e: expr = (two)] |n| { $s; n * $e } $;
    labels [e: expr = ('found: { if 1_i32.is_positive() { break 'found 7; } 8 }), label: lifetime = ('outer)] |n| {
        let mut count = 0;
        $label: loop {
            count += 1;
            if count > n { break $e; }
            if count > 2 { break $label 3; }
        }
    } $;
    in_macros [e: expr = (1 + 2)] |n| {
        assert!($e * 2 == 6);
        let mut all = vec![$e * n];
        all.push(1);
        all[0]
    } $;
}

macro_rules! guarded {
    ($either:expr, $sum:expr) => {
        #[replicated]
        #[derive(Clone, Debug, PartialEq)]
        struct Gate(u8);

        #[replicated]
        impl Gate {
            #[guard($either && n > 0)]
            #[coordinated]
            pub fn set(&mut self, n: u8) {
                self.0 = twice!($sum * n);
            }
        }
    };
}
guarded!(true || false, 1 + 2);

#[test]
fn guards_and_unknown_macros_keep_it_too() {
    let mut gate = Gate(0);
    assert_eq!(rejection(&mut gate, Gate::calls().set(0)), "guard: (true || false) && n > 0");
    gate.try_call(Gate::calls().set(2)).unwrap();
    assert_eq!(gate.0, 12);
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Narrow {
    items: Vec<u8>,
}

macro_rules! narrow {
    ($wide:ty) => {
        #[replicated]
        impl Narrow {
            pub fn clear_if_small(&mut self, size: u8) {
                let items = &mut self.items;
                let give_away = move || items;
                if size as $wide < 3 {
                    give_away().clear();
                }
            }
        }
    };
}
narrow!(u16);

#[test]
fn a_type_from_a_macro_may_stand_before_less_than() {
    let mut narrow = Narrow { items: vec![1] };
    narrow.try_call(Narrow::calls().clear_if_small(3)).unwrap();
    assert_eq!(narrow.items, [1]);
    narrow.try_call(Narrow::calls().clear_if_small(2)).unwrap();
    assert!(narrow.items.is_empty());
}

macro_rules! or_true {
    ($height:ident, $test:expr) => {
        #[replicated]
        #[derive(Clone)]
        struct Barrier;

        #[replicated]
        impl Barrier {
            #[allow(clippy::overly_complex_bool_expr)]
            pub fn passes(&mut self, $height: u8) -> bool {
                $test || true
            }
        }
    };
}

or_true!(height, height > 1 || return false);

#[test]
fn a_fragment_that_ends_with_a_jump_takes_in_nothing_more() {
    assert!(!Barrier.passes(0));
    assert!(!Barrier.try_call(Barrier::calls().passes(0)).unwrap());
}
