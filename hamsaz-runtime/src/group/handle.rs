//! The callers' end of a running replica, free of the user's type.

use super::Driver;
use super::busy_signal::BusySignal;
use super::callers::{Callers, DEADLINE_GRACE, Recipient};
use super::command::{Command, ReplyTo};
use super::inbox::{Inbox, Input, Operation};
use super::shared_status::{ABANDONED, SharedStatus};
use super::stop::Stop;
use crate::format::client::{Answer, Failure};
use crate::format::ids::ReplicaId;
use crate::format::log::UploadEvent;
use crate::object::Cause;
use crate::protocol::code::Catalog;
use crate::protocol::op::Op;
use crate::tasks::before;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Instant;
use std::{future, mem};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};

/// How many operations each lane holds before callers wait.
const LANE_OPS_LIMIT: usize = 16_384;
/// Arguments count as one more operation for each this many bytes.
const LANE_BYTES_PER_OP: usize = 4096;

/// Operations under way are limited in two lanes. Those that wait for the cluster can pile up for
/// long, and must not then keep out the free calls, which need no other node.
#[derive(Clone, Copy)]
pub enum Lane {
    Free,
    Coordinated,
}

/// How many operations this one counts as in its lane.
fn weight(op: &Op) -> u32 {
    let bytes = match op {
        Op::Call(call) => call.arguments.len(),
        Op::Atomic(call) => call.argument_bytes(),
        Op::Create(creation) => creation.state.len(),
        Op::Upload(event) if let UploadEvent::Piece { bytes, .. } = &**event => bytes.len(),
        Op::Propose(.., batch) => batch.parts.iter().map(|(_, arguments)| arguments.len()).sum(),
        _ => 0,
    };
    weight_of_bytes(bytes)
}

fn weight_of_bytes(bytes: usize) -> u32 {
    (1 + bytes / LANE_BYTES_PER_OP) as u32
}

/// The future of an operation's answer.
///
/// The usual call only waits on one channel. If each layer on its way were an `async fn`, each would
/// keep a copy of the request in the caller's future, and moving those costs a good part of a call.
#[must_use]
pub enum PendingAnswer<'a> {
    FromReplica(&'a ReplicaHandle, oneshot::Receiver<Answer>),
    /// Any other wait. Those are rare, or cross a network as a client's calls do, so the box costs little.
    Other(Pin<Box<dyn Future<Output = Answer> + Send + Sync + 'a>>),
}

impl<'a> PendingAnswer<'a> {
    pub fn of(answer: impl Future<Output = Answer> + Send + Sync + 'a) -> Self {
        Self::Other(Box::pin(answer))
    }

    #[cold]
    pub fn failed(failure: Failure) -> Self {
        Self::of(future::ready(Err(failure)))
    }
}

impl Future for PendingAnswer<'_> {
    type Output = Answer;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Answer> {
        match self.get_mut() {
            Self::FromReplica(replica, answer) => Pin::new(answer).poll(context).map(|sent| {
                sent.unwrap_or_else(|_| {
                    Err(Failure::Unknown(Cause::Stopped, replica.why_stopped()))
                })
            }),
            Self::Other(answer) => answer.as_mut().poll(context),
        }
    }
}

pub struct ReplicaHandle {
    pub id: ReplicaId,
    pub inbox: Inbox,
    pub catalog: Catalog,
    pub shared_status: Arc<SharedStatus>,
    callers: Callers,
    busy_signal: Arc<BusySignal>,
    lanes: [Arc<Semaphore>; 2],
    /// Set as soon as the replica stops.
    stop: Arc<OnceLock<Stop>>,
    /// Closed once it has also let go of its files and its port.
    released: watch::Receiver<()>,
}

impl ReplicaHandle {
    pub(super) fn new(
        driver: &Driver,
        stop: Arc<OnceLock<Stop>>,
        released: watch::Receiver<()>,
    ) -> Self {
        Self {
            id: driver.core().identity().id,
            inbox: driver.inbox.clone(),
            catalog: driver.core().committed().catalog.clone(),
            shared_status: driver.shared_status.clone(),
            callers: driver.callers.clone(),
            busy_signal: driver.busy_signal.clone(),
            lanes: [(); 2].map(|()| Arc::new(Semaphore::new(LANE_OPS_LIMIT))),
            stop,
            released,
        }
    }

    fn why_stopped(&self) -> String {
        self.stop.get().unwrap_or(&Stop::Shutdown).to_string()
    }

    pub async fn stopped(&self) -> Stop {
        let _closed = self.released.clone().changed().await;
        self.stop.get().cloned().unwrap_or(Stop::Shutdown)
    }

    /// Stops the replica gracefully, and waits for that unless its thread hangs.
    pub async fn shut_down(&self, drain_until: Instant) {
        let told = Instant::now();
        self.inbox.command(Command::Shutdown(drain_until));
        while let Some(until) = self.shared_status.stop_deadline(told) {
            if before(until, self.stopped()).await.is_some() {
                return;
            }
        }
        // If the disk comes back, the node must not go on as if it had never been shut down.
        self.inbox.command(Command::StopNow);
        tracing::error!("{}: {ABANDONED}", self.id);
    }

    /// Hands an operation to the protocol: at once if its lane has space, or else when it has.
    pub fn perform(&self, op: Op, lane: Lane, deadline: Instant) -> PendingAnswer<'_> {
        let lane = &self.lanes[lane as usize];
        let weight = weight(&op);
        match lane.clone().try_acquire_many_owned(weight) {
            Ok(capacity) => self.hand_over(op, capacity, deadline),
            Err(_) => PendingAnswer::of(async move {
                let waiting = before(deadline, lane.clone().acquire_many_owned(weight));
                let Some(Ok(capacity)) = waiting.await else {
                    let why = format!("timed out behind the {LANE_OPS_LIMIT} calls under way");
                    return Err(Failure::Unavailable(Cause::Overloaded, why));
                };
                self.hand_over(op, capacity, deadline).await
            }),
        }
    }

    /// Takes the space in a lane for a call with so many bytes of arguments, if that is free now.
    pub fn reserve(&self, lane: Lane, argument_bytes: usize) -> Option<OwnedSemaphorePermit> {
        self.lanes[lane as usize]
            .clone()
            .try_acquire_many_owned(weight_of_bytes(argument_bytes))
            .ok()
    }

    /// Starts a batch of calls from one client.
    pub fn client_calls(&self, keeps_copy: bool) -> ClientCalls<'_> {
        ClientCalls { replica: self, calls: Vec::new(), keeps_copy }
    }

    #[inline]
    fn hand_over(
        &self,
        op: Op,
        capacity: OwnedSemaphorePermit,
        deadline: Instant,
    ) -> PendingAnswer<'_> {
        let (sender, answer) = oneshot::channel();
        if let Ok(id) = self.callers.add(Recipient::Task(sender), deadline, capacity)
            && self.inbox.push(Input::Op(Operation { id, op, deadline }))
        {
            return PendingAnswer::FromReplica(self, answer);
        }
        PendingAnswer::failed(Failure::Unavailable(Cause::Stopped, self.why_stopped()))
    }

    /// Sends a command, and waits for its result for as long as the replica runs.
    pub async fn command<V>(
        &self,
        command: impl FnOnce(ReplyTo<V>) -> Command,
    ) -> Result<V, Failure> {
        let (reply_to, result) = oneshot::channel();
        self.inbox.command(command(reply_to));
        result.await.map_err(|_| Failure::Unavailable(Cause::Stopped, self.why_stopped()))
    }

    /// As [`Self::command`], but gives up on a replica whose thread hangs.
    pub async fn ask<V>(
        &self,
        deadline: Instant,
        command: impl FnOnce(ReplyTo<V>) -> Command,
    ) -> Result<V, Failure> {
        let result = before(deadline + DEADLINE_GRACE, self.command(command)).await;
        result.unwrap_or_else(|| {
            Err(Failure::Unavailable(Cause::Timeout, self.busy_signal.why_unresponsive()))
        })
    }
}

/// Calls that reach the replica together when this is dropped, and so share a round.
pub struct ClientCalls<'a> {
    replica: &'a ReplicaHandle,
    calls: Vec<Operation>,
    keeps_copy: bool,
}

impl ClientCalls<'_> {
    /// `capacity` is what [`ReplicaHandle::reserve`] gave.
    pub fn add(
        &mut self,
        op: Op,
        recipient: Recipient,
        deadline: Instant,
        capacity: OwnedSemaphorePermit,
    ) {
        match self.replica.callers.add(recipient, deadline, capacity) {
            Ok(id) => self.calls.push(Operation { id, op, deadline }),
            Err(recipient) => recipient
                .send(Err(Failure::Unavailable(Cause::Stopped, self.replica.why_stopped()))),
        }
    }
}

impl Drop for ClientCalls<'_> {
    fn drop(&mut self) {
        if !self.calls.is_empty() {
            // A replica that has stopped has answered all its callers, and so these too.
            let calls = mem::take(&mut self.calls);
            self.replica.inbox.push(Input::ClientCalls { calls, keeps_copy: self.keeps_copy });
        }
    }
}
