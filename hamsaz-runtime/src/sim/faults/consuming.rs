//! A consumer of the probes' events, whose reader keeps moving from node to node.

use crate::format::client::{EventBatch, EventQuery, Reply};
use crate::format::ids::{EventNumber, FeedId, ReplicaId};
use crate::format::log::{FeedChange, Reader};
use crate::protocol::op::{Op, OpId};
use crate::sim::checks::history::Expectation;
use crate::sim::checks::probes::Delivered;
use crate::sim::checks::quiescence::TIMEOUT_TICKS;
use crate::sim::world::World;
use crate::sim::world::probe::TYPE_NAME;
use crate::sim::{Check, Fault, Finding};

pub struct Consumers {
    rng: fastrand::Rng,
    /// Every event that any reader has had.
    delivered: Delivered,
    /// How far an acknowledgement was confirmed.
    acknowledged: EventNumber,
    last_token: u128,
    /// An earlier reader goes on until it is told that it has been replaced.
    readers: Vec<RunningReader>,
}

struct RunningReader {
    node: ReplicaId,
    query: EventQuery,
    /// Its opening, or its latest acknowledgement.
    awaited: Option<OpId>,
    /// What was confirmed when it was opened. It must not get those events.
    acknowledged_before: EventNumber,
}

impl Consumers {
    pub fn new(rng: fastrand::Rng) -> Self {
        Self {
            rng,
            delivered: Delivered::new(),
            acknowledged: EventNumber::ZERO,
            last_token: 0,
            readers: Vec::new(),
        }
    }

    pub fn act(&mut self, world: &mut World) -> Finding {
        if self.rng.u8(..30) == 0 {
            let running = Vec::from_iter(world.running().map(|(id, _)| id));
            if let Some(node) = self.rng.choice(running) {
                self.open(world, node);
            }
        }
        for reader in std::mem::take(&mut self.readers) {
            let going_on = self.advance(world, reader)?;
            self.readers.extend(going_on);
        }
        Ok(())
    }

    fn open(&mut self, world: &mut World, node: ReplicaId) {
        let Some(kind) =
            world.core(node).and_then(|core| core.committed().meta.type_named(TYPE_NAME))
        else {
            return;
        };
        self.last_token += 1;
        let reader =
            Reader { feed: FeedId::Type(kind), consumer: "probe".into(), token: self.last_token };
        let awaited = Some(change(world, node, FeedChange::Open(reader.clone())));
        let query = EventQuery { reader, after: None, limit: 3 };
        self.readers.push(RunningReader {
            node,
            query,
            awaited,
            acknowledged_before: self.acknowledged,
        });
    }

    /// Gives the reader back unless it has ended.
    fn advance(
        &mut self,
        world: &mut World,
        mut reader: RunningReader,
    ) -> Finding<Option<RunningReader>> {
        let outcome = reader.awaited.map(|op| world.outcome(op));
        let Some(core) = world.core(reader.node) else { return Ok(None) };
        match outcome {
            Some(None) => return Ok(Some(reader)),
            Some(Some(Ok(Reply::Done))) | None => {}
            Some(Some(_)) => return Ok(None),
        }
        let events = match core.committed().meta.read_events(&reader.query) {
            Ok(EventBatch::Next(events)) => events,
            Ok(EventBatch::DroppedThrough(number)) => {
                return Fault::at(
                    Check::Events,
                    format!("the events up to {number} were dropped within the retention"),
                );
            }
            Err(_superseded) => return Ok(None),
        };
        if reader.awaited.take().is_some() {
            self.acknowledged = self.acknowledged.max(reader.query.after.unwrap_or_default());
        }
        for (number, event) in events {
            if number <= reader.acknowledged_before {
                return Fault::at(
                    Check::Events,
                    format!("the event {number} came again after its acknowledgement"),
                );
            }
            world.coverage.events_redelivered += u64::from(self.delivered.contains_key(&number));
            if *self.delivered.entry(number).or_insert_with(|| event.clone()) != event {
                return Fault::at(Check::Events, format!("two events have the id {number}"));
            }
            reader.query.after = Some(number);
        }
        if let Some(through) =
            reader.query.after.filter(|&it| it > self.acknowledged && self.rng.u8(..4) == 0)
        {
            reader.awaited = Some(change(
                world,
                reader.node,
                FeedChange::Ack(reader.query.reader.clone(), through),
            ));
        }
        Ok(Some(reader))
    }

    /// Has one last reader take all that is left, and gives every event that was delivered.
    pub fn drain(&mut self, world: &mut World) -> Finding<Delivered> {
        self.readers.clear();
        let Some(&node) = world.members().first() else { return Ok(Delivered::new()) };
        self.open(world, node);
        let Some(mut reader) = self.readers.pop() else { return Ok(Delivered::new()) };
        loop {
            world.run_until("an answer to a consumer", |world| {
                reader.awaited.is_none_or(|op| world.outcome(op).is_some())
            })?;
            let before = reader.query.after;
            let ended =
                || Fault::new(Check::Progress, "the only reader of a consumer was ended".into());
            reader = self.advance(world, reader)?.ok_or_else(ended)?;
            if reader.query.after == before && reader.awaited.is_none() {
                return Ok(std::mem::take(&mut self.delivered));
            }
        }
    }
}

fn change(world: &mut World, node: ReplicaId, change: FeedChange) -> OpId {
    world.submit(node, Op::ChangeFeed(Box::new(change)), Expectation::Nothing, TIMEOUT_TICKS)
}
