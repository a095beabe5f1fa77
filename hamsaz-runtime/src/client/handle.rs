//! The callers' end of a running client, free of the user's types.

use super::connection::DownloadProgress;
use super::mirrors::Mirrors;
use super::pending::{FetchedState, Pending, Responder};
use super::selector::NodeSelector;
use super::task::{ClientCommand, ClientTask, SHUT_DOWN};
use crate::api::link::Link;
use crate::api::objects::Opened;
use crate::api::stopped::Stop;
use crate::api::{Node, Replicated, StartError, Types};
use crate::config::Client;
use crate::format::client::request::{Answer, Failure, Request, reply};
use crate::format::client::{ClientRequest, SETTLEMENT_WAITS_LIMIT, UNANSWERED_LIMIT};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::group::driver::Partition;
use crate::group::handle::{before, deadline_after};
use crate::net::security::Security;
use crate::object::Error;
use crate::protocol::code::Catalog;
use crate::protocol::committed::MAIN;
use crate::protocol::optimistic::{CallId, Settlement};
use crate::view::copies::ReadState;
use crate::view::watchers::Batches;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

/// A wait for a call's settlement is renewed this often, so that one that was given up ends at the node.
const SETTLEMENT_TIMEOUT: Duration = Duration::from_secs(10);
const SETTLEMENT_BACKOFF: Duration = Duration::from_millis(100);

impl Client {
    /// Connects to a cluster from [`Node::start`], and gives the handle of its object `"main"`.
    ///
    /// It fails if no node answers within the timeout. The client runs until it is shut down or
    /// its last handle is dropped.
    pub async fn connect<T: Replicated>(self) -> Result<T::Handle, StartError> {
        let node = self.connect_node(Types::new().with::<T>()).await?;
        let reason = format!("the cluster has no object {MAIN:?}: open one with `connect_node`");
        let found = node.find::<T>(MAIN).await.map_err(StartError::Connect)?;
        found.ok_or(StartError::Connect(Error::Argument { reason }))
    }

    /// Connects to a cluster, in which to [open](Node::open) objects of these types by name.
    pub async fn connect_node(self, types: Types) -> Result<Node, StartError> {
        self.check()?;
        let security = Security::load(&self.protection, None)?;
        let remote = Arc::new(ClientHandle::start(&self, security, types.catalog(false)?)?);
        let owner = Arc::new(Owner(remote.clone()));
        let reached = remote.answer(Request::LogIndex, deadline_after(self.timeout)).await;
        reached.map_err(|why| StartError::Connect(why.into()))?;
        Ok(Node::new(Link::Remote(remote), self.timeout, types.into(), owner))
    }
}

struct Owner(Arc<ClientHandle>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.close(Instant::now());
    }
}

/// What callers read without asking the client task.
pub struct ClientShared {
    /// The node that it is connected to, or was last.
    pub node: AtomicU64,
    pub download: Arc<DownloadProgress>,
    pub follows: bool,
    mirrors: Mutex<Mirrors>,
}

impl ClientShared {
    pub fn mirrors(&self) -> MutexGuard<'_, Mirrors> {
        self.mirrors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct ClientHandle {
    shared: Arc<ClientShared>,
    commands: mpsc::UnboundedSender<ClientCommand>,
    capacity: Arc<Semaphore>,
    settlements: Arc<Semaphore>,
    local_calls: bool,
    ended: watch::Receiver<()>,
}

impl ClientHandle {
    fn start(client: &Client, security: Security, catalog: Catalog) -> io::Result<Self> {
        let shared = Arc::new(ClientShared {
            node: AtomicU64::new(0),
            download: Arc::default(),
            follows: client.follow,
            mirrors: Mutex::new(Mirrors::new(catalog)),
        });
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce).map_err(io::Error::other)?;
        let task = ClientTask::new(
            shared.clone(),
            NodeSelector::new(client, security),
            u128::from_le_bytes(nonce),
        );
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (commands, queue) = mpsc::unbounded_channel();
        let (end, ended) = watch::channel(());
        thread::Builder::new().name("hamsaz-client".into()).spawn(move || {
            runtime.block_on(task.run(queue));
            // A name lookup may hang for long.
            runtime.shutdown_background();
            drop(end);
        })?;
        let [capacity, settlements] =
            [UNANSWERED_LIMIT, SETTLEMENT_WAITS_LIMIT].map(|it| Arc::new(Semaphore::new(it)));
        Ok(Self { shared, commands, capacity, settlements, local_calls: client.local_calls, ended })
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
        (question, deadline): (ClientRequest, Instant),
        responder: impl FnOnce(oneshot::Sender<Result<V, Failure>>) -> Responder,
    ) -> Result<V, Failure> {
        let capacity =
            if question.awaits_settlement() { &self.settlements } else { &self.capacity };
        let capacity =
            before(deadline, capacity.clone().acquire_many_owned(question.weight())).await;
        let capacity = capacity.and_then(Result::ok).ok_or_else(|| {
            Failure::Unavailable(format!("timed out behind the {UNANSWERED_LIMIT} calls under way"))
        })?;
        let (sender, answer) = oneshot::channel();
        let pending =
            Pending::new((question, deadline), responder(sender), capacity, self.local_calls);
        let sent = self.commands.send(ClientCommand::Ask(pending));
        sent.map_err(|_| Failure::Unavailable(SHUT_DOWN.into()))?;
        answer.await.unwrap_or_else(|_| Err(Failure::Unknown(SHUT_DOWN.into())))
    }

    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        let called = match &request {
            Request::Call(call) => Some(call.object),
            Request::Propose(call) => Some(call.object),
            _ => None,
        };
        // `read()` cannot fail, and would not show the call.
        let followed = called.filter(|_| self.shared.follows);
        if let Some(why) = followed.and_then(|object| self.shared.mirrors().fault(object)) {
            return Err(Failure::Unavailable(why));
        }
        self.ask((ClientRequest::Request(request), deadline), Responder::WithAnswer).await
    }

    async fn look(
        &self,
        object: ObjectId,
        question: ClientRequest,
        deadline: Instant,
    ) -> Result<FetchedState, Failure> {
        self.ask((question, deadline), |sender| Responder::WithState(object, sender)).await
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        let follows = self.shared.follows;
        if let Some(opened) = self.shared.mirrors().reopen(object).filter(|_| follows) {
            return Ok(opened);
        }
        let question = if follows {
            ClientRequest::Follow(object)
        } else {
            ClientRequest::Fetch(object, None)
        };
        Ok(self.look(object, question, deadline).await?.0)
    }

    pub async fn read(
        &self,
        object: &Opened,
        goal: Request,
        deadline: Instant,
    ) -> Result<Arc<ReadState>, Failure> {
        let question = match self.shared.follows {
            true => ClientRequest::Request(goal),
            false => ClientRequest::Fetch(object.id, Some(goal)),
        };
        Ok(self.look(object.id, question, deadline).await?.1)
    }

    pub async fn settlement(
        &self,
        (object, id): (ObjectId, CallId),
    ) -> Result<Settlement, Failure> {
        loop {
            let answer = self
                .answer(Request::Settlement(object, id), deadline_after(SETTLEMENT_TIMEOUT))
                .await;
            match reply!(Settlement, answer) {
                Ok(Settlement::Unsettled) => {}
                Err(Failure::Unavailable(why)) if why != SHUT_DOWN => {
                    before(deadline_after(SETTLEMENT_BACKOFF), self.stopped()).await;
                }
                outcome => return outcome,
            }
        }
    }

    pub fn watch(&self, object: &Opened) -> Option<(Arc<ReadState>, Batches)> {
        self.shared.mirrors().watch(object)
    }

    pub async fn cut(&self, change: impl FnOnce(&mut Partition) + Send + 'static) {
        let (sender, done) = oneshot::channel();
        let _ = self.commands.send(ClientCommand::Cut(Box::new(change), sender));
        let _ = done.await;
    }

    pub fn close(&self, until: Instant) {
        let _ = self.commands.send(ClientCommand::Close { until });
    }

    pub async fn stopped(&self) -> Stop {
        let _closed = self.ended.clone().changed().await;
        Stop::Shutdown
    }
}
