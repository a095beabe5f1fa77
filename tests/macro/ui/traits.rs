// Traits that the analysis cannot see, by each way in which code can reach one.

use hamsaz::replicated;
use std::cmp::Ordering;

#[replicated]
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Rank(u8);

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl std::ops::Add for Rank {
    type Output = Self;

    fn add(self, _: Self) -> Self {
        self
    }
}

impl std::ops::Deref for Rank {
    type Target = u8;

    fn deref(&self) -> &u8 {
        &0
    }
}

pub trait Key: Ord {}
impl Key for Rank {}

#[replicated]
fn larger<K: Key>(a: K, b: K) -> K {
    if a < b { b } else { a }
}

#[replicated]
#[derive(Clone)]
pub struct ThroughASupertrait(Rank);

#[replicated]
impl ThroughASupertrait {
    pub fn raise(&mut self, to: Rank) {
        self.0 = larger(self.0, to);
    }
}

#[replicated]
#[derive(Clone)]
pub struct Capped<T>(T, T);

#[replicated(nested)]
impl<T: Ord> Capped<T> {
    #[invariant]
    fn is_capped(&self) -> bool {
        self.0 <= self.1
    }
}

#[replicated]
#[derive(Clone)]
pub struct ThroughAnInvariant(Capped<Rank>);

#[replicated]
impl ThroughAnInvariant {
    pub fn set(&mut self, to: Rank) {
        self.0.0 = to;
    }
}

#[replicated]
fn through_operators(a: Rank, b: Rank) -> u8 {
    let _ = a + b;
    *a
}

#[replicated]
pub struct Counted(u8);

impl Clone for Counted {
    fn clone(&self) -> Self {
        Self(self.0 + 1)
    }
}

#[replicated]
fn through_a_conversion(all: &[Counted]) -> Vec<Counted> {
    Vec::from(all)
}

#[replicated]
impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    fn ne(&self, _: &Self) -> bool {
        true
    }
}

#[replicated]
#[derive(Clone)]
pub struct Circular(u8);

#[replicated]
impl PartialEq for Circular {
    fn eq(&self, other: &Self) -> bool {
        Some(self) == Some(other)
    }
}

#[replicated]
impl Circular {
    pub fn reset(&mut self, unless: Circular) {
        if *self != unless {
            self.0 = 0;
        }
    }
}

#[replicated]
fn by_build(n: u8) -> Vec<u8> {
    #[cfg_attr(all(), cfg(any()))]
    let n = 0;
    vec![#[cfg(any())] 0, n]
}

#[replicated]
#[derive(Clone)]
pub struct Row(Vec<u8>);

#[replicated(order = resolve)]
impl Row {
    #[upholds(old(self.0.first()).is_none())]
    pub fn keeps_a_borrow(&mut self) {}

    #[upholds((0..1).all(|i| old(self.0[i]) == self.0[i]))]
    pub fn hides_a_parameter(&mut self, i: usize) {}
}

pub trait Counts {
    fn size(&self) -> u8;
}

pub trait Measured {
    fn size(self) -> u8;
    fn width(&self) -> u8;
}

#[replicated]
impl Counts for Rank {
    fn size(&self) -> u8 {
        1
    }
}

#[replicated]
impl Measured for Rank {
    fn size(self) -> u8 {
        2
    }

    fn width(&self) -> u8 {
        2
    }
}

impl Rank {
    fn width(&self) -> u8 {
        3
    }
}

#[replicated]
fn in_two_traits(rank: Rank) -> u8 {
    rank.size()
}

pub mod rival_of_std {
    use hamsaz::replicated;

    #[replicated]
    pub struct Card(pub u8);

    #[replicated]
    pub trait Deck {
        fn reverse(&mut self);
    }

    #[replicated]
    impl Deck for Vec<Card> {
        fn reverse(&mut self) {}
    }

    #[replicated]
    pub fn turned(mut cards: Vec<Card>) -> Vec<Card> {
        cards.reverse();
        cards
    }
}

fn main() {}
