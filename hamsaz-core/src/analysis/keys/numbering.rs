//! Gives each computed key of an update its position.

use super::layout::layout;
use super::names::named;
use super::terms::Operands;
use super::{Alternatives, Equality, Found};
use crate::ir::{Object, Program, Type};
use crate::plan::computed::{COMPUTED_KEYS_LIMIT, ComputedKey, FIRST_COMPUTED, Form, Layout, Step};
use crate::plan::{ArgumentPair, Conflict, Key, MethodId, NamedKey};
use std::collections::BTreeMap;
use std::mem;

#[derive(Clone)]
pub struct Numbering<'p> {
    program: &'p Program,
    object: &'p Object,
    /// By update.
    pub keys: Vec<Vec<NamedKey>>,
}

impl<'p> Numbering<'p> {
    pub fn new(program: &'p Program, object: &'p Object) -> Self {
        Self { program, object, keys: vec![Vec::new(); object.updates.len()] }
    }

    /// `None` if the update has too many.
    pub fn position(&mut self, update: usize, key: &ComputedKey) -> Option<u8> {
        if let [Step::Read(part)] = &key.steps[..]
            && part.path.is_empty()
            && key.form != Form::Presence
        {
            return Some(part.argument);
        }
        let known = &mut self.keys[update];
        let index = known.iter().position(|it| it.key == *key).unwrap_or(known.len());
        if index == COMPUTED_KEYS_LIMIT {
            return None;
        }
        if index == known.len() {
            known.push(named(self.program, &self.object.updates[update], key.clone()));
        }
        Some(FIRST_COMPUTED + index as u8)
    }

    pub(super) fn pair(&mut self, updates: [usize; 2], keys: &Equality) -> Option<ArgumentPair> {
        Some(ArgumentPair {
            left: self.position(updates[0], &keys[0])?,
            right: self.position(updates[1], &keys[1])?,
        })
    }

    pub(super) fn key(&mut self, updates: [usize; 2], found: &Alternatives) -> Option<Key> {
        let mut pairs = |all: &Vec<Equality>| all.iter().map(|it| self.pair(updates, it)).collect();
        Some(Key::new(found.iter().map(&mut pairs).collect::<Option<Vec<_>>>()?))
    }

    pub fn operands(&self, updates: [usize; 2]) -> Operands<'_> {
        Operands { object: self.object, computed: updates.map(|update| &self.keys[update][..]) }
    }

    /// Takes over the computed keys that a key has brought along, and renumbers it.
    pub fn adopt(&mut self, pair: [MethodId; 2], (key, computed): Found) -> Key {
        let updates = pair.map(MethodId::index);
        let mut moved = |side: usize, position: u8| match position.checked_sub(FIRST_COMPUTED) {
            Some(index) => self.position(updates[side], &computed[side][usize::from(index)].key),
            None => Some(position),
        };
        // An equality for which there is no position is left out, which only widens the key.
        let mut pair = |it: &ArgumentPair| {
            Some(ArgumentPair { left: moved(0, it.left)?, right: moved(1, it.right)? })
        };
        let alternatives = key.alternatives().iter();
        Key::new(alternatives.map(|pairs| pairs.iter().filter_map(&mut pair).collect()))
    }

    /// The layout of each argument that an update's keys read.
    pub fn layouts(&self, update: usize) -> Vec<Layout> {
        let keys = &self.keys[update];
        let is_read =
            |at: u8| keys.iter().flat_map(|it| it.key.parts()).any(|it| it.argument == at);
        let layout_of = |(at, (_, of)): (u8, &(String, Type))| {
            layout(self.program, self.object, of).filter(|_| is_read(at)).unwrap_or_default()
        };
        let parameters = (0..).zip(&self.object.updates[update].parameters);
        parameters.filter(|_| !keys.is_empty()).map(layout_of).collect()
    }
}

/// All the conflicts of an object, whose keys share one numbering.
#[derive(Clone)]
pub struct Keyed<'p> {
    pub conflicts: Vec<Conflict>,
    pub numbering: Numbering<'p>,
    /// For each update with an escrow, the positions that say which stock it spends.
    pub escrow_keys: BTreeMap<usize, Vec<u8>>,
}

impl<'p> Keyed<'p> {
    pub fn new(program: &'p Program, object: &'p Object, mut conflicts: Vec<Conflict>) -> Self {
        let mut numbering = Numbering::new(program, object);
        for conflict in &mut conflicts {
            let found = (conflict.key.clone(), mem::take(&mut conflict.computed));
            conflict.key = numbering.adopt([conflict.left, conflict.right], found);
        }
        Self { conflicts, numbering, escrow_keys: BTreeMap::new() }
    }
}
