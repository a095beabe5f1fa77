//! Runs the calls of one group in some order, step by step, and takes steps back.
//!
//! A call is dropped only at a place where it is refused, so an order alone gives every verdict.

use super::call::UnsettledCall;
use super::graph::{Node, node_of};
use super::relations::BucketId;
use crate::format::log::{CallBatch, CallId};
use crate::format::snapshot::Verdict;
use crate::object::codec::{Encoded, Writer};
use crate::object::{Machine, Promise, Rejection};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Looking at so many promises counts as one try.
const PROMISES_IN_A_TRY: u64 = 16;

/// A call with what became of it.
pub struct Placement {
    pub call: Arc<UnsettledCall>,
    pub verdict: Verdict,
}

/// Whether a call from outside the group was dropped.
pub type WasDropped<'a> = &'a dyn Fn(CallId) -> bool;

/// Makes an update, all of it or none, so that it can be undone. Gives its value and promises.
pub fn run(
    machine: &mut dyn Machine,
    batch: &CallBatch,
) -> Result<(Encoded, Vec<Promise>), Rejection> {
    let mut value = Encoded::new();
    let mut promises = Vec::new();
    for (done, (method, arguments)) in batch.parts.iter().enumerate() {
        let mut made;
        (value, made) = machine.attempt_undoably(*method, arguments).map_err(|why| {
            machine.undo(done);
            let name = machine.baked_plan().updates().nth(method.index());
            match (why, name.filter(|_| batch.is_batch)) {
                (Rejection::Method(_), Some(name)) => {
                    Rejection::Method(Writer::of::<(), _>(&name).into_bytes())
                }
                (why, _) => why,
            }
        })?;
        promises.retain(|earlier| machine.upholds(earlier));
        if promises.is_empty() {
            promises = made;
        } else {
            promises.append(&mut made);
        }
    }
    Ok((if batch.is_batch { Writer::of::<(), _>(&()).into_encoded() } else { value }, promises))
}

/// Runs a call that no promise binds.
pub fn run_alone(
    machine: &mut dyn Machine,
    batch: &CallBatch,
    was_dropped: WasDropped<'_>,
) -> Verdict {
    if batch.requires.iter().any(|&id| was_dropped(id)) {
        return Err(Rejection::Required);
    }
    run(machine, batch).map(|(value, _)| value)
}

pub struct Step {
    pub call: Node,
    pub verdict: Verdict,
    /// How many promises had been made before it, and how many had ended.
    made: usize,
    ended: usize,
}

/// The machine always holds the steps so far.
pub struct Trial<'a> {
    machine: &'a mut dyn Machine,
    calls: &'a [Arc<UnsettledCall>],
    was_dropped: WasDropped<'a>,
    steps: Vec<Step>,
    dropped: BTreeSet<Node>,
    /// Each with the call that made it.
    promises: Vec<(Promise, Node)>,
    /// The positions of those that bind, under each bucket of their call.
    binding: BTreeSet<(BucketId, usize)>,
    /// The positions of those that a later call has ended, in the order in which it did.
    ended: Vec<usize>,
    runs: u64,
    promises_seen: u64,
}

impl<'a> Trial<'a> {
    /// `calls` is sorted by id.
    pub fn new(
        machine: &'a mut dyn Machine,
        calls: &'a [Arc<UnsettledCall>],
        was_dropped: WasDropped<'a>,
    ) -> Self {
        Self {
            machine,
            calls,
            was_dropped,
            steps: Vec::with_capacity(calls.len()),
            dropped: BTreeSet::new(),
            promises: Vec::new(),
            binding: BTreeSet::new(),
            ended: Vec::new(),
            runs: 0,
            promises_seen: 0,
        }
    }

    pub fn calls(&self) -> &'a [Arc<UnsettledCall>] {
        self.calls
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn is_done(&self) -> bool {
        self.steps.len() == self.calls.len()
    }

    pub fn drops(&self) -> usize {
        self.dropped.len()
    }

    /// The work so far. It is counted and not timed, so that all replicas give up at the same point.
    pub fn tries(&self) -> u64 {
        self.runs + self.promises_seen / PROMISES_IN_A_TRY
    }

    /// The binding promises that a call could break. One may come twice.
    fn threatened<'b>(
        binding: &'b BTreeSet<(BucketId, usize)>,
        call: &'b UnsettledCall,
    ) -> impl Iterator<Item = usize> {
        let links = call.links.iter().filter(|it| it.threatens_promises());
        let filed =
            links.flat_map(|link| binding.range((link.bucket, 0)..(link.bucket, usize::MAX)));
        filed.map(|&(_, promise)| promise)
    }

    /// Runs a call after the steps so far. If that gives a value, the machine holds the call.
    fn attempt(&mut self, node: Node) -> Result<(Encoded, Vec<Promise>), Rejection> {
        let call = &self.calls[node];
        self.runs += 1;
        let is_dropped = |&id: &CallId| match node_of(self.calls, id) {
            Some(required) => self.dropped.contains(&required),
            None => (self.was_dropped)(id),
        };
        if call.batch.requires.iter().any(is_dropped) {
            return Err(Rejection::Required);
        }
        let outcome = run(self.machine, &call.batch)?;
        for at in Self::threatened(&self.binding, call) {
            let (promise, maker) = &self.promises[at];
            self.promises_seen += 1;
            if !call.follows(self.calls[*maker].id) && !self.machine.upholds(promise) {
                self.machine.undo(call.batch.parts.len());
                return Err(Rejection::Promise(promise.condition.to_owned()));
            }
        }
        Ok(outcome)
    }

    /// Whether a call would be accepted as the next step.
    pub fn accepts(&mut self, node: Node) -> bool {
        let is_accepted = self.attempt(node).is_ok();
        if is_accepted {
            self.machine.undo(self.calls[node].batch.parts.len());
        }
        is_accepted
    }

    /// Makes a call the next step, if it is accepted here.
    pub fn keep(&mut self, node: Node) -> Result<(), Rejection> {
        let (value, made) = self.attempt(node)?;
        self.place(node, Ok(value));
        let call = &self.calls[node];
        let first_ended = self.ended.len();
        for at in Self::threatened(&self.binding, call) {
            let (promise, maker) = &self.promises[at];
            if call.follows(self.calls[*maker].id) && !self.machine.upholds(promise) {
                self.ended.push(at);
            }
        }
        (first_ended..self.ended.len()).for_each(|at| self.unbind(self.ended[at]));
        for promise in made {
            self.promises.push((promise, node));
            self.bind(self.promises.len() - 1);
        }
        Ok(())
    }

    /// Makes a call the next step, with the reason for which it was refused here.
    pub fn drop_call(&mut self, node: Node, why: Rejection) {
        self.dropped.insert(node);
        self.place(node, Err(why));
    }

    pub fn keep_or_drop(&mut self, node: Node) {
        if let Err(why) = self.keep(node) {
            self.drop_call(node, why);
        }
    }

    fn place(&mut self, call: Node, verdict: Verdict) {
        self.steps.push(Step { call, verdict, made: self.promises.len(), ended: self.ended.len() });
    }

    fn bind(&mut self, promise: usize) {
        let buckets = &self.calls[self.promises[promise].1].buckets;
        self.binding.extend(buckets.iter().map(|&bucket| (bucket, promise)));
    }

    fn unbind(&mut self, promise: usize) {
        for &bucket in &self.calls[self.promises[promise].1].buckets {
            self.binding.remove(&(bucket, promise));
        }
    }

    /// Takes back the steps from this place on.
    pub fn rewind(&mut self, place: usize) {
        let Some(&Step { made, ended, .. }) = self.steps.get(place) else { return };
        (ended..self.ended.len()).for_each(|at| self.bind(self.ended[at]));
        self.ended.truncate(ended);
        (made..self.promises.len()).for_each(|promise| self.unbind(promise));
        self.promises.truncate(made);
        let mut updates = 0;
        for Step { call, verdict, .. } in self.steps.drain(place..) {
            match verdict {
                Ok(_) => updates += self.calls[call].batch.parts.len(),
                Err(_) => drop(self.dropped.remove(&call)),
            }
        }
        self.machine.undo(updates);
    }

    /// Makes these the steps, with as little work as it can.
    pub fn follow(&mut self, order: &[Node]) {
        let shared = self.steps.iter().zip(order).take_while(|(step, call)| step.call == **call);
        let shared = shared.count();
        self.rewind(shared);
        order[shared..].iter().for_each(|&call| self.keep_or_drop(call));
    }

    pub fn into_placements(self) -> impl Iterator<Item = Placement> {
        let Self { calls, steps, .. } = self;
        steps.into_iter().map(|it| Placement { call: calls[it.call].clone(), verdict: it.verdict })
    }
}
