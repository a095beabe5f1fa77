//! Keeps the state that a replica shows: the settled calls, and the others in their present order.
//!
//! The machine can undo every call since the first unsettled one. A call that may belong before
//! others takes it back to the first group that it could change, and the rest is arranged anew.

use super::arrangement::{self, Arrangement, Placement};
use super::call::UnsettledCall;
use super::{History, groups};
use crate::format::ids::ReplicaId;
use crate::format::log::{CallBatch, CallId, Event};
use crate::format::snapshot::Verdict;
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::members::Members;
use crate::protocol::permits::ScopeIndex;
use hamsaz_core::plan::Commit;
use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;

/// Up to this many calls are compared one by one. More are looked up by their keys.
const COMPARED_CALLS_LIMIT: usize = 64;

/// How much a member wants a call to go early. The greater goes first.
pub type Preference = Arc<dyn Fn(&UnsettledCall) -> i64 + Send + Sync>;

struct Place {
    /// The position of the first call of its group.
    group: usize,
    is_kept: bool,
    /// Its turn among the settled calls.
    settled: Option<u64>,
}

/// What was done to the machines, for the copies that readers see.
#[derive(Default)]
pub struct TentativeChanges {
    pub tentative: Vec<TentativeStep>,
    pub settled: Vec<Placement>,
}

pub enum TentativeStep {
    /// So many updates were undone.
    Undone(usize),
    Made(Arc<UnsettledCall>),
    /// Only the last so many updates can still be undone.
    Undoable(usize),
}

pub struct Tentative {
    pub history: History,
    pub changes: TentativeChanges,
    /// In the machine's order. Positions count on from `first`.
    order: VecDeque<Arc<UnsettledCall>>,
    first: usize,
    places: BTreeMap<CallId, Place>,
    scopes: ScopeIndex<(CallId, usize)>,
    /// Delivered, and not yet placed.
    arrivals: Vec<Arc<UnsettledCall>>,
    undoable: usize,
    settled_count: u64,
}

impl Tentative {
    /// The machine that it is given from now on starts in the settled state.
    pub fn new(history: History) -> Self {
        let arrivals = history.tail().values().cloned().collect();
        Self {
            history,
            changes: TentativeChanges::default(),
            order: VecDeque::new(),
            first: 0,
            places: BTreeMap::new(),
            scopes: ScopeIndex::default(),
            arrivals,
            undoable: 0,
            settled_count: 0,
        }
    }

    pub fn deliver(&mut self, machine: &dyn Machine, origin: ReplicaId, event: Event) {
        self.arrivals.extend(self.history.deliver(machine, origin, event));
    }

    fn was_dropped(&self, id: CallId) -> bool {
        self.places.get(&id).map_or_else(|| self.history.is_dropped(id), |place| !place.is_kept)
    }

    /// Steps that lead from the settled state to the one that is shown.
    pub fn steps_from_settled(&self) -> Vec<TentativeStep> {
        let mut steps = Vec::new();
        let mut undoable = 0;
        for call in self.order.iter().filter(|call| self.places[&call.id].is_kept) {
            if self.places[&call.id].settled.is_some() {
                // The settled state has it already, and so cannot undo it or what comes before it.
                undoable = 0;
            } else {
                undoable += call.batch.parts.len();
                steps.push(TentativeStep::Made(call.clone()));
            }
        }
        steps.push(TentativeStep::Undoable(undoable));
        steps
    }

    /// Makes a call of this replica's own, if it is permissible now. It follows all the others.
    pub fn propose(
        &mut self,
        machine: &mut dyn Machine,
        me: ReplicaId,
        batch: &CallBatch,
    ) -> (Verdict, Option<CallId>) {
        if batch.requires.iter().any(|&id| self.was_dropped(id)) {
            return (Err(crate::object::Rejection::Required), None);
        }
        let verdict = arrangement::run(machine, batch).map(|(value, _)| value);
        let event = verdict.is_ok().then(|| Event::Call(batch.clone()));
        let call = event.and_then(|event| self.history.deliver(machine, me, event));
        let id = call.as_ref().map(|call| call.id);
        self.append(call.map(|call| (call, true)), None);
        (verdict, id)
    }

    /// Notes one group that the machine has just made.
    fn append(
        &mut self,
        group: impl IntoIterator<Item = (Arc<UnsettledCall>, bool)>,
        settled: Option<u64>,
    ) {
        let group_start = self.first + self.order.len();
        for (call, is_kept) in group {
            for (part, scope) in call.scopes.iter().enumerate().filter(|_| settled.is_none()) {
                self.scopes.insert((call.id, part), scope.clone());
            }
            self.places.insert(call.id, Place { group: group_start, is_kept, settled });
            if is_kept {
                self.undoable += call.batch.parts.len();
                self.changes.tentative.push(TentativeStep::Made(call.clone()));
            }
            self.order.push_back(call);
        }
    }

    fn unlist(&mut self, call: &UnsettledCall) -> Place {
        (0..call.scopes.len()).for_each(|part| drop(self.scopes.remove((call.id, part))));
        let place = self.places.remove(&call.id).expect("every call in the order has a place");
        self.undoable -= if place.is_kept { call.batch.parts.len() } else { 0 };
        place
    }

    /// The first group with a call that is related to `call` and concurrent with it.
    fn first_affected(&self, call: &UnsettledCall) -> Option<usize> {
        let plan = &self.history.plan;
        let start_of = |id| self.places.get(&id).map(|it| it.group);
        if self.history.unseen_by(call).nth(COMPARED_CALLS_LIMIT).is_none() {
            let is_related = |other: &&Arc<UnsettledCall>| {
                let mut pairs =
                    call.scopes.iter().flat_map(|a| other.scopes.iter().map(move |b| (a, b)));
                pairs.any(|(a, b)| {
                    plan.related.key(a.method, b.method).is_some_and(|it| a.meets(b, it))
                })
            };
            return self
                .history
                .unseen_by(call)
                .filter(is_related)
                .filter_map(|it| start_of(it.id))
                .min();
        }
        let related = call.scopes.iter().flat_map(|it| self.scopes.conflicting(&plan.related, it));
        related.filter(|&(id, _)| !call.follows(id)).filter_map(|(id, _)| start_of(id)).min()
    }

    /// Undoes the calls from a position on, and gives them with the places that they had.
    fn rewind(
        &mut self,
        machine: &mut dyn Machine,
        from: usize,
    ) -> Vec<(Arc<UnsettledCall>, Place)> {
        let before = self.undoable;
        let calls = self.order.split_off(from - self.first);
        let taken = calls.into_iter().map(|call| (call.clone(), self.unlist(&call))).collect();
        if before > self.undoable {
            machine.undo(before - self.undoable);
            self.changes.tentative.push(TentativeStep::Undone(before - self.undoable));
        }
        taken
    }

    /// Makes calls anew: the settled ones as they were settled, and then the others.
    fn replay(
        &mut self,
        machine: &mut dyn Machine,
        taken: Vec<(Arc<UnsettledCall>, Place)>,
    ) -> Result<(), Halt> {
        let (mut settled, open): (Vec<_>, Vec<_>) =
            taken.into_iter().partition(|(_, it)| it.settled.is_some());
        settled.sort_by_key(|(_, place)| place.settled);
        for (call, place) in settled.into_iter().filter(|(_, place)| place.is_kept) {
            let diverged =
                |why| Halt::Diverged(format!("a settled call fails when it is replayed: {why}"));
            arrangement::run(machine, &call.batch).map_err(diverged)?;
            self.append([(call, true)], place.settled);
        }
        let mut calls: Vec<_> =
            open.into_iter().map(|(call, _)| call).chain(self.arrivals.drain(..)).collect();
        calls.sort_unstable_by_key(|call| call.id);
        let plan = self.history.plan.clone();
        let Ok(()) = groups::sweep(&plan, &calls, |group| {
            let was_dropped = |id| self.was_dropped(id);
            let mut arrangement = Arrangement::new(machine, group, &was_dropped);
            arrangement.arrange_unvoted(&plan);
            let placements = arrangement.into_placements().into_iter();
            self.append(placements.map(|it| (it.call, it.verdict.is_ok())), None);
            Ok::<_, Infallible>(true)
        });
        Ok(())
    }

    /// Places the calls that have arrived, and settles what can be. Gives the open elections.
    pub fn advance(
        &mut self,
        machine: &mut dyn Machine,
        base: &mut dyn Machine,
        members: &Members,
    ) -> Result<Vec<Vec<Arc<UnsettledCall>>>, Halt> {
        if !self.arrivals.is_empty() {
            let from = self.arrivals.iter().filter_map(|call| self.first_affected(call)).min();
            let taken = from.map_or(Vec::new(), |from| self.rewind(machine, from));
            self.replay(machine, taken)?;
        }
        let settlement = self.history.settle(base, members)?;
        if !settlement.groups.is_empty() {
            self.follow(machine, settlement.groups)?;
        }
        Ok(settlement.elections)
    }

    fn follow(
        &mut self,
        machine: &mut dyn Machine,
        settled: Vec<Vec<Placement>>,
    ) -> Result<(), Halt> {
        // Only a vote can come out otherwise than this replica had it, and what follows with it.
        let was_voted = |group: &&Vec<Placement>| {
            self.history.plan.mode.commit == Commit::Vote && group.len() > 1
        };
        let starts =
            settled.iter().filter(was_voted).map(|group| self.places[&group[0].call.id].group);
        let from = starts.min();
        let mut taken: BTreeMap<_, _> = from
            .map_or(Vec::new(), |from| self.rewind(machine, from))
            .into_iter()
            .map(|(call, place)| (call.id, (call, place)))
            .collect();
        for placement in settled.into_iter().flatten() {
            let id = placement.call.id;
            self.settled_count += 1;
            if let Some((_, place)) = taken.get_mut(&id) {
                place.settled = Some(self.settled_count);
                place.is_kept = placement.verdict.is_ok();
            } else if let Some(place) = self.places.get_mut(&id) {
                place.settled = Some(self.settled_count);
            }
            self.changes.settled.push(placement);
        }
        if from.is_some() {
            self.replay(machine, taken.into_values().collect())?;
        }
        while let Some(call) = self.order.pop_front_if(|it| self.places[&it.id].settled.is_some()) {
            self.unlist(&call);
            self.first += 1;
        }
        machine.keep_undoable(self.undoable);
        self.changes.tentative.push(TentativeStep::Undoable(self.undoable));
        Ok(())
    }

    /// This replica's vote on a closed group, which it works out on the settled state.
    pub fn vote(
        &self,
        base: &mut dyn Machine,
        group: &[Arc<UnsettledCall>],
        prefer: Option<&Preference>,
    ) -> Event {
        let was_dropped = |id| self.history.is_dropped(id);
        let mut arrangement = Arrangement::new(base, group, &was_dropped);
        let wanted = |call: &UnsettledCall| prefer.map_or(0, |prefer| prefer(call));
        arrangement
            .arrange(&self.history.plan, |call| (std::cmp::Reverse(wanted(call)), call.arrival));
        let ballot = arrangement.ballot();
        arrangement.rewind(0);
        Event::Vote(group[0].id, ballot)
    }
}
