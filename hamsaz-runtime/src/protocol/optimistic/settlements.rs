//! What became of one origin's settled calls, for their callers and for calls that require them.

use crate::format::client::Settlement;
use crate::format::encoding;
use crate::format::snapshot::{StoredRecent, Verdict};
use crate::object::Rejection;
use crate::object::codec::Encoded;
use serde::Serialize;
use std::collections::BTreeMap;

/// How much is remembered of one origin's drops, and again of its values.
const BYTES_LIMIT: u64 = 8 << 20;
const ENTRY_OVERHEAD_BYTES: u64 = 64;

/// The encoding of `()`. Calls that are kept with this value take no room.
const USUAL_VALUE: [u8; 1] = [0];

#[derive(Clone, Debug, Default)]
pub struct Settlements {
    drops: Recent<Rejection>,
    values: Recent<Vec<u8>>,
}

#[derive(Clone, Debug)]
struct Recent<V> {
    by_number: BTreeMap<u64, V>,
    bytes: u64,
    /// Entries up to here may have been thrown away.
    forgotten_through: u64,
}

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Self { by_number: BTreeMap::new(), bytes: 0, forgotten_through: 0 }
    }
}

fn weight(value: &impl Serialize) -> u64 {
    encoding::encode(value).len() as u64 + ENTRY_OVERHEAD_BYTES
}

impl<V: Serialize> Recent<V> {
    fn into_stored(self) -> StoredRecent<V> {
        let Self { by_number, bytes, forgotten_through } = self;
        StoredRecent { by_number, bytes, forgotten_through }
    }

    fn from_stored(StoredRecent { by_number, bytes, forgotten_through }: StoredRecent<V>) -> Self {
        Self { by_number, bytes, forgotten_through }
    }
    fn add(&mut self, number: u64, value: V) {
        self.bytes = self.bytes.saturating_add(weight(&value));
        self.by_number.insert(number, value);
    }

    fn trim(&mut self, mut may_forget: impl FnMut(u64) -> bool) {
        while self.bytes > BYTES_LIMIT
            && let Some(oldest) = self.by_number.first_entry().filter(|it| may_forget(*it.key()))
        {
            self.forgotten_through = self.forgotten_through.max(*oldest.key());
            self.bytes = self.bytes.saturating_sub(weight(&oldest.remove()));
        }
    }
}

impl Settlements {
    pub fn to_stored(&self) -> (StoredRecent<Rejection>, StoredRecent<Vec<u8>>) {
        (self.drops.clone().into_stored(), self.values.clone().into_stored())
    }

    pub fn from_stored(drops: StoredRecent<Rejection>, values: StoredRecent<Vec<u8>>) -> Self {
        Self { drops: Recent::from_stored(drops), values: Recent::from_stored(values) }
    }
    pub fn add(&mut self, number: u64, verdict: &Verdict) {
        match verdict {
            Ok(value) if **value == USUAL_VALUE => {}
            Ok(value) => self.values.add(number, value.to_vec()),
            Err(why) => self.drops.add(number, why.clone()),
        }
    }

    /// Forgets the oldest past the limit, but no drop that a call could still require.
    pub fn trim(&mut self, is_unneeded: impl FnMut(u64) -> bool) {
        self.values.trim(|_| true);
        self.drops.trim(is_unneeded);
    }

    pub fn is_over_limit(&self) -> bool {
        self.drops.bytes.max(self.values.bytes) > BYTES_LIMIT
    }

    /// Whether a call may have been dropped, and that forgotten.
    pub fn is_forgotten(&self, number: u64) -> bool {
        number <= self.drops.forgotten_through
    }

    pub fn is_dropped(&self, number: u64) -> bool {
        self.drops.by_number.contains_key(&number)
    }

    /// The settlement of a call that is settled.
    pub fn of(&self, number: u64) -> Settlement {
        match (self.drops.by_number.get(&number), self.values.by_number.get(&number)) {
            (Some(why), _) => Settlement::Settled(Err(why.clone())),
            (_, Some(value)) => Settlement::Settled(Ok(Encoded::from_slice(value))),
            _ if number <= self.drops.forgotten_through => Settlement::Forgotten,
            _ if number <= self.values.forgotten_through => Settlement::KeptLongAgo,
            _ => Settlement::Settled(Ok(Encoded::from_slice(&USUAL_VALUE))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drop_outlives_the_values_around_it_and_is_never_taken_for_a_success() {
        let mut settlements = Settlements::default();
        settlements.add(1, &Err(Rejection::Required));
        (2..20).for_each(|number| settlements.add(number, &Ok(Encoded::from_elem(7, 1 << 20))));
        settlements.trim(|_| true);
        assert_eq!(
            [settlements.of(1), settlements.of(2)],
            [Settlement::Settled(Err(Rejection::Required)), Settlement::KeptLongAgo]
        );

        (20..40)
            .for_each(|number| settlements.add(number, &Err(Rejection::Method(vec![7; 1 << 20]))));
        settlements.trim(|_| false);
        assert!(settlements.is_dropped(1));
        settlements.trim(|_| true);
        assert_eq!(settlements.of(1), Settlement::Forgotten);
        assert!(settlements.is_dropped(39));
    }
}
