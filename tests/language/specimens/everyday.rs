use hamsaz::replicated;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap, HashSet, VecDeque};
use std::fmt::{self, Write};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Seat { #[default] Standing, Row(i8, String) }

#[replicated]
impl fmt::Display for Seat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self { Seat::Standing => f.pad("standing"), Seat::Row(row, name) => { f.write_str("row ")?; write!(f, "{row} of {name}") } }
    }
}

/// Two jobs tie if their ranks do.
#[replicated]
#[derive(Clone, Debug)]
pub struct Job { rank: u8, name: String }

#[replicated]
impl PartialEq for Job { fn eq(&self, other: &Self) -> bool { self.rank == other.rank } }
impl Eq for Job {}
#[replicated]
impl PartialOrd for Job { fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> { Some(self.cmp(other)) } }
#[replicated]
impl Ord for Job { fn cmp(&self, other: &Self) -> std::cmp::Ordering { self.rank.cmp(&other.rank) } }

#[replicated]
fn gcd(a: u8, b: u8) -> u8 { if b == 0 { a } else { gcd(b, a % b) } }

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Everyday {
    x: f64, y: f32, readings: Vec<f64>, text: String, list: Vec<u8>, queue: VecDeque<u8>,
    heap: BinaryHeap<(u8, Reverse<i8>)>, boxed: Box<(u8, Vec<u8>)>, seats: HashMap<Seat, u8>, tags: HashSet<i8>,
}

/// A search spares the build an analysis of every pair, and unlike `#[coordinated]` it rejects a NaN.
#[replicated(order = search)]
impl Everyday {
    pub fn float_sum(&mut self, a: f64) -> f64 { self.x += a; self.x - a }
    pub fn float_product(&mut self, a: f64, b: f32) -> (f64, f32) { self.y *= b; (self.x * a, -self.y) }
    pub fn float_quotient(&mut self, a: f64) -> (f64, f64) { (self.x / a, self.x % a) }
    pub fn float_order(&mut self, a: f64) -> [bool; 6] { [self.x < a, self.x == a, self.x >= -a, self.x.total_cmp(&a).is_lt(), (0.0..1.0).contains(&a), self.x.partial_cmp(&a).is_some_and(|it| it.is_eq())] }
    pub fn float_tests(&mut self, a: f64) -> [bool; 6] { [a.is_nan(), a.is_infinite(), a.is_finite(), a.is_normal(), a.is_sign_negative(), a.is_sign_positive()] }
    pub fn float_signs(&mut self, a: f32) -> [f32; 4] { [a.abs(), self.y.copysign(a), a.signum(), a.recip()] }
    pub fn float_limits(&mut self, a: f64) -> [f64; 3] { [a.max(0.5), a.min(f64::MAX), a.clamp(0.25, self.x)] }
    pub fn float_rounding(&mut self, a: f64) -> [f64; 7] { [a.floor(), a.ceil(), a.round(), a.round_ties_even(), a.trunc(), a.fract(), a.sqrt()] }
    pub fn float_casts(&mut self, a: i64, b: u8) -> (f32, f64, i8, u128, f32, f64) { (a as f32, f64::from(b), self.x as i8, self.x as u128, self.x as f32, self.y.into()) }
    pub fn float_totals(&mut self) -> (f64, f64) { (self.readings.iter().sum(), self.readings.iter().product()) }
    pub fn float_sorting(&mut self) { self.readings.sort_by(|a, b| a.partial_cmp(b).unwrap()); self.readings.sort_by(f64::total_cmp); }
    pub fn roughly_float_bits(&mut self, a: f64) -> [f64; 4] { [a.mul_add(2.0, 1.0), a.rem_euclid(2.0), a.div_euclid(2.0), f64::from_bits(a.to_bits())] }

    pub fn roughly_bits(&mut self, a: u8, b: i16) -> ([u32; 4], [u8; 3], i16) { ([a.leading_zeros(), b.trailing_zeros(), a.ilog2(), b.ilog10()], [a.rotate_left(3), a.rotate_right(1), a.midpoint(7)], b.isqrt()) }
    pub fn roughly_logarithms(&mut self, a: i8) -> [Option<u32>; 2] { [a.checked_ilog2(), a.checked_ilog10()] }
    pub fn digits(&mut self, n: u8, c: char, radix: u8) -> (Option<char>, Option<u32>, bool, usize) { let radix = u32::from(radix) * 9; (char::from_digit(n.into(), radix), c.to_digit(radix), c.is_digit(10), c.len_utf8()) }
    pub fn code_points(&mut self, n: u32) -> [Option<char>; 2] { [char::from_u32(n), char::from_u32(n % 4 * 0x400 + 0xd400)] }
    pub fn roughly_parsing(&mut self, n: i8) -> (Option<u8>, Option<f32>, Option<i8>, bool) { let text = n.to_string(); (text.parse().ok(), text.parse::<f32>().ok(), i8::from_str_radix(&text, 16).ok(), text.chars().any(|c| c.is_control())) }
    pub fn first_pieces(&mut self, most: u8) -> (usize, Option<String>) { (self.text.splitn(most.into(), 'n').count(), self.text.splitn(usize::from(most) + 2, "x").next().map(|_| String::new())) }
    pub fn roughly_pieces(&mut self) -> Vec<String> { self.text.splitn(2, 'n').chain(self.text.rsplit('o')).chain(self.text.rsplitn(2, "n")).chain(self.text.split_terminator('e')).chain(self.text.matches("n")).chain(self.text.matches("")).map(|it| it.to_string()).collect() }
    pub fn roughly_substrings(&mut self, at: usize) -> (String, Option<String>, bool, String) { (self.text[at..].to_string(), self.text.get(..at).map(|it| it.to_owned()), self.text.is_char_boundary(at), self.text.split_at(at).0.repeat(2)) }
    pub fn roughly_bytes(&mut self) -> (Vec<(usize, char)>, u8, Option<String>) { (self.text.char_indices().collect(), self.text.as_bytes()[0], String::from_utf8(self.text.clone().into_bytes()).ok()) }
    pub fn roughly_edits(&mut self, at: usize) -> (Option<char>, char) { self.text.insert(at, 'x'); self.text.insert_str(0, "yz"); self.text.truncate(4); (self.text.pop(), self.text.remove(0)) }
    pub fn roughly_written(&mut self, seat: Seat) -> String { writeln!(self.text, "{seat:>10}").unwrap(); format!("{:?} {}", self.list, seat.to_string()) }

    pub fn chunks(&mut self, size: usize) -> Vec<Vec<u8>> { self.list.chunks(size).chain(self.list.chunks_exact(size)).map(|it| it.to_vec()).collect() }
    pub fn roughly_concatenated(&mut self, rows: Vec<Vec<u8>>) -> (Vec<u8>, String) { (rows.concat(), ["a", self.text.as_str()].concat()) }
    pub fn searches(&mut self, a: u8) -> [Result<usize, usize>; 3] { [self.list.binary_search(&a), self.queue.binary_search_by(|it| a.cmp(it)), self.list.binary_search_by_key(&(a / 2), |it| it / 2)] }
    pub fn partition_point(&mut self, a: u8) -> usize { self.list.partition_point(|it| *it < a) }
    pub fn unstable_sorts(&mut self, how: u8) { match how { 0 => self.list.sort_unstable_by_key(|it| Reverse(*it)), _ => self.list.sort_unstable_by(|a, b| b.cmp(a)) } }
    pub fn sort_key_that_panics(&mut self) { self.list.sort_by_key(|it| 100 / it); }
    pub fn peeks(&mut self, a: u8) -> [Option<u8>; 4] { let mut items = self.list.iter().copied().peekable(); [items.peek().copied(), items.next_if(|it| *it < a), items.next_if_eq(&a), items.next()] }

    pub fn closures_that_change(&mut self, all: [u8; 3]) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
        let sums = all.iter().map(|it| { self.boxed.0 += it; self.boxed.0 }).collect();
        let popped = all.iter().filter_map(|it| self.list.pop().filter(|last| last > it)).collect();
        (sums, popped, all.into_iter().filter(|it| self.tags.insert(*it as i8)).collect())
    }

    pub fn roughly_while(&mut self, most: u8) -> u8 { let mut taken = 0; while let Some(next) = self.queue.pop_front() { if next > most { break; } taken += next; } taken }
    pub fn roughly_loop(&mut self, mut n: u8) -> u8 { 'outer: loop { loop { if n < 2 { break 'outer n; } n /= 2; if n % 2 == 0 { continue 'outer; } self.list.push(n); } } }
    pub fn roughly_iterator_in_while(&mut self) -> u8 { let mut items = self.list.iter().peekable(); let mut pairs = 0; while let Some(item) = items.next() { if items.peek() == Some(&item) { pairs += 1; } } pairs }
    pub fn roughly_recursion(&mut self, a: u8, b: u8) -> u8 { self.drop_while_even(); gcd(a, b) }
    fn drop_while_even(&mut self) { if self.list.pop().is_some_and(|it| it % 2 == 0) { self.drop_while_even(); } }

    pub fn heap_push(&mut self, a: u8, b: i8) -> (usize, bool) { self.heap.push((a, Reverse(b))); assert!(a != 1); (self.heap.len(), self.heap.is_empty()) }
    pub fn heap_pop(&mut self, a: u8) -> (Option<(u8, Reverse<i8>)>, Option<u8>) { let top = self.heap.pop(); assert!(a != 1); (top, self.heap.peek().map(|it| it.0)) }
    pub fn heap_retain(&mut self, a: u8) -> Vec<(u8, Reverse<i8>)> { self.heap.retain(|it| it.0 != a); self.heap.clone().into_sorted_vec() }
    pub fn heap_clear(&mut self, how: bool) { if how { self.heap.clear(); } else { self.heap = BinaryHeap::with_capacity(3); } }
    pub fn heap_in_order(&mut self) -> Vec<u8> { let mut all: Vec<u8> = self.heap.iter().map(|it| it.0).collect(); for item in &self.heap { all.push(item.0); } all.extend(self.heap.clone().into_vec().iter().map(|it| it.0)); all.extend(self.heap.drain().map(|it| it.0)); all }
    pub fn heap_ties_in_order(&mut self, jobs: Vec<Job>) -> [Option<Job>; 3] { let mut heap = BinaryHeap::new(); for job in jobs { heap.push(job); } [heap.peek().cloned(), heap.pop(), heap.pop()] }

    pub fn boxes(&mut self, a: u8) -> u8 { self.boxed.1.push(a); self.boxed.as_mut().0 += a; assert!(a != 1); *Box::new(self.boxed.as_ref().0) }
    pub fn box_replaced(&mut self, a: u8) { self.boxed.0 = a; self.boxed = Box::new((a, vec![a])); self.boxed.1.clear(); assert!(a != 1); }

    pub fn keys_in_order(&mut self) -> (Vec<Seat>, Vec<u8>, Option<i8>) { (self.seats.keys().cloned().collect(), self.seats.values().copied().collect(), self.tags.iter().next().copied()) }
    pub fn loops_in_order(&mut self) { for (_, count) in &mut self.seats { self.list.push(*count); *count /= 2; } self.queue.extend(self.tags.drain().map(|it| it as u8)); }
    pub fn retains_in_order(&mut self, mut left: u8) { self.tags.retain(|_| { left = left.saturating_sub(1); left > 0 }); let mut first = true; self.seats.retain(|_, count| { *count /= 2; std::mem::replace(&mut first, false) }); }
    pub fn ties_in_order(&mut self) -> Option<Seat> { self.seats.iter().max_by_key(|(_, count)| **count).map(|(seat, _)| seat.clone()) }
    pub fn collects_in_order(&mut self) -> BTreeMap<bool, i8> { self.tags.iter().map(|it| (*it > 1, *it)).collect() }
}
