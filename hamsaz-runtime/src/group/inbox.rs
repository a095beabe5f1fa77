//! The one queue into a replica's thread.
//!
//! The channel is unbounded. Operations and messages are held back before it, by semaphores whose
//! permits they keep until the replica is done with them.

use super::command::Command;
use crate::format::ids::Identity;
use crate::format::peer::Message;
use crate::protocol::jobs::JobResult;
use crate::protocol::op::{Op, OpId};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How much of the peers' messages may wait. Beyond it the network stops reading.
const MESSAGES_BYTES_LIMIT: usize = 32 << 20;

pub struct Operation {
    pub id: OpId,
    pub op: Op,
    pub deadline: Instant,
}

pub enum Input {
    Op(Operation),
    /// The calls that came in one read from a client, and whether that follows any state.
    ClientCalls {
        calls: Vec<Operation>,
        keeps_copy: bool,
    },
    Message {
        from: Identity,
        message: Message,
        _capacity: OwnedSemaphorePermit,
    },
    JobDone(Box<JobResult>),
    /// Boxed, so that the inputs of calls stay small.
    Command(Box<Command>),
}

impl Input {
    /// How many inputs it counts as in a round.
    pub fn count(&self) -> usize {
        if let Self::ClientCalls { calls, .. } = self { calls.len() } else { 1 }
    }

    pub fn into_operations(self) -> Vec<Operation> {
        match self {
            Self::Op(operation) => vec![operation],
            Self::ClientCalls { calls, .. } => calls,
            Self::Message { .. } | Self::JobDone(_) | Self::Command(_) => Vec::new(),
        }
    }
}

#[derive(Clone)]
pub struct Inbox {
    sender: mpsc::Sender<Input>,
    capacity: Arc<Semaphore>,
}

fn weight(message: &Message) -> u32 {
    message.weight().min(MESSAGES_BYTES_LIMIT) as u32
}

impl Inbox {
    pub fn new() -> (Self, mpsc::Receiver<Input>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, capacity: Arc::new(Semaphore::new(MESSAGES_BYTES_LIMIT)) }, receiver)
    }

    /// False if the replica has stopped.
    pub fn push(&self, input: Input) -> bool {
        self.sender.send(input).is_ok()
    }

    pub fn command(&self, command: Command) {
        self.push(Input::Command(Box::new(command)));
    }

    /// Waits for room, and queues a message.
    pub async fn deliver(&self, from: Identity, message: Message) {
        if let Ok(_capacity) = self.capacity.clone().acquire_many_owned(weight(&message)).await {
            self.push(Input::Message { from, message, _capacity });
        }
    }

    /// Queues a message, or drops it if there is no room.
    pub fn offer(&self, from: Identity, message: Message) {
        if let Ok(_capacity) = self.capacity.clone().try_acquire_many_owned(weight(&message)) {
            self.push(Input::Message { from, message, _capacity });
        }
    }
}
