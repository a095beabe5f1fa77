//! The callers that wait for a replica's answer.
//!
//! They are kept outside its thread, so that one watchdog can answer them if its disk hangs. A timer
//! for each call would cost more than judging the call does.

use super::busy_signal::BusySignal;
use crate::format::client::{Answer, Failure};
use crate::object::Cause;
use crate::protocol::op::OpId;
use slab::Slab;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

/// How long after a deadline the watchdog steps in. The replica itself answers at the deadline, and
/// can tell whether the call had an effect, so the watchdog is only for when that thread hangs.
pub const DEADLINE_GRACE: Duration = Duration::from_secs(1);

const WATCHDOG_PERIOD: Duration = Duration::from_millis(200);

struct Caller {
    /// `None` once the watchdog has answered. The replica may still name the operation after that.
    sender: Option<oneshot::Sender<Answer>>,
    deadline: Instant,
    /// Held until the replica is done, so that abandoned calls still count.
    _capacity: OwnedSemaphorePermit,
}

impl Caller {
    fn answer(self, outcome: Answer) {
        let _abandoned = self.sender.map(|sender| sender.send(outcome));
    }
}

/// It holds `None` once the replica has stopped.
#[derive(Clone)]
pub struct Callers(Arc<Mutex<Option<Slab<Caller>>>>);

impl Default for Callers {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Some(Slab::new()))))
    }
}

impl Callers {
    fn lock(&self) -> MutexGuard<'_, Option<Slab<Caller>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names a new operation and gives its coming outcome, unless the replica has stopped.
    pub fn add(
        &self,
        deadline: Instant,
        _capacity: OwnedSemaphorePermit,
    ) -> Option<(OpId, oneshot::Receiver<Answer>)> {
        let (sender, outcome) = oneshot::channel();
        let caller = Caller { sender: Some(sender), deadline, _capacity };
        Some((OpId(self.lock().as_mut()?.insert(caller)), outcome))
    }

    pub fn answer(&self, outcomes: Vec<(OpId, Answer)>) {
        let answered: Vec<_> = match self.lock().as_mut() {
            Some(callers) => outcomes.iter().map(|(op, _)| callers.try_remove(op.0)).collect(),
            None => return,
        };
        // Outside the lock, which a caller that wakes will want for its next call.
        for (caller, (_, outcome)) in answered.into_iter().zip(outcomes) {
            if let Some(caller) = caller {
                caller.answer(outcome);
            }
        }
    }

    /// Gives all that are left this outcome, and takes no more.
    pub fn close(&self, outcome: &Answer) {
        let callers = self.lock().take();
        callers.into_iter().flatten().for_each(|(_, caller)| caller.answer(outcome.clone()));
    }

    /// Starts the watchdog, which ends soon after [`Self::close`].
    pub fn start_watchdog(&self, busy_signal: Arc<BusySignal>) -> io::Result<()> {
        let callers = Arc::downgrade(&self.0);
        let watchdog = move || {
            while let Some(overdue) = callers.upgrade().and_then(|it| Self(it).take_overdue()) {
                for sender in overdue {
                    let _abandoned = sender.send(Err(Failure::Unknown(
                        Cause::Timeout,
                        busy_signal.why_unresponsive(),
                    )));
                }
                thread::sleep(WATCHDOG_PERIOD);
            }
        };
        thread::Builder::new().name("hamsaz-watchdog".into()).spawn(watchdog).map(drop)
    }

    fn take_overdue(&self) -> Option<Vec<oneshot::Sender<Answer>>> {
        let mut callers = self.lock();
        let now = Instant::now();
        let overdue =
            callers.as_mut()?.iter_mut().filter(|(_, it)| it.deadline + DEADLINE_GRACE <= now);
        Some(overdue.filter_map(|(_, caller)| caller.sender.take()).collect())
    }
}
