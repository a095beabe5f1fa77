//! How the live state changed in a round, for the copy that readers see and for watchers.

use super::Halt;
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
}

impl Applied {
    pub fn count(&self) -> usize {
        match self {
            Self::LocalCalls(record) => record.local_call_count(),
            Self::Call(_) => 1,
        }
    }

    pub fn repeat_on(&self, states: &mut States) -> Result<(), Halt> {
        match self {
            Self::LocalCalls(record) => states.apply_local_calls(record),
            Self::Call(call) => states.apply_to(call.object, call.method, &call.arguments),
        }
    }

    pub fn add_to(&self, calls: &mut Vec<KeptCall>) {
        match self {
            Self::LocalCalls(record) => {
                calls.extend(record.local_calls().map(|call| record.keep(call, false)));
            }
            Self::Call(call) => calls.push(call.clone()),
        }
    }
}
