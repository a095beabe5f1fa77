//! A running node, whatever its objects.

use super::callers::{DEADLINE_GRACE, UNRESPONSIVE};
use super::driver::{Cuts, Driver, Phase};
use super::port::{Lane, Port, Threads, before, deadline_after};
use super::tokens::SessionFields;
use super::{Session, Status, Stopped, Ticket, Types};
use crate::object::Error;
use crate::protocol::Core;
use crate::protocol::ids::ReplicaId;
use crate::protocol::ledger::Charter;
use crate::protocol::op::{Op, Outcome};
use crate::protocol::retries::Verdict;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A member of a cluster, in this process. All its objects share its connections, log and syncs.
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
#[derive(Clone)]
pub struct Node {
    pub(super) port: Arc<Port>,
    pub(super) timeout: Duration,
    pub(super) types: Arc<Types>,
    pub(super) _threads: Arc<Threads>,
}

fn cluster_id(core: &Core) -> Option<u64> {
    core.ledger().book.charter.as_ref().map(Charter::id)
}

impl Node {
    /// This node's id. The replicas of a local cluster count from 1.
    pub fn id(&self) -> u64 {
        self.port.id.0
    }

    /// The same node, whose operations and handles give up after `timeout`.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Returns once this node's earlier calls, of all objects, are in the log.
    pub async fn flush(&self) -> Result<(), Error> {
        self.wait(Op::Flush, self.deadline()).await
    }

    /// Returns once the cluster runs the newest version of each of this program's types.
    ///
    /// That happens by itself when every member has them. This waits for it, says what is in the
    /// way, and has an upgrade that was refused tried again.
    pub async fn upgrade(&self) -> Result<(), Error> {
        let deadline = self.deadline();
        self.wait(Op::Latest, deadline).await?;
        self.wait(Op::Upgrade, deadline).await
    }

    /// A new ticket, for one call and its retries.
    pub async fn ticket(&self) -> Result<Ticket, Error> {
        let since = self.ask(|driver| driver.engine.core.ledger().book.index).await;
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce)
            .map_err(|why| Error::Unavailable { reason: why.to_string() })?;
        Ok(Ticket((since?, u128::from_le_bytes(nonce))))
    }

    /// A token for all that this replica has shown and answered so far.
    pub async fn session(&self) -> Result<Session, Error> {
        let fields = self.ask(|driver| {
            let core = &driver.engine.core;
            SessionFields { cluster: cluster_id(core), frontier: core.frontier() }
        });
        fields.await.map(Session)
    }

    /// What this replica knows of its cluster. It asks no other node.
    pub async fn status(&self) -> Result<Status, Error> {
        self.ask(|driver| Status::of(driver)).await
    }

    /// Cuts this replica off from all others, as a network failure would, for tests and drills.
    pub async fn disconnect(&self) {
        let _stopped: Result<_, Error> = self.ask(|driver| driver.cuts.all = true).await;
    }

    /// Cuts this replica off from one other.
    pub async fn disconnect_from(&self, id: u64) {
        let _stopped: Result<_, Error> =
            self.ask(move |driver| driver.cuts.peers.insert(ReplicaId(id))).await;
    }

    /// Heals every cut that was made on this replica.
    pub async fn reconnect(&self) {
        let _stopped: Result<_, Error> = self.ask(|driver| driver.cuts = Cuts::default()).await;
    }

    /// Stops this replica gracefully, and frees its directory and port.
    ///
    /// It takes no new call, waits up to its timeout for the earlier ones to reach the log and
    /// its permits to return, and hands over the lead. Calls that are still outside the log stay on
    /// its disk for its next start.
    pub async fn shutdown(&self) {
        let until = self.deadline();
        self.port.inbox.run(move |driver| {
            if let Phase::Serving = driver.phase {
                driver.phase = Phase::Draining { until };
            }
        });
        self.port.stopped().await;
    }

    /// Waits until this node stops, and says why. A server should wait on this.
    pub async fn stopped(&self) -> Stopped {
        Stopped::new(self.port.stopped().await)
    }

    pub(super) fn deadline(&self) -> Instant {
        deadline_after(self.timeout)
    }

    /// Runs `errand` on the replica's thread, between rounds.
    pub(super) async fn ask<V: Send + 'static, E>(
        &self,
        errand: impl FnOnce(&mut Driver) -> V + Send + 'static,
    ) -> Result<V, Error<E>> {
        let answer = before(self.deadline() + DEADLINE_GRACE, self.port.ask(errand)).await;
        answer
            .unwrap_or_else(|| Err(UNRESPONSIVE.into()))
            .map_err(|reason| Error::Unavailable { reason })
    }

    /// Performs an operation that has no value.
    pub(super) async fn wait<E>(&self, op: Op, deadline: Instant) -> Result<(), Error<E>> {
        verdict(self.port.perform(op, Lane::Coordinated, deadline).await).map(drop)
    }

    pub(super) async fn reach<E>(
        &self,
        session: &Session,
        deadline: Instant,
    ) -> Result<(), Error<E>> {
        let SessionFields { cluster: theirs, frontier } = session.0.clone();
        let check = || async {
            let ours = self.ask(|driver| cluster_id(&driver.engine.core)).await?;
            if ours.zip(theirs).is_some_and(|(ours, theirs)| ours != theirs) {
                return Err(Error::Argument { reason: "the session is of another cluster".into() });
            }
            Ok(ours.is_some())
        };
        // A node that is waiting to join learns its cluster only on the way.
        let checked = check().await?;
        self.wait(Op::Reach(frontier), deadline).await?;
        if checked { Ok(()) } else { check().await.map(drop) }
    }
}

/// Sorts an outcome into the verdict on a call, if there is one, and the errors without one.
pub(super) fn verdict<E>(outcome: Outcome) -> Result<Verdict, Error<E>> {
    match outcome {
        Outcome::Done => Ok(Ok(Default::default())),
        Outcome::Judged(verdict, _) => Ok(verdict),
        Outcome::Tentative(_, value, _) => Ok(Ok(value)),
        Outcome::Refused(reason) => Err(Error::Argument { reason }),
        Outcome::Unavailable(reason) => Err(Error::Unavailable { reason }),
        Outcome::Unknown(reason) => Err(Error::Unknown { reason }),
        Outcome::TooOld => Err(Error::Unknown { reason: "the ticket is older than the answers that the cluster remembers, so this attempt was not run".into() }),
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.id())
    }
}
