//! The states that readers see. They follow the live ones, but only once a round is synced.
//!
//! So a read never waits for the disk and never shows what a crash could take back. A reader may
//! keep a state for as long as it likes: the replica then moves on in another copy.

use crate::format::client::Applied;
use crate::format::ids::{CodeVersion, ObjectId};
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::delta::{StateDelta, undoes};
use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

/// A spare copy that is this many calls behind has not been needed for long, and is dropped.
const SPARE_LAG_LIMIT: usize = 1 << 16;

/// One object at one moment.
pub struct ReadState {
    pub machine: Box<dyn Machine>,
    pub version: CodeVersion,
    /// What readers of a newer version are shown, once one has looked.
    pub migrated: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl ReadState {
    pub fn of((machine, version): (&dyn Machine, CodeVersion)) -> Self {
        Self { machine: machine.duplicate(), version, migrated: OnceLock::new() }
    }

    fn follow(&mut self, steps: [&[Applied]; 2], live: &dyn Machine) -> Result<(), Halt> {
        self.migrated.take();
        let outcome =
            steps.into_iter().flatten().try_for_each(|it| it.repeat_on(&mut *self.machine));
        // A copy cannot undo the calls that it was made with, and is then made anew.
        if outcome.is_err() && steps.into_iter().any(undoes) {
            self.machine = live.duplicate();
            return Ok(());
        }
        outcome
    }
}

/// The readers' side of one object.
#[derive(Clone)]
pub struct ReadHandle(Arc<RwLock<Arc<ReadState>>>);

impl ReadHandle {
    pub fn new(read_state: ReadState) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(read_state))))
    }

    pub fn get(&self) -> Arc<ReadState> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn replace(&self, read_state: ReadState) -> Arc<ReadState> {
        let mut front = self.0.write().unwrap_or_else(PoisonError::into_inner);
        mem::replace(&mut front, Arc::new(read_state))
    }
}

/// What a handle holds of its object, free of the user's type.
pub struct Opened {
    pub id: ObjectId,
    pub shown: ReadHandle,
    /// Only the settled calls, if the object has an `order`. Otherwise it is `shown` again.
    pub settled: ReadHandle,
}

impl Opened {
    pub fn of(id: ObjectId, live: &View, settled: &View) -> Option<Self> {
        let shown = live.shown(id)?;
        Some(Self { id, shown: shown.clone(), settled: settled.shown(id).unwrap_or(shown).clone() })
    }
}

/// The replica's side of one object.
struct Publisher {
    shown: ReadHandle,
    /// The copy that a reader held last, and the calls that it has missed. Catching it up is
    /// cheaper than cloning a large state for every round.
    spare: Option<(Arc<ReadState>, Vec<Applied>)>,
    missed_calls: usize,
}

fn count(applied: &[Applied]) -> usize {
    applied.iter().map(Applied::count).sum()
}

impl Publisher {
    fn follow(
        &mut self,
        applied: &[Applied],
        live: (&dyn Machine, CodeVersion),
    ) -> Result<(), Halt> {
        let mut front = self.shown.0.write().unwrap_or_else(PoisonError::into_inner);
        // While no reader holds the state, it is changed in place.
        if let Some(read_state) = Arc::get_mut(&mut front) {
            read_state.follow([&[], applied], live.0)?;
            drop(front);
            if let Some((_, missed)) = &mut self.spare {
                missed.extend_from_slice(applied);
                self.missed_calls += count(applied);
            }
            if self.missed_calls > SPARE_LAG_LIMIT {
                self.spare = None;
            }
            return Ok(());
        }
        drop(front);
        let free =
            self.spare.take().and_then(|(spare, missed)| Some((Arc::into_inner(spare)?, missed)));
        let next = match free {
            Some((mut spare, missed)) => {
                spare.follow([&missed, applied], live.0).map(|()| spare)?
            }
            None => ReadState::of(live),
        };
        self.spare = Some((self.shown.replace(next), applied.to_vec()));
        self.missed_calls = count(applied);
        Ok(())
    }
}

/// The readers' copies of all objects.
#[derive(Default)]
pub struct View(BTreeMap<ObjectId, Publisher>);

impl View {
    pub fn shown(&self, object: ObjectId) -> Option<&ReadHandle> {
        self.0.get(&object).map(|publisher| &publisher.shown)
    }

    /// The present read state of each object, by id.
    pub fn read_states(&self) -> Vec<Arc<ReadState>> {
        self.0.values().map(|publisher| publisher.shown.get()).collect()
    }

    /// Shows the states that `delta` has led to, which `live` gives.
    pub fn publish<'a>(
        &mut self,
        delta: &StateDelta,
        live: impl Fn(ObjectId) -> Option<(&'a dyn Machine, CodeVersion)>,
    ) -> Result<(), Halt> {
        for &object in &delta.renewed {
            let Some(read_state) = live(object).map(ReadState::of) else { continue };
            let shown = match self.0.remove(&object) {
                Some(Publisher { shown, .. }) => {
                    shown.replace(read_state);
                    shown
                }
                None => ReadHandle::new(read_state),
            };
            self.0.insert(object, Publisher { shown, spare: None, missed_calls: 0 });
        }
        for (&object, applied) in &delta.applied {
            if let Some((publisher, live)) = self.0.get_mut(&object).zip(live(object))
                && !delta.renewed.contains(&object)
            {
                publisher.follow(applied, live)?;
            }
        }
        Ok(())
    }
}
