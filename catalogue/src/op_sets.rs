//! Operation-based sets.

use hamsaz::{Int, OpCrdt, PoLog, PureCrdt, Tagged, laws, replicated};
use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;

#[replicated]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SetOp<T> {
    Add(T),
    Remove(T),
}

#[replicated]
impl<T> SetOp<T> {
    pub fn value(&self) -> &T {
        let (Self::Add(value) | Self::Remove(value)) = self;
        value
    }

    pub fn is_add(&self) -> bool {
        matches!(self, Self::Add(_))
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpTwoPhaseSet<T> {
    pub added: BTreeSet<T>,
    pub removed: BTreeSet<T>,
}

#[replicated]
impl<T: Ord> OpTwoPhaseSet<T> {
    pub fn contains(&self, value: &T) -> bool {
        self.added.contains(value) && !self.removed.contains(value)
    }
}

#[laws(op)]
impl<T: Ord + Clone> OpCrdt for OpTwoPhaseSet<T> {
    type Op = SetOp<T>;
    type Msg = SetOp<T>;

    fn prepare(&self, op: &SetOp<T>) -> SetOp<T> {
        op.clone()
    }

    fn effect(&mut self, op: &SetOp<T>) {
        let set = if op.is_add() { &mut self.added } else { &mut self.removed };
        set.insert(op.value().clone());
    }

    fn enabled(&self, op: &SetOp<T>) -> bool {
        op.is_add() || self.contains(op.value())
    }
}

/// A plain set, for elements that are each added once.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UniqueSet<T>(pub BTreeSet<T>);

#[laws(op)]
impl<T: Ord + Clone> OpCrdt for UniqueSet<T> {
    type Op = SetOp<T>;
    type Msg = SetOp<T>;

    fn prepare(&self, op: &SetOp<T>) -> SetOp<T> {
        op.clone()
    }

    fn effect(&mut self, op: &SetOp<T>) {
        match op {
            SetOp::Add(value) => self.0.insert(value.clone()),
            SetOp::Remove(value) => self.0.remove(value),
        };
    }

    fn enabled(&self, op: &SetOp<T>) -> bool {
        op.is_add() != self.0.contains(op.value())
    }

    fn can_concur(a: &SetOp<T>, b: &SetOp<T>) -> bool {
        a.value() != b.value() || !(a.is_add() || b.is_add())
    }
}

/// Whether a new operation of a pure set drops an old one. `None` clears the set.
#[replicated]
fn supersedes<T: PartialEq>(
    new: &Tagged<Option<SetOp<T>>>,
    old: &Tagged<Option<SetOp<T>>>,
) -> bool {
    let is_about_it =
        |new: &SetOp<T>| old.op.as_ref().is_some_and(|old| old.value() == new.value());
    old.at.before(&new.at) && new.op.as_ref().is_none_or(is_about_it)
}

#[replicated]
pub struct AddWinsSet<T>(PhantomData<T>);

#[replicated]
impl<T: Ord + Clone> AddWinsSet<T> {
    pub fn contains(log: &PoLog<Self>, value: &T) -> bool {
        log.iter().any(|entry| entry.op == Some(SetOp::Add(value.clone())))
    }
}

#[laws(pure)]
impl<T: Ord + Clone> PureCrdt for AddWinsSet<T> {
    type Op = Option<SetOp<T>>;

    fn self_redundant(new: &Tagged<Self::Op>) -> bool {
        !matches!(new.op, Some(SetOp::Add(_)))
    }

    fn redundant_by(old: &Tagged<Self::Op>, new: &Tagged<Self::Op>) -> bool {
        supersedes(new, old)
    }
}

#[replicated]
pub struct RemoveWinsSet<T>(PhantomData<T>);

#[replicated]
impl<T: Ord + Clone> RemoveWinsSet<T> {
    pub fn contains(log: &PoLog<Self>, value: &T) -> bool {
        let has = |op: SetOp<T>| log.iter().any(|entry| entry.op.as_ref() == Some(&op));
        has(SetOp::Add(value.clone())) && !has(SetOp::Remove(value.clone()))
    }
}

#[laws(pure)]
impl<T: Ord + Clone> PureCrdt for RemoveWinsSet<T> {
    type Op = Option<SetOp<T>>;

    fn self_redundant(new: &Tagged<Self::Op>) -> bool {
        new.op.is_none()
    }

    fn redundant_by(old: &Tagged<Self::Op>, new: &Tagged<Self::Op>) -> bool {
        supersedes(new, old)
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum TagMessage<T, Tag> {
    Add(T, Tag),
    Remove(T, BTreeSet<Tag>),
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpOrSet<T, Tag>(pub BTreeSet<(T, Tag)>);

#[laws(op)]
impl<T: Ord + Clone, Tag: Ord + Clone> OpCrdt for OpOrSet<T, Tag> {
    /// With a fresh tag, which only an add uses.
    type Op = (SetOp<T>, Tag);
    type Msg = TagMessage<T, Tag>;

    fn prepare(&self, (op, tag): &Self::Op) -> Self::Msg {
        let seen =
            self.0.iter().filter(|(value, _)| value == op.value()).map(|(_, tag)| tag.clone());
        match op {
            SetOp::Add(value) => Self::Msg::Add(value.clone(), tag.clone()),
            SetOp::Remove(value) => Self::Msg::Remove(value.clone(), seen.collect()),
        }
    }

    fn effect(&mut self, message: &Self::Msg) {
        match message {
            TagMessage::Add(value, tag) => {
                self.0.insert((value.clone(), tag.clone()));
            }
            TagMessage::Remove(value, seen) => {
                self.0.retain(|(own, tag)| own != value || !seen.contains(tag))
            }
        }
    }

    fn can_concur(a: &Self::Msg, b: &Self::Msg) -> bool {
        use TagMessage::{Add, Remove};
        !matches!((a, b), (Add(_, tag), Remove(_, seen)) | (Remove(_, seen), Add(_, tag)) if seen.contains(tag))
    }
}

/// The set of Molli, Weiss and Skaf. An element is a member while its count is positive.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MwsSet<T>(pub BTreeMap<T, Int>);

#[replicated]
impl<T: Ord> MwsSet<T> {
    pub fn count(&self, value: &T) -> Int {
        self.0.get(value).copied().unwrap_or_default()
    }
}

#[laws(op)]
impl<T: Ord + Clone> OpCrdt for MwsSet<T> {
    type Op = SetOp<T>;
    /// With what it adds to the count.
    type Msg = (T, Int);

    fn prepare(&self, op: &SetOp<T>) -> (T, Int) {
        let up = Int::ONE - self.count(op.value()).min(Int::ZERO);
        (op.value().clone(), if op.is_add() { up } else { -Int::ONE })
    }

    fn effect(&mut self, (value, change): &(T, Int)) {
        *self.0.entry(value.clone()).or_default() += *change;
    }

    fn enabled(&self, op: &SetOp<T>) -> bool {
        op.is_add() || self.count(op.value()) > 0
    }
}

/// The other way to complete its printed specification: a remove stores the origin's count less 1.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoringMwsSet<T>(pub MwsSet<T>);

#[laws(op, refuted(commute))]
impl<T: Ord + Clone> OpCrdt for StoringMwsSet<T> {
    type Op = SetOp<T>;
    type Msg = (SetOp<T>, Int);

    fn prepare(&self, op: &SetOp<T>) -> Self::Msg {
        let number = if op.is_add() { self.0.prepare(op).1 } else { self.0.count(op.value()) - 1 };
        (op.clone(), number)
    }

    fn effect(&mut self, (op, number): &Self::Msg) {
        let count = self.0.0.entry(op.value().clone()).or_default();
        *count = if op.is_add() { *count + *number } else { *number };
    }

    fn enabled(&self, op: &SetOp<T>) -> bool {
        self.0.enabled(op)
    }
}
