//! The state that readers see. It follows the live state, but only once a round is synced.
//!
//! So a read never waits for the disk and never shows what a crash could take back. A reader may
//! keep a state for as long as it likes: the replica then moves on in another copy.

use crate::protocol::objects::States;
use crate::protocol::record::KeptCall;
use crate::protocol::{Halt, Update};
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
    spare: Option<(Arc<States>, Vec<KeptCall>)>,
}

fn apply_all(states: &mut States, calls: &[KeptCall]) -> Result<(), Halt> {
    calls.iter().try_for_each(|call| states.apply_to(call.object, call.method, &call.arguments))
}

impl View {
    pub fn new(states: States) -> Self {
        Self { shown: Shown(Arc::new(RwLock::new(Arc::new(states)))), spare: None }
    }

    pub fn publish(&mut self, update: &mut Update) -> Result<(), Halt> {
        if let Some(states) = &mut update.reset {
            let mut states = mem::replace(states, States(Vec::new()));
            apply_all(&mut states, &update.calls)?;
            self.spare = None;
            self.shown.replace(Arc::new(states));
            return Ok(());
        }
        if update.calls.is_empty() {
            return Ok(());
        }
        let mut front = self.shown.0.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(states) = Arc::get_mut(&mut front) {
            apply_all(states, &update.calls)?;
            drop(front);
            self.spare.take_if(|(_, missed)| {
                missed.extend_from_slice(&update.calls);
                missed.len() > SPARE_LAG_LIMIT
            });
            return Ok(());
        }
        drop(front);
        let free =
            self.spare.take().and_then(|(spare, missed)| Some((Arc::into_inner(spare)?, missed)));
        let (mut next, missed) =
            free.unwrap_or_else(|| (States::clone(&self.shown.get()), Vec::new()));
        apply_all(&mut next, &missed)?;
        apply_all(&mut next, &update.calls)?;
        self.spare = Some((self.shown.replace(Arc::new(next)), update.calls.clone()));
        Ok(())
    }
}
