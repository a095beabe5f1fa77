//! What a call did to the state, collection by collection. It errs towards "everything".

use std::any::Any;
use std::collections::BTreeMap;

/// Where a value lies: in the root or in a lent element, and how far into that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Spot {
    pub loan: Option<usize>,
    pub offset: usize,
}

/// One thing that a call did to a collection.
pub enum Touch {
    /// It may have added, changed or removed the entry under this key. An index is a `usize`.
    Key(Box<dyn Any + Send>),
    /// The front of a queue moved on by this many places.
    Shift(isize),
}

#[derive(Default)]
struct Changes {
    /// How many bytes from here on may have changed in any way.
    replaced: usize,
    /// Whether the collection here gained or lost an entry.
    is_restructured: bool,
    touches: Vec<Touch>,
}

#[derive(Default)]
pub struct Touches(BTreeMap<Spot, Changes>);

impl Touches {
    #[inline]
    pub fn clear(&mut self) {
        if !self.0.is_empty() {
            self.0.clear();
        }
    }

    pub fn add(&mut self, collection: Spot, touch: Touch) {
        self.0.entry(collection).or_default().touches.push(touch);
    }

    pub fn note_replaced(&mut self, value: Spot, size: usize) {
        let replaced = &mut self.0.entry(value).or_default().replaced;
        *replaced = size.max(*replaced);
    }

    pub fn note_restructured(&mut self, collection: Spot) {
        self.0.entry(collection).or_default().is_restructured = true;
    }

    fn is_replaced(&self, at: Spot) -> bool {
        let mut around = self.0.range(Spot { offset: 0, ..at }..=at);
        around.any(|(start, changes)| at.offset < start.offset + changes.replaced)
    }

    /// Whether each element of this collection is the one from before the call, and was lent out
    /// under one loan at most.
    pub fn keeps_its_elements(&self, collection: Spot) -> bool {
        !self.is_replaced(collection)
            && self.0.get(&collection).is_none_or(|changes| !changes.is_restructured)
    }

    /// All that was done to a collection, in order, unless it was replaced.
    pub fn of(&self, collection: Spot) -> Option<&[Touch]> {
        let touches = self.0.get(&collection).map_or(&[][..], |changes| &changes.touches);
        (!self.is_replaced(collection)).then_some(touches)
    }
}
