//! The marked items that generated code uses.
//!
//! Every batch starts with this text, and the generator reads its types from it. A blank line ends
//! an item, and a comment is no part of one.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

#[replicated]
#[derive(Clone, Debug)]
pub struct State {
    pub a: u8,
    pub b: u8,
    pub tiny: i8,
    pub wide: i32,
    pub big: u64,
    pub at: usize,
    pub total: Int,
    pub flag: bool,
    pub letter: char,
    pub text: String,
    pub spare: Option<u8>,
    pub note: Option<String>,
    pub couple: (u8, bool),
    pub point: Point,
    pub shape: Shape,
    pub level: Level,
    pub account: Account,
    pub pair: Pair<u8>,
    pub row: [u8; 3],
    pub grid: [[u8; 2]; 2],
    pub list: Vec<u8>,
    pub rows: [Vec<u8>; 2],
    pub points: Vec<Point>,
    pub names: Vec<String>,
    pub line: VecDeque<u8>,
    pub counts: BTreeMap<u8, u8>,
    pub accounts: BTreeMap<u8, Account>,
    pub stock: HashMap<String, u8>,
    pub members: BTreeSet<u8>,
    pub seen: HashSet<u8>,
}

// A body takes some of these as its parameters.
#[replicated]
#[derive(Clone, Debug)]
pub struct Input {
    pub n: u8,
    pub m: u8,
    pub delta: i16,
    pub count: u32,
    pub position: usize,
    pub wanted: bool,
    pub name: String,
    pub maybe: Option<u8>,
    pub items: Vec<u8>,
    pub both: [u8; 2],
    pub form: Shape,
}

// A body returns one of these, with or without a `Result` around it.
#[replicated]
#[derive(Clone, Debug)]
pub enum Output {
    Nothing(()),
    Byte(u8),
    Signed(i32),
    Size(usize),
    Truth(bool),
    Text(String),
    Maybe(Option<u8>),
    Couple((u8, i64)),
    List(Vec<u8>),
    Row([u8; 2]),
    Form(Option<Shape>),
}

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Failure {
    #[default]
    Missing,
    Short(u8),
}

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Point {
    pub x: u8,
    pub y: i16,
}

#[replicated(nested)]
impl Point {
    pub const ORIGIN: Self = Self { x: 0, y: 0 };
    pub fn moved(mut self, by: u8) -> Self {
        self.x = self.x.wrapping_add(by);
        self
    }
    pub fn x_mut(&mut self) -> &mut u8 {
        &mut self.x
    }
}

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Shape {
    #[default]
    Dot,
    Line(u8),
    Frame {
        width: u8,
        corner: Point,
    },
}

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Level {
    Lowest = 1,
    Low = 3,
    #[default]
    Middle,
    High = 1 << 7,
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Account {
    pub units: u8,
    pub tags: Vec<u8>,
}

#[replicated(nested)]
impl Account {
    pub fn spend(&mut self, n: u8) -> Result<u8, Failure> {
        self.tags.push(n);
        self.units = self.units.checked_sub(n).ok_or(Failure::Short(n))?;
        Ok(self.units)
    }
    pub fn tags(&self) -> &[u8] {
        &self.tags
    }
}

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pair<T> {
    pub left: T,
    pub right: T,
}

#[replicated(nested)]
impl<T: Clone> Pair<T> {
    pub fn flip(&mut self) {
        std::mem::swap(&mut self.left, &mut self.right);
    }
    pub fn side(&mut self, is_left: bool) -> &mut T {
        if is_left { &mut self.left } else { &mut self.right }
    }
}

#[replicated]
pub const LIMIT: u8 = 2;

#[replicated]
pub fn step(counter: &mut u8) -> u8 {
    *counter = counter.wrapping_add(1);
    *counter
}

#[replicated]
pub fn either<T>(is_first: bool, first: T, second: T) -> T {
    if is_first { first } else { second }
}

#[replicated]
pub fn larger<'a, T: Ord>(first: &'a T, second: &'a T) -> &'a T {
    if first < second { second } else { first }
}

#[replicated]
pub fn apply<A, B>(value: A, function: impl FnOnce(A) -> B) -> B {
    function(value)
}

#[replicated]
pub fn second<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next();
    items.next()
}

#[replicated]
pub fn gather<C: IntoIterator<Item = T>, T>(items: C) -> Vec<T> {
    let mut all = Vec::new();
    for item in items {
        all.push(item);
    }
    all
}
