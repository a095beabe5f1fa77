//! A replica's part in objects that reorder their calls: it makes calls, acknowledges and votes.

use super::upgrader::Translation;
use super::{Core, Outputs};
use crate::format::ids::{self, CodeVersion, Millis, ObjectId};
use crate::format::record::{Action, Invocation, OwnedCall, Record};
use crate::object::{Machine, Rejection};
use crate::protocol::Halt;
use crate::protocol::delta::Applied;
use crate::protocol::op::{OpId, Outcome, Path, Waiter};
use crate::protocol::optimistic::{
    CallBatch, CallId, Event, History, Preference, Settlement, Tentative, TentativeStep,
    UnsettledCall,
};
use crate::protocol::permits::RequestId;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

/// After this long without any call being settled, new ones no longer wait for that.
const HOLD_TICKS: u32 = 20;

/// A member's preference among the calls of any version.
pub type Preferences = Box<dyn Fn(CodeVersion) -> Preference + Send>;

#[derive(Default)]
pub(super) struct OptimisticObjects {
    objects: BTreeMap<ObjectId, Tentative>,
    /// The settled part of each one's live state.
    settled: BTreeMap<ObjectId, Box<dyn Machine>>,
    /// A held call is in no stream, so giving up on it is certain.
    held: VecDeque<Proposal>,
    preferences: BTreeMap<ObjectId, Preferences>,
    /// For how long calls have been stable and none was settled.
    congested_ticks: u32,
    /// The objects for which events or members have come since they last advanced.
    behind: BTreeSet<ObjectId>,
}

struct Proposal {
    waiter: Waiter,
    object: ObjectId,
    version: CodeVersion,
    update: CallBatch,
    /// Its requests for permits.
    asked: Vec<RequestId>,
    /// The log turns a request down when it has no room, and may do so within one round. Asking
    /// again at once would then never end.
    has_asked_this_tick: bool,
}

/// Why a call cannot be made yet.
enum Obstacle {
    NoCalls,
    Upgrade,
    Newcomer,
    Congestion,
    Required,
    Permit,
}

impl OptimisticObjects {
    pub fn is_behind(&self) -> bool {
        !self.behind.is_empty()
    }

    pub fn note_touched(&mut self, touched: &[ObjectId]) {
        self.behind.extend(touched.iter().filter(|object| self.objects.contains_key(object)));
    }

    pub fn holds_calls(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn take_held(&mut self) -> impl Iterator<Item = OpId> {
        self.held.drain(..).map(|proposal| proposal.waiter.op)
    }
}

fn parts(
    origin: ids::ReplicaId,
    (object, version): (ObjectId, CodeVersion),
    update: &CallBatch,
) -> impl Iterator<Item = OwnedCall> + use<> {
    let kept = move |(method, arguments)| OwnedCall {
        origin,
        object,
        version,
        method,
        arguments,
        ordered: false,
    };
    update.parts.clone().into_iter().map(kept)
}

impl Core {
    /// The state that holds the settled calls alone, if the object reorders its calls.
    pub fn settled(&self, object: ObjectId) -> Option<(&dyn Machine, CodeVersion)> {
        Some((&**self.reordering.settled.get(&object)?, self.live(object)?.1))
    }

    /// `None` unless the object reorders its calls.
    pub fn history(&self, object: ObjectId) -> Option<&History> {
        self.reordering.objects.get(&object).map(|tentative| &tentative.history)
    }

    pub fn prefer(&mut self, object: ObjectId, preference: Preferences) {
        self.reordering.preferences.insert(object, preference);
    }

    /// Starts from the committed state, which the object's live state is a copy of.
    pub(super) fn start_reordering(&mut self, object: ObjectId) {
        if let Some(history) = &self.committed.meta.objects[object.index()].history {
            self.begin_reordering(object, History::clone(history));
        }
    }

    fn begin_reordering(&mut self, object: ObjectId, history: History) {
        self.reordering.objects.insert(object, Tentative::new(history));
        self.reordering.settled.insert(object, self.committed.states.0[object.index()].duplicate());
        self.reordering.behind.insert(object);
        self.out.settled.renewed.insert(object);
    }

    /// The log has settled every call of these objects. The live state may not have looked yet.
    pub(super) fn settle_before_upgrade(&mut self, objects: &[ObjectId]) -> Result<(), Halt> {
        objects.iter().try_for_each(|&object| self.settle_reordered(object).map(drop))
    }

    /// It keeps its own history, which may hold acknowledgements that the log does not.
    pub(super) fn redefine_reordered(&mut self, object: ObjectId) {
        let logged = self.committed.meta.objects[object.index()].history.as_ref();
        if let Some((own, logged)) = self.reordering.objects.remove(&object).zip(logged) {
            let mut history = own.history;
            history.plan = logged.plan.clone();
            self.begin_reordering(object, history);
        }
    }

    /// Catches up with the records that were replayed. The votes that it owes are cast next round.
    pub(super) fn resume_reordering(&mut self) -> Result<(), Halt> {
        for object in self.reordering.behind.clone() {
            self.settle_reordered(object)?;
        }
        self.reordering.objects.values_mut().for_each(|it| it.history.look_again());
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
                self.reordering.behind.insert(object);
            }
        }
    }

    /// Follows the committed state when it has added a member.
    pub(super) fn welcome(&mut self, id: ids::ReplicaId) {
        let meta = &self.committed.meta;
        for tentative in self.reordering.objects.values_mut() {
            tentative.history.welcome(id, meta.index, &meta.members);
        }
    }

    fn announce(&mut self, object: ObjectId, event: Event) {
        let Self { reordering, live, me, .. } = self;
        reordering.behind.insert(object);
        if let Some(tentative) = reordering.objects.get_mut(&object) {
            tentative.deliver(&*live.0[object.index()], me.id, event.clone());
        }
        self.append_action(&Action::Reordered(object, event));
    }

    /// Places and settles what has arrived. Gives the votes that this replica owes.
    fn settle_reordered(&mut self, object: ObjectId) -> Result<Vec<Event>, Halt> {
        let OptimisticObjects { objects, settled, preferences, congested_ticks, .. } =
            &mut self.reordering;
        let meta = &self.committed.meta;
        let mut votes = Vec::new();
        let (Some(tentative), Some(base), Some(signature)) =
            (objects.get_mut(&object), settled.get_mut(&object), meta.signature_of(object))
        else {
            return Ok(votes);
        };
        let base = &mut **base;
        let members = &meta.members;
        for group in tentative.advance((&mut *self.live.0[object.index()], base), members)? {
            if tentative.history.owes_vote(self.me.id, group[0].id) && members.is_admitted(self.me)
            {
                let preference = preferences.get(&object).map(|it| it(signature.version));
                votes.push(tentative.vote(base, &group, preference.as_ref()));
            }
        }
        let changes = mem::take(&mut tentative.changes);
        let parts =
            |call: &UnsettledCall| parts(call.id.origin, (object, signature.version), &call.update);
        let Outputs { delta, settled, settled_calls, .. } = &mut self.out;
        for change in changes.tentative {
            match change {
                TentativeStep::Undone(count) => delta.add(object, Applied::Undone(count)),
                TentativeStep::Made(call) => {
                    parts(&call).for_each(|part| delta.add(object, Applied::Tentative(part)))
                }
                TentativeStep::Undoable(count) => delta.add(object, Applied::Undoable(count)),
            }
        }
        for placement in changes.settled {
            let kept = parts(&placement.call).filter(|_| placement.verdict.is_ok());
            kept.for_each(|part| settled.add_call(part));
            settled_calls.push((object, placement.call.id));
            *congested_ticks = 0;
        }
        Ok(votes)
    }

    /// Tells the others what this replica has delivered. That must come before any new call.
    fn acknowledge(&mut self, object: ObjectId) {
        let meta = &self.committed.meta;
        let history = self.history(object).filter(|_| meta.members.is_admitted(self.me));
        if let Some(progress) = history.and_then(|it| it.news_of(self.me.id, meta.index)) {
            self.announce(object, Event::Progress(progress));
        }
    }

    /// Brings the live state up to date, and makes the calls that have waited.
    pub(super) fn advance_reordering(&mut self) -> Result<(), Halt> {
        for object in mem::take(&mut self.reordering.behind) {
            self.acknowledge(object);
            for vote in self.settle_reordered(object)? {
                self.announce(object, vote);
            }
        }
        for proposal in mem::take(&mut self.reordering.held) {
            self.try_proposal(proposal);
        }
        Ok(())
    }

    pub(super) fn propose(
        &mut self,
        waiter: Waiter,
        (object, version): (ObjectId, CodeVersion),
        update: CallBatch,
    ) {
        match self.reordering.objects.contains_key(&object) {
            true => {
                let asked = Vec::new();
                let has_asked_this_tick = false;
                self.try_proposal(Proposal {
                    waiter,
                    object,
                    version,
                    update,
                    asked,
                    has_asked_this_tick,
                })
            }
            false => self.reply(waiter, Outcome::Refused("the object has no `order`".into())),
        }
    }

    fn try_proposal(&mut self, mut proposal: Proposal) {
        let Proposal { waiter, object, .. } = proposal;
        if let Err(outcome) = self.translate_proposal(&mut proposal) {
            return self.reply(waiter, outcome);
        }
        let history = &self.reordering.objects[&object].history;
        if history.tail().len() >= history.plan.mode.max_tail as usize {
            let why = format!("`max_tail` calls are unsettled, and {}", self.why_unsettled());
            return self.reply(waiter, Outcome::Unavailable(why));
        }
        let mut failure = None;
        proposal.update.requires.retain(|&id| match history.settlement(id) {
            Settlement::Unsettled => true,
            Settlement::Settled(Ok(_)) | Settlement::KeptLongAgo => false,
            Settlement::Settled(Err(_)) => {
                failure.replace(Outcome::Judged(Err(Rejection::Required), Path::Free)).is_some()
            }
            Settlement::Forgotten => {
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

    /// Rewrites it for the version in force, unless that is about to change.
    fn translate_proposal(&self, proposal: &mut Proposal) -> Result<(), Outcome> {
        let caller = proposal.version;
        for (method, _) in &mut proposal.update.parts {
            match self.translate(proposal.object, caller, *method) {
                Translation::To(version, own) => (proposal.version, *method) = (version, own),
                Translation::Later => break,
                Translation::Missing(outcome) => return Err(outcome),
            }
        }
        Ok(())
    }

    fn invocations<'a>(
        &self,
        proposal: &'a Proposal,
    ) -> impl Iterator<Item = Invocation<'a>> + use<'a> {
        let &Proposal { object, version, .. } = proposal;
        let parts = proposal.update.parts.iter();
        parts.map(move |(method, arguments)| Invocation {
            object,
            version,
            method: *method,
            arguments,
        })
    }

    fn needs_permit(&self, call: &Invocation<'_>) -> bool {
        !self.committed.meta.objects[call.object.index()].table.is_free(call.method)
    }

    fn obstacle_to(&self, proposal: &Proposal) -> Option<Obstacle> {
        let history = &self.reordering.objects[&proposal.object].history;
        let is_asked = !proposal.asked.is_empty();
        let lacks_permit = |call| self.needs_permit(&call) && !self.holds_permit(call, is_asked);
        if !self.takes_calls() {
            Some(Obstacle::NoCalls)
        } else if self
            .committed
            .meta
            .type_of(proposal.object)
            .is_some_and(|it| self.is_held_for_upgrade(it))
        {
            Some(Obstacle::Upgrade)
        } else if history.is_waiting_to_join(self.me.id, &self.committed.meta.members) {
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
        let permits = &self.committed.meta.objects[proposal.object.index()].permits;
        let logged = self.streams.get(self.me.id).logged();
        let is_pending = |&id: &RequestId| id.seq > logged || permits.is_deferred(id);
        if self.leader().is_some()
            && self.trusts_permits()
            && !proposal.has_asked_this_tick
            && !proposal.asked.iter().any(is_pending)
        {
            proposal.has_asked_this_tick = true;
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
        let Proposal { waiter, object, update, .. } = proposal;
        let me = self.me.id;
        self.acknowledge(object);
        let tentative = self.reordering.objects.get_mut(&object).expect("it was proposed to it");
        let outcome = match tentative.propose(&mut *self.live.0[object.index()], me, &update) {
            (Ok(value), Some(id)) => {
                self.reordering.behind.insert(object);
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
        let OptimisticObjects { objects, congested_ticks, held, .. } = &mut self.reordering;
        let is_congested =
            objects.values().any(|it| !it.history.tail().is_empty() && it.history.is_congested());
        *congested_ticks = if is_congested { congested_ticks.saturating_add(1) } else { 0 };
        let (expired, waiting) = held.drain(..).partition(|it| it.waiter.deadline <= now);
        *held = waiting;
        held.iter_mut().for_each(|it| it.has_asked_this_tick = false);
        for proposal in expired {
            let why = match self.obstacle_to(&proposal) {
                Some(Obstacle::NoCalls | Obstacle::Permit) | None => self.why_held(),
                Some(Obstacle::Upgrade) => self.upgrade_obstacles(),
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

impl Core {
    /// The calls among a record's events. None outlasts an upgrade outside the log.
    pub(super) fn proposed_calls(&self, record: &Record) -> impl Iterator<Item = OwnedCall> {
        let calls = record.actions().filter_map(|action| {
            let Action::Reordered(object, Event::Call(update)) = action else { return None };
            let version = self.committed.meta.signature_of(object)?.version;
            Some(parts(record.origin(), (object, version), &update))
        });
        calls.flatten()
    }
}

/// What `Outputs::settled_calls` lists.
pub type SettledCall = (ObjectId, CallId);
