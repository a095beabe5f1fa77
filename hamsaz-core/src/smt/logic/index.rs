//! A hash table of terms that is quick without optimisation.
//!
//! Cargo builds macros unoptimised by default. std's table then makes dozens of calls for each
//! look-up, and the analysis does little else.

use super::term::Term;

const FIRST_SLOTS: usize = 16;

/// 2^64 divided by the golden ratio. It spreads keys that count up.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// Terms under 64-bit keys. One key may have several.
#[derive(Default)]
pub struct TermIndex {
    /// None or a power of two, and at most half full.
    slots: Box<[Option<(u64, Term)>]>,
    count: usize,
}

/// Folds one more number into a key.
pub fn mix(key: u64, number: u64) -> u64 {
    (key.rotate_left(26) ^ number).wrapping_mul(SPREAD)
}

impl TermIndex {
    fn first_slot(&self, key: u64) -> usize {
        (key.wrapping_mul(SPREAD) >> 32) as usize & (self.slots.len() - 1)
    }

    /// A term under this key that passes the test.
    pub fn find(&self, key: u64, is_wanted: impl Fn(Term) -> bool) -> Option<Term> {
        if self.count == 0 {
            return None;
        }
        let mut slot = self.first_slot(key);
        while let Some((its_key, term)) = self.slots[slot] {
            if its_key == key && is_wanted(term) {
                return Some(term);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        None
    }

    pub fn get(&self, key: u64) -> Option<Term> {
        self.find(key, |_| true)
    }

    pub fn insert(&mut self, key: u64, term: Term) {
        if self.count * 2 >= self.slots.len() {
            self.grow();
        }
        let mut slot = self.first_slot(key);
        while self.slots[slot].is_some() {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.slots[slot] = Some((key, term));
        self.count += 1;
    }

    fn grow(&mut self) {
        let slots = [None].repeat(FIRST_SLOTS.max(self.slots.len() * 4)).into_boxed_slice();
        let old = std::mem::replace(self, Self { slots, count: 0 });
        for &slot in &old.slots {
            if let Some((key, term)) = slot {
                self.insert(key, term);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_that_share_a_key_are_all_found_after_growth() {
        let terms = Term::fresh_variables(500);
        let mut index = TermIndex::default();
        (0..).zip(&terms).for_each(|(number, &term)| index.insert(number / 3, term));
        for (number, &term) in (0..).zip(&terms) {
            assert_eq!(index.find(number / 3, |it| it == term), Some(term));
            assert_eq!(index.find(number / 3 + 1, |it| it == term), None);
        }
    }
}
