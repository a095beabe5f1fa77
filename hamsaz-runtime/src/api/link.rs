//! The way from a handle to its replica: within the process, or over a client's connection.

#[cfg(feature = "net")]
use crate::client::ClientHandle;
use crate::format::client::{Answer, CallRequest, Failure, Request, Settlement};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log::CallId;
use crate::group::command::Command;
use crate::group::stop::Stop;
use crate::group::{PendingAnswer, ReplicaHandle};
use crate::partition::PartitionChange;
use crate::protocol::Preferences;
use crate::server;
use crate::view::copies::Opened;
use crate::view::shown::ReadState;
use crate::view::watchers::Batches;
use std::sync::Arc;
use std::time::Instant;

/// Holding one does not keep the replica or the client running.
#[derive(Clone)]
pub enum Link {
    Local(Arc<ReplicaHandle>),
    #[cfg(feature = "net")]
    Remote(Arc<ClientHandle>),
}

/// A `match` on a link, whose second arm exists only with the feature `net`.
macro_rules! either {
    ($link:expr, $replica:pat => $local:expr, $client:pat => $remote:expr) => {
        match $link {
            Link::Local($replica) => $local,
            #[cfg(feature = "net")]
            Link::Remote($client) => $remote,
        }
    };
}

impl Link {
    pub fn id(&self) -> ReplicaId {
        either!(self, replica => replica.id, client => client.node())
    }

    /// Whether both lead to one replica in this process, or are one client.
    pub fn is(&self, other: &Self) -> bool {
        let address = |link: &Self| either!(link, replica => Arc::as_ptr(replica).addr(), client => Arc::as_ptr(client).addr());
        address(self) == address(other)
    }

    /// Makes a call. A client's ends up in `server::call` too, at its node.
    #[inline]
    pub fn call(&self, call: CallRequest, deadline: Instant) -> PendingAnswer<'_> {
        either!(self,
            replica => server::call(replica, call, deadline),
            client => PendingAnswer::of(client.answer(Request::Call(Box::new(call)), deadline)))
    }

    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        either!(self,
            replica => server::answer(replica, request, deadline).await,
            client => client.answer(request, deadline).await)
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        either!(self,
            replica => {
replica.ask(deadline, |to| Command::Open(object, to)).await?.map(Arc::new)
            },
            client => client.open(object, deadline).await)
    }

    /// The object's state once the replica has got where `goal` says.
    pub async fn read(
        &self,
        object: &Opened,
        goal: Request,
        deadline: Instant,
    ) -> Result<Arc<ReadState>, Failure> {
        let state = either!(self,
            replica => server::answer(replica, goal, deadline).await.map(|_| object.shown.get()),
            client => client.read(object, goal, deadline).await);
        if object.shown.is_deleted() { Err(Failure::deleted()) } else { state }
    }

    /// What becomes of a call, however long that takes.
    pub async fn settlement(&self, object: ObjectId, id: CallId) -> Result<Settlement, Failure> {
        either!(self,
            replica => replica.command(|to| Command::AwaitSettlement(object, id, to)).await,
            client => client.settlement(object, id).await)
    }

    /// The object's state and the calls that follow it, unless the link has stopped or the object is gone.
    pub async fn watch(&self, object: Arc<Opened>) -> Option<(Arc<ReadState>, Batches)> {
        let (pinned, batches) = either!(self,
            replica => replica.command(|to| Command::Watch(object, to)).await.ok(),
            client => client.watch(&object))?;
        Some((pinned.resolve().ok()?, batches))
    }

    /// A client has no vote, and a replica that has stopped casts none, so neither is an error.
    pub async fn prefer(&self, object: ObjectId, preferences: Preferences) {
        either!(self,
            replica => drop(replica.command(|to| Command::Prefer(object, preferences, to)).await),
            _ => {})
    }

    pub async fn change_partition(&self, change: PartitionChange) {
        either!(self,
            replica => drop(replica.command(|to| Command::ChangePartition(change, to)).await),
            client => client.change_partition(change).await)
    }

    /// Stops. What is under way has until then to finish.
    pub async fn shut_down(&self, until: Instant) {
        either!(self,
        replica => replica.shut_down(until).await,
        client => {
            client.close(until);
            client.stopped().await;
        })
    }

    pub async fn stopped(&self) -> Stop {
        either!(self,
        replica => replica.stopped().await,
        client => {
            client.stopped().await;
            Stop::Shutdown
        })
    }
}
