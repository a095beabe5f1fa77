//! The state that readers see. It follows the live state, but only once a round is synced.
//!
//! So a read never waits for the disk and never shows what a crash could take back. A reader may
//! keep a state for as long as it likes: the replica then moves on in another copy.

use crate::protocol::Halt;
use crate::protocol::objects::States;
use crate::protocol::update::{Applied, Update};
use std::mem;
use std::sync::{Arc, PoisonError, RwLock};

/// A spare copy that is this many calls behind has not been needed for long, and is dropped.
const SPARE_LAG_LIMIT: usize = 1 << 16;

/// The readers' side.
#[derive(Clone)]
pub struct Shown(Arc<RwLock<Arc<States>>>);

impl Shown {
    pub fn get(&self) -> Arc<States> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn replace(&self, states: Arc<States>) -> Arc<States> {
        mem::replace(&mut self.0.write().unwrap_or_else(PoisonError::into_inner), states)
    }
}

/// The replica's side.
pub struct View {
    pub shown: Shown,
    /// The copy that a reader held last, and the calls that it has missed. Catching it up is
    /// cheaper than cloning a large state for every round.
    spare: Option<(Arc<States>, Vec<Applied>)>,
    missed_calls: usize,
}

fn apply_all(states: &mut States, applied: &[Applied]) -> Result<(), Halt> {
    applied.iter().try_for_each(|calls| calls.repeat_on(states))
}

fn count(applied: &[Applied]) -> usize {
    applied.iter().map(Applied::count).sum()
}

impl View {
    pub fn new(states: States) -> Self {
        Self { shown: Shown(Arc::new(RwLock::new(Arc::new(states)))), spare: None, missed_calls: 0 }
    }

    /// Shows `live`, which `update` has led to.
    pub fn publish(&mut self, update: &mut Update, live: &States) -> Result<(), Halt> {
        // A copy cannot undo the calls that it was made with, and is then made anew.
        let follow = |states: &mut States, steps: [&[Applied]; 2]| {
            let outcome = steps.iter().try_for_each(|applied| apply_all(states, applied));
            let undoes = |step: &Applied| matches!(step, Applied::Undone(..));
            if outcome.is_ok() || !steps.iter().any(|applied| applied.iter().any(undoes)) {
                return outcome;
            }
            *states = live.clone();
            Ok(())
        };
        if let Some(states) = &mut update.reset {
            let mut states = mem::take(states);
            follow(&mut states, [&[], &update.applied])?;
            self.spare = None;
            self.shown.replace(Arc::new(states));
            return Ok(());
        }
        if update.applied.is_empty() {
            return Ok(());
        }
        let mut front = self.shown.0.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(states) = Arc::get_mut(&mut front) {
            follow(states, [&[], &update.applied])?;
            drop(front);
            self.spare.take_if(|(_, missed)| {
                missed.extend_from_slice(&update.applied);
                self.missed_calls += count(&update.applied);
                self.missed_calls > SPARE_LAG_LIMIT
            });
            return Ok(());
        }
        drop(front);
        let free =
            self.spare.take().and_then(|(spare, missed)| Some((Arc::into_inner(spare)?, missed)));
        let (mut next, missed) =
            free.unwrap_or_else(|| (States::clone(&self.shown.get()), Vec::new()));
        follow(&mut next, [&missed, &update.applied])?;
        self.spare = Some((self.shown.replace(Arc::new(next)), update.applied.clone()));
        self.missed_calls = count(&update.applied);
        Ok(())
    }
}
