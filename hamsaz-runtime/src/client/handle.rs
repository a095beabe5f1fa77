//! The callers' end of a running client, free of the user's types.

use super::pending::{FetchedState, Pending, Responder};
use super::selector::NodeSelector;
use super::task::{ClientCommand, ClientShared, ClientTask, SHUT_DOWN};
use crate::config::Client;
use crate::format::client::{
    Answer, ClientRequest, Failure, LONG_WAITS_LIMIT, Request, Settlement, UNANSWERED_LIMIT, reply,
};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log::CallId;
use crate::net::security::Security;
use crate::object::Cause;
use crate::partition::PartitionChange;
use crate::protocol::code::Catalog;
use crate::tasks::{before, deadline_after};
use crate::view::copies::Opened;
use crate::view::shown::{Pinned, ReadState};
use crate::view::watchers::Batches;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

/// A wait for a call's settlement is renewed this often, so that one that was given up ends at the node.
const SETTLEMENT_TIMEOUT: Duration = Duration::from_secs(10);
const SETTLEMENT_BACKOFF: Duration = Duration::from_millis(100);

pub struct ClientHandle {
    shared: Arc<ClientShared>,
    commands: mpsc::UnboundedSender<ClientCommand>,
    capacity: Arc<Semaphore>,
    long_waits: Arc<Semaphore>,
    local_calls: bool,
    ended: watch::Receiver<()>,
}

impl ClientHandle {
    pub fn start(client: &Client, security: Security, catalog: Catalog) -> io::Result<Self> {
        let shared = Arc::new(ClientShared::new(client.follow, catalog));
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce).map_err(io::Error::other)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        security.watch_files(runtime.handle());
        let task = ClientTask::new(
            shared.clone(),
            NodeSelector::new(client, security),
            u128::from_le_bytes(nonce),
        );
        let (commands, queue) = mpsc::unbounded_channel();
        let (end, ended) = watch::channel(());
        thread::Builder::new().name("hamsaz-client".into()).spawn(move || {
            runtime.block_on(task.run(queue));
            // A name lookup may hang for long.
            runtime.shutdown_background();
            drop(end);
        })?;
        let [capacity, long_waits] =
            [UNANSWERED_LIMIT, LONG_WAITS_LIMIT].map(|it| Arc::new(Semaphore::new(it)));
        Ok(Self { shared, commands, capacity, long_waits, local_calls: client.local_calls, ended })
    }

    pub fn node(&self) -> ReplicaId {
        ReplicaId(self.shared.node.load(Relaxed))
    }

    /// How many bytes have come of the latest long message, and how many it has.
    pub fn download(&self) -> (usize, usize) {
        (self.shared.download.received.load(Relaxed), self.shared.download.length.load(Relaxed))
    }

    async fn ask<V>(
        &self,
        request: ClientRequest,
        deadline: Instant,
        responder: impl FnOnce(oneshot::Sender<Result<V, Failure>>) -> Responder,
    ) -> Result<V, Failure> {
        let capacity = if request.is_long_wait() { &self.long_waits } else { &self.capacity };
        let capacity =
            before(deadline, capacity.clone().acquire_many_owned(request.weight())).await;
        let capacity = capacity.and_then(Result::ok).ok_or_else(|| {
            Failure::Unavailable(
                Cause::Overloaded,
                format!("timed out behind the {UNANSWERED_LIMIT} calls under way"),
            )
        })?;
        let (sender, answer) = oneshot::channel();
        let pending =
            Pending::new(request, deadline, responder(sender), capacity, self.local_calls);
        let sent = self.commands.send(ClientCommand::Ask(pending));
        sent.map_err(|_| Failure::Unavailable(Cause::Stopped, SHUT_DOWN.into()))?;
        answer.await.unwrap_or_else(|_| Err(Failure::Unknown(Cause::Stopped, SHUT_DOWN.into())))
    }

    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        let called = match &request {
            Request::Call(call) => Some(call.object),
            Request::Propose(call) => Some(call.object),
            _ => None,
        };
        // If the copy no longer keeps up, `read()` would not show the call, and cannot report that.
        let followed = called.filter(|_| self.shared.follows);
        if let Some(why) = followed.and_then(|object| self.shared.mirrors().fault(object)) {
            return Err(Failure::Unavailable(Cause::Upgrade, why));
        }
        self.ask(ClientRequest::Request(request), deadline, Responder::WithAnswer).await
    }

    async fn look(
        &self,
        object: ObjectId,
        request: ClientRequest,
        deadline: Instant,
    ) -> Result<FetchedState, Failure> {
        self.ask(request, deadline, |sender| Responder::WithState(object, sender)).await
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        let follows = self.shared.follows;
        if let Some(opened) = self.shared.mirrors().reopen(object).filter(|_| follows) {
            return Ok(opened);
        }
        let request = if follows {
            ClientRequest::Follow(object)
        } else {
            ClientRequest::Fetch(object, None)
        };
        Ok(self.look(object, request, deadline).await?.0)
    }

    pub async fn read(
        &self,
        object: &Opened,
        goal: Request,
        deadline: Instant,
    ) -> Result<Arc<ReadState>, Failure> {
        let request = match self.shared.follows {
            true => ClientRequest::Request(goal),
            false => ClientRequest::Fetch(object.id, Some(goal)),
        };
        Ok(self.look(object.id, request, deadline).await?.1)
    }

    pub async fn settlement(&self, object: ObjectId, id: CallId) -> Result<Settlement, Failure> {
        loop {
            let answer = self
                .answer(Request::Settlement(object, id), deadline_after(SETTLEMENT_TIMEOUT))
                .await;
            match reply!(Settlement, answer) {
                Ok(Settlement::Unsettled) => {}
                Err(Failure::Unavailable(_, why)) if why != SHUT_DOWN => {
                    before(deadline_after(SETTLEMENT_BACKOFF), self.stopped()).await;
                }
                outcome => return outcome,
            }
        }
    }

    pub fn watch(&self, object: &Opened) -> Option<(Pinned, Batches)> {
        self.shared.mirrors().watch(object)
    }

    pub async fn change_partition(&self, change: PartitionChange) {
        let (sender, done) = oneshot::channel();
        let _ = self.commands.send(ClientCommand::ChangePartition(change, sender));
        let _ = done.await;
    }

    pub fn close(&self, until: Instant) {
        let _ = self.commands.send(ClientCommand::Close { until });
    }

    pub async fn stopped(&self) {
        let _closed = self.ended.clone().changed().await;
    }
}
