//! Everything about a replica beyond its updates and reads.

use super::config::check_address;
use super::driver::{Cuts, Phase};
use super::port::off_thread;
use super::stopped::Stop;
use super::tokens::SessionFields;
use super::{CallOptions, Changes, Policy, Replica, Session, State, Status, Stopped, Ticket};
use crate::object::{Call, Error, Replicated};
use crate::protocol::ids::{ObjectId, ReplicaId};
use crate::protocol::ledger::{Charter, Ledger};
use crate::protocol::members::Change;
use crate::protocol::objects::States;
use crate::protocol::op::Op;
use crate::protocol::snapshot::Snapshot;
use crate::protocol::{Core, Halt};
use crate::storage::directory::write_atomically;
use std::convert::Infallible;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

/// Everything about a replica beyond its updates and reads. `handle.control()` gives it.
#[derive(Debug)]
pub struct Control<T>(pub(super) Replica<T>);

impl<T> Clone for Control<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

fn cluster_id(core: &Core) -> Option<u64> {
    core.ledger().book.charter.as_ref().map(Charter::id)
}

async fn save(
    path: &Path,
    make: impl FnOnce() -> Result<Snapshot, Halt> + Send + 'static,
) -> io::Result<()> {
    let path = path.to_owned();
    let written = off_thread(move || {
        let snapshot = make().map_err(|halt| io::Error::other(Stop::Halt(halt).to_string()))?;
        write_atomically(&path, |mut file| file.write_all(&snapshot.bytes)).map_err(|why| {
            io::Error::new(why.kind(), format!("cannot write the backup {}: {why}", path.display()))
        })
    });
    written.await?
}

impl<T: Replicated> Replica<T> {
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

impl<T: Replicated> Control<T> {
    pub(super) fn new(replica: Replica<T>) -> Self {
        Self(replica)
    }

    /// This node's id. The replicas of a local cluster count from 1.
    pub fn id(&self) -> u64 {
        self.0.port.id.0
    }

    /// Another handle of this replica, whose operations give up after `timeout`.
    pub fn with_timeout(&self, timeout: Duration) -> T::Handle {
        let mut replica = self.0.clone();
        replica.timeout = timeout;
        replica.into()
    }

    /// Makes a call with options: `control.call(Stock::calls().sell(7), options)`.
    ///
    /// Dropping the future is safe, here as on the handle: the call is then applied once or never.
    pub async fn call<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> Result<R, Error<E>> {
        options.make(&self.0, call, &mut None).await
    }

    /// As [`Self::call`], and also gives the way that the call took, if it got a verdict.
    pub async fn call_with_path<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> (Result<R, Error<E>>, Option<super::Path>) {
        let mut path = None;
        (options.make(&self.0, call, &mut path).await, path)
    }

    /// Sets the policy of the whole cluster, while it serves. It is stored in the log, and each
    /// replica follows it from when it applies that entry.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        let deadline = self.0.deadline();
        self.0.wait(Op::Latest, deadline).await?;
        let resolved = self.0.ask(move |driver| {
            policy.resolve(
                T::plan(),
                &driver.engine.core.ledger().book.objects[ObjectId::FIRST.index()],
            )
        });
        let policy = resolved.await?.map_err(|reason| Error::Argument { reason })?;
        self.0.wait(Op::SetPolicy(ObjectId::FIRST, policy), deadline).await
    }

    /// A new ticket, for one call and its retries.
    pub async fn ticket(&self) -> Result<Ticket, Error> {
        let since = self.0.ask(|driver| driver.engine.core.ledger().book.index).await;
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce)
            .map_err(|why| Error::Unavailable { reason: why.to_string() })?;
        Ok(Ticket((since?, u128::from_le_bytes(nonce))))
    }

    /// A token for all that this replica has shown and answered so far.
    pub async fn session(&self) -> Result<Session, Error> {
        let fields = self.0.ask(|driver| {
            let core = &driver.engine.core;
            SessionFields { cluster: cluster_id(core), frontier: core.frontier() }
        });
        fields.await.map(Session)
    }

    /// This replica's state, once it holds all that the session has seen. It needs no majority.
    pub async fn read_after(&self, session: &Session) -> Result<State<T>, Error> {
        self.0.reach(session, self.0.deadline()).await.map(|()| self.0.read())
    }

    /// The changes to this replica's state. The first is the state itself.
    pub fn watch(&self) -> Changes<T> {
        Changes::new(self.0.port.clone())
    }

    /// What this replica knows of its cluster. It asks no other node.
    pub async fn status(&self) -> Result<Status, Error> {
        self.0.ask(|driver| Status::of(driver, T::plan())).await
    }

    /// Cuts this replica off from all others, as a network failure would, for tests and drills.
    pub async fn disconnect(&self) {
        let _stopped: Result<_, Error> = self.0.ask(|driver| driver.cuts.all = true).await;
    }

    /// Cuts this replica off from one other.
    pub async fn disconnect_from(&self, id: u64) {
        let _stopped: Result<_, Error> =
            self.0.ask(move |driver| driver.cuts.peers.insert(ReplicaId(id))).await;
    }

    /// Heals every cut that was made on this replica.
    pub async fn reconnect(&self) {
        let _stopped: Result<_, Error> = self.0.ask(|driver| driver.cuts = Cuts::default()).await;
    }

    /// Adds a member. Start that node with `join`, before or after; it votes once it has caught up.
    pub async fn add_node(&self, id: u64, address: impl Into<String>) -> Result<(), Error> {
        let (address, deadline) = (address.into(), self.0.deadline());
        let checked = address.clone();
        let usable = self.0.ask(move |driver| {
            check_address(&checked).and_then(|()| driver.transport.check_new_peer(&checked))
        });
        usable.await?.map_err(|reason| Error::Argument { reason })?;
        self.change(Change::Add { id: ReplicaId(id), address }, deadline).await
    }

    /// Removes a member for good, be it dead, alive or this node itself.
    ///
    /// Its local calls that no other node has received are lost to the cluster; if it is alive it
    /// hands them back through [`Self::stopped`]. A node that removes itself flushes first.
    pub async fn remove_node(&self, id: u64) -> Result<(), Error> {
        let deadline = self.0.deadline();
        if id == self.id() {
            self.0.wait(Op::Flush, deadline).await?;
        }
        self.change(Change::Remove(ReplicaId(id)), deadline).await
    }

    /// Adds the member `new`, and then removes `old`. After a failure, calling it again goes on.
    pub async fn replace_node(
        &self,
        old: u64,
        new: u64,
        address: impl Into<String>,
    ) -> Result<(), Error> {
        if old == new {
            let reason = format!("the node that replaces node {old} needs a new id");
            return Err(Error::Argument { reason });
        }
        self.0.latest().await?;
        let removable = self.0.ask(move |driver| {
            driver.engine.core.ledger().book.members.needs(&Change::Remove(ReplicaId(old)))
        });
        removable.await?.map_err(|reason| Error::Argument { reason })?;
        self.add_node(new, address).await?;
        self.remove_node(old).await
    }

    async fn change(&self, change: Change, deadline: Instant) -> Result<(), Error> {
        // A change is refused by the members as this replica knows them, so it catches up first.
        self.0.wait(Op::Latest, deadline).await?;
        self.0.wait(Op::Membership(change), deadline).await
    }

    /// Writes a backup to a file, while calls go on. It holds all that is in the log, this
    /// replica's earlier calls included. The file is replaced whole or not at all.
    pub async fn backup(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.0.flush().await.map_err(io::Error::other)?;
        self.0.latest().await.map_err(io::Error::other)?;
        let fold = self
            .0
            .ask::<_, Infallible>(|driver| driver.engine.core.fold())
            .await
            .map_err(io::Error::other)?;
        save(path.as_ref(), || fold.run()).await
    }

    /// Writes a backup of what this replica alone shows, for when the majority is lost for good.
    ///
    /// It may lack calls that the lost nodes had answered, and restores only as a new cluster.
    pub async fn salvage(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let held = self.0.ask::<_, Infallible>(|driver| {
            (driver.engine.core.ledger().book.clone(), driver.engine.view.shown.get())
        });
        let (book, shown) = held.await.map_err(io::Error::other)?;
        save(path.as_ref(), move || {
            Ok(Snapshot::of(&Ledger::salvaged(book, States::clone(&shown))))
        })
        .await
    }

    /// Stops this replica gracefully, and frees its directory and port.
    ///
    /// It takes no new call, waits up to its timeout for the earlier ones to reach the log and
    /// its permits to return, and hands over the lead. Calls that are still outside the log stay on
    /// its disk for its next start.
    pub async fn shutdown(&self) {
        let until = self.0.deadline();
        self.0.port.inbox.run(move |driver| {
            if let Phase::Serving = driver.phase {
                driver.phase = Phase::Draining { until };
            }
        });
        self.0.port.stopped().await;
    }

    /// Waits until this replica stops, and says why. A server should wait on this.
    pub async fn stopped(&self) -> Stopped<T> {
        Stopped::new(self.0.port.stopped().await)
    }
}
