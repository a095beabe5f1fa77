//! A replica's part in objects that reorder their calls: it makes calls, acknowledges and votes.

use super::Core;
use crate::object::Rejection;
use crate::protocol::Halt;
use crate::protocol::ids::{self, Millis, ObjectId};
use crate::protocol::objects::States;
use crate::protocol::op::{OpId, Outcome, Path, Waiter};
use crate::protocol::permits::RequestId;
use crate::protocol::record::{Action, Invocation, KeptCall, Record};
use crate::protocol::reordering::{Call, CallId, Change, Event, Fate, History, Preference};
use crate::protocol::reordering::{Tentative, Update};
use crate::protocol::update::Applied;
use std::collections::{BTreeMap, VecDeque};
use std::mem;

/// After this long without any call being settled, new ones no longer wait for that.
const HOLD_TICKS: u32 = 20;

#[derive(Default)]
pub(super) struct Reordering {
    objects: BTreeMap<ObjectId, Tentative>,
    /// The live state's settled part. It is empty unless some object reorders its calls.
    settled: States,
    /// A held call is in no stream, so giving up on it is certain.
    held: VecDeque<Proposal>,
    preference: Option<Preference>,
    /// For how long calls have been stable and none was settled.
    congested_ticks: u32,
    /// Whether events or members have come since the objects last advanced.
    pub is_behind: bool,
}

struct Proposal {
    waiter: Waiter,
    object: ObjectId,
    update: Update,
    /// Its requests for permits.
    asked: Vec<RequestId>,
}

/// Why a call cannot be made yet.
enum Obstacle {
    NoCalls,
    Newcomer,
    Congestion,
    Required,
    Permit,
}

impl Reordering {
    pub fn holds_calls(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn take_held(&mut self) -> impl Iterator<Item = OpId> {
        self.held.drain(..).map(|proposal| proposal.waiter.op)
    }
}

fn parts(object: ObjectId, call: &Call) -> impl Iterator<Item = KeptCall> {
    let origin = call.id.origin;
    let parts = call.update.parts.iter().cloned();
    parts.map(move |(method, arguments)| KeptCall {
        origin,
        object,
        method,
        arguments,
        ordered: false,
    })
}

impl Core {
    /// The state that holds the settled calls alone.
    pub fn settled(&self) -> &States {
        &self.reordering.settled
    }

    /// `None` unless the object reorders its calls.
    pub fn history(&self, object: ObjectId) -> Option<&History> {
        self.reordering.objects.get(&object).map(|tentative| &tentative.history)
    }

    pub fn prefer(&mut self, preference: Preference) {
        self.reordering.preference = Some(preference);
    }

    /// Starts over from the ledger, which the live state is a copy of.
    pub(super) fn restart_reordering(&mut self) {
        let entries = (0..).map(ObjectId).zip(&self.ledger.book.objects);
        let objects =
            entries.filter_map(|(id, it)| Some((id, Tentative::new(it.history.clone()?))));
        self.reordering.objects = objects.collect();
        if !self.reordering.objects.is_empty() {
            self.reordering.settled = self.ledger.states.clone();
        }
    }

    /// Catches up with the records that were replayed. The votes that it owes are cast next round.
    pub(super) fn resume_reordering(&mut self) -> Result<(), Halt> {
        self.settle_reordered()?;
        self.reordering.objects.values_mut().for_each(|it| it.history.look_again());
        self.reordering.is_behind = true;
        Ok(())
    }

    /// Takes the events of a record that is new to the live state.
    pub(super) fn deliver_events(&mut self, record: &Record) {
        if self.reordering.objects.is_empty() {
            return;
        }
        for action in record.actions() {
            if let Action::Reordered(object, event) = action
                && let Some(tentative) = self.reordering.objects.get_mut(&object)
            {
                tentative.deliver(&*self.live.0[object.index()], record.origin(), event);
                self.reordering.is_behind = true;
            }
        }
    }

    /// Follows the ledger when it has added a member.
    pub(super) fn welcome(&mut self, id: ids::ReplicaId) {
        let book = &self.ledger.book;
        for tentative in self.reordering.objects.values_mut() {
            tentative.history.welcome(id, book.index, &book.members);
        }
    }

    fn announce(&mut self, object: ObjectId, event: Event) {
        let Self { reordering, live, me, .. } = self;
        reordering.is_behind = true;
        if let Some(tentative) = reordering.objects.get_mut(&object) {
            tentative.deliver(&*live.0[object.index()], me.id, event.clone());
        }
        self.append_action(&Action::Reordered(object, event));
    }

    /// Places and settles what has arrived. Gives the votes that this replica owes.
    fn settle_reordered(&mut self) -> Result<Vec<(ObjectId, Event)>, Halt> {
        let Reordering { objects, settled, preference, congested_ticks, .. } = &mut self.reordering;
        let (members, mut votes) = (&self.ledger.book.members, Vec::new());
        for (&object, tentative) in objects {
            let base = &mut *settled.0[object.index()];
            for group in tentative.advance((&mut *self.live.0[object.index()], base), members)? {
                if tentative.history.owes_vote(self.me.id, group[0].id)
                    && members.is_admitted(self.me)
                {
                    votes.push((object, tentative.vote(base, &group, preference.as_ref())));
                }
            }
            let changes = mem::take(&mut tentative.changes);
            for change in changes.tentative {
                let applied = &mut self.out.update.applied;
                match change {
                    Change::Undone(count) => applied.push(Applied::Undone(object, count)),
                    Change::Made(call) => {
                        applied.extend(parts(object, &call).map(Applied::Tentative))
                    }
                    Change::Undoable(count) => applied.push(Applied::Undoable(object, count)),
                }
            }
            for placement in changes.settled {
                let kept = parts(object, &placement.call).filter(|_| placement.verdict.is_ok());
                self.out.settled.applied.extend(kept.map(Applied::Call));
                self.out.settled_calls.push((object, placement.call.id));
                *congested_ticks = 0;
            }
        }
        Ok(votes)
    }

    /// Tells the others what this replica has delivered. That must come before any new call.
    fn acknowledge(&mut self) {
        let (me, index) = (self.me.id, self.ledger.book.index);
        let news = self
            .reordering
            .objects
            .iter()
            .filter(|_| self.ledger.book.members.is_admitted(self.me));
        let news = news.filter_map(|(&object, it)| Some((object, it.history.news_of(me, index)?)));
        for (object, progress) in news.collect::<Vec<_>>() {
            self.announce(object, Event::Progress(progress));
        }
    }

    /// Brings the live state up to date, and makes the calls that have waited.
    pub(super) fn advance_reordering(&mut self) -> Result<(), Halt> {
        self.reordering.is_behind = false;
        self.acknowledge();
        for (object, vote) in self.settle_reordered()? {
            self.announce(object, vote);
        }
        for proposal in mem::take(&mut self.reordering.held) {
            self.try_proposal(proposal);
        }
        Ok(())
    }

    pub(super) fn propose(&mut self, waiter: Waiter, object: ObjectId, update: Update) {
        match self.reordering.objects.contains_key(&object) {
            true => self.try_proposal(Proposal { waiter, object, update, asked: Vec::new() }),
            false => self.reply(waiter, Outcome::Refused("the object has no `order`".into())),
        }
    }

    fn try_proposal(&mut self, mut proposal: Proposal) {
        let Proposal { waiter, object, .. } = proposal;
        let history = &self.reordering.objects[&object].history;
        if history.tail().len() >= history.plan.mode.max_tail as usize {
            let why = format!("`max_tail` calls are unsettled, and {}", self.why_unsettled());
            return self.reply(waiter, Outcome::Unavailable(why));
        }
        let mut failure = None;
        proposal.update.requires.retain(|&id| match history.fate(id) {
            Fate::Unsettled => true,
            Fate::Settled(Ok(_)) | Fate::KeptLongAgo => false,
            Fate::Settled(Err(_)) => {
                failure.replace(Outcome::Judged(Err(Rejection::Required), Path::Free)).is_some()
            }
            Fate::Forgotten => {
                failure.replace(Outcome::Refused("the required call is too old".into())).is_some()
            }
        });
        match (failure, self.obstacle_to(&proposal)) {
            (Some(outcome), _) => self.reply(waiter, outcome),
            (None, None) => self.make_proposed_call(proposal),
            (None, Some(obstacle)) => {
                if let Obstacle::Permit = obstacle {
                    self.ask_for_permits(&mut proposal);
                }
                self.reordering.held.push_back(proposal);
            }
        }
    }

    fn invocations<'a>(
        &self,
        proposal: &'a Proposal,
    ) -> impl Iterator<Item = Invocation<'a>> + use<'a> {
        let (object, parts) = (proposal.object, proposal.update.parts.iter());
        let version = self.ledger.book.objects[object.index()].signature.version;
        parts.map(move |(method, arguments)| Invocation {
            object,
            version,
            method: *method,
            arguments,
        })
    }

    fn needs_permit(&self, call: &Invocation<'_>) -> bool {
        !self.ledger.book.objects[call.object.index()].table.is_free(call.method)
    }

    fn obstacle_to(&self, proposal: &Proposal) -> Option<Obstacle> {
        let history = &self.reordering.objects[&proposal.object].history;
        let is_asked = !proposal.asked.is_empty();
        let lacks_permit = |call| self.needs_permit(&call) && !self.holds_permit(call, is_asked);
        if !self.takes_calls() {
            Some(Obstacle::NoCalls)
        } else if history.is_waiting_to_join(self.me.id, &self.ledger.book.members) {
            Some(Obstacle::Newcomer)
        } else if !proposal.update.requires.iter().all(|&id| history.can_be_required(id)) {
            Some(Obstacle::Required)
        } else if self.invocations(proposal).any(lacks_permit) {
            Some(Obstacle::Permit)
        } else {
            // A permit that was asked for may be on its way back already.
            let waits = !is_asked && self.reordering.congested_ticks < HOLD_TICKS;
            (waits && history.is_congested()).then_some(Obstacle::Congestion)
        }
    }

    fn ask_for_permits(&mut self, proposal: &mut Proposal) {
        let permits = &self.ledger.book.objects[proposal.object.index()].permits;
        let logged = self.streams.get(self.me.id).logged();
        let is_pending = |&id: &RequestId| id.seq > logged || permits.is_deferred(id);
        if self.leader().is_some()
            && self.trusts_permits()
            && !proposal.asked.iter().any(is_pending)
        {
            let needed: Vec<_> =
                self.invocations(proposal).filter(|it| self.needs_permit(it)).collect();
            proposal.asked =
                needed.into_iter().map(|call| self.append_request(call, None)).collect();
        }
    }

    fn make_proposed_call(&mut self, proposal: Proposal) {
        let path = match self.invocations(&proposal).any(|call| self.needs_permit(&call)) {
            false => Path::Free,
            true if proposal.asked.is_empty() => Path::Permit,
            true => Path::Ordered,
        };
        let (Proposal { waiter, object, update, .. }, me) = (proposal, self.me.id);
        self.acknowledge();
        let tentative = self.reordering.objects.get_mut(&object).expect("it was proposed to it");
        let outcome = match tentative.propose(&mut *self.live.0[object.index()], me, &update) {
            (Ok(value), Some(id)) => {
                self.reordering.is_behind = true;
                self.append_action(&Action::Reordered(object, Event::Call(update)));
                Outcome::Tentative(id, value, path)
            }
            (verdict, _) => Outcome::Judged(verdict, path),
        };
        self.reply(waiter, outcome);
    }

    fn why_unsettled(&self) -> String {
        match ids::list(self.gossip.silent()) {
            silent if silent.is_empty() => "settling has fallen behind".into(),
            silent => format!("settling waits for {silent}; `remove_node` gives up on a dead node"),
        }
    }

    pub(super) fn tick_reordering(&mut self, now: Millis) {
        let Reordering { objects, congested_ticks, held, .. } = &mut self.reordering;
        let is_congested = objects.values().any(|it| it.history.is_congested());
        *congested_ticks = if is_congested { congested_ticks.saturating_add(1) } else { 0 };
        let (expired, waiting) = held.drain(..).partition(|it| it.waiter.deadline <= now);
        *held = waiting;
        for proposal in expired {
            let why = match self.obstacle_to(&proposal) {
                Some(Obstacle::NoCalls | Obstacle::Permit) | None => self.why_held(),
                Some(Obstacle::Newcomer) => {
                    "a new node makes no call until every member has acknowledged it".into()
                }
                Some(Obstacle::Required) => {
                    "a required call has yet to reach this node, or to be settled here".into()
                }
                Some(Obstacle::Congestion) => self.why_unsettled(),
            };
            self.reply(proposal.waiter, Outcome::Unavailable(format!("timed out: {why}")));
        }
    }
}

/// The calls among a record's events.
pub(super) fn proposed_calls(record: &Record) -> impl Iterator<Item = KeptCall> {
    let origin = record.origin();
    let updates = record.actions().filter_map(|action| match action {
        Action::Reordered(object, Event::Call(update)) => Some((object, update.parts)),
        _ => None,
    });
    updates.flat_map(move |(object, parts)| {
        let kept = move |(method, arguments)| KeptCall {
            origin,
            object,
            method,
            arguments,
            ordered: false,
        };
        parts.into_iter().map(kept)
    })
}

/// What `Outputs::settled_calls` lists.
pub type SettledCall = (ObjectId, CallId);
