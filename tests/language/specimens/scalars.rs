use hamsaz::{Int, replicated};
use std::cmp::{self, Ordering};
use std::mem;

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level { Low = 2, #[default] Middle, High = 9 }

#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape { #[default] Dot, Line(u8), Box { wide: bool, name: String } }

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Scalars { n: u8, big: Int, text: String, maybe: Option<u8>, shape: Shape }

#[replicated]
impl Scalars {
    #[coordinated] pub fn add(&mut self, a: u8) { self.n += a; }
    #[coordinated] pub fn subtract(&mut self, a: u8) -> u8 { self.n - a }
    #[coordinated] pub fn multiply(&mut self, a: i8, b: i8) -> i8 { a * b }
    #[coordinated] pub fn divide(&mut self, a: i8, b: i8) -> (i8, i8) { (a / b, a % b) }
    #[coordinated] pub fn negate(&mut self, a: i8) -> i8 { -a }
    #[coordinated] pub fn shifts(&mut self, a: i8, by: u8) -> (i8, i8, u8) { (a << by, a >> by, self.n << by) }
    #[coordinated] pub fn bits(&mut self, a: i8, b: i8, p: bool, q: bool) -> ([i8; 4], [bool; 3]) { ([a & b, a | b, a ^ b, !a], [p & q, p | q, p ^ q]) }
    #[coordinated] pub fn casts(&mut self, a: i64, l: Level, c: char) -> (u8, i8, u64, u8, u32, i16) { (a as u8, a as i8, a as u64, l as u8, c as u32, (a > 0) as i16) }
    #[coordinated] pub fn ints(&mut self, a: Int) -> (Int, Int, bool, bool) { self.big -= a * 3; (self.big / 2 + Int::new(4), (self.big % 3).abs(), a.is_positive(), a.is_negative()) }
    #[coordinated] pub fn conversions(&mut self, a: i32) -> (Int, Option<u8>, Option<i8>, i64) { (Int::from(a), u8::try_from(self.big).ok(), a.try_into().ok(), a.into()) }
    #[coordinated] pub fn checked(&mut self, a: i8, b: i8) -> [Option<i8>; 7] { [a.checked_add(b), a.checked_sub(b), a.checked_mul(b), a.checked_div(b), a.checked_rem(b), a.checked_neg(), a.checked_abs()] }
    #[coordinated] pub fn saturating(&mut self, a: i8, b: i8) -> [i8; 5] { [a.saturating_add(b), a.saturating_sub(b), a.saturating_mul(b), a.saturating_neg(), a.saturating_abs()] }
    #[coordinated] pub fn wrapping(&mut self, a: i8, b: i8) -> ([i8; 4], u8) { ([a.wrapping_add(b), a.wrapping_sub(b), a.wrapping_mul(b), a.wrapping_neg()], self.n.wrapping_sub(3)) }
    #[coordinated] pub fn overflowing(&mut self, a: u8) -> [(u8, bool); 3] { [self.n.overflowing_add(a), self.n.overflowing_sub(a), self.n.overflowing_mul(a)] }
    #[coordinated] pub fn powers(&mut self, a: i8, e: u8) -> (Option<i8>, i8) { (a.checked_pow(u32::from(e % 9)), a.saturating_pow(u32::from(e % 9))) }
    #[coordinated] pub fn power(&mut self, a: i8, e: u8) -> i8 { a.pow(u32::from(e % 9)) }
    #[coordinated] pub fn euclid(&mut self, a: i8, b: i8) -> (i8, i8) { (a.rem_euclid(b), a.div_euclid(b)) }
    #[coordinated] pub fn signs(&mut self, a: i8, b: i8) -> (u8, u8, i8, bool, bool) { (a.abs_diff(b), a.unsigned_abs(), a.signum(), a.is_positive(), a.is_negative()) }
    #[coordinated] pub fn magnitude(&mut self, a: i8) -> i8 { a.saturating_sub(100).abs() }
    #[coordinated] pub fn unsigned(&mut self, a: u8, d: i8) -> (bool, Option<u8>, u8, u8) { (self.n.is_multiple_of(a), a.checked_add_signed(d), a.saturating_add_signed(d), a.wrapping_add_signed(d)) }
    #[coordinated] pub fn ceiling(&mut self, a: u8) -> u8 { self.n.div_ceil(a) }
    #[coordinated] pub fn comparisons(&mut self, s: Shape) -> [bool; 8] { [self.shape < s, self.shape <= s, self.shape > s, self.shape >= s, self.shape == s, self.shape != s, self.shape.eq(&s), self.shape.ne(&s)] }
    #[coordinated] pub fn extremes(&mut self, a: Option<Level>, b: Option<Level>) -> [Option<Level>; 4] { [a.max(b), a.min(b), cmp::max(a, b), cmp::min(a, b)] }
    #[coordinated] pub fn clamped(&mut self, low: u8, high: u8) -> u8 { self.n.clamp(low, high) }
    #[coordinated] pub fn orderings(&mut self, a: u8, b: u8) -> ([bool; 6], [i8; 3]) {
        let o = self.n.cmp(&a);
        ([o.is_lt(), o.is_le(), o.is_gt(), o.is_ge(), o.is_eq(), o.is_ne()], [o.reverse() as i8, o.then(a.cmp(&b)) as i8, o.then_with(|| Ordering::Less) as i8])
    }
    #[coordinated] pub fn ranges(&mut self, a: u8, b: u8) -> [bool; 5] { [(a..b).contains(&self.n), (a..=b).contains(&self.n), (a..).contains(&self.n), (..b).contains(&self.n), matches!(a, 1..=2 | 90..)] }
    #[coordinated] pub fn flags(&mut self, p: bool) -> (Option<u8>, Option<u8>) { (p.then(|| self.n / 2), p.then_some(1)) }
    #[coordinated] pub fn moves(&mut self, mut s: Shape) -> (Shape, u8, String) { mem::swap(&mut self.shape, &mut s); drop(self.text.clone()); (s, mem::replace(&mut self.n, 7), mem::take(&mut self.text)) }
    #[coordinated] pub fn defaults(&mut self) -> Level { *self = Self { n: self.n, ..Default::default() }; Level::default() }
    #[coordinated] pub fn patterns(&mut self, by: u8) -> u8 {
        match &mut self.shape {
            Shape::Line(length) if *length > 1 => { *length -= by; *length }
            Shape::Line(0) | Shape::Dot => 0,
            Shape::Box { wide: wide @ true, .. } => { *wide = false; 2 }
            _ => 3,
        }
    }
    #[coordinated] pub fn classes(&mut self, c: char) -> ([bool; 10], [bool; 6], [char; 2]) {
        (
            [c.is_ascii(), c.is_ascii_lowercase(), c.is_ascii_uppercase(), c.is_ascii_digit(), c.is_ascii_alphabetic(), c.is_ascii_alphanumeric(), c.is_ascii_hexdigit(), c.is_ascii_graphic(), c.is_ascii_punctuation(), c.is_ascii_whitespace()],
            [c.is_alphabetic(), c.is_numeric(), c.is_whitespace(), c.is_lowercase(), c.is_uppercase(), c.is_alphanumeric()],
            [c.to_ascii_lowercase(), c.to_ascii_uppercase()],
        )
    }
    #[coordinated] pub fn text_tests(&mut self, s: &str) -> (usize, usize, Option<u8>, [bool; 6]) {
        (s.len(), s.chars().count(), s.bytes().last(), [s.is_empty(), s.is_ascii(), s.starts_with('a'), s.ends_with("ve"), self.text.contains(s), self.text.as_str() < s])
    }
    #[coordinated] pub fn text_changes(&mut self, s: String) -> [String; 9] {
        [s.trim().to_owned(), s.trim_start().into(), String::from(s.trim_end()), s.to_lowercase(), s.to_uppercase(), s.to_ascii_lowercase(), s.to_ascii_uppercase(), s.replace('n', "b"), String::new()]
    }
    #[coordinated] pub fn text_alike(&mut self, s: impl AsRef<str>) -> (bool, String) { (self.text.eq_ignore_ascii_case(s.as_ref()), self.text.to_string()) }
    #[coordinated] pub fn roughly_pushed(&mut self, c: char) { self.text.push(c); }
    #[coordinated] pub fn text_append(&mut self, s: &str) { if s.is_empty() { self.text.clear() } else { self.text.push_str(s) } }
    #[coordinated] pub fn roughly_formatted(&mut self, a: u8) -> (String, String, String) { (format!("{a} {:?}", self.shape), a.to_string(), self.text.chars().rev().collect()) }
    #[coordinated] pub fn option_tests(&mut self) -> [bool; 4] { [self.maybe.is_some(), self.maybe.is_none(), self.maybe.is_some_and(|n| n > 1), self.maybe.is_none_or(|n| n > 1)] }
    #[coordinated] pub fn option_unwraps(&mut self, a: Option<u8>) -> (u8, u8) { (self.maybe.unwrap(), a.expect("given")) }
    #[coordinated] pub fn option_values(&mut self, a: u8) -> [u8; 5] { let m = self.maybe; [m.unwrap_or(a), m.unwrap_or_else(|| a / 2), m.unwrap_or_default(), m.map_or(a, |n| n / 2), m.map_or_else(|| a, |n| n / 2)] }
    #[coordinated] pub fn option_logic(&mut self, a: Option<u8>) -> [Option<u8>; 9] {
        let m = self.maybe;
        [m.map(|n| n / 2), m.and(a), m.and_then(|n| n.checked_sub(1)), m.filter(|n| *n > 1), m.or(a), m.or_else(|| a), m.xor(a), m.zip(a).map(|(x, y)| x.min(y)), m.map(|_| a).flatten()]
    }
    #[coordinated] pub fn option_views(&mut self, s: Option<String>) -> (Option<u8>, Option<String>, bool, usize) { (self.maybe.as_ref().copied(), s.as_ref().cloned(), s.as_deref() == Some("ann"), self.maybe.iter().count()) }
    #[coordinated] pub fn option_to_result(&mut self, r: Option<Result<u8, bool>>) -> ([Result<u8, u8>; 2], Result<Option<u8>, bool>) { ([self.maybe.ok_or(1), self.maybe.ok_or_else(|| self.n)], r.transpose()) }
    #[coordinated] pub fn option_changes(&mut self, how: u8, a: u8) -> Option<u8> {
        match how {
            0 => self.maybe.take(),
            1 => self.maybe.replace(a),
            2 => self.maybe.take_if(|n| { *n /= 2; *n == 1 }),
            _ => { *self.maybe.as_mut()? += a; for n in self.maybe.iter_mut() { *n /= 2; } None }
        }
    }
    #[coordinated] pub fn option_inserts(&mut self, how: u8, a: u8) {
        *match how { 0 => self.maybe.insert(a), 1 => self.maybe.get_or_insert(a), 2 => self.maybe.get_or_insert_with(|| a), _ => self.maybe.get_or_insert_default() } += 1;
    }
    #[coordinated] pub fn result_tests(&mut self, r: Result<u8, i8>) -> ([bool; 4], Option<u8>, Option<i8>) { ([r.is_ok(), r.is_err(), r.is_ok_and(|n| n > 1), r.is_err_and(|n| n > 1)], r.ok(), r.err()) }
    #[coordinated] pub fn result_unwraps(&mut self, r: Result<u8, i8>, s: Result<u8, i8>) -> (u8, u8) { (r.unwrap(), s.expect("fine")) }
    #[coordinated] pub fn result_values(&mut self, r: Result<u8, u8>) -> [u8; 5] { [r.unwrap_or(9), r.unwrap_or_else(|e| e / 2), r.unwrap_or_default(), r.map_or(9, |n| n / 2), r.map_or_else(|e| e / 3, |n| n / 2)] }
    #[coordinated] pub fn result_logic(&mut self, r: Result<u8, u8>, s: Result<u8, u8>) -> [Result<u8, u8>; 8] {
        [r.map(|n| n / 2), r.map_err(|e| e / 2), r.and(s), r.and_then(|_| s), r.or(s), r.or_else(|_| s), r.as_ref().copied().map_err(|e| *e), r.as_ref().cloned().map_err(|e| *e)]
    }
    #[coordinated] pub fn question_mark(&mut self, r: Result<u8, u8>) -> Result<u8, u8> { self.n /= 2; let Some(m) = self.maybe else { return Ok(0) }; assert_ne!(m, 1); Ok(r? / 2) }
}
