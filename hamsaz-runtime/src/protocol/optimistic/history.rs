//! The calls that are not settled yet, and the rules that settle them.
//!
//! An event is *stable* once every other member has acknowledged it in its own stream. Whatever
//! is concurrent with it has then arrived. A group is *closed* once its calls are stable and all
//! groups before it are settled.
//!
//! A call that is related to nothing is also settled by being logged. Under `commit = majority` that
//! is the only way, for every call: those of one entry are arranged after all that were logged before.

use super::buckets::Buckets;
use super::call::{Past, UnsettledCall, position, total};
use super::closing::{Closing, Tail};
use super::newcomer::Newcomer;
use super::relations::Relations;
use super::rules::{self, Group, Wanted};
use super::settlements::Settlements;
use super::trial::Placement;
use super::{election, format_1};
use crate::format::client::Settlement;
use crate::format::encoding::Malformed;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::{Ballot, CallId, Event, EventCounts, Progress, StoredReordering};
use crate::format::snapshot::StoredHistory;
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::machines::apply_run;
use crate::protocol::members::Members;
use hamsaz_core::plan::{Commit, Reordering};
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct History {
    plan: Arc<Reordering>,
    relations: Arc<Relations>,
    /// The founders' votes. Those who join later have none.
    weights: BTreeMap<ReplicaId, u32>,
    delivered: EventCounts,
    progress: BTreeMap<ReplicaId, Progress>,
    tail: Tail,
    /// By group and voter, each with its number.
    votes: BTreeMap<CallId, BTreeMap<ReplicaId, (u64, Ballot)>>,
    settlements: BTreeMap<ReplicaId, Settlements>,
    newcomers: BTreeMap<ReplicaId, Newcomer>,

    // What follows from the rest, and is not stored.
    closing: Closing,
    /// The stable events and the members at the last sweep. While both stay the same, another
    /// sweep would settle nothing.
    swept: Option<(EventCounts, Vec<ReplicaId>)>,
    is_congested: bool,
    /// The calls of the entry that is being applied which are settled just by being logged.
    logged: Vec<Arc<UnsettledCall>>,
}

#[derive(Default)]
pub struct SettledGroups {
    /// The calls that were settled, in order.
    pub placements: Vec<Placement>,
    /// One call of each group among them that was open to a vote.
    pub voted: Vec<CallId>,
    /// The closed groups that wait for votes.
    pub elections: Vec<Vec<Arc<UnsettledCall>>>,
}

impl History {
    pub fn new(plan: Reordering) -> Self {
        Self {
            relations: Arc::new(Relations::of(&plan)),
            plan: Arc::new(plan),
            weights: BTreeMap::new(),
            delivered: EventCounts::new(),
            progress: BTreeMap::new(),
            tail: Tail::default(),
            votes: BTreeMap::new(),
            settlements: BTreeMap::new(),
            newcomers: BTreeMap::new(),
            closing: Closing::default(),
            swept: None,
            is_congested: false,
            logged: Vec::new(),
        }
    }

    pub fn to_stored(&self) -> StoredHistory {
        StoredHistory {
            plan: StoredReordering::of(&self.plan),
            weights: self.weights.clone(),
            delivered: self.delivered.clone(),
            progress: self.progress.clone(),
            tail: self.tail().iter().map(|(&id, it)| (id, it.to_stored())).collect(),
            votes: self.votes.clone(),
            settlements: self.settlements.iter().map(|(&id, it)| (id, it.to_stored())).collect(),
            newcomers: self.newcomers.iter().map(|(&id, it)| (id, it.to_stored())).collect(),
        }
    }

    pub fn from_stored(stored: StoredHistory) -> Result<Self, Malformed> {
        let settlements = |(id, (drops, values))| (id, Settlements::from_stored(drops, values));
        let newcomer = |(id, it)| (id, Newcomer::from_stored(it));
        let mut history = Self {
            weights: stored.weights,
            delivered: stored.delivered,
            progress: stored.progress,
            votes: stored.votes,
            settlements: stored.settlements.into_iter().map(settlements).collect(),
            newcomers: stored.newcomers.into_iter().map(newcomer).collect(),
            ..Self::new(stored.plan.load()?)
        };
        for (id, call) in stored.tail {
            if id != call.id || id.number > position(&history.delivered, id.origin) {
                return Err(Malformed("an unsettled call has a wrong id".into()));
            }
            history.tail.insert(Arc::new(UnsettledCall::from_stored(&history.relations, call)));
        }
        Ok(history)
    }

    pub fn plan(&self) -> &Arc<Reordering> {
        &self.plan
    }

    /// Puts another plan in force. No call may be unsettled.
    pub fn replan(&mut self, plan: Arc<Reordering>) {
        self.relations = Arc::new(Relations::of(&plan));
        self.plan = plan;
    }

    /// Whether calls are settled by the members' acknowledgements, rather than by the log alone.
    pub fn needs_acknowledgements(&self) -> bool {
        self.plan.mode.commit != Commit::Majority
    }

    /// Starts a new cluster. Whatever the old one left unsettled is settled as it stands.
    pub fn bootstrap(&mut self, base: &mut dyn Machine, weights: BTreeMap<ReplicaId, u32>) {
        self.weights.clear();
        self.votes.clear();
        let settled = self.settle_among(base, &[]);
        debug_assert!(settled.is_ok() && self.tail().is_empty(), "only a vote can fail");
        self.weights = weights;
        self.progress = BTreeMap::new();
        self.newcomers = BTreeMap::new();
    }

    /// Forgets the unsettled calls, for a state that holds them already.
    pub fn drop_tail(&mut self) {
        self.tail = Tail::default();
        self.closing = Closing::default();
    }

    /// Has the next settling list the open elections again.
    pub fn look_again(&mut self) {
        self.swept = None;
    }

    pub fn tail(&self) -> &BTreeMap<CallId, Arc<UnsettledCall>> {
        &self.tail.calls
    }

    pub fn buckets(&self) -> &Buckets {
        &self.tail.buckets
    }

    /// Takes the next event of an origin, and gives the call if it is one.
    pub fn deliver(
        &mut self,
        machine: &dyn Machine,
        origin: ReplicaId,
        event: Event,
    ) -> Option<Arc<UnsettledCall>> {
        if let Event::Progress(progress) = event {
            for newcomer in self.newcomers.values_mut() {
                newcomer.note_progress(
                    origin,
                    progress.log_index,
                    position(&self.delivered, origin),
                );
            }
            self.progress.insert(origin, progress);
            return None;
        }
        let arrival = total(&self.delivered);
        let before = position(&self.delivered, origin);
        let id = CallId { origin, number: before.saturating_add(1) };
        self.delivered.insert(origin, id.number);
        match event {
            Event::Call(batch) => {
                let seen = self.progress.get(&origin).into_iter().flat_map(|it| &it.delivered);
                let others = seen.map(|(&id, &count)| (id, count)).filter(|it| it.0 != origin);
                let after: Past = others.chain([(origin, before)]).collect();
                let scopes = self.relations.scopes(&self.plan, machine, &batch);
                let call = UnsettledCall::new(&self.relations, id, batch, scopes, after, arrival);
                let call = Arc::new(call);
                self.tail.insert(call.clone());
                return Some(call);
            }
            Event::Vote(group, ballot) if self.tail().contains_key(&group) => {
                self.votes.entry(group).or_default().entry(origin).or_insert((id.number, ballot));
            }
            Event::Vote(..) | Event::Progress(_) => {}
        }
        None
    }

    /// Notes a member that the log has just added.
    pub fn welcome(&mut self, id: ReplicaId, index: LogIndex, members: &Members) {
        if !self.needs_acknowledgements() {
            return;
        }
        let earlier = members.unended().filter(|&other| members.is_open(other));
        self.newcomers
            .insert(id, Newcomer::new(index, earlier.chain(self.delivered.keys().copied())));
    }

    /// Whether `id` is new, and has yet to hear from every member that it may not call before.
    pub fn is_waiting_to_join(&self, id: ReplicaId, members: &Members) -> bool {
        self.newcomers.get(&id).is_some_and(|it| it.awaited(members).next().is_some())
    }

    /// What `me` has to acknowledge, if there is anything.
    pub fn progress_to_report(&self, me: ReplicaId, log_index: LogIndex) -> Option<Progress> {
        let told = self.progress.get(&me);
        let is_told = |(&origin, &count): (&ReplicaId, &u64)| {
            origin == me || told.is_some_and(|told| position(&told.delivered, origin) >= count)
        };
        let is_welcomed = |it: &Newcomer| told.is_some_and(|told| told.log_index >= it.added_at);
        let settled = |(&origin, &count): (&ReplicaId, &u64)| {
            let first = self.tail.after(origin, 0).next();
            (origin, first.map_or(count, |call| call.id.number - 1))
        };
        let is_news =
            !self.delivered.iter().all(is_told) || !self.newcomers.values().all(is_welcomed);
        is_news.then(|| Progress {
            log_index,
            delivered: self.delivered.clone(),
            settled: self.delivered.iter().map(settled).collect(),
        })
    }

    /// How many events of each origin all the `counted` members have acknowledged.
    fn stable(&self, counted: &[ReplicaId]) -> EventCounts {
        let of_origin = |(&origin, &count): (&ReplicaId, &u64)| {
            let others = counted.iter().filter(|&&member| member != origin);
            let acknowledged = |member| {
                let said =
                    self.progress.get(member).map_or(0, |it| position(&it.delivered, origin));
                said.max(self.newcomers.get(member).map_or(0, |it| it.presumed(origin)))
            };
            (origin, others.map(acknowledged).fold(count, u64::min))
        };
        self.delivered.iter().map(of_origin).collect()
    }

    /// Whether every member has acknowledged every event that is here.
    pub fn is_all_stable(&self, members: &Members) -> bool {
        self.stable(&Vec::from_iter(members.unended())) == self.delivered
    }

    /// Whether so many calls are stable and yet unsettled that new ones should wait.
    pub fn is_congested(&self) -> bool {
        self.is_congested
    }

    pub fn settlement(&self, id: CallId) -> Settlement {
        if id.number > position(&self.delivered, id.origin) || self.tail().contains_key(&id) {
            return Settlement::Unsettled;
        }
        self.settlements
            .get(&id.origin)
            .map_or(Settlement::Forgotten, |settlements| settlements.of(id.number))
    }

    /// Whether a call that requires this one must be dropped.
    pub fn is_dropped(&self, id: CallId) -> bool {
        // Without acknowledgements, a drop may be forgotten before a call that requires it arrives.
        let is_in_doubt =
            |it: &Settlements| !self.needs_acknowledgements() && it.is_forgotten(id.number);
        self.settlements
            .get(&id.origin)
            .is_some_and(|it| it.is_dropped(id.number) || is_in_doubt(it))
    }

    /// Whether a new call may require this unsettled one. Not if some member has settled it: that
    /// member might forget its outcome before the new call arrives.
    pub fn can_be_required(&self, id: CallId) -> bool {
        let has_settled = |it: &Progress| position(&it.settled, id.origin) >= id.number;
        self.tail().contains_key(&id) && !self.progress.values().any(has_settled)
    }

    pub fn owes_vote(&self, me: ReplicaId, group: CallId) -> bool {
        self.weights.contains_key(&me)
            && self.votes.get(&group).is_none_or(|it| !it.contains_key(&me))
    }

    /// Everyone whose vote on a group counts or still may. A vote counts only once it is stable.
    /// Before that, it could be lost with its voter's removal after some had counted it.
    fn poll(
        &self,
        group: CallId,
        stable: &EventCounts,
        counted: &[ReplicaId],
    ) -> Vec<(ReplicaId, u32, Option<&Ballot>)> {
        let voter = |(&voter, &weight): (&ReplicaId, &u32)| {
            let vote = self.votes.get(&group).and_then(|votes| votes.get(&voter));
            let stable = vote.filter(|(number, _)| *number <= position(stable, voter));
            (vote.is_some() || counted.contains(&voter))
                .then(|| (voter, weight, stable.map(|it| &it.1)))
        };
        self.weights.iter().filter_map(voter).collect()
    }

    /// Takes the next event of an origin from the log.
    pub fn deliver_logged(&mut self, machine: &dyn Machine, origin: ReplicaId, event: Event) {
        let Some(call) = self.deliver(machine, origin, event) else { return };
        if !self.needs_acknowledgements() || (call.is_unrelated() && !self.plan.is_of_format_1) {
            self.logged.push(call);
        }
    }

    /// Settles all that can be at the end of an entry. Gives the calls that are settled just by being
    /// logged, which the live state cannot tell from their events.
    pub fn settle_entry(
        &mut self,
        base: &mut dyn Machine,
        members: &Members,
    ) -> Result<Vec<Placement>, Halt> {
        let mut calls = mem::take(&mut self.logged);
        calls.sort_by_key(|call| call.id);
        let mut placements = Vec::with_capacity(calls.len());
        let plan = self.plan.clone();
        rules::for_each_group(&plan, calls, |calls| {
            let first = placements.len();
            let group = Group { plan: &plan, calls, was_dropped: &|id| self.is_dropped(id) };
            group.arrange(base, Wanted::ByRank, &mut placements);
            base.keep_undoable(0);
            placements[first..].iter().for_each(|it| self.record_logged(it));
        });
        self.settle(base, members)?;
        Ok(placements)
    }

    /// Settles a call as the log has. False if acknowledgements have done that already.
    pub fn adopt(&mut self, base: &mut dyn Machine, placement: &Placement) -> Result<bool, Halt> {
        if !self.tail().contains_key(&placement.call.id) {
            return Ok(false);
        }
        for (method, arguments) in &placement.call.batch.parts {
            if placement.verdict.is_ok() {
                apply_run(base, &[(*method, arguments)])?;
            }
        }
        self.record_logged(placement);
        Ok(true)
    }

    fn record_logged(&mut self, placement: &Placement) {
        self.closing.forget(placement.call.id);
        self.record(placement);
    }

    fn record(&mut self, Placement { call, verdict }: &Placement) {
        self.tail.remove(call);
        self.settlements.entry(call.id.origin).or_default().add(call.id.number, verdict);
    }

    /// Settles every group that acknowledgements allow, on the state that holds all earlier ones.
    pub fn settle(
        &mut self,
        base: &mut dyn Machine,
        members: &Members,
    ) -> Result<SettledGroups, Halt> {
        if !self.needs_acknowledgements() {
            self.settlements.values_mut().for_each(|settlements| settlements.trim(|_| true));
            return Ok(SettledGroups::default());
        }
        self.newcomers.retain(|id, newcomer| {
            let has_arrived =
                |it: &Progress| newcomer.has_arrived(&it.delivered, &self.delivered, members);
            !members.has_ended(*id) && !self.progress.get(id).is_some_and(has_arrived)
        });
        let counted = Vec::from_iter(members.unended());
        let settled = self.settle_among(base, &counted)?;
        self.forget_old_settlements(&counted);
        Ok(settled)
    }

    fn settle_among(
        &mut self,
        base: &mut dyn Machine,
        counted: &[ReplicaId],
    ) -> Result<SettledGroups, Halt> {
        let stable = self.stable(counted);
        let mut settled = SettledGroups::default();
        if self
            .swept
            .as_ref()
            .is_some_and(|(events, members)| *events == stable && members == counted)
        {
            return Ok(settled);
        }
        let plan = self.plan.clone();
        if plan.is_of_format_1 {
            let is_stable =
                |it: &Arc<UnsettledCall>| it.id.number <= position(&stable, it.id.origin);
            format_1::sweep(&plan, &Vec::from_iter(self.tail().values().cloned()), |group| {
                Ok::<_, Halt>(
                    group.iter().all(is_stable)
                        && self.settle_group(base, group, &stable, counted, &mut settled)?,
                )
            })?;
        } else if !self.tail().is_empty() {
            let closed = self.closing.close(&self.tail, &stable, plan.mode.commit);
            self.closing.held = closed
                .sweep(|group| self.settle_group(base, group, &stable, counted, &mut settled))?;
        }
        let stable_calls = stable.iter().flat_map(|(&origin, &count)| {
            self.tail.after(origin, 0).take_while(move |call| call.id.number <= count)
        });
        let hold = plan.mode.hold.max(1) as usize;
        self.is_congested = stable_calls.take(hold).count() == hold;
        self.swept = Some((stable, counted.to_vec()));
        Ok(settled)
    }

    /// Settles a closed group, unless it waits for votes.
    fn settle_group(
        &mut self,
        base: &mut dyn Machine,
        calls: &[Arc<UnsettledCall>],
        stable: &EventCounts,
        counted: &[ReplicaId],
        settled: &mut SettledGroups,
    ) -> Result<bool, Halt> {
        let name = calls[0].id;
        let is_voted = rules::is_voted(&self.plan, calls.len());
        let poll = if is_voted { self.poll(name, stable, counted) } else { Vec::new() };
        let group = Group { plan: &self.plan, calls, was_dropped: &|id| self.is_dropped(id) };
        let first = settled.placements.len();
        match election::winner(&poll) {
            Some(ballot) => {
                let why =
                    "the elected order has another outcome here: the code is not deterministic";
                let placements =
                    group.follow(base, ballot).ok_or_else(|| Halt::Diverged(why.into()));
                settled.placements.extend(placements?);
            }
            None if poll.is_empty() => group.arrange(base, Wanted::ByRank, &mut settled.placements),
            None => {
                settled.elections.push(calls.to_vec());
                return Ok(false);
            }
        }
        base.keep_undoable(0);
        if self.plan.mode.commit == Commit::Vote && calls.len() > 1 {
            settled.voted.push(name);
        }
        self.votes.remove(&name);
        settled.placements[first..].iter().for_each(|placement| self.record(placement));
        Ok(true)
    }

    fn forget_old_settlements(&mut self, counted: &[ReplicaId]) {
        if !self.settlements.values().any(Settlements::is_over_limit) {
            return;
        }
        let mut required = None;
        for (&origin, settlements) in &mut self.settlements {
            let settled_at =
                |member| self.progress.get(member).map_or(0, |it| position(&it.settled, origin));
            let everywhere = counted.iter().map(settled_at).min();
            let is_past = |number| everywhere.is_none_or(|settled| number <= settled);
            let mut is_required = |number| {
                let all =
                    || self.tail.calls.values().flat_map(|call| &call.batch.requires).collect();
                let required: &BTreeSet<_> = required.get_or_insert_with(all);
                required.contains(&CallId { origin, number })
            };
            settlements.trim(|number| is_past(number) && !is_required(number));
        }
    }
}
