//! Checks timers, events, atomic calls and deletions, by what the probes and their callers have seen.

use crate::format::client::{Failure, Reply};
use crate::format::encoding;
use crate::format::ids::{EventNumber, ObjectId, ReplicaId};
use crate::format::snapshot::StoredEvent;
use crate::protocol::op::OpId;
use crate::sim::world::probe::{CallNumber, Mark, Probe, Update};
use crate::sim::world::{World, shown};
use crate::sim::{Check, Fault, Finding};
use std::collections::{BTreeMap, BTreeSet};

/// The events that a consumer has had.
pub type Delivered = BTreeMap<EventNumber, StoredEvent>;

#[derive(Clone, Copy)]
pub enum Made {
    Single(Update),
    /// An atomic call that adds to one probe and takes from another, or from the same.
    Transfer {
        to: ObjectId,
        from: ObjectId,
    },
}

pub struct ProbeCall {
    pub made: Made,
    pub attempts: Vec<Attempt>,
}

pub struct Attempt {
    op: OpId,
    node: ReplicaId,
    /// Whether the log had deleted one of its objects before it was made.
    is_after_deletion: bool,
}

#[derive(Default)]
pub struct ProbeHistory {
    /// By number.
    pub calls: Vec<ProbeCall>,
    seen: BTreeSet<ObjectId>,
    /// Those of `seen` that some replica has deleted.
    deleted: BTreeSet<ObjectId>,
}

/// What its answers promise of a call.
#[derive(PartialEq)]
enum Fate {
    Applied,
    NotApplied,
    Either,
}

impl ProbeHistory {
    pub fn attempt(&self, op: OpId, node: ReplicaId, objects: &[ObjectId]) -> Attempt {
        Attempt { op, node, is_after_deletion: objects.iter().any(|it| self.deleted.contains(it)) }
    }

    /// Checks the committed states and those that readers see, on every running replica.
    pub fn observe(&mut self, world: &World) -> Finding {
        for (id, engine) in
            world.hosts.iter().filter_map(|(id, host)| Some((id, host.engine.as_ref()?)))
        {
            let committed = engine.core.committed();
            let probes = committed
                .meta
                .object_ids()
                .filter_map(|it| Some((it, Probe::of(&committed.states.0[it])?)));
            let probes = BTreeMap::from_iter(probes);
            self.seen.extend(probes.keys());
            for &object in self.seen.iter().filter(|&&it| committed.meta.objects.was_deleted(it)) {
                self.deleted.insert(object);
                if engine.core.live(object).is_some() || engine.view.shown(object).is_some() {
                    return Fault::at(
                        Check::Deletion,
                        format!("{id} still shows a deleted object"),
                    );
                }
            }
            let read = Vec::from_iter(probes.keys().map(|&object| (object, shown(engine, object))));
            let read = read
                .iter()
                .filter_map(|(object, state)| Some((*object, Probe::of(&*state.machine)?)));
            for copies in [read.collect(), probes] {
                self.check_copies(&copies)
                    .map_err(|it| Fault::new(it.check, format!("at {id}, {}", it.detail)))?;
            }
        }
        Ok(())
    }

    /// Checks the states of all probes at one moment of one replica.
    fn check_copies(&self, probes: &BTreeMap<ObjectId, &Probe>) -> Finding {
        let mut applied = BTreeSet::new();
        for (&object, mark) in
            probes.iter().flat_map(|(id, probe)| probe.marks.iter().map(move |it| (id, it)))
        {
            check_mark(mark, applied.insert((object, mark.number, mark.update)))?;
        }
        for (number, call) in (0..).zip(&self.calls) {
            if let Made::Transfer { to, from } = call.made
                && probes.contains_key(&to)
                && probes.contains_key(&from)
                && applied.contains(&(to, number, Update::Add))
                    != applied.contains(&(from, number, Update::Take))
            {
                return Fault::at(
                    Check::Atomicity,
                    format!("only one part of the atomic call {number} is applied"),
                );
            }
        }
        Ok(())
    }

    fn fate(&self, world: &World, number: CallNumber) -> Finding<Fate> {
        let mut fate = Fate::NotApplied;
        for &Attempt { op, node, is_after_deletion } in &self.calls[number as usize].attempts {
            match world.outcome(op) {
                Some(Ok(Reply::Judged(Ok(_), path))) if is_after_deletion && !path.is_local() => {
                    return Fault::at(
                        Check::Deletion,
                        format!("the log accepted the call {number} of a deleted object"),
                    );
                }
                // A local call may be lost with its node.
                Some(Ok(Reply::Judged(Ok(_), path)))
                    if path.is_local() && !world.members().contains(&node) =>
                {
                    fate = Fate::Either
                }
                Some(Ok(Reply::Judged(Ok(_), _))) => return Ok(Fate::Applied),
                Some(Err(Failure::Unknown(..))) | None => fate = Fate::Either,
                Some(_) => {}
            }
        }
        Ok(fate)
    }

    /// Holds the events that the consumer got against the answers and the states, once all is at rest.
    pub fn audit(&self, world: &mut World, delivered: &Delivered) -> Finding {
        let mut by_object = BTreeMap::<_, Vec<Mark>>::new();
        let mut emitted = BTreeSet::new();
        for event in delivered.values() {
            let mark: Mark =
                encoding::decode(&event.value).map_err(|why| Fault::new(Check::Events, why.0))?;
            check_mark(&mark, emitted.insert((mark.number, mark.update)))?;
            by_object.entry(event.object).or_default().push(mark);
        }
        for (number, call) in (0..).zip(&self.calls) {
            let has = |update| emitted.contains(&(number, update));
            let has_events = match call.made {
                Made::Single(update) => has(update),
                Made::Transfer { .. } if has(Update::Add) == has(Update::Take) => has(Update::Add),
                Made::Transfer { .. } => {
                    return Fault::at(
                        Check::Atomicity,
                        format!("only one part of the atomic call {number} has an event"),
                    );
                }
            };
            match (self.fate(world, number)?, has_events) {
                (Fate::Applied, false) => {
                    return Fault::at(
                        Check::Events,
                        format!("the consumer missed the event of the call {number}"),
                    );
                }
                (Fate::NotApplied, true) => {
                    return Fault::at(
                        Check::Events,
                        format!("the call {number} was not applied, and has an event"),
                    );
                }
                _ => {}
            }
            world.coverage.atomic_calls +=
                u64::from(has_events && matches!(call.made, Made::Transfer { .. }));
            world.coverage.timers_run += u64::from(has(Update::Ring));
        }
        world.coverage.objects_deleted += self.deleted.len() as u64;
        world.members().into_iter().try_for_each(|id| check_at_rest(world, id, &by_object))
    }
}

fn check_mark(mark: &Mark, is_first: bool) -> Finding {
    let Mark { number, update, is_misplaced } = *mark;
    match (update, is_first, is_misplaced) {
        (_, true, false) => Ok(()),
        (Update::Ring, false, _) => {
            Fault::at(Check::Timers, format!("the timer of the call {number} ran twice"))
        }
        (Update::Ring, _, true) => Fault::at(
            Check::Timers,
            format!("the timer of the call {number} ran early, or on another object"),
        ),
        (_, false, _) => {
            Fault::at(Check::ExactlyOnce, format!("the call {number} of a probe was applied twice"))
        }
        (_, _, true) => Fault::at(
            Check::Deletion,
            format!("the call {number} of a deleted object reached its successor"),
        ),
    }
}

/// `events` are those that the consumer got of each object.
fn check_at_rest(world: &World, id: ReplicaId, events: &BTreeMap<ObjectId, Vec<Mark>>) -> Finding {
    let Some(engine) = &world.hosts[&id].engine else { return Ok(()) };
    let committed = engine.core.committed();
    for object in committed.meta.object_ids() {
        let Some(probe) = Probe::of(&committed.states.0[object]) else { continue };
        if probe.marks != events.get(&object).map_or(&[][..], Vec::as_slice) {
            return Fault::at(
                Check::Events,
                format!("the events of a probe are not its calls in the order of the log at {id}"),
            );
        }
        let [set, rung] =
            [Update::Set, Update::Ring].map(|update| probe.count(|it| it.update == update));
        if set != rung {
            return Fault::at(
                Check::Timers,
                format!("{rung} of a probe's {set} timers ran at {id}"),
            );
        }
        let read = shown(engine, object);
        let sorted = |probe: &Probe| BTreeSet::from_iter(probe.marks.iter().copied());
        if Probe::of(&*read.machine).map(sorted) != Some(sorted(probe)) {
            return Fault::at(
                Check::Convergence,
                format!("{id} shows other calls of a probe than the log has"),
            );
        }
    }
    Ok(())
}
