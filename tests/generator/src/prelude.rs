//! The marked items that generated code uses.
//!
//! Every batch starts with this text, and the generator reads its types from it. A blank line ends
//! an item, and a comment is no part of one.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

#[replicated]
#[derive(Debug)]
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
    pub money: Money,
    pub rank: Rank,
    pub ranks: BTreeSet<Rank>,
    pub parity: Parity,
    pub token: Token,
    pub tokens: Vec<Token>,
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
pub fn digits(number: u8) -> u8 {
    if number < 10 { 1 } else { 1 + digits(number / 10) }
}

#[replicated]
pub fn unwind(list: &mut Vec<u8>, total: &mut u8) {
    if let Some(last) = list.pop_if(|last| *last != 1) {
        *total += last;
        unwind(list, total);
    }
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

// It has no `Clone`, and so nor has the state.
#[replicated]
#[derive(Debug, Default, PartialEq)]
pub struct Token {
    pub id: u8,
    pub uses: Vec<u8>,
}

#[replicated]
impl From<u8> for Failure {
    fn from(by: u8) -> Self {
        if by == 0 { Self::Missing } else { Self::Short(by) }
    }
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(pub i16);

#[replicated]
impl Default for Money {
    fn default() -> Self {
        Self(5)
    }
}

#[replicated]
impl From<u8> for Money {
    fn from(units: u8) -> Self {
        Self(i16::from(units) * 2)
    }
}

#[replicated]
impl std::ops::Add for Money {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

// It differs from the sum of two values, so that a call of the wrong impl shows.
#[replicated]
impl std::ops::Add<&Money> for Money {
    type Output = Self;
    fn add(self, other: &Money) -> Self {
        Self(self.0 + other.0 + 1)
    }
}

#[replicated]
impl std::ops::Mul<u8> for Money {
    type Output = Self;
    fn mul(self, times: u8) -> Self {
        Self(self.0 * i16::from(times))
    }
}

#[replicated]
impl std::ops::Neg for Money {
    type Output = Self;
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

#[replicated]
impl std::ops::SubAssign for Money {
    fn sub_assign(&mut self, other: Self) {
        self.0 -= other.0;
    }
}

// Its order is lawful, and is not the derived one.
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rank {
    pub id: u8,
    pub score: u8,
}

#[replicated]
impl Ord for Rank {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        other.score.cmp(&self.score).then(self.id.cmp(&other.id))
    }
}

#[replicated]
impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

// Equal values of it can be told apart.
#[replicated]
#[derive(Clone, Copy, Debug, Default)]
pub struct Parity(pub u8);

#[replicated]
impl PartialEq for Parity {
    fn eq(&self, other: &Self) -> bool {
        self.0 % 2 == other.0 % 2
    }
}

#[replicated]
pub trait Weigh {
    fn weight(&self) -> u8;
    fn grow(&mut self, by: u8);
    fn is_heavy(&self) -> bool {
        self.weight() > 1
    }
}

#[replicated]
impl Weigh for Point {
    fn weight(&self) -> u8 {
        self.x
    }
    fn grow(&mut self, by: u8) {
        self.x += by;
    }
}

#[replicated]
impl Weigh for Account {
    fn weight(&self) -> u8 {
        self.units / 2
    }
    fn grow(&mut self, by: u8) {
        self.tags.push(by);
    }
    fn is_heavy(&self) -> bool {
        self.tags.len() > 1
    }
}

#[replicated]
pub fn balance<A: Weigh, B: Weigh>(light: &mut A, heavy: &B) -> u8 {
    if heavy.is_heavy() {
        light.grow(heavy.weight());
    }
    light.weight()
}
