//! The way from a handle to its replica: within the process, or over a client's connection.

use super::driver::Cuts;
use super::objects::Opened;
use super::port::Port;
use super::request::{Answer, Failure, Request};
use super::stopped::Stop;
use super::view::Picture;
use super::watchers::Batches;
use crate::protocol::ids::{ObjectId, ReplicaId};
use crate::protocol::reordering::{CallId, Fate};
#[cfg(feature = "net")]
use crate::remote::Remote;
use std::sync::Arc;
use std::time::Instant;

/// Holding one does not keep the replica or the client running.
#[derive(Clone)]
pub enum Link {
    Here(Arc<Port>),
    #[cfg(feature = "net")]
    Remote(Arc<Remote>),
}

/// Evaluates `$here` with the port, or `$there` with the client.
macro_rules! either {
    ($link:expr, $port:ident => $here:expr, $remote:ident => $there:expr) => {
        match $link {
            $crate::node::link::Link::Here($port) => $here,
            #[cfg(feature = "net")]
            $crate::node::link::Link::Remote($remote) => $there,
        }
    };
}

pub(super) use either;

impl Link {
    pub fn id(&self) -> ReplicaId {
        either!(self, port => port.id, remote => remote.node())
    }

    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        either!(self,
            port => port.answer(request, deadline).await,
            remote => remote.answer(request, deadline).await)
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        either!(self,
            port => {
                let opened = port.ask(deadline, move |it| Opened::of(&it.engine, object)).await?;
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
    ) -> Result<Arc<Picture>, Failure> {
        either!(self,
            port => port.answer(goal, deadline).await.map(|_| object.shown.get()),
            remote => remote.read(object, goal, deadline).await)
    }

    /// What becomes of a call, however long that takes.
    pub async fn fate(&self, call: (ObjectId, CallId)) -> Result<Fate, Failure> {
        either!(self, port => port.fate(call).await, remote => remote.fate(call).await)
    }

    /// The object's state and the calls that follow it, unless the link has stopped.
    pub async fn watch(&self, object: Arc<Opened>) -> Option<(Arc<Picture>, Batches)> {
        either!(self,
            port => port.run(move |it| (object.shown.get(), it.watchers.add(object.id))).await.ok(),
            remote => remote.watch(&object))
    }

    pub async fn cut(&self, change: impl FnOnce(&mut Cuts) + Send + 'static) {
        either!(self,
            port => drop(port.run(|driver| change(&mut driver.cuts)).await),
            remote => remote.cut(change).await)
    }

    pub async fn stopped(&self) -> Stop {
        either!(self, port => port.stopped().await, remote => remote.stopped().await)
    }
}
