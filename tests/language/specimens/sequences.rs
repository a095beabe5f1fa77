use hamsaz::{Int, replicated};
use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};
use std::iter;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Sequences { list: Vec<u8>, queue: VecDeque<u8>, trio: [u8; 3], pairs: Vec<(u8, i8)> }

#[replicated]
impl Sequences {
    #[coordinated] pub fn reads(&mut self, i: usize, x: u8) -> (usize, [bool; 3], [Option<u8>; 3]) {
        (self.list.len(), [self.list.is_empty(), self.list.contains(&x), self.list.as_slice().is_sorted()], [self.list.get(i).copied(), self.list.first().copied(), self.list.last().copied()])
    }
    #[coordinated] pub fn reads_with_gaps(&mut self, i: usize, x: u8) -> (usize, [Option<u8>; 3]) { self.list.retain(|n| *n != x); (self.list.len(), [self.list.get(i).copied(), self.list.first().copied(), self.list.last().copied()]) }
    #[coordinated] pub fn made(&mut self, x: u8, n: u8) -> [Vec<u8>; 6] { [Vec::new(), Vec::with_capacity(2), Vec::from([x, 1]), Vec::from_iter(self.queue.iter().copied()), vec![x; usize::from(n % 4)], self.trio.to_vec()] }
    #[coordinated] pub fn index(&mut self, i: usize, j: usize) { self.trio[j] = self.list[i]; self.list[i] -= 1; }
    #[coordinated] pub fn lend(&mut self, i: usize) { if let Some(x) = self.list.get_mut(i) { *x /= 2; } if let Some(x) = self.list.first_mut() { *x += 1; } if let Some(x) = self.list.last_mut() { *x -= 1; } }
    #[coordinated] pub fn stack(&mut self, x: u8) -> [Option<u8>; 2] { let first = self.list.pop(); self.list.retain(|n| *n != x); let second = self.list.pop(); self.list.push(x); assert!(x != 1); [first, second] }
    #[coordinated] pub fn insert(&mut self, i: usize, x: u8) { self.list.insert(i, x); }
    #[coordinated] pub fn remove(&mut self, i: usize) -> u8 { self.list.remove(i) }
    #[coordinated] pub fn swap_remove(&mut self, i: usize) -> u8 { self.list.swap_remove(i) }
    #[coordinated] pub fn remove_found(&mut self, x: u8) { if let Some(i) = self.list.iter().position(|n| *n == x) { self.list.remove(i); } }
    #[coordinated] pub fn remove_found_with_gaps(&mut self, x: u8) -> Option<u8> { self.list.retain(|n| *n != 0); let i = self.list.iter().position(|n| *n >= x)?; Some(self.list.remove(i)) }
    #[coordinated] pub fn swap(&mut self, i: usize) { self.list.swap(0, i); }
    #[coordinated] pub fn resize(&mut self, n: u8, m: u8) { self.list.truncate(usize::from(n)); self.list.resize(usize::from(m % 5), n); }
    #[coordinated] pub fn bulk(&mut self, x: u8, mut more: Vec<u8>) { self.list.retain_mut(|n| { *n /= 2; *n != x }); self.list.extend(self.trio.iter().filter(|n| **n > x)); self.list.extend_from_slice(&[x]); self.list.append(&mut more); assert!(x != 2); }
    #[coordinated] pub fn fill(&mut self, x: u8) { self.trio.fill(x); for n in self.list.iter_mut() { *n += x; } self.queue.clear(); }
    #[coordinated] pub fn split(&mut self, at: usize) -> Vec<u8> { self.list.split_off(at) }
    #[coordinated] pub fn drain(&mut self, a: usize, b: usize) -> Vec<u8> { self.list.drain(a..b).collect() }
    #[coordinated] pub fn reverse(&mut self) { self.list.reverse(); }
    #[coordinated] pub fn sort(&mut self, mut other: Vec<u8>) -> Vec<u8> { self.list.sort(); other.sort_unstable(); self.pairs.sort_by_key(|pair| Reverse(pair.0)); other }
    #[coordinated] pub fn dedup(&mut self) { self.list.dedup(); }
    #[coordinated] pub fn windows(&mut self) -> usize { self.list.windows(2).filter(|pair| pair[0] < pair[1]).count() }
    #[coordinated] pub fn equal(&mut self, x: u8, other: Vec<u8>) -> bool { self.list.retain(|n| *n != x); self.list == other }
    #[coordinated] pub fn queue_ends(&mut self, x: u8) -> [Option<u8>; 4] { self.queue.push_front(x); self.queue.retain(|n| *n != 1); self.queue.push_back(3); let ends = [self.queue.pop_front(), self.queue.pop_back(), self.queue.front().copied(), self.queue.back().copied()]; assert!(x != 2); ends }
    #[coordinated] pub fn queue_lend(&mut self, i: usize) -> Option<u8> { for n in self.queue.iter_mut() { *n /= 2; } *self.queue.front_mut()? += 1; *self.queue.back_mut()? -= 1; self.queue.remove(i) }
    #[coordinated] pub fn queue_swap(&mut self, i: usize) { self.queue.swap(0, i); }
    #[coordinated] pub fn adapters(&mut self, x: u8) -> [Vec<u8>; 5] {
        [
            self.list.iter().filter(|n| **n != x).map(|n| n / 2).collect(),
            self.list.iter().filter_map(|n| n.checked_sub(x)).collect(),
            self.list.iter().flat_map(|n| [*n, x]).collect(),
            self.list.iter().rev().cloned().chain(iter::once(x)).collect(),
            self.list.clone().into_iter().enumerate().map(|(i, _)| i as u8).collect(),
        ]
    }
    #[coordinated] pub fn prefixes(&mut self, n: usize, x: u8) -> [Vec<u8>; 4] {
        [self.list.iter().copied().take(n).collect(), self.list.iter().copied().skip(n).collect(), self.list.iter().copied().take_while(|n| *n < x).collect(), self.list.iter().copied().skip_while(|n| *n < x).collect()]
    }
    #[coordinated] pub fn stepped(&mut self, n: usize) -> Vec<u8> { self.list.iter().copied().step_by(n).collect() }
    #[coordinated] pub fn zipped(&mut self) -> (Vec<u8>, Vec<u8>) { self.list.iter().copied().zip(self.queue.iter().copied()).unzip() }
    #[coordinated] pub fn pulled(&mut self) -> ([Option<u8>; 3], usize) { let mut items = self.list.iter().copied(); ([items.next(), items.next_back(), items.next()], items.len()) }
    #[coordinated] pub fn searches(&mut self, x: u8, n: usize) -> ([Option<u8>; 4], [bool; 2]) {
        ([self.list.iter().copied().nth(n), self.list.iter().copied().last(), self.list.iter().copied().find(|n| *n > x), self.list.iter().find_map(|n| n.checked_sub(x))], [self.list.iter().all(|n| *n > x), self.list.iter().any(|n| *n > x)])
    }
    #[coordinated] pub fn lazy_any(&mut self) -> bool { self.list.iter().any(|n| n - 1 == 1) }
    #[coordinated] pub fn lazy_find(&mut self) -> Option<u8> { self.list.iter().map(|n| n - 1).find(|n| *n > 0) }
    #[coordinated] pub fn lazy_take(&mut self, n: usize) -> usize { self.list.iter().map(|n| n - 1).take(n).filter(|n| *n > 0).count() }
    #[coordinated] pub fn lazy_take_while(&mut self) -> usize { self.list.iter().take_while(|n| **n - 1 < 2).count() }
    #[coordinated] pub fn lazy_flat_map(&mut self) -> bool { self.list.iter().flat_map(|n| 0..(n - 1) % 3).any(|n| n == 1) }
    #[coordinated] pub fn lazy_loop(&mut self) -> u8 { for n in self.list.iter().map(|n| n - 1) { if n == 1 { return 9; } } 0 }
    #[coordinated] pub fn sums(&mut self) -> (u8, Int) { (self.list.iter().sum(), self.list.iter().map(|n| Int::from(*n)).sum()) }
    #[coordinated] pub fn signed_sum(&mut self) -> i8 { self.pairs.iter().map(|pair| pair.1.saturating_mul(50)).sum() }
    #[coordinated] pub fn product(&mut self) -> u8 { self.list.iter().product() }
    #[coordinated] pub fn extremes(&mut self) -> ([Option<u8>; 2], [Option<(u8, i8)>; 4]) {
        let pairs = || self.pairs.iter().copied();
        ([self.list.iter().copied().min(), self.list.iter().copied().max()], [pairs().min_by_key(|p| p.0), pairs().max_by_key(|p| p.0), pairs().min_by(|a, b| a.0.cmp(&b.0)), pairs().max_by(|a, b| a.0.cmp(&b.0))])
    }
    #[coordinated] pub fn collects(&mut self, x: u8) -> (Option<Vec<u8>>, Result<BTreeSet<u8>, u8>) { (self.list.iter().map(|n| n.checked_sub(x)).collect(), self.list.iter().map(|n| n.checked_sub(x).ok_or(*n)).collect()) }
    #[coordinated] pub fn partition(&mut self, x: u8) -> (Vec<u8>, Vec<u8>) { self.list.iter().partition(|n| **n < x) }
    #[coordinated] pub fn folds(&mut self) -> (u8, Option<u8>) { self.list.iter().for_each(|n| self.queue.push_front(*n)); (self.list.iter().fold(1, |a: u8, n| a.wrapping_mul(3).wrapping_add(*n)), self.list.iter().copied().reduce(|a, b| a / 2 + b / 2)) }
    #[coordinated] pub fn counted_loop(&mut self, a: u8, b: u8) { for i in a % 4..=b % 4 { self.list.push(i); } for i in (0..self.list.len()).rev() { self.list[i] /= 2; } }
}
