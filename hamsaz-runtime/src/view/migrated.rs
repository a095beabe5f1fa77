//! The copy of an object that readers of a newer version are shown before the switch.
//!
//! Migrating takes time that grows with the state. So the copy repeats the calls of updates whose code
//! is the same in both versions. It then shows what a switch before those calls would have led to.
//!
//! That need not be what a migration after them gives, as one that changes a unit shows. So an update
//! is repeated only once a call of it has changed the copy, and has led to the same state both ways.

use crate::format::client::Applied;
use crate::format::log::OwnedCall;
use crate::object::Machine;
use crate::protocol::machines::Digest;
use hamsaz_core::plan::{MethodId, Plan};
use std::collections::BTreeSet;
use std::sync::{Mutex, OnceLock, PoisonError};

/// A copy that has missed more is dropped.
const MISSED_BYTES_LIMIT: usize = 8 << 20;

#[derive(Default)]
pub struct MigratedView {
    /// Of the present moment, once a reader has looked.
    current: OnceLock<MigratedCopy>,
    earlier: Mutex<Option<EarlierCopy>>,
}

struct MigratedCopy {
    machine: Box<dyn Machine>,
    /// The updates of the new version that it may repeat unchecked.
    confirmed: BTreeSet<MethodId>,
    /// Whether repeating has once given another state than migrating.
    has_differed: bool,
}

/// A copy of an earlier moment, with the steps since.
pub struct EarlierCopy {
    copy: MigratedCopy,
    missed: Vec<Applied>,
    missed_bytes: usize,
}

/// What came of repeating some calls.
enum Repetition {
    Confirmed,
    /// Some were of updates that are not confirmed. These of them have changed the copy.
    ToBeChecked(BTreeSet<MethodId>),
    /// The copy is of no more use.
    Impossible,
}

impl MigratedView {
    /// Notes that the object has taken these steps. Gives a copy that has fallen too far behind.
    pub fn miss(&mut self, steps: &[Applied]) -> Option<EarlierCopy> {
        let slot = self.earlier.get_mut().unwrap_or_else(PoisonError::into_inner);
        if let Some(copy) = self.current.take() {
            *slot = Some(EarlierCopy { copy, missed: Vec::new(), missed_bytes: 0 });
        }
        let earlier = slot.as_mut()?;
        earlier.missed.extend_from_slice(steps);
        earlier.missed_bytes += steps.iter().map(Applied::weight).sum::<usize>();
        slot.take_if(|it| it.missed_bytes > MISSED_BYTES_LIMIT)
    }

    /// `old` is the plan of the version in force, and `migrate` migrates the present state.
    pub fn get(&self, old: &Plan, migrate: impl FnOnce() -> Box<dyn Machine>) -> &dyn Machine {
        let copy = self.current.get_or_init(|| {
            let earlier = self.earlier.lock().unwrap_or_else(PoisonError::into_inner).take();
            match earlier {
                Some(earlier) => earlier.catch_up(old, migrate),
                None => MigratedCopy {
                    machine: migrate(),
                    confirmed: BTreeSet::new(),
                    has_differed: false,
                },
            }
        });
        &*copy.machine
    }
}

impl EarlierCopy {
    fn catch_up(self, old: &Plan, migrate: impl FnOnce() -> Box<dyn Machine>) -> MigratedCopy {
        let Self { mut copy, missed, .. } = self;
        let repetition = copy.repeat(old, &missed);
        let to_be_checked = match repetition {
            Repetition::Confirmed => return copy,
            Repetition::ToBeChecked(updates) => Some((updates, hash_of(&*copy.machine))),
            Repetition::Impossible => None,
        };
        let MigratedCopy { machine, mut confirmed, mut has_differed } = copy;
        // Freeing it first saves the memory of one copy.
        drop(machine);
        let machine = migrate();
        match to_be_checked {
            Some((updates, repeated)) if repeated == hash_of(&*machine) => {
                confirmed.extend(updates)
            }
            Some(_) => has_differed = true,
            None => {}
        }
        MigratedCopy { machine, confirmed, has_differed }
    }
}

impl MigratedCopy {
    fn repeat(&mut self, old: &Plan, steps: &[Applied]) -> Repetition {
        if self.has_differed || steps.iter().any(|step| matches!(step, Applied::Undone(_))) {
            return Repetition::Impossible;
        }
        let mut calls = Vec::new();
        steps.iter().for_each(|step| step.add_to(&mut calls));
        let mut unconfirmed = BTreeSet::new();
        let mut effective = BTreeSet::new();
        for OwnedCall { method, arguments, .. } in calls {
            let Some(update) = unchanged_update(old, method, self.machine.baked_plan()) else {
                return Repetition::Impossible;
            };
            let is_on_trial = !self.confirmed.contains(&update) && unconfirmed.insert(update);
            let before = is_on_trial.then(|| hash_of(&*self.machine));
            if self.machine.apply(update, &arguments).is_err() {
                return Repetition::Impossible;
            }
            if before.is_some_and(|before| before != hash_of(&*self.machine)) {
                effective.insert(update);
            }
        }
        if unconfirmed.is_empty() {
            Repetition::Confirmed
        } else {
            Repetition::ToBeChecked(effective)
        }
    }
}

fn hash_of(machine: &dyn Machine) -> u64 {
    Digest::of(machine).hash
}

/// The update of the new version that has the signature and the code of one of the old.
fn unchanged_update(old: &Plan, update: MethodId, new: &Plan) -> Option<MethodId> {
    let before = old.report().methods.get(update.index())?;
    let mut methods = new.report().methods.iter();
    let position =
        methods.position(|it| it.signature == before.signature && it.code == before.code);
    position.map(MethodId::from_index)
}
