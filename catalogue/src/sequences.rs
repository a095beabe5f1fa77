//! Continuous sequences, whose elements lie at positions of a dense order `P`.

use crate::clock::Time;
use crate::op_sets::{SetOp, UniqueSet};
use crate::state_sets::StateTwoPhaseSet;
use hamsaz::{OpCrdt, StateCrdt, laws, replicated};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Element<P, V> {
    pub position: P,
    pub time: Time,
    pub value: V,
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum SequenceOp<P, V> {
    Insert { after: Element<P, V>, position: P, value: V, before: Element<P, V> },
    Remove(Element<P, V>),
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpSequence<P, V> {
    pub clock: Time,
    pub elements: UniqueSet<Element<P, V>>,
}

#[laws(op)]
impl<P: Ord + Clone, V: Ord + Clone> OpCrdt for OpSequence<P, V> {
    type Op = SequenceOp<P, V>;
    type Msg = SetOp<Element<P, V>>;

    fn prepare(&self, op: &Self::Op) -> Self::Msg {
        match op.clone() {
            SequenceOp::Insert { position, value, .. } => {
                SetOp::Add(Element { position, time: self.clock.next(), value })
            }
            SequenceOp::Remove(element) => SetOp::Remove(element),
        }
    }

    fn effect(&mut self, message: &Self::Msg) {
        self.clock.observe(message.value().time);
        self.elements.effect(message);
    }

    fn equals(&self, other: &Self) -> bool {
        self.elements == other.elements
    }

    fn enabled(&self, op: &Self::Op) -> bool {
        let has = |element: &Element<P, V>| self.elements.0.contains(element);
        match op {
            SequenceOp::Insert { after, position, before, .. } => {
                has(after)
                    && has(before)
                    && after.position < *position
                    && *position < before.position
            }
            SequenceOp::Remove(element) => has(element),
        }
    }

    fn compatible(&self, other: &Self) -> bool {
        self.clock.replica != other.clock.replica
    }

    fn can_concur(a: &Self::Msg, b: &Self::Msg) -> bool {
        UniqueSet::can_concur(a, b)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateSequence<P, V>(pub StateTwoPhaseSet<(P, V)>);

#[replicated(nested)]
impl<P: Ord + Clone, V: Ord + Clone> StateSequence<P, V> {
    #[guard(self.0.contains(after) && self.0.contains(before))]
    #[guard(after.0 < position && position < before.0)]
    pub fn insert(&mut self, after: &(P, V), position: P, value: V, before: &(P, V)) {
        self.0.add((position, value));
    }
}

#[laws(state)]
impl<P: Ord + Clone, V: Ord + Clone> StateCrdt for StateSequence<P, V> {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0.merge(&other.0))
    }

    fn compare(&self, other: &Self) -> bool {
        self.0.compare(&other.0)
    }
}
