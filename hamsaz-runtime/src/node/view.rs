//! The states that readers see. They follow the live ones, but only once a round is synced.
//!
//! So a read never waits for the disk and never shows what a crash could take back. A reader may
//! keep a state for as long as it likes: the replica then moves on in another copy.

use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::ids::{CodeVersion, ObjectId};
use crate::protocol::update::{Applied, Update, undoes};
use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

/// A spare copy that is this many calls behind has not been needed for long, and is dropped.
const SPARE_LAG_LIMIT: usize = 1 << 16;

/// One object at one moment.
pub struct Picture {
    pub machine: Box<dyn Machine>,
    pub version: CodeVersion,
    /// What readers of a newer version are shown, once one has looked.
    pub migrated: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Picture {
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
pub struct Shown(Arc<RwLock<Arc<Picture>>>);

impl Shown {
    pub fn new(picture: Picture) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(picture))))
    }

    pub fn get(&self) -> Arc<Picture> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn replace(&self, picture: Picture) -> Arc<Picture> {
        let mut front = self.0.write().unwrap_or_else(PoisonError::into_inner);
        mem::replace(&mut front, Arc::new(picture))
    }
}

/// The replica's side of one object.
struct Screen {
    shown: Shown,
    /// The copy that a reader held last, and the calls that it has missed. Catching it up is
    /// cheaper than cloning a large state for every round.
    spare: Option<(Arc<Picture>, Vec<Applied>)>,
    missed_calls: usize,
}

fn count(applied: &[Applied]) -> usize {
    applied.iter().map(Applied::count).sum()
}

impl Screen {
    fn follow(
        &mut self,
        applied: &[Applied],
        live: (&dyn Machine, CodeVersion),
    ) -> Result<(), Halt> {
        let mut front = self.shown.0.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(picture) = Arc::get_mut(&mut front) {
            picture.follow([&[], applied], live.0)?;
            drop(front);
            self.spare.take_if(|(_, missed)| {
                missed.extend_from_slice(applied);
                self.missed_calls += count(applied);
                self.missed_calls > SPARE_LAG_LIMIT
            });
            return Ok(());
        }
        drop(front);
        let free =
            self.spare.take().and_then(|(spare, missed)| Some((Arc::into_inner(spare)?, missed)));
        let next = match free {
            Some((mut spare, missed)) => {
                spare.follow([&missed, applied], live.0).map(|()| spare)?
            }
            None => Picture::of(live),
        };
        self.spare = Some((self.shown.replace(next), applied.to_vec()));
        self.missed_calls = count(applied);
        Ok(())
    }
}

#[derive(Default)]
pub struct View(BTreeMap<ObjectId, Screen>);

impl View {
    pub fn shown(&self, object: ObjectId) -> Option<&Shown> {
        self.0.get(&object).map(|screen| &screen.shown)
    }

    /// The present picture of each object, by id.
    pub fn pictures(&self) -> Vec<Arc<Picture>> {
        self.0.values().map(|screen| screen.shown.get()).collect()
    }

    /// Shows the states that `update` has led to, which `live` gives.
    pub fn publish<'a>(
        &mut self,
        update: &Update,
        live: impl Fn(ObjectId) -> Option<(&'a dyn Machine, CodeVersion)>,
    ) -> Result<(), Halt> {
        for &object in &update.renewed {
            let Some(picture) = live(object).map(Picture::of) else { continue };
            let shown = match self.0.remove(&object) {
                Some(Screen { shown, .. }) => {
                    shown.replace(picture);
                    shown
                }
                None => Shown::new(picture),
            };
            self.0.insert(object, Screen { shown, spare: None, missed_calls: 0 });
        }
        for (&object, applied) in &update.applied {
            if let Some((screen, live)) = self.0.get_mut(&object).zip(live(object))
                && !update.renewed.contains(&object)
            {
                screen.follow(applied, live)?;
            }
        }
        Ok(())
    }
}
