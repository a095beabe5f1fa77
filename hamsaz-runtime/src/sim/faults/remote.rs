//! A client in a process of its own. Its failover is the real one, and its connections break at random.

use super::clients::Calls;
use crate::client::failover::{Ask, Failover};
use crate::client::pending::{Pending, Responder};
use crate::format::client::{
    Answer, CallRequest, ClientRequest, Consistency, Failure, Health, Heartbeat, Reply, Request,
    Welcome,
};
use crate::format::ids::{AskId, ObjectId, ReplicaId, UpdateHash, Vector};
use crate::group::shared_status::heartbeat_of;
use crate::protocol::Core;
use crate::protocol::op::{Op, OpId};
use crate::sim::checks::history::Expectation;
use crate::sim::world::network::Steps;
use crate::sim::world::traced::TraceId;
use crate::sim::world::{TICK_STEPS, World};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Semaphore, oneshot};

/// What a step is to the client's deadlines.
const STEP: Duration = Duration::from_millis(17);
/// In how many steps of a hundred its connection breaks, while a request is under way.
const BREAK_PERCENT: u32 = 5;

/// The request that its user waits for.
struct Awaited {
    /// `None` for a flush.
    call: Option<TraceId>,
    answer: oneshot::Receiver<Answer>,
}

pub struct RemoteClient {
    failover: Failover,
    rng: fastrand::Rng,
    makes_local_calls: bool,
    /// Any moment, which stands for step 0.
    start: Instant,
    /// The present node's latest.
    heartbeat: Option<Heartbeat>,
    /// What the present node has been asked.
    attempts: Vec<(AskId, OpId)>,
    awaited: Option<Awaited>,
    /// The calls that were accepted since its last flush.
    unflushed: Vec<TraceId>,
}

fn heartbeat(core: &Core) -> Heartbeat {
    heartbeat_of(core, core.committed().meta.cluster_id(), true)
}

impl RemoteClient {
    pub fn new(mut rng: fastrand::Rng) -> Self {
        Self {
            // The other clients number their tickets from 0.
            failover: Failover::new(1 << 64),
            makes_local_calls: rng.bool(),
            rng,
            start: Instant::now(),
            heartbeat: None,
            attempts: Vec::new(),
            awaited: None,
            unflushed: Vec::new(),
        }
    }

    fn time(&self, step: Steps) -> Instant {
        self.start + STEP * step as u32
    }

    /// Makes a call or a flush, unless one is under way.
    pub fn act(&mut self, world: &mut World, calls: Calls<'_>) {
        if self.awaited.is_some() {
            return;
        }
        let Some(node) = self.failover.node() else { return };
        let version = world.version_at(node);
        let call = if self.rng.u8(..5) == 0 { None } else { calls(version) };
        let call = call.map(|call| world.history.new_call(version, call));
        let request = match call {
            None => Request::Flush(Vector::new()),
            // The history knows its update and arguments, which the failover never looks at.
            Some(_) => Request::Call(Box::new(CallRequest {
                object: ObjectId::FIRST,
                update: UpdateHash(0),
                arguments: Default::default(),
                consistency: Consistency::Local,
                after: None,
                fails_fast: false,
            })),
        };
        let (sender, answer) = oneshot::channel();
        let timeout = self.rng.u64(5..60) * TICK_STEPS;
        let capacity = Arc::new(Semaphore::new(1)).try_acquire_owned().expect("it is new");
        self.failover.add(Pending::new(
            ClientRequest::Request(request),
            self.time(world.now + timeout),
            Responder::WithAnswer(sender),
            capacity,
            self.makes_local_calls,
        ));
        self.awaited = Some(Awaited { call, answer });
    }

    /// Call this before each step of the world.
    pub fn step(&mut self, world: &mut World) {
        if let Some(node) = self.failover.node() {
            self.listen_to(node, world);
        }
        if self.failover.health() != Some(Health::Healthy) {
            self.dial(world);
        }
        self.send_asks(world);
        self.failover.expire(self.time(world.now), String::new);
        self.take_answer(world);
    }

    /// Call this after each step. A node sends its heartbeat ahead of its answers, so one that stops
    /// before the next step must not be heard with an older one.
    pub fn note_heartbeat(&mut self, world: &World) {
        let present = self.failover.node().and_then(|node| world.core(node));
        self.heartbeat = present.map(heartbeat).or(self.heartbeat);
    }

    fn listen_to(&mut self, node: ReplicaId, world: &mut World) {
        let running = world.core(node).map(heartbeat);
        let breaks = match running {
            Some(_) => !self.attempts.is_empty() && self.rng.u32(..100) < BREAK_PERCENT,
            // A node that stops by itself still answers, and one that is killed does not.
            None => self.rng.bool(),
        };
        if breaks {
            return self.disconnect(world);
        }
        let leaving = self.heartbeat.map(|last| Heartbeat { health: Health::Leaving, ..last });
        self.heartbeat = running.or(leaving);
        self.heartbeat.into_iter().for_each(|it| self.failover.on_heartbeat(it));
        for (id, op) in self.attempts.extract_if(.., |(_, op)| world.outcome(*op).is_some()) {
            let answer = world.outcome(op).cloned().expect("it has ended");
            if let Some((Responder::WithAnswer(sender), reply)) =
                self.failover.on_answer(id, answer)
            {
                let _ = sender.send(Ok(reply));
            }
        }
        if running.is_none() {
            self.disconnect(world);
        }
    }

    fn disconnect(&mut self, world: &mut World) {
        world.coverage.failovers += u64::from(!self.attempts.is_empty());
        self.attempts.clear();
        self.failover.disconnect("the connection broke");
    }

    fn dial(&mut self, world: &mut World) {
        let Some((node, core)) = self.rng.choice(Vec::from_iter(world.running())) else { return };
        let heartbeat = heartbeat(core);
        if self.failover.prefers(heartbeat) {
            self.disconnect(world);
            self.heartbeat = Some(heartbeat);
            self.failover.connect(Welcome { node, heartbeat });
        }
    }

    fn send_asks(&mut self, world: &mut World) {
        let Some(node) = self.failover.node() else { return };
        for Ask { id, request, deadline } in self.failover.take_asks() {
            let left = deadline.saturating_duration_since(self.time(world.now));
            let timeout = (left.as_millis() / STEP.as_millis()) as Steps / TICK_STEPS;
            let op = match (request, self.awaited.as_ref().and_then(|it| it.call)) {
                (ClientRequest::Request(Request::Call(request)), Some(call)) => {
                    let op = world.submit_call(node, call, request.consistency, timeout);
                    world.callers_without_copy.insert(op);
                    op
                }
                (ClientRequest::Request(Request::Flush(streams)), None) => {
                    let promise = Expectation::Logged(self.unflushed.clone());
                    world.submit(node, Op::Logged(streams), promise, timeout)
                }
                _ => unreachable!("it makes one call or flush at a time"),
            };
            self.attempts.push((id, op));
        }
    }

    /// Notes what its user is told, which the history checks at the end.
    fn take_answer(&mut self, world: &mut World) {
        let Some(Awaited { call, answer }) = &mut self.awaited else { return };
        let Ok(answer) = answer.try_recv() else { return };
        match (*call, answer) {
            (Some(call), Ok(Reply::Judged(Ok(_), _))) => self.unflushed.push(call),
            (Some(call), Err(Failure::Unavailable(..) | Failure::Refused(..))) => {
                world.history.calls[call as usize].is_said_to_have_no_effect = true;
            }
            (None, Ok(_) | Err(Failure::Refused(..))) => self.unflushed.clear(),
            _ => {}
        }
        self.awaited = None;
    }
}
