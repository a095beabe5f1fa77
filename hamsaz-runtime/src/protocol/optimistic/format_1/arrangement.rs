//! Finds an order for the calls of one group that keeps as many as it can.
//!
//! An order interleaves the origins' own sequences, and puts no call before one that it followed.
//! A call is dropped only at a place where it is refused, so the order alone gives the verdict.

use super::groups::is_unsafe;
use crate::format::log::{Ballot, CallId};
use crate::format::snapshot::Verdict;
use crate::object::codec::Encoded;
use crate::object::{Machine, Promise, Rejection};
use crate::protocol::optimistic::call::UnsettledCall;
use crate::protocol::optimistic::trial::{Placement, run};
use hamsaz_core::plan::{Order, Reordering};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

struct PlacedCall {
    call: usize,
    verdict: Verdict,
    /// How many promises there were before it.
    promises: usize,
}

struct Made {
    promise: Promise,
    call: usize,
    /// The place of the later call that ended it.
    ended_at: Option<usize>,
}

/// The choices at one place of the search.
struct Fork {
    ready: Vec<usize>,
    /// Those that were refused. Each is dropped in a branch of its own, after the others.
    refused: Vec<(usize, Rejection)>,
}

/// A group on its way to an order. The machine always holds the steps so far.
pub struct Arrangement<'a> {
    machine: &'a mut dyn Machine,
    calls: &'a [Arc<UnsettledCall>],
    /// Whether a call from outside the group was dropped.
    was_dropped: &'a dyn Fn(CallId) -> bool,
    /// Where each origin's calls lie, and which of them are left to place.
    chains: Vec<Range<usize>>,
    left: Vec<Range<usize>>,
    steps: Vec<PlacedCall>,
    dropped: BTreeSet<CallId>,
    promises: Vec<Made>,
    tries: u32,
}

impl<'a> Arrangement<'a> {
    /// `calls` is sorted by id.
    pub fn new(
        machine: &'a mut dyn Machine,
        calls: &'a [Arc<UnsettledCall>],
        was_dropped: &'a dyn Fn(CallId) -> bool,
    ) -> Self {
        let lengths = calls.chunk_by(|a, b| a.id.origin == b.id.origin).map(<[_]>::len);
        let chain = |end: &mut usize, length| Some(std::mem::replace(end, *end + length)..*end);
        let chains: Vec<_> = lengths.scan(0, chain).collect();

        let left = chains.clone();
        Self {
            machine,
            calls,
            was_dropped,
            chains,
            left,
            steps: Vec::new(),
            dropped: BTreeSet::new(),
            promises: Vec::new(),
            tries: 0,
        }
    }

    fn chain_of(&self, call: usize) -> usize {
        self.chains.partition_point(|chain| chain.end <= call)
    }

    fn is_done(&self) -> bool {
        self.steps.len() == self.calls.len()
    }

    /// Runs a call after the steps so far. If that gives a value, the machine holds the call.
    fn attempt(&mut self, at: usize) -> Result<(Encoded, Vec<Promise>), Rejection> {
        let call = &self.calls[at];
        self.tries = self.tries.saturating_add(1);
        let is_dropped = |id: &CallId| self.dropped.contains(id) || (self.was_dropped)(*id);
        if call.batch.requires.iter().any(is_dropped) {
            return Err(Rejection::Required);
        }
        let outcome = run(self.machine, &call.batch)?;
        let mut binding = (self.promises.iter())
            .filter(|made| made.ended_at.is_none() && !call.follows(self.calls[made.call].id));
        match binding.find(|made| !self.machine.upholds(&made.promise)) {
            Some(broken) => {
                self.machine.undo(call.batch.parts.len());
                Err(Rejection::Promise(broken.promise.condition.to_owned()))
            }
            None => Ok(outcome),
        }
    }

    /// Places a call if it is accepted here.
    fn keep(&mut self, call: usize) -> Result<(), Rejection> {
        let (value, made) = self.attempt(call)?;
        let place = self.steps.len();
        for earlier in self.promises.iter_mut().filter(|made| made.ended_at.is_none()) {
            let may_end = self.calls[call].follows(self.calls[earlier.call].id);
            earlier.ended_at =
                (may_end && !self.machine.upholds(&earlier.promise)).then_some(place);
        }
        self.place(call, Ok(value));
        self.promises.extend(made.into_iter().map(|promise| Made {
            promise,
            call,
            ended_at: None,
        }));
        Ok(())
    }

    fn place(&mut self, call: usize, verdict: Verdict) {
        let chain = self.chain_of(call);
        self.left[chain].start = call + 1;
        if verdict.is_err() {
            self.dropped.insert(self.calls[call].id);
        }
        self.steps.push(PlacedCall { call, verdict, promises: self.promises.len() });
    }

    fn keep_or_drop(&mut self, call: usize) {
        if let Err(why) = self.keep(call) {
            self.place(call, Err(why));
        }
    }

    /// Takes back the steps from this place on.
    fn rewind(&mut self, place: usize) {
        for PlacedCall { call, verdict, promises } in self.steps.split_off(place).into_iter().rev()
        {
            let chain = self.chain_of(call);
            self.left[chain].start = call;
            self.promises.truncate(promises);
            match verdict {
                Ok(_) => self.machine.undo(self.calls[call].batch.parts.len()),
                Err(_) => self.dropped.remove(&self.calls[call].id),
            };
        }
        for made in &mut self.promises {
            made.ended_at = made.ended_at.filter(|&at| at < place);
        }
    }

    /// The calls that can come next, the most wanted first.
    fn ready(&self, hints: &[Vec<usize>], rank: &[usize]) -> Vec<usize> {
        let heads = || self.left.iter().filter(|left| !left.is_empty()).map(|left| left.start);
        let is_ready =
            |&call: &usize| !heads().any(|it| self.calls[call].follows(self.calls[it].id));
        let mut ready: Vec<_> = heads().filter(is_ready).collect();
        // Only a faulty peer makes calls follow each other in a circle.
        if ready.is_empty() {
            ready.extend(heads().next());
        }
        let is_placed = |&other: &usize| other < self.left[self.chain_of(other)].start;
        ready.sort_by_key(|&call| (!hints[call].iter().all(is_placed), rank[call]));
        ready
    }

    /// For each call, the *hints* of which calls should go before it: the last concurrent one of
    /// each origin that the plan finds safe only in that order.
    fn first_hints(&self, plan: &Reordering) -> Vec<Vec<usize>> {
        let hints = |call: &Arc<UnsettledCall>| {
            let is_unsafe = |first: &UnsettledCall, second: &UnsettledCall| {
                first.scopes.iter().any(|a| second.scopes.iter().any(|b| is_unsafe(plan, a, b)))
            };
            let last_of = |chain: &Range<usize>| {
                let others = &self.calls[chain.clone()];
                let start = others.partition_point(|other| call.follows(other.id));
                let end = others.partition_point(|it| it.id != call.id && !it.follows(call.id));
                let goes_first =
                    |&at: &usize| is_unsafe(call, &others[at]) && !is_unsafe(&others[at], call);
                (start..end).rfind(goes_first).map(|at| chain.start + at)
            };
            let chains = self.chains.iter().filter(|_| plan.mode.order == Order::Resolve);
            chains.filter_map(last_of).collect()
        };
        self.calls.iter().map(hints).collect()
    }

    /// Builds an order without going back. At each place it takes the first ready call that is
    /// accepted there, and only if none is does it drop one.
    fn greedy_pass(&mut self, hints: &[Vec<usize>], rank: &[usize]) {
        self.rewind(0);
        while !self.is_done() {
            let ready = self.ready(hints, rank);
            if let Err(why) = self.keep(ready[0])
                && !ready[1..].iter().any(|&call| self.keep(call).is_ok())
            {
                self.place(ready[0], Err(why));
            }
        }
    }

    /// Walks back through the order. Where a dropped call would have fitted just before a
    /// concurrent one, it adds the hint that it should go first. True if any hint is new.
    fn repair(&mut self, hints: &mut [Vec<usize>], budget: u32) -> bool {
        let mut unplaced = Vec::new();
        let mut is_new = false;
        while let Some(&PlacedCall { call, ref verdict, .. }) = self.steps.last() {
            let is_kept = verdict.is_ok();
            self.rewind(self.steps.len() - 1);
            if !is_kept {
                unplaced.push(call);
                continue;
            }
            unplaced.retain(|&dropped| {
                if self.tries >= budget || self.calls[dropped].follows(self.calls[call].id) {
                    return false;
                }
                let fits = self.attempt(dropped).is_ok();
                if fits {
                    self.machine.undo(self.calls[dropped].batch.parts.len());
                    if !hints[call].contains(&dropped) {
                        hints[call].push(dropped);
                        is_new = true;
                    }
                }
                !fits
            });
        }
        is_new
    }

    /// Searches depth first for orders with fewer drops than the best.
    fn backtrack(&mut self, best: &mut Best, hints: &[Vec<usize>], rank: &[usize], budget: u32) {
        let fork = |this: &Self| {
            let ready = this.ready(hints, rank).into_iter().rev().collect();
            Fork { ready, refused: Vec::new() }
        };
        self.rewind(0);
        let mut forks = vec![fork(self)];
        while best.drops > 0 && self.tries < budget {
            let Some(place) = forks.len().checked_sub(1) else { return };
            self.rewind(place);
            let Fork { ready, refused } = &mut forks[place];
            match ready.pop() {
                _ if self.dropped.len() >= best.drops => drop(forks.pop()),
                Some(call) => refused.extend(self.keep(call).err().map(|why| (call, why))),
                None if refused.is_empty() || self.dropped.len() + 1 >= best.drops => {
                    drop(forks.pop())
                }
                None => {
                    let (call, why) = refused.remove(0);
                    self.place(call, Err(why));
                }
            }
            if self.is_done() {
                best.consider(self);
            } else if self.steps.len() > place {
                forks.push(fork(self));
            }
        }
    }

    /// Places every call, as well as the plan's budget allows. Lesser keys are wanted earlier.
    pub fn arrange<K: Ord>(&mut self, plan: &Reordering, key: impl Fn(&UnsettledCall) -> K) {
        if self.calls.len() == 1 {
            return self.keep_or_drop(0);
        }
        let mut by_rank = Vec::from_iter(0..self.calls.len());
        by_rank.sort_by_cached_key(|&call| key(&self.calls[call]));
        let mut rank = vec![0; by_rank.len()];
        by_rank.iter().enumerate().for_each(|(position, &call)| rank[call] = position);
        let mut hints = self.first_hints(plan);
        let mut best = Best { order: Vec::new(), drops: usize::MAX };
        self.greedy_pass(&hints, &rank);
        best.consider(self);
        let budget = self.tries.saturating_add(plan.mode.budget);
        while best.drops > 0 && self.tries < budget && self.repair(&mut hints, budget) {
            self.greedy_pass(&hints, &rank);
            best.consider(self);
        }
        if best.drops > 0 {
            self.backtrack(&mut best, &hints, &rank, budget);
        }
        let shared =
            self.steps.iter().zip(&best.order).take_while(|(step, call)| step.call == **call);
        let shared = shared.count();
        self.rewind(shared);
        best.order[shared..].iter().for_each(|&call| self.keep_or_drop(call));
    }

    /// The order so far.
    fn ballot(&self) -> Ballot {
        let mark = |step: &PlacedCall| (self.chain_of(step.call) as u32, step.verdict.is_ok());
        self.steps.iter().map(mark).collect()
    }

    /// Places the calls as a ballot does. False if that keeps other calls than the ballot says.
    pub fn follow(&mut self, ballot: &Ballot) -> bool {
        for &(chain, _) in ballot {
            match self.left.get(chain as usize).filter(|left| !left.is_empty()) {
                Some(left) => self.keep_or_drop(left.start),
                None => return false,
            }
        }
        self.is_done() && self.ballot() == *ballot
    }

    pub fn into_placements(self) -> Vec<Placement> {
        let placement = |step: PlacedCall| Placement {
            call: self.calls[step.call].clone(),
            verdict: step.verdict,
        };
        self.steps.into_iter().map(placement).collect()
    }
}

/// The first order that was found with the fewest drops.
struct Best {
    order: Vec<usize>,
    drops: usize,
}

impl Best {
    fn consider(&mut self, done: &Arrangement<'_>) {
        if done.dropped.len() < self.drops {
            self.order = done.steps.iter().map(|step| step.call).collect();
            self.drops = done.dropped.len();
        }
    }
}
