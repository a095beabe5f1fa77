//! Which closures an iterator runs, and what it gives after a `None`. Each `10 / x` panics at 0.

use hamsaz::replicated;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Laziness { list: Vec<u8>, more: Vec<u8>, rows: Vec<[u8; 2]> }

#[replicated]
impl Laziness {
    #[coordinated] pub fn flat_map_from_the_back(&mut self, n: u8) -> bool { self.list.iter().flat_map(|x| [10 / (x % 3), *x]).rev().any(|y| y % 2 == n % 2) }
    #[coordinated] pub fn flat_map_of_nothing_from_the_back(&mut self) -> Option<u8> { self.list.iter().flat_map(|x| 0..2 / (x % 4)).rev().next() }
    #[coordinated] pub fn flat_map_from_both_ends(&mut self) -> [Option<u8>; 3] { let mut all = self.list.iter().flat_map(|x| 0..2 / (x % 4)); [all.next_back(), all.next(), all.next_back()] }
    #[coordinated] pub fn flat_map_nested_from_the_back(&mut self) -> Option<u8> { self.list.iter().flat_map(|x| (0..2 / (x % 4)).flat_map(|y| [y, 10 / (y + 1)])).chain(self.more.iter().copied()).rfind(|y| *y < 2) }
    #[coordinated] pub fn always_panics_on_an_item(&mut self) -> usize { self.list.iter().filter(|x| **x % 4 == 0).flat_map(|_| -> Vec<u8> { panic!() }).count() }
    #[coordinated] pub fn skip_while_unreached(&mut self, n: u8) -> Option<u8> { self.more.iter().copied().chain(self.list.iter().copied().skip_while(|x| 10 / (x % 3) > n % 8)).next() }
    #[coordinated] pub fn skip_while_stops_asking(&mut self) -> Vec<u8> { self.list.iter().copied().skip_while(|x| 10 / (x % 3) > 5).collect() }
    #[coordinated] pub fn skip_while_after_a_panic(&mut self) -> Option<u8> { self.list.iter().map(|x| 10 / (x % 3)).skip_while(|x| *x > 5).next() }
    #[coordinated] pub fn skip_while_then_skip(&mut self, n: u8) -> Option<u8> { self.list.iter().map(|x| 10 / (x % 4)).skip_while(|x| *x > 5).nth(usize::from(n % 3)) }
    #[coordinated] pub fn skip_while_then_step(&mut self) -> Vec<u8> { self.list.iter().map(|x| 10 / (x % 4)).skip_while(|x| *x > 5).step_by(2).take(1).collect() }
    #[coordinated] pub fn skip_while_then_last(&mut self) -> Option<u8> { self.list.iter().map(|x| 10 / (x % 4)).skip_while(|x| *x > 5).last() }
    #[coordinated] pub fn resumed(&mut self) -> [Option<u8>; 3] { let mut all = self.list.iter().map_while(|x| (x % 2 == 0).then_some(*x)); [all.next(), all.next(), all.next()] }
    #[coordinated] pub fn resumed_through_adapters(&mut self) -> [Option<(usize, u8)>; 3] {
        let mut all = self.list.iter().map_while(|x| (x % 2 == 0).then_some(*x)).filter_map(|x| x.checked_sub(1)).map(|x| 10 / (x % 5)).filter(|x| *x != 2).enumerate();
        [all.next(), all.next(), all.next()]
    }
    #[coordinated] pub fn resumed_through_conditions(&mut self) -> [Option<u8>; 3] { let mut all = self.list.iter().map_while(|x| (x % 3 != 0).then_some(*x)).skip_while(|x| x % 2 == 0).take_while(|x| *x != 5); [all.next(), all.next(), all.next()] }
    #[coordinated] pub fn resumed_and_drained(&mut self, n: u8) -> Vec<u8> { let mut all = self.list.iter().map_while(|x| (x % 2 == 0).then_some(*x)); if n % 2 == 0 { all.next(); } all.collect() }
    #[coordinated] pub fn fused_by_flat_map(&mut self) -> [Option<u8>; 3] { let mut all = self.list.iter().map_while(|x| (x % 2 == 0).then_some(*x)).flat_map(Some); [all.next(), all.next(), all.next()] }
    #[coordinated] pub fn half_fused_by_chain(&mut self) -> [Option<u8>; 4] {
        let even = |x: &u8| (x % 2 == 0).then_some(*x);
        let mut all = self.list.iter().map_while(even).chain(self.more.iter().map_while(even));
        [all.next(), all.next(), all.next(), all.next()]
    }
    #[coordinated] pub fn found_and_drained(&mut self) -> (Option<u8>, Vec<u8>) { let mut all = self.list.iter().copied(); (all.find(|x| 10 / (x % 5) == 5), all.collect()) }
    #[coordinated] pub fn found_from_both_ends(&mut self) -> (Option<u8>, Option<usize>, Vec<u8>) { let mut all = self.list.iter().copied(); (all.rfind(|x| x % 2 == 0), all.position(|x| x % 3 == 0), all.collect()) }
    #[coordinated] pub fn counted_from_both_ends(&mut self, n: u8) -> (Option<u8>, Option<usize>, usize) { let mut all = self.list.iter().copied(); (all.nth(usize::from(n % 2)), all.rposition(|x| x % 2 == 0), all.len()) }
    #[coordinated] pub fn tested_and_drained(&mut self) -> (bool, Option<u8>, bool, usize) { let mut all = self.list.iter(); (all.any(|x| x % 2 == 0), all.find_map(|x| x.checked_sub(1)), all.all(|x| x % 2 == 0), all.count()) }
    #[coordinated] pub fn found_through_a_borrow(&mut self) { let mut all = self.list.iter_mut(); let lent = &mut all; if let Some(x) = lent.find(|x| **x % 2 == 1) { *x = 0; } if let Some(x) = all.next() { *x = 7; } }
    #[coordinated] pub fn tried_on_a_named_iterator(&mut self) -> Option<u8> { let mut all = self.list.iter(); all.try_fold(0u8, |sum, x| sum.checked_add(*x)) }
    #[coordinated] pub fn roughly_found_in_a_loop(&mut self) { let mut all = self.list.iter_mut(); while let Some(x) = all.find(|x| **x % 2 == 1) { *x = 0; } }
    #[coordinated] pub fn characters(&mut self, n: u8) -> (usize, Vec<u32>) {
        let last = if n % 2 == 0 { '\u{e001}' } else { '\u{d7ff}' };
        (('\u{d7fe}'..last).count(), ('\u{d7fe}'..=last).rev().map(u32::from).collect())
    }
    #[coordinated] pub fn default_range(&mut self, n: u8) -> (bool, Vec<u8>) { let range = (n % 2 == 0).then(|| 1..4).unwrap_or_default(); (range.contains(&n), range.collect()) }
    #[coordinated] pub fn reversed_keys(&mut self, n: u8) -> (bool, bool, Vec<u8>) {
        let map: BTreeMap<_, _> = self.list.iter().map(|x| ((x % 2, Reverse((x % 3, *x))), *x)).collect();
        let set: BTreeSet<_> = self.list.iter().map(|x| Reverse(*x)).collect();
        (set.first() == Some(&Reverse(n)), set.range(Reverse(n)..).next().is_some(), map.into_values().collect())
    }
    #[coordinated] pub fn reversed_in_options(&mut self, a: Option<u8>, b: Option<u8>) -> [bool; 3] { [a.map(Reverse) < b.map(Reverse), Reverse(a) < Reverse(b), Reverse(Reverse(a)) < Reverse(Reverse(b))] }
    #[coordinated] pub fn roughly_arrays_in_a_loop(&mut self, n: u8) -> u8 { self.rows.clear(); for x in &self.list { self.rows.push([*x, n]); } self.rows.iter().flatten().fold(0, |most, x| most.max(*x)) }
    #[coordinated] pub fn roughly_mixed_into_itself(&mut self, mut a: u8, mut b: u8) -> [u8; 3] { a ^= b; b ^= a; a ^= b; [a, b, (a | b) | a] }
}
