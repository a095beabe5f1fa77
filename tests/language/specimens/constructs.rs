use hamsaz::{Int, replicated};
use std::cmp::{Ordering, Reverse};
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Tier { #[default] Free, Paid(u8), Staff { level: u8, is_admin: bool } }

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Account { units: u8, owed: Int, tier: Tier, tags: BTreeSet<u8>, note: Option<String> }

#[replicated(nested)]
impl Account {
    pub fn spend(&mut self, n: u8) -> Result<u8, Failure> { self.units = self.units.checked_sub(n).ok_or(Failure::Short { by: n - self.units.min(n) })?; Ok(self.units) }
    fn level(&self) -> u8 { match self.tier { Tier::Free => 0, Tier::Paid(n) | Tier::Staff { level: n, .. } => n } }
    fn units_mut(&mut self) -> &mut u8 { &mut self.units }
    fn with_units(mut self, units: u8) -> Self { self.units = units; self }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Recent<T> { items: VecDeque<T> }

#[replicated(nested)]
impl<T: Clone> Recent<T> {
    pub fn push(&mut self, item: T) { self.items.push_front(item); self.items.truncate(2); }
    pub fn with(&self, item: T) -> Self { let mut next = self.clone(); next.push(item); next }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum Failure { Missing, Short { by: u8 } }

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Constructs { accounts: BTreeMap<u8, Account>, stock: HashMap<u8, u8>, line: VecDeque<u8>, list: Vec<u8>, a: u8, b: u8, spare: Option<u8>, grid: [[u8; 2]; 2] }

#[replicated]
impl Constructs {
    fn bump(&mut self) -> u8 { self.a = self.a.wrapping_add(1); self.a }
    fn account(&mut self, id: u8) -> Result<&mut Account, Failure> { self.accounts.get_mut(&id).ok_or(Failure::Missing) }
    fn rich(&self, floor: u8) -> impl Iterator<Item = (&u8, &Account)> + '_ { self.accounts.iter().filter(move |(_, account)| account.units >= floor) }
    fn with<R>(&mut self, id: u8, change: impl FnOnce(&mut Account) -> R) -> Option<R> { self.accounts.get_mut(&id).map(change) }

    #[coordinated] pub fn guard_tries_each_alternative(&mut self, x: u8, y: u8) -> u8 { match (x, y) { (n, _) | (_, n) if n > 1 => n, _ => 0 } }
    #[coordinated] pub fn guard_tries_nested_alternatives(&mut self, x: Option<u8>, y: Option<u8>) -> bool { matches!(Some((x, y)), Some((Some(n), _) | (_, Some(n))) if n == self.a) }
    #[coordinated] pub fn guard_of_disjoint_alternatives(&mut self, tier: Tier) -> u8 { match tier { Tier::Paid(n) | Tier::Staff { level: n, .. } if self.bump() > n => n, _ => self.a } }
    #[coordinated] pub fn order_of_operands(&mut self) -> (u8, bool) { self.b = self.a.wrapping_sub(self.bump()); self.a /= self.bump() | 1; (self.a ^ 3, self.a < self.bump()) }
    #[coordinated] pub fn order_of_indexes(&mut self) { self.grid[usize::from(self.bump() % 2)][usize::from(self.bump() % 2)] = self.bump(); }
    #[coordinated] pub fn cells(&mut self, row: usize, n: u8) { let last = self.list.len() - 1; self.list[last] = n; self.grid[row][self.list.len() % 2] += n; self.grid[0].swap(0, 1); self.grid[1][0] -= n; }
    #[coordinated] pub fn hashed_tally(&mut self) -> (i32, BTreeMap<u8, u8>) { let (mut odd, mut counts) = (0, BTreeMap::new()); for n in self.stock.values() { if n % 2 == 1 { odd += 1; } *counts.entry(*n).or_insert(0) += 1; } (odd, counts) }
    #[coordinated] pub fn changed_copy(&mut self, recent: Recent<u8>) -> Recent<u8> { recent.with(self.a) }
    #[coordinated] pub fn chosen_place(&mut self, first: bool, n: u8) { let place = if first { &mut self.a } else { self.spare.get_or_insert(self.b) }; *place += n; *place -= 1; }
    #[coordinated] pub fn swallowed_error(&mut self, id: u8, n: u8) -> bool { self.account(id).and_then(|account| { account.owed += 1; account.spend(n) }).is_ok() }
    #[coordinated] pub fn transfer(&mut self, from: u8, to: u8, n: u8) -> Result<(), Failure> { self.account(from)?.spend(n)?; *self.account(to)?.units_mut() += n; Ok(()) }
    #[coordinated] pub fn through_a_closure(&mut self, id: u8) -> Option<u8> { self.with(id, |account| { account.tags.insert(account.level()); std::mem::take(&mut account.units) }) }
    #[coordinated] pub fn destructured(&mut self, k: u8) { let Self { accounts, stock, a, .. } = self; if let Some(Account { units, tier: Tier::Paid(n), .. }) = accounts.get_mut(&k) { std::mem::swap(units, n); *a = *n; } stock.remove(a); assert!(k != 2); }
    #[coordinated] pub fn entry_cases(&mut self, k: u8) { match self.stock.entry(k) { Entry::Occupied(e) if *e.get() <= 1 => { e.remove(); } Entry::Occupied(mut e) => *e.get_mut() -= 1, Entry::Vacant(e) => { e.insert(self.a); } } assert!(self.b != 1); }
    #[coordinated] pub fn shadowed(&mut self, a: u8) -> u8 { let b = a; let a = { let a = a / 2; a + self.a / 2 }; if let Some(a) = self.spare { self.b = a } else { self.b = a } let Some(b) = self.list.first() else { return b }; *b }
    #[coordinated] pub fn first_in_first_out(&mut self, mut wanted: u8) -> u8 { for lot in self.line.iter_mut() { let taken = wanted.min(*lot); *lot -= taken; wanted -= taken; if wanted == 0 { break; } } self.line.retain(|lot| *lot > 0); wanted }
    #[coordinated] pub fn labelled(&mut self) -> u8 { let mut n = 0; 'outer: for x in &self.list { for y in &self.line { if y > x { continue 'outer; } if x == y { break 'outer; } n += 1; } self.spare = Some(*x); } n }
    #[coordinated] pub fn shifted(&mut self, x: u8) -> Option<u8> { let at = self.list.iter().position(|&y| y == x)?; self.list.remove(at); self.list.insert(0, x); self.list.get(at).copied() }
    #[coordinated] pub fn removed_backwards(&mut self, x: u8) { for i in (0..self.list.len()).rev() { if self.list[i] == x { self.list.remove(i); } } }
    #[coordinated] pub fn expired(&mut self, floor: u8) -> usize { let ids: Vec<u8> = self.rich(floor).map(|(&id, _)| id).collect(); for id in &ids { self.accounts.remove(id); } ids.len() }
    #[coordinated] pub fn best(&mut self) -> Option<u8> { self.accounts.iter().max_by_key(|&(id, account)| (account.tier, Reverse(*id))).map(|(id, _)| *id) }
    #[coordinated] pub fn best_descending(&mut self) -> Option<u8> { self.accounts.iter().min_by_key(|(_, account)| Reverse((account.tier, account.units))).map(|(id, _)| *id) }
    #[coordinated] pub fn compared(&mut self, tier: Tier) -> i8 { match Some(tier).cmp(&self.accounts.values().map(|account| account.tier).max()) { Ordering::Less => -1, Ordering::Equal => 0, Ordering::Greater => 1 } }
    #[coordinated] pub fn hashed_total(&mut self) -> u8 { let mut total = 0; for n in self.stock.values() { total += n; } total }
    #[coordinated] pub fn hashed_keys_in_order(&mut self) -> Vec<u8> { self.stock.keys().copied().collect::<BTreeSet<_>>().into_iter().collect() }
    #[coordinated] pub fn hashed_merge(&mut self, more: HashMap<u8, u8>) { for (k, n) in more { *self.stock.entry(k).or_insert(0) += n; } }
    #[coordinated] pub fn checked_total(&mut self) -> Option<u8> { self.list.iter().try_fold(0u8, |total, &n| total.checked_add(n)) }
    #[coordinated] pub fn each_or_error(&mut self, ids: Vec<u8>) -> Result<(), Failure> { ids.iter().try_for_each(|&id| self.account(id)?.spend(1).map(drop)) }
    #[coordinated] pub fn all_or_error(&mut self, ids: Vec<u8>) -> Result<Vec<u8>, Failure> { ids.iter().map(|id| self.accounts.get(id).map(Account::level).ok_or(Failure::Missing)).collect() }
    #[coordinated] pub fn rebuilt(&mut self, id: u8) { let old = self.accounts.remove(&id).unwrap_or_default(); self.accounts.insert(id, Account { note: Some("x".into()), owed: -old.owed, ..old }.with_units(self.a)); }
    #[coordinated] pub fn found_and_changed(&mut self, x: u8) { if let Some(y) = self.list.iter_mut().rev().find(|y| **y > x) { *y -= 2; } }
    #[coordinated] pub fn casts(&mut self, n: i16) -> (u8, i64, bool) { (n as u8, (self.a as i8 as i64 * -3) >> 1, u8::try_from(n).is_ok_and(|n| n as usize == self.list.len())) }
    #[coordinated] pub fn totals(&mut self) -> Int { self.accounts.values().map(|account| account.owed).sum::<Int>() + self.list.iter().map(|&n| Int::from(n)).sum::<Int>() * 2 }
    #[coordinated] pub fn notes(&mut self, id: u8, name: &str) -> bool { self.accounts.get(&id).and_then(|account| account.note.as_deref()) == Some(name) }
    #[coordinated] pub fn paired(&mut self) { for (x, y) in self.list.iter_mut().zip(&self.line) { *x = (*x).max(*y); } }
    #[coordinated] pub fn set_operators(&mut self, x: BTreeSet<u8>, y: BTreeSet<u8>) -> [BTreeSet<u8>; 4] { [&x | &y, &x & &y, &x - &y, &x ^ &y] }
    #[coordinated] pub fn counter_closure(&mut self) -> u8 { let mut next = || { self.a += 1; self.a }; next() / 2 + next() / 2 }
    #[coordinated] pub fn rotated(&mut self) { if let Some(x) = self.line.pop_front() { self.line.push_back(x); } (self.a, self.b) = (self.b, self.a); }
    #[coordinated] pub fn part_of_a_slice(&mut self, from: usize) -> u8 { self.list[from..].iter().chain(&self.list[..from.min(1)]).fold(0, |most, &x| most.max(x)) }
    #[coordinated] pub fn from_the_back(&mut self, x: u8) -> (Option<usize>, Option<u8>) { (self.list.iter().rposition(|&y| y == x), self.list.iter().copied().rfind(|&y| y < x)) }
    #[coordinated] pub fn sorted_by(&mut self) { self.list.sort_by_key(|x| Reverse(*x % 3)); self.list.truncate(2); }
    #[coordinated] pub fn nested_entry(&mut self, id: u8, tag: u8) -> bool { self.accounts.entry(id).and_modify(|account| account.units += 1).or_default().tags.insert(tag) }
    #[coordinated] pub fn every_tag(&mut self, tag: u8) -> usize { self.accounts.values_mut().for_each(|account| { account.tags.remove(&tag); }); self.accounts.values().flat_map(|account| &account.tags).count() }
    #[coordinated] pub fn inspected(&mut self, n: u8) -> bool { self.spare.inspect(|x| self.a = *x); n.checked_sub(2).ok_or(n).inspect(|x| self.b = *x).inspect_err(|x| self.a ^= x & 1).is_ok() }
    #[coordinated] pub fn head_and_rest(&mut self) -> Option<[Vec<u8>; 2]> { let ((first, rest), (last, others)) = (self.list.split_first()?, self.grid[0].split_last()?); Some([rest.iter().map_while(|x| x.checked_sub(*first)).collect(), vec![*last, others[0]]]) }
    #[coordinated] pub fn popped_if(&mut self, n: u8) -> Option<u8> { let popped = self.list.pop_if(|last| { *last /= 2; *last < n }); assert!(n != 2); popped }
    #[coordinated] pub fn charged_from(&mut self, from: u8, to: u8) { for (_, account) in self.accounts.range_mut(from..to) { account.units -= 1; } }
    #[coordinated] pub fn shifts(&mut self, n: i8, bits: u32) -> (Option<i8>, Option<u8>, Option<u8>) { (n.checked_shl(bits % 3 + 6), self.a.checked_shr(bits % 2 + 7), self.a.checked_next_multiple_of(self.b)) }
    #[coordinated] pub fn roughly_pieces(&mut self, name: &str) -> (bool, bool, Option<bool>, usize, bool) { (name.strip_prefix('b') == Some("ob"), name.strip_suffix("n").is_some_and(|rest| rest == "an"), name.split_once('v').map(|(a, b)| a == b), name.split('n').count(), name.split('o').all(|piece| piece == "b")) }
    #[coordinated] pub fn roughly_joined(&mut self, names: Vec<String>) -> String { names.join(",") }
    #[coordinated] pub fn backwards(&mut self, n: usize) -> Vec<(usize, u8)> { self.line.pop_front(); self.line.iter().rev().take(n).enumerate().rev().zip(self.list.iter().rev()).map(|((i, x), y)| (i, *x.max(y))).collect() }
    #[coordinated] pub fn array_from_a_loop(&mut self, known: BTreeSet<[u8; 2]>) -> (bool, bool) { let mut last = self.grid[0]; for x in &self.list { last = [*x, self.a]; } (last < self.grid[1], known.contains(&last)) }
    #[coordinated] pub fn least_of_borrowed(&mut self) { let mut all: Vec<_> = self.list.iter_mut().collect(); all.sort(); *all[0] = 7; }
    #[coordinated] pub fn same_items(&mut self, x: u8) -> (bool, bool) { (self.list.iter().eq(&self.line), self.list.iter().filter(|y| **y > x).ne(self.line.iter().take(1))) }
    #[coordinated] pub fn hashed_keys_then_removed(&mut self, n: u8) -> (usize, bool) { let gone: Vec<u8> = self.stock.iter().filter(|(_, left)| **left < n).map(|(k, _)| *k).collect(); for k in &gone { self.stock.remove(k); } (gone.len(), gone.contains(&self.a)) }
    #[coordinated] pub fn hashed_then_sorted(&mut self) -> Vec<(u8, u8)> { self.list = self.stock.values().copied().collect(); self.list.sort_unstable(); let mut all: Vec<_> = self.stock.iter().map(|(k, n)| (*k, *n)).collect(); all.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0))); all }
    #[coordinated] pub fn hashed_best(&mut self) -> Option<u8> { self.stock.iter().max_by(|a, b| a.1.cmp(b.1).then(a.0.cmp(b.0).reverse())).map(|(k, _)| *k) }
    #[coordinated] pub fn sorted_by_comparator(&mut self, mut tiers: Vec<(Tier, u8)>) -> Vec<(Tier, u8)> { tiers.sort_by(|a, b| b.0.partial_cmp(&a.0).unwrap()); self.list.sort_by_cached_key(|x| x % 2); tiers }
    #[coordinated] pub fn least_by_no_order(&mut self) -> [Option<u8>; 2] { [self.list.iter().copied().min_by(|a, b| a.cmp(&(b / 2))), self.list.iter().copied().max_by(|a, b| (a - 1).cmp(&(b - 1)))] }
    #[coordinated] pub fn array_rearranged(&mut self, mut row: [u8; 3], n: usize) -> [[u8; 3]; 2] { self.grid.sort(); self.grid[0].reverse(); row.rotate_left(n); let once = row; row.rotate_right(1); [once, row] }
    #[coordinated] pub fn rotations(&mut self, n: usize) { self.line.rotate_left(n); self.line.rotate_right(n / 2); self.list.rotate_right(n); }
    #[coordinated] pub fn ends_popped_if(&mut self, n: u8) -> [Option<u8>; 2] { let ends = [self.line.pop_front_if(|x| *x < n), self.line.pop_back_if(|x| { *x /= 2; *x > 0 })]; assert!(n != 2); ends }
    #[coordinated] pub fn parts_of_a_list(&mut self, at: usize, part: Vec<u8>) -> (Vec<u8>, [bool; 2]) { let (head, tail) = self.list.split_at(at); (tail.to_vec(), [head.starts_with(&part), self.list.ends_with(&part)]) }
    #[coordinated] pub fn outer_entries(&mut self, n: u8) -> Option<(u8, u8)> { self.accounts.last_entry()?.get_mut().units /= 2; let (id, first) = self.accounts.first_entry()?.remove_entry(); assert!(n != 1); Some((id, first.units)) }
    #[coordinated] pub fn made_with_room(&mut self, n: u8) -> (String, usize) { self.stock = HashMap::with_capacity(2); self.list.extend(std::iter::repeat_n(n, usize::from(n % 3))); (String::with_capacity(1), std::collections::HashSet::<u8>::with_capacity(1).len()) }
    #[coordinated] pub fn reshaped(&mut self, mut x: Result<Option<u8>, u8>, y: Result<Result<u8, u8>, u8>) -> (Option<Result<u8, u8>>, Result<u8, u8>, usize, Option<u8>) { if let Err(e) = x.as_mut() { *e /= 2; } (x.transpose(), y.flatten(), x.iter().count(), self.spare.zip(Some(1)).unzip().0) }
    #[coordinated] pub fn bits_and_quotients(&mut self, x: i8, y: i8) -> ([Option<i8>; 2], i8, u32, [bool; 3]) { ([x.checked_div_euclid(y), x.checked_rem_euclid(y)], x.saturating_div(y | 1), x.count_ones() + i8::BITS, [self.a.is_power_of_two(), (x..y).is_empty(), (x..=y).is_empty()]) }
    #[coordinated] pub fn roughly_more_pieces(&mut self, mut name: String) -> ([Option<usize>; 2], [bool; 5], String) { let seen = ([name.find('b'), name.rfind("n")], [name.rsplit_once('o').is_some_and(|(a, b)| a == b), name.split_whitespace().any(|word| word == "bob"), name.lines().any(|line| line == "ann"), name.trim_matches('b') == "o", name.trim_start_matches("a").trim_end_matches('e') == "nn"]); name.make_ascii_uppercase(); name.make_ascii_lowercase(); (seen.0, seen.1, name) }
    #[coordinated] pub fn made_on_demand(&mut self, ids: Vec<u8>, tag: u8) { for id in ids { let account = self.accounts.entry(id).or_insert_with(|| Account { units: id, owed: Int::from(tag), ..Account::default() }); account.owed += 1; account.tags.insert(tag); } }
    #[coordinated] pub fn grouped(&mut self) -> BTreeMap<u8, BTreeMap<u8, Int>> { let mut groups: BTreeMap<u8, BTreeMap<u8, Int>> = BTreeMap::new(); for (k, n) in &self.stock { groups.entry(n % 2).or_default().entry(k % 2).and_modify(|count| *count += 1).or_insert(Int::ONE); } groups }
    #[coordinated] pub fn greatest_by_key(&mut self, seen: Vec<(u8, u8)>) { for (k, n) in seen { let most = self.stock.entry(k).or_insert(1); *most = n.max(*most); } }
    #[coordinated] pub fn made_and_dropped(&mut self, seen: Vec<(u8, bool)>) { for (k, is_kept) in seen { let is_new = !self.stock.contains_key(&k); *self.stock.entry(k % 2).or_insert(0) += 1; if is_new && !is_kept { self.stock.remove(&k); } } }
    #[coordinated] pub fn borrowed_in_locals(&mut self, name: &str) -> usize { let mut by: BTreeMap<u8, Vec<&str>> = BTreeMap::new(); for x in &self.list { let group = by.entry(*x).or_default(); group.push(name); } if let Some(group) = by.get_mut(&1) { group.clear(); } match by.get_mut(&2) { Some(group) => group.push(name), None => {} } for group in by.values_mut() { group.push(name); } by.values().flatten().count() }
    #[coordinated] pub fn state_through_a_local(&mut self, n: u8) { let held = &mut Vec::new(); held.push(&mut self.a); let mut spare = 0; let mut either = &mut spare; *either = 1; either = &mut self.b; let (first, second) = (held.pop().unwrap(), either); *first = n; *second = n; assert!(n != 1); }
    #[coordinated] pub fn compared_by_method(&mut self, x: u8) -> ([bool; 4], Option<bool>) { ([x.lt(&self.a), x.le(&self.a), x.gt(&self.b), self.spare.ge(&Some(x))], x.partial_cmp(&self.b).map(Ordering::is_gt)) }
}
