//! Flags.

use crate::clock::Time;
use hamsaz::{OpCrdt, PoLog, PureCrdt, Tagged, laws, replicated};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FlagOp {
    Enable,
    Disable,
    Clear,
}

#[replicated]
pub struct PureEnableWinsFlag;

#[replicated]
impl PureEnableWinsFlag {
    pub fn is_on(log: &PoLog<Self>) -> bool {
        !log.is_empty()
    }
}

#[laws(pure)]
impl PureCrdt for PureEnableWinsFlag {
    type Op = FlagOp;

    fn self_redundant(new: &Tagged<FlagOp>) -> bool {
        new.op != FlagOp::Enable
    }

    fn redundant_by(old: &Tagged<FlagOp>, new: &Tagged<FlagOp>) -> bool {
        old.at.before(&new.at)
    }
}

#[replicated]
pub struct PureDisableWinsFlag;

#[replicated]
impl PureDisableWinsFlag {
    pub fn is_on(log: &PoLog<Self>) -> bool {
        !log.is_empty() && log.iter().all(|entry| entry.op == FlagOp::Enable)
    }
}

#[laws(pure)]
impl PureCrdt for PureDisableWinsFlag {
    type Op = FlagOp;

    fn self_redundant(new: &Tagged<FlagOp>) -> bool {
        new.op == FlagOp::Clear
    }

    fn redundant_by(old: &Tagged<FlagOp>, new: &Tagged<FlagOp>) -> bool {
        old.at.before(&new.at)
    }
}

/// A message of AntidoteDB's flags: it removes the tokens that its origin saw, and may add one.
#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Tokens {
    pub op: FlagOp,
    pub seen: BTreeSet<Time>,
    pub new: Time,
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EnableWinsFlag {
    pub clock: Time,
    pub enables: BTreeSet<Time>,
}

#[replicated]
impl EnableWinsFlag {
    pub fn is_on(&self) -> bool {
        !self.enables.is_empty()
    }
}

#[laws(op)]
impl OpCrdt for EnableWinsFlag {
    type Op = FlagOp;
    type Msg = Tokens;

    fn prepare(&self, op: &FlagOp) -> Tokens {
        Tokens { op: *op, seen: self.enables.clone(), new: self.clock.next() }
    }

    fn effect(&mut self, message: &Tokens) {
        self.clock.observe(message.new);
        self.enables = &self.enables - &message.seen;
        if message.op == FlagOp::Enable {
            self.enables.insert(message.new);
        }
    }

    fn equals(&self, other: &Self) -> bool {
        self.enables == other.enables
    }

    fn compatible(&self, other: &Self) -> bool {
        let is_ahead = |a: &Self, b: &Self| a.enables.iter().any(|&token| b.clock.is_behind(token));
        self.clock.replica != other.clock.replica
            && !is_ahead(self, other)
            && !is_ahead(other, self)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DisableWinsFlag {
    pub clock: Time,
    pub enables: BTreeSet<Time>,
    pub disables: BTreeSet<Time>,
}

#[replicated]
impl DisableWinsFlag {
    pub fn is_on(&self) -> bool {
        !self.enables.is_empty() && self.disables.is_empty()
    }

    fn tokens(&self) -> BTreeSet<Time> {
        &self.enables | &self.disables
    }
}

#[laws(op)]
impl OpCrdt for DisableWinsFlag {
    type Op = FlagOp;
    type Msg = Tokens;

    fn prepare(&self, op: &FlagOp) -> Tokens {
        Tokens { op: *op, seen: self.tokens(), new: self.clock.next() }
    }

    fn effect(&mut self, message: &Tokens) {
        self.clock.observe(message.new);
        self.enables = &self.enables - &message.seen;
        self.disables = &self.disables - &message.seen;
        match message.op {
            FlagOp::Enable => self.enables.insert(message.new),
            FlagOp::Disable => self.disables.insert(message.new),
            FlagOp::Clear => false,
        };
    }

    fn equals(&self, other: &Self) -> bool {
        self.enables == other.enables && self.disables == other.disables
    }

    fn compatible(&self, other: &Self) -> bool {
        let is_ahead =
            |a: &Self, b: &Self| a.tokens().iter().any(|&token| b.clock.is_behind(token));
        self.clock.replica != other.clock.replica
            && !is_ahead(self, other)
            && !is_ahead(other, self)
    }
}
