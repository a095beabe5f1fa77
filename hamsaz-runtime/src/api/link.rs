//! The way from a handle to its replica: within the process, or over a client's connection.

use super::objects::Opened;
use super::stopped::Stop;
#[cfg(feature = "net")]
use crate::client::ClientHandle;
use crate::format::client::request::{Answer, Failure, Request};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::group::driver::Partition;
use crate::group::handle::ReplicaHandle;
use crate::protocol::optimistic::{CallId, Settlement};
use crate::view::copies::ReadState;
use crate::view::watchers::Batches;
use std::sync::Arc;
use std::time::Instant;

/// Holding one does not keep the replica or the client running.
#[derive(Clone)]
pub enum Link {
    Here(Arc<ReplicaHandle>),
    #[cfg(feature = "net")]
    Remote(Arc<ClientHandle>),
}

/// Evaluates `$here` with the port, or `$there` with the client.
macro_rules! either {
    ($link:expr, $replica:ident => $here:expr, $remote:ident => $there:expr) => {
        match $link {
            $crate::api::link::Link::Here($replica) => $here,
            #[cfg(feature = "net")]
            $crate::api::link::Link::Remote($remote) => $there,
        }
    };
}

pub(crate) use either;

impl Link {
    pub fn id(&self) -> ReplicaId {
        either!(self, replica => replica.id, remote => remote.node())
    }

    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        either!(self,
            replica => replica.answer(request, deadline).await,
            remote => remote.answer(request, deadline).await)
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        either!(self,
            replica => {
                let opened = replica.ask(deadline, move |it| Opened::of(&it.engine, object)).await?;
                Ok(Arc::new(opened.expect("objects are never removed")))
            },
            remote => remote.open(object, deadline).await)
    }

    /// The object's state once the replica has got where `goal` says.
    pub async fn read(
        &self,
        object: &Opened,
        goal: Request,
        deadline: Instant,
    ) -> Result<Arc<ReadState>, Failure> {
        either!(self,
            replica => replica.answer(goal, deadline).await.map(|_| object.shown.get()),
            remote => remote.read(object, goal, deadline).await)
    }

    /// What becomes of a call, however long that takes.
    pub async fn settlement(&self, call: (ObjectId, CallId)) -> Result<Settlement, Failure> {
        either!(self, replica => replica.settlement(call).await, remote => remote.settlement(call).await)
    }

    /// The object's state and the calls that follow it, unless the link has stopped.
    pub async fn watch(&self, object: Arc<Opened>) -> Option<(Arc<ReadState>, Batches)> {
        either!(self,
            replica => replica.run(move |it| (object.shown.get(), it.watchers.add(object.id))).await.ok(),
            remote => remote.watch(&object))
    }

    pub async fn cut(&self, change: impl FnOnce(&mut Partition) + Send + 'static) {
        either!(self,
            replica => drop(replica.run(|driver| change(&mut driver.partition)).await),
            remote => remote.cut(change).await)
    }

    pub async fn stopped(&self) -> Stop {
        either!(self, replica => replica.stopped().await, remote => remote.stopped().await)
    }
}
