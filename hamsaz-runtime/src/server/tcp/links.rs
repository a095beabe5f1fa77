//! The open connections, as the driver and the network's tasks share them.

use crate::format::frame;
use crate::format::ids::{GroupId, ReplicaId};
use crate::format::peer::{Message, PeerHello};
use crate::protocol::members::MEMBERS_LIMIT;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

/// What may wait for one connection. Beyond it frames are dropped, and the protocol sends again.
/// It is more than the windows of the log and of a few streams together.
const QUEUE_BYTES_LIMIT: usize = 32 << 20;
const LINKS_LIMIT: usize = 4 * MEMBERS_LIMIT;

pub type Frames = mpsc::UnboundedReceiver<(Vec<u8>, OwnedSemaphorePermit)>;

/// Who opened a connection. Both nodes of a pair dial, so one that is not known can still be answered,
/// and so that heartbeats need not wait behind bulk data.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    Dialled,
    Accepted,
}

/// Dropping it closes its connection.
struct Link {
    queue: mpsc::UnboundedSender<(Vec<u8>, OwnedSemaphorePermit)>,
    capacity: Arc<Semaphore>,
}

pub struct Links {
    pub hello: PeerHello,
    /// Why the last attempt to reach a peer failed.
    pub problems: BTreeMap<ReplicaId, String>,
    open: BTreeMap<(ReplicaId, Direction), Link>,
}

impl Links {
    pub fn new(hello: PeerHello) -> Self {
        Self { hello, problems: BTreeMap::new(), open: BTreeMap::new() }
    }

    /// Registers a connection in place of an earlier one, and gives the frames to write to it.
    pub fn open(&mut self, peer: ReplicaId, direction: Direction) -> Result<Frames, String> {
        self.open.retain(|_, link| !link.queue.is_closed());
        if direction == Direction::Accepted && self.open.len() >= LINKS_LIMIT {
            return Err(format!("this node has {LINKS_LIMIT} connections already"));
        }
        let (queue, frames) = mpsc::unbounded_channel();
        let capacity = Arc::new(Semaphore::new(QUEUE_BYTES_LIMIT));
        self.open.insert((peer, direction), Link { queue, capacity });
        Ok(frames)
    }

    pub fn close_all(&mut self) {
        self.open.clear();
    }

    /// Queues a message, if there is a connection with room for it.
    ///
    /// Bulk data takes the connection that this node has dialled, and all else the peer's. A priority
    /// within one connection would not do, as the system's own buffers hold seconds of a slow link.
    pub fn send(&self, to: ReplicaId, message: &Message) {
        let directions = match message.is_bulk() {
            true => [Direction::Dialled, Direction::Accepted],
            false => [Direction::Accepted, Direction::Dialled],
        };
        let mut links = directions.into_iter().filter_map(|it| self.open.get(&(to, it)));
        let Some(link) = links.find(|link| !link.queue.is_closed()) else { return };
        let frame = frame::encode_message(GroupId::FIRST, message);
        let weight = u32::try_from(frame.len() + 128).unwrap_or(u32::MAX);
        if let Ok(capacity) = link.capacity.clone().try_acquire_many_owned(weight) {
            let _ = link.queue.send((frame, capacity));
        }
    }
}
