//! The one queue into a replica's thread. Whatever enters it holds a share of a bounded room.

use super::driver::Driver;
use crate::format::ids::Identity;
use crate::format::peer::Message;
use crate::protocol::Halt;
use crate::protocol::op::{Op, OpId};
use crate::protocol::snapshot::Snapshot;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How much of the peers' messages may wait. Beyond it the network stops reading.
const MESSAGES_BYTES_LIMIT: usize = 32 << 20;

pub type Errand = Box<dyn FnOnce(&mut Driver) + Send>;

pub enum Input {
    Op {
        id: OpId,
        op: Op,
        deadline: Instant,
    },
    Message {
        from: Identity,
        message: Message,
        _capacity: OwnedSemaphorePermit,
    },
    SnapshotDone(Result<Snapshot, Halt>),
    /// Runs between rounds, when all that the replica shows is synced.
    Errand(Errand),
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

    /// Says whether the replica still runs.
    pub fn push(&self, input: Input) -> bool {
        self.sender.send(input).is_ok()
    }

    pub fn run(&self, errand: impl FnOnce(&mut Driver) + Send + 'static) {
        self.push(Input::Errand(Box::new(errand)));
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
