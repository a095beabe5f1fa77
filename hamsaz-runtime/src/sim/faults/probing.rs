//! Makes, calls and deletes probes at random, and notes what it did for the checks.

use super::consuming::Consumers;
use crate::format::client::{AtomicRequest, Consistency};
use crate::format::encoding;
use crate::format::ids::{ObjectId, ReplicaId, UploadId};
use crate::format::log::{Creation, PermitPolicy, RetryId, UploadEvent};
use crate::object::stamp::nanos_since_epoch;
use crate::protocol::op::{Op, OpId, Submission};
use crate::sim::Finding;
use crate::sim::checks::history::Expectation;
use crate::sim::checks::probes::{Made, ProbeCall, ProbeHistory};
use crate::sim::world::World;
use crate::sim::world::network::Steps;
use crate::sim::world::probe::{self, Arguments, CallNumber, Probe, Update};
use bytes::Bytes;

const NAMES: [&str; 3] = ["probe/a", "probe/b", "probe/c"];
const TIMEOUT_TICKS: Steps = 20;
/// How far ahead a timer may be set.
const TIMER_STEPS_LIMIT: Steps = 90;

/// A probe as one node knows it.
#[derive(Clone, Copy)]
struct Target {
    object: ObjectId,
    serial: u32,
}

pub struct Prober {
    /// It is apart from the world's, so that the choices here do not shift those of the faults.
    rng: fastrand::Rng,
    history: ProbeHistory,
    consumers: Consumers,
    last_serial: u32,
    /// The last atomic call, which may be made again under its ticket.
    last_atomic: Option<(CallNumber, Box<AtomicRequest>)>,
}

fn submit(world: &mut World, node: ReplicaId, op: Op) -> OpId {
    world.submit(node, op, Expectation::Nothing, TIMEOUT_TICKS)
}

impl Prober {
    pub fn new(mut rng: fastrand::Rng) -> Self {
        let consumers = Consumers::new(rng.fork());
        Self { rng, consumers, history: ProbeHistory::default(), last_serial: 0, last_atomic: None }
    }

    /// Call this before each step.
    pub fn act(&mut self, world: &mut World) -> Finding {
        self.history.observe(world)?;
        self.consumers.act(world)?;
        let running = Vec::from_iter(world.running().map(|(id, _)| id));
        let Some(node) = self.rng.choice(running).filter(|_| self.rng.bool()) else {
            return Ok(());
        };
        let name = NAMES[self.rng.usize(..NAMES.len())];
        let Some(target) = find(world, node, name) else {
            self.create(world, node, name);
            return Ok(());
        };
        match self.rng.u8(..40) {
            0 => drop(submit(world, node, Op::Delete(target.object))),
            1 | 2 => {
                let policy = match self.rng.bool() {
                    true => PermitPolicy::Blocking(vec![Update::Take.id()]),
                    false => PermitPolicy::Migrating,
                };
                submit(world, node, Op::SetPolicy(target.object, policy));
            }
            3..9 => self.transfer(world, node, target),
            9..12 => self.retry_transfer(world, node),
            12..22 => self.call(world, node, target, Update::Add),
            22..32 => self.call(world, node, target, Update::Take),
            _ => self.call(world, node, target, Update::Set),
        }
        Ok(())
    }

    fn create(&mut self, world: &mut World, node: ReplicaId, name: &str) {
        if self.rng.u8(..4) > 0 {
            return;
        }
        self.last_serial += 1;
        let state =
            Bytes::from(encoding::encode(&Probe { serial: self.last_serial, marks: Vec::new() }));
        let creation = |state| Creation {
            name: name.into(),
            type_name: probe::TYPE_NAME.into(),
            version: probe::VERSION,
            state,
        };
        if self.rng.bool() {
            submit(world, node, Op::Create(Box::new(creation(state))));
            return;
        }
        let upload = UploadId(self.last_serial.into());
        let piece = |position: usize| UploadEvent::Piece {
            upload,
            position: position as u32,
            bytes: state.slice(position..=position),
        };
        let finish = UploadEvent::Finish {
            upload,
            pieces: state.len() as u32,
            creation: creation(Bytes::new()),
        };
        for event in (0..state.len()).map(piece).chain([finish]) {
            submit(world, node, Op::Upload(Box::new(event)));
        }
    }

    fn call(&mut self, world: &mut World, node: ReplicaId, target: Target, update: Update) {
        let number = self.history.calls.len() as CallNumber;
        let due = world.clocks.time(world.now + self.rng.u64(..TIMER_STEPS_LIMIT));
        let arguments =
            Arguments { number, serial: target.serial, due_nanos: nanos_since_epoch(due) };
        let call = Submission {
            object: target.object,
            version: probe::VERSION,
            method: update.id(),
            arguments: encoding::encode(&arguments).into(),
            consistency: Consistency::Local,
            fails_fast: false,
        };
        let attempt =
            self.history.attempt(submit(world, node, Op::Call(call)), node, &[target.object]);
        self.history.calls.push(ProbeCall { made: Made::Single(update), attempts: vec![attempt] });
    }

    fn transfer(&mut self, world: &mut World, node: ReplicaId, to: Target) {
        let Some(from) = find(world, node, NAMES[self.rng.usize(..NAMES.len())]) else { return };
        let Some(since) = world.core(node).map(|core| core.committed().meta.index) else { return };
        let number = self.history.calls.len() as CallNumber;
        // The part that can fail is the second, so that the first must be undone.
        let parts =
            [(to, Update::Add), (from, Update::Take)].map(|(Target { object, serial }, update)| {
                (
                    object,
                    update.hash(),
                    encoding::encode(&Arguments { number, serial, due_nanos: 0 }).into(),
                )
            });
        // The tickets of the followed calls count up from 0.
        let retry = Some(RetryId::Ticket { since, nonce: !u128::from(number) });
        let request = AtomicRequest { parts: parts.into(), retry, after: None, fails_fast: false };
        let made = Made::Transfer { to: to.object, from: from.object };
        self.history.calls.push(ProbeCall { made, attempts: Vec::new() });
        self.last_atomic = Some((number, Box::new(request)));
        self.retry_transfer(world, node);
    }

    fn retry_transfer(&mut self, world: &mut World, node: ReplicaId) {
        let Some((number, request)) = self.last_atomic.clone() else { return };
        let calls = &self.history.calls;
        // A retry of a call that was accepted in time is answered alike after a deletion.
        let is_first = calls[number as usize].attempts.is_empty();
        let objects = Vec::from_iter(request.parts.iter().map(|it| it.0).filter(|_| is_first));
        let attempt =
            self.history.attempt(submit(world, node, Op::Atomic(request)), node, &objects);
        self.history.calls[number as usize].attempts.push(attempt);
    }

    /// Makes the checks that need the whole run, on a cluster that has come to rest.
    pub fn finish(&mut self, world: &mut World) -> Finding {
        self.history.observe(world)?;
        let delivered = self.consumers.drain(world)?;
        self.history.audit(world, &delivered)
    }
}

fn find(world: &World, node: ReplicaId, name: &str) -> Option<Target> {
    let committed = world.core(node)?.committed();
    let object = committed.object_named(name)?;
    Some(Target { object, serial: Probe::of(&committed.states.0[object])?.serial })
}
