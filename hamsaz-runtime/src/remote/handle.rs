//! The callers' end of a running client, free of the user's types.

use super::agent::{Agent, Command, SHUT_DOWN};
use super::line::Download;
use super::mirrors::Mirrors;
use super::pending::{Asker, Pending, Sight};
use super::search::Search;
use super::wire::{FATES_LIMIT, Question, UNANSWERED_LIMIT};
use crate::config::Client;
use crate::net::security::Security;
use crate::node::driver::Cuts;
use crate::node::link::Link;
use crate::node::objects::Opened;
use crate::node::port::{before, deadline_after};
use crate::node::request::{Answer, Failure, Request, reply};
use crate::node::stopped::Stop;
use crate::node::view::Picture;
use crate::node::watchers::Batches;
use crate::node::{Node, StartError, Types};
use crate::object::{Error, Replicated};
use crate::protocol::code::Catalog;
use crate::protocol::ids::{ObjectId, ReplicaId};
use crate::protocol::ledger::MAIN;
use crate::protocol::reordering::{CallId, Fate};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

/// A wait for a call's fate is renewed this often, so that one that was given up ends at the node.
const FATE_TIMEOUT: Duration = Duration::from_secs(10);
const FATE_BACKOFF: Duration = Duration::from_millis(100);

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
        let remote = Arc::new(Remote::start(&self, security, types.catalog(false)?)?);
        let owner = Arc::new(Owner(remote.clone()));
        let reached = remote.answer(Request::LogIndex, deadline_after(self.timeout)).await;
        reached.map_err(|why| StartError::Connect(why.into()))?;
        Ok(Node::new(Link::Remote(remote), self.timeout, types.into(), owner))
    }
}

struct Owner(Arc<Remote>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.close(Instant::now());
    }
}

/// What callers read without asking the agent.
pub struct Shared {
    /// The node that it is connected to, or was last.
    pub node: AtomicU64,
    pub download: Arc<Download>,
    pub follows: bool,
    mirrors: Mutex<Mirrors>,
}

impl Shared {
    pub fn mirrors(&self) -> MutexGuard<'_, Mirrors> {
        self.mirrors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Remote {
    shared: Arc<Shared>,
    commands: mpsc::UnboundedSender<Command>,
    room: Arc<Semaphore>,
    fates: Arc<Semaphore>,
    local_calls: bool,
    ended: watch::Receiver<()>,
}

impl Remote {
    fn start(client: &Client, security: Security, catalog: Catalog) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            node: AtomicU64::new(0),
            download: Arc::default(),
            follows: client.follow,
            mirrors: Mutex::new(Mirrors::new(catalog)),
        });
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce).map_err(io::Error::other)?;
        let agent =
            Agent::new(shared.clone(), Search::new(client, security), u128::from_le_bytes(nonce));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let ((commands, queue), (end, ended)) = (mpsc::unbounded_channel(), watch::channel(()));
        thread::Builder::new().name("hamsaz-client".into()).spawn(move || {
            runtime.block_on(agent.run(queue));
            // A name lookup may hang for long.
            runtime.shutdown_background();
            drop(end);
        })?;
        let [room, fates] = [UNANSWERED_LIMIT, FATES_LIMIT].map(|it| Arc::new(Semaphore::new(it)));
        Ok(Self { shared, commands, room, fates, local_calls: client.local_calls, ended })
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
        (question, deadline): (Question, Instant),
        asker: impl FnOnce(oneshot::Sender<Result<V, Failure>>) -> Asker,
    ) -> Result<V, Failure> {
        let room = if question.is_fate() { &self.fates } else { &self.room };
        let room = before(deadline, room.clone().acquire_many_owned(question.weight())).await;
        let room = room.and_then(Result::ok).ok_or_else(|| {
            Failure::Unavailable(format!("timed out behind the {UNANSWERED_LIMIT} calls under way"))
        })?;
        let (sender, answer) = oneshot::channel();
        let pending = Pending::new((question, deadline), asker(sender), room, self.local_calls);
        let sent = self.commands.send(Command::Ask(pending));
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
        self.ask((Question::Request(request), deadline), Asker::OfAnswer).await
    }

    async fn look(
        &self,
        object: ObjectId,
        question: Question,
        deadline: Instant,
    ) -> Result<Sight, Failure> {
        self.ask((question, deadline), |sender| Asker::OfSight(object, sender)).await
    }

    pub async fn open(&self, object: ObjectId, deadline: Instant) -> Result<Arc<Opened>, Failure> {
        let follows = self.shared.follows;
        if let Some(opened) = self.shared.mirrors().reopen(object).filter(|_| follows) {
            return Ok(opened);
        }
        let question =
            if follows { Question::Follow(object) } else { Question::Fetch(object, None) };
        Ok(self.look(object, question, deadline).await?.0)
    }

    pub async fn read(
        &self,
        object: &Opened,
        goal: Request,
        deadline: Instant,
    ) -> Result<Arc<Picture>, Failure> {
        let question = match self.shared.follows {
            true => Question::Request(goal),
            false => Question::Fetch(object.id, Some(goal)),
        };
        Ok(self.look(object.id, question, deadline).await?.1)
    }

    pub async fn fate(&self, (object, id): (ObjectId, CallId)) -> Result<Fate, Failure> {
        loop {
            let answer = self.answer(Request::Fate(object, id), deadline_after(FATE_TIMEOUT)).await;
            match reply!(Fate, answer) {
                Ok(Fate::Unsettled) => {}
                Err(Failure::Unavailable(why)) if why != SHUT_DOWN => {
                    before(deadline_after(FATE_BACKOFF), self.stopped()).await;
                }
                outcome => return outcome,
            }
        }
    }

    pub fn watch(&self, object: &Opened) -> Option<(Arc<Picture>, Batches)> {
        self.shared.mirrors().watch(object)
    }

    pub async fn cut(&self, change: impl FnOnce(&mut Cuts) + Send + 'static) {
        let (sender, done) = oneshot::channel();
        let _ = self.commands.send(Command::Cut(Box::new(change), sender));
        let _ = done.await;
    }

    pub fn close(&self, until: Instant) {
        let _ = self.commands.send(Command::Close { until });
    }

    pub async fn stopped(&self) -> Stop {
        let _closed = self.ended.clone().changed().await;
        Stop::Shutdown
    }
}
