//! Rust whose meaning hangs on a reference, a name, a coercion or the order of evaluation.

use hamsaz::replicated;
use std::cmp::Reverse;
use std::collections::BTreeMap;

#[replicated]
const STEP: u8 = 3;

#[replicated]
#[guard(x < 3)]
const fn doubled(x: u8) -> u8 { x << 1 }

#[replicated]
const UNGUARDED: u8 = doubled(100);

#[replicated]
fn either<T>(is_first: bool, first: T, second: T) -> T { if is_first { first } else { second } }

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point { x: u8 }

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(i32)]
pub enum Flag { #[default] Low = 1, Top = 1 << 31 }

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Readings { low: u8, high: u8, pair: [u8; 2], list: Vec<u8>, rows: [Vec<u8>; 2], grid: [[u8; 2]; 2], spare: Option<u8>, point: Point, flag: Flag }

#[replicated]
#[allow(overflowing_literals, non_snake_case, unreachable_patterns, unused)]
impl Readings {
    fn bump(&mut self) -> u8 { self.low = self.low.wrapping_add(1); self.low }
    const fn size(&self) -> usize { self.list.len() + self.list.as_slice().len() }
    fn periods() -> &'static [(u8, Option<i8>)] { &[(STEP, None), (STEP << 2, Some(-(STEP as i8)))] }
    fn head(mut items: impl Iterator<Item = u8>) -> Option<u8> { items.next() }
    fn skip_one(mut items: impl Iterator<Item = u8>) { items.next(); }

    #[coordinated] pub fn larger_of_two_pointers(&mut self, n: u8) { *(&mut self.low).max(&mut self.high) = n; assert!(n % 4 != 0); }
    #[coordinated] pub fn lent_iterator_is_used_up(&mut self) -> u8 { let mut items = self.pair.into_iter(); Self::skip_one(&mut items); self.low }
    #[coordinated] pub fn roughly_lent_iterator_goes_on(&mut self) -> Option<u8> { let mut items = self.pair.into_iter(); Self::skip_one(&mut items); items.next() }
    #[coordinated] pub fn pattern_through_a_reference(&mut self) -> u8 { let [first, second] = [(self.low,), (self.high,)]; let mut current = &first; let (x,) = &mut current; current = &second; *x }
    #[coordinated] pub fn default_slice_is_empty(&mut self, n: u8) -> usize { (n % 2 == 0).then(|| &self.pair[..]).unwrap_or_default().len() }

    #[coordinated] pub fn either_element(&mut self) -> bool { matches!([self.pair[0] % 2, self.pair[1] % 2], [1, _] | [_, 1]) }
    #[coordinated] pub fn either_end(&mut self) -> u8 { match self.list[..] { [x, ..] | [.., x] if x % 2 == 0 => x, [0, x] | [x, 1] => x, _ => 7 } }
    #[coordinated] pub fn the_rest(&mut self) -> (usize, [u8; 1]) { let [_, last @ ..] = self.pair; match &self.list[..] { [_, rest @ ..] => (rest.len(), last), [] => (9, last) } }
    #[coordinated] pub fn none_in_an_irrefutable_pattern(&mut self, first: Option<u8>) -> u8 { let ((None, x) | (Some(x), _)) = (first, self.low); x }
    #[coordinated] pub fn variable_with_a_capital(&mut self, n: u8) -> u8 { let N = 0; match n { N => N, _ => 1 } }
    #[coordinated] pub fn items_count_from_the_start(&mut self) -> u8 { const FIRST: u8 = STEP + 1; const STEP: u8 = 10; FIRST + self::STEP }

    #[coordinated] pub fn arguments_in_order(&mut self) -> Option<(u8, u8)> { let mut made = BTreeMap::new(); made.insert(self.low, self.bump()); made.pop_first() }
    #[coordinated] pub fn place_before_a_borrowed_value(&mut self) { let mut i = 0; self.pair[i] ^= { i = 1; &1 }; }
    #[coordinated] pub fn value_before_the_place(&mut self) { let mut i = 0; self.pair[i] ^= { i = 1; 1 }; }
    #[coordinated] pub fn index_that_changes_the_state(&mut self) { self.grid[usize::from(self.high % 2)][usize::from(self.bump() % 2)] ^= self.low; }
    #[coordinated] pub fn written_taken_and_undone(&mut self, n: u8) { self.spare.take_if(|held| { *held = n; n % 3 != 0 }); assert!(n % 2 == 0); }
    #[coordinated] pub fn two_phase_in_an_array(&mut self, n: u8) { self.rows[0].insert(self.rows[0].len(), n); }
    #[coordinated] pub fn destructured(&mut self, n: u8) { (self.low, ..) = (n, 1, 2); [self.high, _] = self.pair; Point { x: self.pair[0] } = self.point; }

    #[coordinated] pub fn constants_check_no_guard(&mut self) -> (u8, u8, usize) { const OWN: u8 = doubled(50); (UNGUARDED, OWN, self.size()) }
    #[coordinated] pub fn promoted_arithmetic(&mut self) -> u8 { let first = self.list.first().unwrap_or(&(2 * 60));; *first }
    #[coordinated] pub fn promoted_constants(&mut self, n: u8) -> u8 { let first = self.list.first().unwrap_or(&(STEP * 60 / STEP + 1)); let row = Self::periods(); first ^ row[usize::from(n % 2)].0 }
    #[coordinated] pub fn closure_keeps_its_pointer(&mut self, n: u8) { let mut place = &mut self.low; let mut set = || *place = n; place = &mut self.high; set(); *place ^= 1; }
    #[coordinated] pub fn closure_keeps_its_borrow(&mut self, n: u8) -> (u8, u8) { let mut seen = &n; let get = || *seen; seen = &self.low; (get(), *seen) }
    #[coordinated] pub fn closure_keeps_a_borrow_behind_a_pointer(&mut self, n: u8) -> u8 { let mut seen = &n; let outer = &mut seen; let get = || **outer; *outer = &self.low; get() ^ *seen }
    #[coordinated] pub fn closure_keeps_what_it_moved(&mut self, n: u8) -> (u8, u8) { let mut own = vec![n]; let get = || { let taken = own; taken[0] }; own = vec![self.low]; (get(), own[0]) }
    #[coordinated] pub fn adapter_keeps_its_borrow(&mut self, n: u8) -> Option<u8> { let mut mask = &n; let mut masked = self.pair.iter().map(|it| it & *mask); mask = &self.low; masked.next().map(|it| it ^ *mask) }
    #[coordinated] pub fn cast_of_a_reference_is_a_copy(&mut self, n: u8) -> u8 { let seen = &n; let copy = &mut (seen as &u8); *copy = &self.low; *seen ^ **copy }
    #[coordinated] pub fn struct_in_matches(&mut self, x: u8) -> bool { matches!(Point { x }.x, 0..=9) }
    #[coordinated] pub fn sides_that_bind_differently(&mut self, n: u8) -> u8 { match (&self.list.first().copied(), &n) { (Some(it), _) | (None, it) => *it } }
    #[coordinated] pub fn closure_before_an_assignment(&mut self, n: u8) { let other = 7; let mut chosen = &n; self.push_made(|| *chosen, { chosen = &other; self.list.len() }); self.list.push(*chosen); }
    fn push_made(&mut self, make: impl FnOnce() -> u8, _length: usize) { self.list.push(make()); }
    #[coordinated] pub fn promoted_parts(&mut self) -> u8 { let first = self.list.first().unwrap_or(&{ (STEP, 1).0 + 1 }); *first }
    #[coordinated] pub fn promoted_element(&mut self) -> u8 { let first = self.list.first().unwrap_or(&{ [[1, 2], [3, STEP]][1][0] }); *first }
    #[coordinated] pub fn lent_range(&mut self, n: u8) -> Option<u8> { let mut items = self.low % 4..n % 4; Self::head(&mut items) }
    #[coordinated] pub fn argument_coerces_to_the_result(&mut self, n: u8) -> usize { let chosen: &[u8] = either(n % 2 == 0, &self.pair, self.list.as_slice()); chosen.len() + (&self.pair as &[u8]).len() }
    #[coordinated] pub fn struct_in_an_assertion(&mut self, x: u8) { assert!(self.point != Point { x }); }
    #[coordinated] pub fn roughly_slices_in_order(&mut self) -> bool { self.pair[..] < self.list[..] }
    #[coordinated] pub fn literal_under_a_cast(&mut self) -> (u64, i8) { (!0xFFFF_FFFF as u64, 0xFF) }
    #[coordinated] pub fn literal_in_a_wrapper(&mut self) -> bool { Reverse(self.low) < Reverse(3) }
    #[coordinated] pub fn temporary_that_lives_on(&mut self, n: u8) -> u8 { let first = &vec![n, 2][0]; *first }
    #[coordinated] pub fn whole_slice_changed(&mut self) { self.list[..].reverse(); }
    #[coordinated] pub fn discriminant_wraps(&mut self) -> i64 { self.flag as i64 }
    #[coordinated] pub fn roughly_braces_as_fill(&mut self, n: u8) -> bool { format!("{n:{<3}") == format!("{:{<3}", self.low) }
    #[coordinated] pub fn width_in_range(&mut self, n: u8) { let width = usize::from(n % 2) * 70_000; let _ = format!("{n:width$}"); }
    #[coordinated] pub fn roughly_count_in_range(&mut self, n: u8) -> bool { (0..=u64::MAX - u64::from(n % 2)).count() > 0 }
}
