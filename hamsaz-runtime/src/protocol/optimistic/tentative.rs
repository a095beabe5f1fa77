//! Keeps the state that a replica shows: the settled calls, and the others in their present order.
//!
//! The machine can undo every call since the first unsettled one. A call that may belong before
//! others takes it back to the first group that it could change, and the rest is arranged anew.
//!
//! After a long partition, every message would so undo the whole of it. So that work is put off until
//! enough calls have arrived to pay for it, or they stop coming. Meanwhile the order is *provisional*:
//! new calls run last, and nothing is settled.

use super::History;
use super::buckets::Strand;
use super::call::UnsettledCall;
use super::graph::partition_point_near;
use super::relations::{BucketId, Precedence};
use super::rules::{self, Group, Wanted};
use super::trial::{self, Placement};
use crate::format::ids::ReplicaId;
use crate::format::log::{CallBatch, CallId, Event};
use crate::format::snapshot::Verdict;
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::members::Members;
use foldhash::HashMap;
use hamsaz_core::plan::Commit;
use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

/// Up to this many times `hold` calls are always arranged anew at once.
const PROMPT_HOLDS: usize = 4;
/// Each call that arrives, or that the log settles, pays for arranging so many anew.
const CALLS_PAID_BY_ONE: usize = 2;
/// A tick with no such call pays for so many. In a longer merge it may only mean that a peer is busy.
const QUIET_TICK_CALLS: usize = 4096;
/// An order is provisional for no longer than this, however calls keep coming.
const PROVISIONAL_TICKS_LIMIT: u32 = 20;

/// How much a member wants a call to go early. The greater goes first.
pub type Preference = Arc<dyn Fn(&UnsettledCall) -> i64 + Send + Sync>;

struct Place {
    call: Arc<UnsettledCall>,
    /// The position of the first call of its group.
    group: usize,
    /// Whether the machine holds it.
    is_made: bool,
    settled: Option<Settled>,
}

#[derive(Clone, Copy)]
struct Settled {
    /// How many calls were settled before it.
    turn: u64,
    is_kept: bool,
}

/// The part of the order that has to be arranged anew.
#[derive(Default)]
struct Outdated {
    from: Option<usize>,
    /// For each strand, the number from which on all its calls are known to lie in that part.
    covered: HashMap<(BucketId, ReplicaId), u64>,
    /// How many calls have paid for the work, and how many had at the last tick.
    payers: usize,
    payers_at_tick: usize,
    ticks: u32,
    is_due: bool,
}

impl Outdated {
    fn include(&mut self, position: usize) {
        self.from = Some(self.from.map_or(position, |from| from.min(position)));
    }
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
    order: VecDeque<Place>,
    first: usize,
    /// It is only looked into, so its own order never shows.
    positions: HashMap<CallId, usize>,
    /// Delivered, and not yet placed.
    arrivals: Vec<Arc<UnsettledCall>>,
    /// Settled by the log and not yet here, and how many of those have been compared with the order.
    logged: Vec<Placement>,
    logged_compared: usize,
    outdated: Outdated,
    undoable: usize,
    settled_count: u64,
}

impl Tentative {
    /// The machine that it is given from now on starts in the settled state.
    pub fn new(mut history: History) -> Self {
        history.look_again();
        let arrivals = history.tail().values().cloned().collect();
        Self {
            history,
            changes: TentativeChanges::default(),
            order: VecDeque::new(),
            first: 0,
            positions: HashMap::default(),
            arrivals,
            logged: Vec::new(),
            logged_compared: 0,
            outdated: Outdated::default(),
            undoable: 0,
            settled_count: 0,
        }
    }

    pub fn deliver(&mut self, machine: &dyn Machine, origin: ReplicaId, event: Event) {
        self.arrivals.extend(self.history.deliver(machine, origin, event));
    }

    /// Takes calls that are delivered, and that the log has settled just by holding them.
    pub fn note_logged(&mut self, placements: Vec<Placement>) {
        self.logged.extend(placements);
    }

    pub fn is_provisional(&self) -> bool {
        self.outdated.from.is_some()
    }

    /// Has the next advance put nothing off.
    pub fn hurry(&mut self) {
        self.outdated.is_due = true;
    }

    /// Lets a tick pass over a provisional order. True if it is time to advance.
    pub fn tick(&mut self) -> bool {
        let calls = self.outdated.from.map_or(0, |from| self.end() - from);
        let outdated = &mut self.outdated;
        let is_quiet = outdated.payers == outdated.payers_at_tick;
        outdated.ticks += 1;
        outdated.is_due |=
            (is_quiet && calls <= QUIET_TICK_CALLS) || outdated.ticks >= PROVISIONAL_TICKS_LIMIT;
        outdated.payers_at_tick = outdated.payers;
        outdated.is_due
    }

    fn end(&self) -> usize {
        self.first + self.order.len()
    }

    fn place_of(&self, id: CallId) -> Option<&Place> {
        self.positions.get(&id).map(|position| &self.order[position - self.first])
    }

    fn was_dropped(&self, id: CallId) -> bool {
        self.place_of(id).map_or_else(|| self.history.is_dropped(id), |place| !place.is_made)
    }

    /// Steps that lead from the settled state to the one that is shown.
    pub fn steps_from_settled(&self) -> Vec<TentativeStep> {
        let mut steps = Vec::new();
        let mut undoable = 0;
        for Place { call, settled, .. } in self.order.iter().filter(|place| place.is_made) {
            if settled.is_some() {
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
        let verdict = trial::run_alone(machine, batch, &|id| self.was_dropped(id));
        let event = verdict.is_ok().then(|| Event::Call(batch.clone()));
        let Some(call) = event.and_then(|event| self.history.deliver(machine, me, event)) else {
            return (verdict, None);
        };
        let id = call.id;
        self.append(Place { call, group: self.end(), is_made: true, settled: None });
        (verdict, Some(id))
    }

    /// Puts a call last. If it is made, the machine has just done that.
    fn append(&mut self, place: Place) {
        self.positions.insert(place.call.id, self.end());
        if place.is_made {
            self.undoable += place.call.batch.parts.len();
            self.changes.tentative.push(TentativeStep::Made(place.call.clone()));
        }
        self.order.push_back(place);
    }

    /// Marks as outdated the groups of the concurrent calls that `call` goes before. A call that
    /// the log has settled goes before all of them.
    fn outdate_rivals(&mut self, call: &UnsettledCall, is_logged: bool) {
        let commit = self.history.plan().mode.commit;
        for link in &call.links {
            let is_by_rank = match link.precedence {
                _ if is_logged => false,
                Precedence::TheirsFirst => continue,
                Precedence::Either => commit != Commit::Vote,
                Precedence::OwnFirst | Precedence::Neither => false,
            };
            let strands = self.history.buckets().strands(link.bucket).iter();
            for Strand { origin, calls } in strands.filter(|it| it.origin != call.id.origin) {
                let seen = call.seen_of(*origin);
                let goes_first = |at: usize| {
                    calls[at].0 <= seen || (is_by_rank && calls[at].1.rank() < call.rank())
                };
                let start = partition_point_near(calls.len(), calls.len(), goes_first);
                let Some((number, _)) = calls.get(start).filter(|it| !it.1.follows(call.id)) else {
                    continue;
                };
                let covered =
                    self.outdated.covered.entry((link.bucket, *origin)).or_insert(u64::MAX);
                let before = *covered;
                *covered = before.min(*number);
                // Calls of one strand that are not related to each other may lie in any order.
                let rivals = calls.range(start..).take_while(|(number, _)| *number < before);
                let rivals = rivals.map(|&(number, _)| CallId { origin: *origin, number });
                let groups = rivals.chain([call.id]).filter_map(|id| self.place_of(id));
                if let Some(first) = groups.map(|place| place.group).min() {
                    self.outdated.include(first);
                }
            }
        }
    }

    /// Finds what the new arrivals and the newly logged calls have outdated.
    fn compare_news(&mut self) {
        let arrivals = mem::take(&mut self.arrivals);
        arrivals.iter().for_each(|call| self.outdate_rivals(call, false));
        self.outdated.payers += arrivals.len();
        for call in arrivals {
            self.append(Place { call, group: self.end(), is_made: false, settled: None });
        }

        let logged = mem::take(&mut self.logged);
        let news = &logged[self.logged_compared..];
        news.iter().for_each(|placement| self.outdate_rivals(&placement.call, true));
        self.outdated.payers += news.len();
        self.logged_compared = logged.len();
        self.logged = logged;
    }

    fn prompt_calls(&self) -> usize {
        PROMPT_HOLDS.saturating_mul(self.history.plan().mode.hold as usize)
    }

    /// Whether so many settled calls lie behind unsettled ones that they should be moved before
    /// those. Calls that are related to nothing would otherwise pile up while a member is away.
    fn is_cluttered(&self) -> bool {
        let unsettled = self.history.tail().len();
        let limit = self.prompt_calls().saturating_add(2 * unsettled);
        self.order.len() > limit
            && self.order.range(..self.order.len() - limit).any(|place| place.settled.is_none())
    }

    /// Whether to arrange the calls from a position on now, rather than later.
    fn is_worth_arranging(&self, from: usize, members: &Members) -> bool {
        self.outdated.is_due
            || self.end() - from
                <= self.prompt_calls().saturating_add(CALLS_PAID_BY_ONE * self.outdated.payers)
            || (self.history.needs_acknowledgements() && self.history.is_all_stable(members))
    }

    /// Places the calls that have arrived, and settles what can be. Gives the open elections.
    pub fn advance(
        &mut self,
        machine: &mut dyn Machine,
        base: &mut dyn Machine,
        members: &Members,
    ) -> Result<Vec<Vec<Arc<UnsettledCall>>>, Halt> {
        let first_arrival = self.end();
        self.compare_news();
        if self.outdated.from.is_some_and(|from| !self.is_worth_arranging(from, members)) {
            self.replay(machine, first_arrival)?;
            return Ok(Vec::new());
        }

        let settled_before = self.settled_count;
        self.logged_compared = 0;
        for placement in mem::take(&mut self.logged) {
            if self.history.adopt(base, &placement)? {
                self.note_settled(placement);
            }
        }
        let settled = self.history.settle(base, members)?;
        // A vote can come out otherwise than this replica had it, and what follows with it.
        for id in settled.voted {
            let group = self.place_of(id).map(|place| place.group);
            group.into_iter().for_each(|position| self.outdated.include(position));
        }
        settled.placements.into_iter().for_each(|placement| self.note_settled(placement));
        if self.is_cluttered() {
            self.outdated.include(self.first);
        }

        let outdated = mem::take(&mut self.outdated);
        self.replay(machine, outdated.from.map_or(first_arrival, |it| it.min(first_arrival)))?;
        if self.settled_count > settled_before {
            self.forget_settled(machine);
        }
        Ok(settled.elections)
    }

    fn note_settled(&mut self, placement: Placement) {
        let settled = Settled { turn: self.settled_count, is_kept: placement.verdict.is_ok() };
        self.settled_count += 1;
        if let Some(position) = self.positions.get(&placement.call.id) {
            self.order[position - self.first].settled = Some(settled);
        }
        self.changes.settled.push(placement);
    }

    /// Makes the calls from a position on anew: the settled ones as they were settled, and then the others.
    fn replay(&mut self, machine: &mut dyn Machine, from: usize) -> Result<(), Halt> {
        let mut settled = Vec::new();
        let mut open = Vec::new();
        let mut undone = 0;
        for place in self.order.drain(from - self.first..) {
            undone += if place.is_made { place.call.batch.parts.len() } else { 0 };
            self.positions.remove(&place.call.id);
            match place.settled {
                Some(it) if it.is_kept => settled.push((it, place.call)),
                Some(_) => {}
                None => open.push(place.call),
            }
        }
        if undone > 0 {
            machine.undo(undone);
            self.undoable -= undone;
            self.changes.tentative.push(TentativeStep::Undone(undone));
        }

        settled.sort_by_key(|(it, _)| it.turn);
        for (it, call) in settled {
            let diverged =
                |why| Halt::Diverged(format!("a settled call fails when it is replayed: {why}"));
            trial::run(machine, &call.batch).map_err(diverged)?;
            self.append(Place { call, group: self.end(), is_made: true, settled: Some(it) });
        }

        open.sort_by_key(|call| call.id);
        let plan = self.history.plan().clone();
        let mut placements = Vec::new();
        rules::for_each_group(&plan, open, |calls| {
            let group = Group { plan: &plan, calls, was_dropped: &|id| self.was_dropped(id) };
            group.arrange(machine, Wanted::until_settled(&plan), &mut placements);
            let group = self.end();
            for Placement { call, verdict } in placements.drain(..) {
                self.append(Place { call, group, is_made: verdict.is_ok(), settled: None });
            }
        });
        Ok(())
    }

    /// Gives up undoing the settled calls that no unsettled one comes before.
    fn forget_settled(&mut self, machine: &mut dyn Machine) {
        while let Some(place) = self.order.pop_front_if(|place| place.settled.is_some()) {
            self.positions.remove(&place.call.id);
            self.undoable -= if place.is_made { place.call.batch.parts.len() } else { 0 };
            self.first += 1;
        }
        machine.keep_undoable(self.undoable);
        self.changes.tentative.push(TentativeStep::Undoable(self.undoable));
    }

    /// This replica's vote on a closed group, which it works out on the settled state.
    pub fn vote(
        &self,
        base: &mut dyn Machine,
        calls: &[Arc<UnsettledCall>],
        prefer: Option<&Preference>,
    ) -> Event {
        let was_dropped = |id| self.history.is_dropped(id);
        let group = Group { plan: self.history.plan(), calls, was_dropped: &was_dropped };
        let preference = |call: &UnsettledCall| prefer.map_or(0, |prefer| prefer(call));
        let mut placements = Vec::new();
        group.arrange(base, Wanted::Here(&preference), &mut placements);
        let kept = placements.iter().filter(|it| it.verdict.is_ok());
        base.undo(kept.map(|it| it.call.batch.parts.len()).sum());
        Event::Vote(calls[0].id, group.ballot(&placements))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally::{ADD, TAKE, Tally};
    use crate::fixtures::trio;
    use hamsaz_core::plan::{Key, Mode, Order, Reordering};

    #[test]
    fn calls_that_the_log_settles_do_not_pile_up_behind_one_that_waits() {
        let mut plan = Reordering::new(Mode::new(Order::Resolve, Commit::Stable), 2);
        plan.related.add_conflict(TAKE, TAKE, Key::always());
        let members = trio::admitted().meta.members;
        let mut logged = History::new(plan);
        let mut tentative = Tentative::new(logged.clone());
        let [mut committed, mut live, mut settled] = [Tally(0), Tally(0), Tally(0)];
        for method in [TAKE].into_iter().chain([ADD; 1000]) {
            let parts = [(method, vec![0].into())].into();
            let event = Event::Call(CallBatch { parts, ..CallBatch::default() });
            logged.deliver_logged(&committed, ReplicaId(1), event.clone());
            tentative.deliver(&live, ReplicaId(1), event);
            tentative.advance(&mut live, &mut settled, &members).unwrap();
            tentative.note_logged(logged.settle_entry(&mut committed, &members).unwrap());
            tentative.advance(&mut live, &mut settled, &members).unwrap();
            assert_eq!(tentative.history.tail().len(), 1);
            assert!(tentative.order.len() <= tentative.prompt_calls() + 2);
        }
    }
}
