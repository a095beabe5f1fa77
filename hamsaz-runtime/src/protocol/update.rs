//! How the live state changed in a round, for the copy that readers see and for watchers.

use super::Halt;
use super::ids::ObjectId;
use super::objects::States;
use super::record::{KeptCall, Record};

#[derive(Default)]
pub struct Update {
    /// The state that it started over from, if a snapshot was installed.
    pub reset: Option<States>,
    pub applied: Vec<Applied>,
}

impl Update {
    pub fn is_empty(&self) -> bool {
        self.reset.is_none() && self.applied.is_empty()
    }

    /// Whether the state did anything but take more calls.
    pub fn starts_over(&self) -> bool {
        self.reset.is_some() || self.applied.iter().any(|it| matches!(it, Applied::Undone(..)))
    }

    pub fn add_local_calls(&mut self, record: &Record) {
        if record.local_call_count() > 0 {
            self.applied.push(Applied::LocalCalls(record.clone()));
        }
    }
}

#[derive(Clone)]
pub enum Applied {
    /// All those of one record. Keeping each by itself would cost more than applying it.
    LocalCalls(Record),
    Call(KeptCall),
    /// A call that may be undone.
    Tentative(KeptCall),
    /// The last so many of those were.
    Undone(ObjectId, usize),
    /// Only the last so many still may be.
    Undoable(ObjectId, usize),
}

impl Applied {
    pub fn count(&self) -> usize {
        match self {
            Self::LocalCalls(record) => record.local_call_count(),
            Self::Call(_) | Self::Tentative(_) | Self::Undone(..) | Self::Undoable(..) => 1,
        }
    }

    pub fn repeat_on(&self, states: &mut States) -> Result<(), Halt> {
        match self {
            Self::LocalCalls(record) => states.apply_local_calls(record),
            Self::Call(call) => states.apply_to(call.object, call.method, &call.arguments),
            Self::Tentative(call) => {
                let outcome =
                    states.0[call.object.index()].attempt_undoably(call.method, &call.arguments);
                outcome
                    .map(drop)
                    .map_err(|why| Halt::Diverged(format!("a call fails on a copy: {why}")))
            }
            Self::Undone(object, count) => {
                let is_undone = states.0[object.index()].undo(*count);
                is_undone.then_some(()).ok_or_else(|| Halt::Diverged("a copy cannot undo".into()))
            }
            Self::Undoable(object, count) => {
                states.0[object.index()].keep_undoable(*count);
                Ok(())
            }
        }
    }

    pub fn add_to(&self, calls: &mut Vec<KeptCall>) {
        match self {
            Self::LocalCalls(record) => {
                calls.extend(record.local_calls().map(|call| record.keep(call, false)));
            }
            Self::Call(call) | Self::Tentative(call) => calls.push(call.clone()),
            Self::Undone(..) | Self::Undoable(..) => {}
        }
    }
}
