//! A running node, whatever its objects.

mod backup;
mod membership;
mod objects;
mod policy;
mod status;
mod stopped;

pub use objects::ObjectInfo;
pub use policy::Policy;
pub use status::{Member, Status, TypeStatus};
pub use stopped::{StopCause, Stopped};

use super::link::Link;
use super::{Session, Ticket, Types};
use crate::format::client::{Admin, Answer, Request, reply};
use crate::format::ids::{ReplicaId, Vector};
use crate::object::{Cause, Error};
use crate::partition::PartitionChange;
use crate::tasks::deadline_after;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A member of a cluster. All its objects share its connections, log and syncs.
///
/// [`Node::start`] is for a program with one object, and gives that object's handle. Its
/// `control()` derefs to the node. [`Node::host`] is for any number, of any types:
///
/// ```
/// # use hamsaz_runtime::{Config, Node, Types};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let data = tempfile::tempdir()?;
/// # let types = Types::new();
/// let node = Node::host(Config::new(1, data.path()), types).await?;
/// println!("{}", node.status().await?);
/// node.shutdown().await;
/// # Ok(()) }
/// ```
///
/// It is cheap to clone. It runs until it is shut down, or its last clone and handle are dropped.
///
/// A client gets one too. That stands for whichever node the client is connected to, except that
/// [`Self::shutdown`] and [`Self::disconnect`] act on the client.
#[derive(Clone)]
pub struct Node {
    pub(crate) link: Link,
    pub(crate) timeout: Duration,
    pub(crate) types: Arc<Types>,
    /// Dropping the last one stops the replica or the client.
    _owner: Arc<dyn Send + Sync>,
}

impl Node {
    pub(crate) fn new(
        link: Link,
        timeout: Duration,
        types: Arc<Types>,
        owner: Arc<dyn Send + Sync>,
    ) -> Self {
        Self { link, timeout, types, _owner: owner }
    }

    /// This node's id. The replicas of a local cluster count from 1.
    pub fn id(&self) -> u64 {
        self.link.id().0
    }

    /// The same node, whose operations and handles give up after `timeout`.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Returns once this node's earlier calls, of all objects, are in the log.
    pub async fn flush(&self) -> Result<(), Error> {
        Ok(self.request(Request::Flush(Vector::new())).await.map(drop)?)
    }

    /// Returns once the cluster runs the newest version of each of this node's types.
    ///
    /// That happens by itself when every member has them. This waits for it, says what is in the
    /// way, and has an upgrade that was refused tried again.
    pub async fn upgrade(&self) -> Result<(), Error> {
        self.administer(Admin::Upgrade).await
    }

    /// A new ticket, for one call and its retries.
    pub async fn ticket(&self) -> Result<Ticket, Error> {
        let since = reply!(LogIndex, self.request(Request::LogIndex).await)?;
        Ok(Ticket((since, random_id()?)))
    }

    /// A token for all that this replica has shown and answered so far.
    pub async fn session(&self) -> Result<Session, Error> {
        Ok(Session(reply!(Session, self.request(Request::Session).await)?))
    }

    /// What this replica knows of its cluster. It asks no other node.
    pub async fn status(&self) -> Result<Status, Error> {
        Ok(Status::of(*reply!(Status, self.request(Request::Admin(Admin::Status)).await)?))
    }

    /// Cuts this replica off from all others, as a network failure would, for tests and drills.
    pub async fn disconnect(&self) {
        self.link.change_partition(PartitionChange::CutAll).await;
    }

    /// Cuts this replica off from one other.
    pub async fn disconnect_from(&self, id: u64) {
        self.link.change_partition(PartitionChange::Cut(ReplicaId(id))).await;
    }

    /// Heals every cut that was made on this replica.
    pub async fn reconnect(&self) {
        self.link.change_partition(PartitionChange::Heal).await;
    }

    /// Stops this replica gracefully, and frees its directory and port.
    ///
    /// It takes no new call, waits up to its timeout for the earlier ones to reach the log and
    /// its permits to return, and hands over the lead. Calls that are still outside the log stay on
    /// its disk for its next start.
    ///
    /// If the replica gets nowhere for five seconds, as on a disk that hangs, this returns all the
    /// same. The directory and the port are then in use until [`Self::stopped`] returns.
    pub async fn shutdown(&self) {
        self.link.shut_down(self.deadline()).await;
    }

    /// Waits until this node stops, and says why. A server should wait on this.
    pub async fn stopped(&self) -> Stopped {
        Stopped::new(self.link.stopped().await)
    }

    pub(crate) fn deadline(&self) -> Instant {
        deadline_after(self.timeout)
    }

    pub(crate) async fn request(&self, request: Request) -> Answer {
        self.link.answer(request, self.deadline()).await
    }

    pub(crate) async fn administer(&self, request: Admin) -> Result<(), Error> {
        Ok(self.request(Request::Admin(request)).await.map(drop)?)
    }
}

/// A number that no other caller will draw.
pub(super) fn random_id() -> Result<u128, Error> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|why| Error::Unavailable { cause: Cause::Other, reason: why.to_string() })?;
    Ok(u128::from_le_bytes(bytes))
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.id())
    }
}
