//! How the live state changed in a round, for the copies that readers see and for watchers.

use super::Halt;
use super::machines::{apply_run, in_runs};
use crate::format::client::Applied;
use crate::format::ids::ObjectId;
use crate::format::log::{OwnedCall, Record};
use crate::object::Machine;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct StateDelta {
    /// The objects that are new, or that calls alone do not lead to: a copy must be made anew.
    pub renewed: BTreeSet<ObjectId>,
    /// For some of those, a duplicate from which the object's `applied` steps lead to its live state.
    pub bases: BTreeMap<ObjectId, Box<dyn Machine>>,
    /// Whether that is because a snapshot was installed.
    pub is_from_snapshot: bool,
    pub applied: BTreeMap<ObjectId, Vec<Applied>>,
    /// These get no more steps, even if `applied` has some.
    pub deleted: BTreeSet<ObjectId>,
}

impl StateDelta {
    pub fn is_empty(&self) -> bool {
        self.renewed.is_empty() && self.applied.is_empty() && self.deleted.is_empty()
    }

    /// Whether the object did anything but take more calls.
    pub fn starts_over(&self, object: ObjectId) -> bool {
        self.renewed.contains(&object) || self.applied.get(&object).is_some_and(|it| undoes(it))
    }

    pub fn add(&mut self, object: ObjectId, step: Applied) {
        self.applied.entry(object).or_default().push(step);
    }

    pub fn add_call(&mut self, call: OwnedCall) {
        self.add(call.object, Applied::Call(call));
    }

    pub fn add_local_calls(&mut self, record: &Record) {
        match record.sole_object() {
            Some(object) => self.add(object, Applied::LocalCalls(record.clone())),
            None => {
                record.local_calls().for_each(|call| self.add_call(record.owned_call(call, false)))
            }
        }
    }

    /// Notes that an object starts over, from `base` if there is one.
    pub fn renew(&mut self, object: ObjectId, base: Option<Box<dyn Machine>>) {
        self.renewed.insert(object);
        self.applied.remove(&object);
        self.bases.remove(&object);
        self.bases.extend(base.map(|base| (object, base)));
    }

    pub fn delete(&mut self, object: ObjectId) {
        self.renewed.remove(&object);
        self.deleted.insert(object);
    }

    /// Notes that every object starts over.
    pub fn renew_from_snapshot(&mut self, objects: impl Iterator<Item = ObjectId>) {
        self.applied.clear();
        self.renewed.extend(objects);
        self.is_from_snapshot = true;
    }
}

/// How many calls a machine can undo after these steps. `None` if they undo more than it can.
pub fn undoable_after(steps: &[Applied], before: usize) -> Option<usize> {
    steps.iter().try_fold(before, |undoable, step| match *step {
        Applied::Tentative(_) => Some(undoable + 1),
        Applied::Undone(count) => undoable.checked_sub(count),
        Applied::Undoable(count) => Some(undoable.min(count)),
        Applied::LocalCalls(_) | Applied::Call(_) => Some(undoable),
    })
}

fn undoes(steps: &[Applied]) -> bool {
    steps.iter().any(|step| matches!(step, Applied::Undone(_)))
}

impl Applied {
    pub fn count(&self) -> usize {
        match self {
            Self::LocalCalls(record) => record.local_call_count(),
            Self::Call(_) | Self::Tentative(_) | Self::Undone(_) | Self::Undoable(_) => 1,
        }
    }

    /// About how much memory it holds on to.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::LocalCalls(record) => record.weight(),
                Self::Call(call) | Self::Tentative(call) => call.arguments.len(),
                Self::Undone(_) | Self::Undoable(_) => 0,
            }
    }

    pub fn repeat_on(&self, machine: &mut dyn Machine) -> Result<(), Halt> {
        match self {
            Self::LocalCalls(record) => {
                record.check_supported()?;
                in_runs(record.local_calls(), |_, run| apply_run(machine, run))
            }
            Self::Call(call) => apply_run(machine, &[(call.method, &call.arguments)]),
            Self::Tentative(call) => (machine.attempt_undoably(call.method, &call.arguments))
                .map(drop)
                .map_err(|why| Halt::Diverged(format!("a call fails on a copy: {why}"))),
            Self::Undone(count) if machine.undo(*count) => Ok(()),
            Self::Undone(_) => Err(Halt::Diverged("a copy cannot undo".into())),
            Self::Undoable(count) => {
                machine.keep_undoable(*count);
                Ok(())
            }
        }
    }

    pub fn add_to(&self, calls: &mut Vec<OwnedCall>) {
        match self {
            Self::LocalCalls(record) => {
                calls.extend(record.local_calls().map(|call| record.owned_call(call, false)));
            }
            Self::Call(call) | Self::Tentative(call) => calls.push(call.clone()),
            Self::Undone(_) | Self::Undoable(_) => {}
        }
    }
}
