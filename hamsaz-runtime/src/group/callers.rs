//! The callers that wait for a replica's answer.
//!
//! They are kept outside its thread, so that one watchdog can answer them if its disk hangs. A timer
//! for each call would cost more than judging the call does.

use super::busy_signal::BusySignal;
use crate::format::client::{Answer, Failure};
use crate::format::ids::AskId;
use crate::object::Cause;
use crate::protocol::op::OpId;
use slab::Slab;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};

/// How long after a deadline the watchdog steps in. The replica itself answers at the deadline, and
/// can tell whether the call had an effect, so the watchdog is only for when that thread hangs.
pub const DEADLINE_GRACE: Duration = Duration::from_secs(1);

const WATCHDOG_PERIOD: Duration = Duration::from_millis(200);

/// An answer with the id of its request. It counts against the connection's limit until it is written.
pub type Answered = (AskId, Answer, OwnedSemaphorePermit);

/// Where an operation's answer goes.
pub enum Recipient {
    Task(oneshot::Sender<Answer>),
    /// Straight to the writer of a client's connection, so that no task has to wait for each call.
    Connection(mpsc::UnboundedSender<Answered>, AskId, OwnedSemaphorePermit),
}

impl Recipient {
    /// The answer is dropped if nobody waits for it any more.
    pub fn send(self, answer: Answer) {
        match self {
            Self::Task(sender) => drop(sender.send(answer)),
            Self::Connection(writer, id, capacity) => drop(writer.send((id, answer, capacity))),
        }
    }
}

/// A set of operations under way. Their ids are small, as they are used again.
#[derive(Default)]
pub struct OpSet(Vec<bool>);

impl OpSet {
    pub fn set(&mut self, OpId(id): OpId, is_member: bool) {
        if self.0.len() <= id {
            self.0.resize(id + 1, false);
        }
        self.0[id] = is_member;
    }

    pub fn contains(&self, OpId(id): OpId) -> bool {
        self.0.get(id) == Some(&true)
    }
}

struct Caller {
    /// `None` once the watchdog has answered. The replica may still name the operation after that.
    recipient: Option<Recipient>,
    deadline: Instant,
    /// Held until the replica is done, so that abandoned calls still count.
    _capacity: OwnedSemaphorePermit,
}

impl Caller {
    fn answer(self, outcome: Answer) {
        if let Some(recipient) = self.recipient {
            recipient.send(outcome);
        }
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

    /// Names a new operation. It gives the recipient back if the replica has stopped.
    pub fn add(
        &self,
        recipient: Recipient,
        deadline: Instant,
        _capacity: OwnedSemaphorePermit,
    ) -> Result<OpId, Recipient> {
        let Some(callers) = &mut *self.lock() else { return Err(recipient) };
        Ok(OpId(callers.insert(Caller { recipient: Some(recipient), deadline, _capacity })))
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
                for recipient in overdue {
                    recipient.send(Err(Failure::Unknown(
                        Cause::Timeout,
                        busy_signal.why_unresponsive(),
                    )));
                }
                thread::sleep(WATCHDOG_PERIOD);
            }
        };
        thread::Builder::new().name("hamsaz-watchdog".into()).spawn(watchdog).map(drop)
    }

    fn take_overdue(&self) -> Option<Vec<Recipient>> {
        let mut callers = self.lock();
        let now = Instant::now();
        let overdue =
            callers.as_mut()?.iter_mut().filter(|(_, it)| it.deadline + DEADLINE_GRACE <= now);
        Some(overdue.filter_map(|(_, caller)| caller.recipient.take()).collect())
    }
}
