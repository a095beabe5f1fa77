use hamsaz::replicated;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Keyed { map: BTreeMap<u8, u8>, set: BTreeSet<u8>, hashed: HashMap<u8, u8>, bag: HashSet<u8>, groups: BTreeMap<Option<bool>, BTreeSet<u8>> }

#[replicated]
impl Keyed {
    #[coordinated] pub fn map_reads(&mut self, k: u8) -> (usize, bool, bool, Option<u8>, Option<(u8, u8)>) {
        (self.map.len(), self.map.is_empty(), self.map.contains_key(&k), self.map.get(&k).copied(), self.map.get_key_value(&k).map(|(k, v)| (*k, *v)))
    }
    #[coordinated] pub fn map_index(&mut self, k: u8) -> u8 { self.map[&k] }
    #[coordinated] pub fn map_made(&mut self, k: u8, v: u8) -> [BTreeMap<u8, u8>; 3] { [BTreeMap::new(), BTreeMap::from([(k, v), (1, 2)]), BTreeMap::from_iter(self.map.iter().map(|(k, v)| (*v, *k)))] }
    #[coordinated] pub fn map_insert(&mut self, k: u8, v: u8) -> Option<u8> { let old = self.map.insert(k, v); assert!(v != 2); old }
    #[coordinated] pub fn map_remove(&mut self, k: u8, j: u8) -> (Option<u8>, Option<(u8, u8)>) { let old = (self.map.remove(&k), self.map.remove_entry(&j)); assert!(k != j); old }
    #[coordinated] pub fn map_get_mut(&mut self, k: u8, v: u8) { if let Some(old) = self.map.get_mut(&k) { *old /= 2; *old -= v; } }
    #[coordinated] pub fn map_clear(&mut self) { self.map.clear(); }
    #[coordinated] pub fn map_retain(&mut self, v: u8) -> u8 { let mut dropped = 0; self.map.retain(|k, n| { *n /= 2; dropped += u8::from(*k == v); *k != v }); dropped }
    #[coordinated] pub fn map_extend(&mut self, more: Vec<(u8, u8)>) { self.map.extend(more); assert!(self.map.len() < 4); }
    #[coordinated] pub fn map_views(&mut self) -> [Vec<u8>; 4] { [self.map.keys().copied().collect(), self.map.values().copied().collect(), self.map.clone().into_keys().collect(), self.map.clone().into_values().collect()] }
    #[coordinated] pub fn map_each(&mut self, by: u8) { for v in self.map.values_mut() { *v += by; } for (k, v) in self.map.iter_mut() { *v = (*v).min(*k); } }
    #[coordinated] pub fn map_ends(&mut self) -> (Option<u8>, Option<u8>) { (self.map.first_key_value().map(|(_, v)| *v), self.map.last_key_value().map(|(k, _)| *k)) }
    #[coordinated] pub fn map_pops(&mut self) -> [Option<(u8, u8)>; 2] { let popped = [self.map.pop_last(), self.map.pop_first()]; assert!(self.map.is_empty()); popped }
    #[coordinated] pub fn map_range(&mut self, a: u8, b: u8) -> Vec<u8> { self.map.range(a.min(b)..b).map(|(_, v)| *v).collect() }
    #[coordinated] pub fn map_split(&mut self, k: u8, mut other: BTreeMap<u8, u8>) -> BTreeMap<u8, u8> { self.map.append(&mut other); self.map.split_off(&k) }
    #[coordinated] pub fn map_equal(&mut self, other: BTreeMap<u8, u8>) -> bool { self.map == other }
    #[coordinated] pub fn entries(&mut self, how: u8, k: u8, v: u8) {
        let entry = self.map.entry(k);
        assert_eq!(*entry.key(), k);
        *match how { 0 => entry.or_default(), 1 => entry.and_modify(|n| *n /= 2).or_insert(v), 2 => entry.or_insert_with(|| v), _ => entry.or_insert_with_key(|k| *k) } -= 1;
    }
    #[coordinated] pub fn entry_variants(&mut self, how: u8, k: u8) -> u8 {
        let value = match self.map.entry(k) {
            Entry::Vacant(vacant) => { let k = *vacant.key(); *vacant.insert(k) }
            Entry::Occupied(found) if how == 0 => found.remove(),
            Entry::Occupied(mut found) if how == 1 => found.insert(*found.key()),
            Entry::Occupied(mut found) => { *found.get_mut() /= 2; let old = *found.get(); *found.into_mut() = 5; old }
        };
        value - 1
    }
    #[coordinated] pub fn nested(&mut self, group: Option<bool>, item: u8) -> usize { let set = self.groups.entry(group).or_default(); set.insert(item); assert!(set.len() < 3); self.groups.values().map(|set| set.len()).sum() }
    #[coordinated] pub fn nested_flat(&mut self) -> Vec<u8> { self.groups.values().flatten().copied().collect() }
    #[coordinated] pub fn set_reads(&mut self, k: u8) -> (usize, bool, bool, [Option<u8>; 3]) { (self.set.len(), self.set.is_empty(), self.set.contains(&k), [self.set.get(&k).copied(), self.set.first().copied(), self.set.last().copied()]) }
    #[coordinated] pub fn set_made(&mut self, k: u8) -> [BTreeSet<u8>; 3] { [BTreeSet::new(), BTreeSet::from([k, 1]), BTreeSet::from_iter(self.map.values().copied())] }
    #[coordinated] pub fn set_changes(&mut self, a: u8, b: u8, c: u8) -> (bool, bool, Option<u8>) { let old = (self.set.insert(a), self.set.remove(&b), self.set.take(&c)); assert!(a != c); old }
    #[coordinated] pub fn set_bulk(&mut self, more: Vec<u8>, k: u8) { self.set.extend(more); self.set.retain(|item| *item != k); if k == 0 { self.set.clear(); } }
    #[coordinated] pub fn set_tests(&mut self, other: BTreeSet<u8>) -> [bool; 3] { [self.set.is_subset(&other), self.set.is_superset(&other), self.set.is_disjoint(&other)] }
    #[coordinated] pub fn set_algebra(&mut self, other: BTreeSet<u8>) -> [Vec<u8>; 4] {
        [self.set.intersection(&other).copied().collect(), self.set.difference(&other).copied().collect(), self.set.union(&other).copied().collect(), self.set.symmetric_difference(&other).copied().collect()]
    }
    #[coordinated] pub fn set_pops(&mut self) -> [Option<u8>; 2] { let popped = [self.set.pop_first(), self.set.pop_last()]; assert!(self.set.is_empty()); popped }
    #[coordinated] pub fn set_split(&mut self, k: u8, mut other: BTreeSet<u8>) -> (usize, BTreeSet<u8>) { self.set.append(&mut other); (self.set.range(..=k).count(), self.set.split_off(&k)) }
    #[coordinated] pub fn distinct(&mut self) -> usize { self.map.values().collect::<BTreeSet<_>>().len() }
    #[coordinated] pub fn none_repeats(&mut self) -> bool { self.map.values().all(|v| self.set.insert(*v)) }
    #[coordinated] pub fn few(&mut self, k: u8) -> [bool; 4] { let count = self.map.values().filter(|v| **v <= k).count(); [count == 0, count == 1, count > 0, count <= 1] }
    #[coordinated] pub fn hashed_reads(&mut self, k: u8) -> (bool, Option<u8>, u32) { (self.hashed.values().any(|v| *v == k), self.hashed.values().copied().max(), self.bag.iter().map(|n| u32::from(*n)).sum()) }
    #[coordinated] pub fn hashed_changes(&mut self, k: u8) { *self.hashed.entry(k).or_insert(1) /= 2; self.hashed.retain(|_, v| *v != k); self.bag.extend(self.hashed.keys()); }
    #[coordinated] pub fn hashed_drains(&mut self) { self.map.extend(self.hashed.drain()); self.set.extend(self.bag.drain()); }
    #[coordinated] pub fn loop_adds(&mut self, items: Vec<(u8, u8)>) { for (k, n) in items { *self.map.entry(k).or_default() += n; } }
    #[coordinated] pub fn loop_takes(&mut self, items: Vec<(u8, u8)>) -> Result<(), u8> { for (k, n) in items { *self.map.get_mut(&k).ok_or(k)? -= n; } Ok(()) }
    #[coordinated] pub fn loop_overwrites(&mut self, items: Vec<(u8, u8)>) { for (k, n) in items { if n == 0 { continue; } self.map.insert(k, n); self.set.remove(&n); } }
    #[coordinated] pub fn loop_searches(&mut self, least: u8) -> Option<u8> { for (k, v) in &mut self.map { if *v >= least { return Some(*k); } *v = least; } None }
    #[coordinated] pub fn loop_breaks(&mut self, mut budget: u8) -> u8 { for v in self.map.values_mut() { if *v > budget { break; } budget -= *v; *v = 0; } budget }
    #[coordinated] pub fn loop_best(&mut self) -> (u8, u8) { let (mut most, mut least) = (0, 200); for v in self.map.values() { if *v > most { most = *v; } least = least.min(*v); } (most, least) }
    #[coordinated] pub fn loop_running(&mut self) { let mut total = 0; for v in self.map.values_mut() { total += *v; *v = total; } }
    #[coordinated] pub fn loop_nested(&mut self) -> u8 { let mut pairs = 0; 'outer: for a in &self.set { for b in self.map.keys() { if a == b { continue 'outer; } pairs += 1; } } pairs }
    #[coordinated] pub fn loop_first_seen(&mut self, items: Vec<u8>) -> Vec<u8> { let mut new = Vec::new(); for item in items { if self.set.insert(item) { new.push(item); } } new }
}
