//! The calls that are not settled yet, and the rules that settle them.
//!
//! An event is *stable* once every other member has acknowledged it in its own stream. Whatever
//! is concurrent with it has then arrived. A group is *closed* once its calls are stable and all
//! groups before it are settled.

use super::arrangement::{Arrangement, Placement};
use super::call::{UnsettledCall, position, total};
use super::newcomer::Newcomer;
use super::settlements::Settlements;
use super::{election, groups};
use crate::format::client::Settlement;
use crate::format::encoding::Malformed;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::{Ballot, CallId, Event, EventCounts, Progress, StoredReordering};
use crate::format::snapshot::StoredHistory;
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::members::Members;
use crate::protocol::permits::Scope;
use hamsaz_core::plan::{Commit, MethodId, Reordering};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

/// A vote on a larger group would not fit in a record, so it is settled as without votes.
const VOTED_CALLS_LIMIT: usize = 300_000;

#[derive(Clone, Debug)]
pub struct History {
    pub plan: Reordering,
    /// The founders' votes. Those who join later have none.
    weights: BTreeMap<ReplicaId, u32>,
    delivered: EventCounts,
    progress: BTreeMap<ReplicaId, Progress>,
    tail: BTreeMap<CallId, Arc<UnsettledCall>>,
    /// By group and voter, each with its number.
    votes: BTreeMap<CallId, BTreeMap<ReplicaId, (u64, Ballot)>>,
    settlements: BTreeMap<ReplicaId, Settlements>,
    newcomers: BTreeMap<ReplicaId, Newcomer>,
    /// The stable events and the members at the last sweep. While both stay the same, another
    /// sweep would settle nothing.
    swept: Option<(EventCounts, Vec<ReplicaId>)>,
}

#[derive(Default)]
pub struct SettledGroups {
    /// The groups that were settled, in order.
    pub groups: Vec<Vec<Placement>>,
    /// The closed groups that wait for votes.
    pub elections: Vec<Vec<Arc<UnsettledCall>>>,
}

fn after(origin: ReplicaId, number: u64) -> (Bound<CallId>, Bound<CallId>) {
    (
        Bound::Excluded(CallId { origin, number }),
        Bound::Included(CallId { origin, number: u64::MAX }),
    )
}

impl History {
    pub fn new(plan: Reordering) -> Self {
        Self {
            plan,
            weights: BTreeMap::new(),
            delivered: EventCounts::new(),
            progress: BTreeMap::new(),
            tail: BTreeMap::new(),
            votes: BTreeMap::new(),
            settlements: BTreeMap::new(),
            newcomers: BTreeMap::new(),
            swept: None,
        }
    }

    pub fn to_stored(&self) -> StoredHistory {
        StoredHistory {
            plan: StoredReordering::of(&self.plan),
            weights: self.weights.clone(),
            delivered: self.delivered.clone(),
            progress: self.progress.clone(),
            tail: self.tail.iter().map(|(&id, it)| (id, it.to_stored())).collect(),
            votes: self.votes.clone(),
            settlements: self.settlements.iter().map(|(&id, it)| (id, it.to_stored())).collect(),
            newcomers: self.newcomers.iter().map(|(&id, it)| (id, it.to_stored())).collect(),
        }
    }

    pub fn from_stored(stored: StoredHistory) -> Result<Self, Malformed> {
        let call = |(id, it)| (id, Arc::new(UnsettledCall::from_stored(it)));
        let settlements = |(id, (drops, values))| (id, Settlements::from_stored(drops, values));
        let newcomer = |(id, it)| (id, Newcomer::from_stored(it));
        Ok(Self {
            plan: stored.plan.load()?,
            weights: stored.weights,
            delivered: stored.delivered,
            progress: stored.progress,
            tail: stored.tail.into_iter().map(call).collect(),
            votes: stored.votes,
            settlements: stored.settlements.into_iter().map(settlements).collect(),
            newcomers: stored.newcomers.into_iter().map(newcomer).collect(),
            swept: None,
        })
    }

    /// Starts a new cluster. Whatever the old one left unsettled is settled as it stands.
    pub fn bootstrap(&mut self, base: &mut dyn Machine, weights: BTreeMap<ReplicaId, u32>) {
        self.weights.clear();
        self.votes.clear();
        let settled = self.settle_among(base, &[]);
        debug_assert!(settled.is_ok() && self.tail.is_empty(), "only a vote can fail");
        self.weights = weights;
        self.progress = BTreeMap::new();
        self.newcomers = BTreeMap::new();
    }

    /// Forgets the unsettled calls, for a state that holds them already.
    pub fn drop_tail(&mut self) {
        self.tail.clear();
    }

    /// Has the next settling list the open elections again.
    pub fn look_again(&mut self) {
        self.swept = None;
    }

    pub fn tail(&self) -> &BTreeMap<CallId, Arc<UnsettledCall>> {
        &self.tail
    }

    /// The unsettled calls that `call` did not follow, and that may be concurrent with it.
    pub fn unseen_by<'a>(
        &'a self,
        call: &'a UnsettledCall,
    ) -> impl Iterator<Item = &'a Arc<UnsettledCall>> {
        let others = self.delivered.keys().filter(|&&origin| origin != call.id.origin);
        let unseen = |&origin| self.tail.range(after(origin, position(&call.after, origin)));
        others.flat_map(unseen).map(|(_, other)| other)
    }

    pub fn scope(&self, machine: &dyn Machine, method: MethodId, arguments: &[u8]) -> Scope {
        Scope::at(&self.plan.key_positions(method), machine, method, arguments)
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
                let seen = self.progress.get(&origin).map(|progress| progress.delivered.clone());
                let mut after = seen.unwrap_or_default();
                after.insert(origin, before);
                let scope = |(method, arguments): &(_, bytes::Bytes)| {
                    self.scope(machine, *method, arguments)
                };
                let scopes = batch.parts.iter().map(scope).collect();
                let call = Arc::new(UnsettledCall { id, batch, scopes, after, arrival });
                self.tail.insert(id, call.clone());
                return Some(call);
            }
            Event::Vote(group, ballot) if self.tail.contains_key(&group) => {
                self.votes.entry(group).or_default().entry(origin).or_insert((id.number, ballot));
            }
            Event::Vote(..) | Event::Progress(_) => {}
        }
        None
    }

    /// Notes a member that the log has just added.
    pub fn welcome(&mut self, id: ReplicaId, index: LogIndex, members: &Members) {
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
            let first = self.tail.range(after(origin, 0)).next();
            (origin, first.map_or(count, |(id, _)| id.number - 1))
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

    /// Whether so many calls are stable and yet unsettled that new ones should wait.
    pub fn is_congested(&self) -> bool {
        let stable = self.swept.iter().flat_map(|(stable, _)| stable);
        let mut calls = stable.flat_map(|(&origin, &count)| {
            self.tail.range(after(origin, 0)).take_while(move |(id, _)| id.number <= count)
        });
        calls.nth(self.plan.mode.hold.saturating_sub(1) as usize).is_some()
    }

    pub fn settlement(&self, id: CallId) -> Settlement {
        if id.number > position(&self.delivered, id.origin) || self.tail.contains_key(&id) {
            return Settlement::Unsettled;
        }
        self.settlements
            .get(&id.origin)
            .map_or(Settlement::Forgotten, |settlements| settlements.of(id.number))
    }

    pub fn is_dropped(&self, id: CallId) -> bool {
        self.settlements
            .get(&id.origin)
            .is_some_and(|settlements| settlements.is_dropped(id.number))
    }

    /// Whether a new call may require this unsettled one. Not if some member has settled it: that
    /// member might forget its outcome before the new call arrives.
    pub fn can_be_required(&self, id: CallId) -> bool {
        let has_settled = |it: &Progress| position(&it.settled, id.origin) >= id.number;
        self.tail.contains_key(&id) && !self.progress.values().any(has_settled)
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

    /// Settles every group that can be, on the state that holds all earlier ones.
    pub fn settle(
        &mut self,
        base: &mut dyn Machine,
        members: &Members,
    ) -> Result<SettledGroups, Halt> {
        self.newcomers.retain(|id, newcomer| {
            let has_arrived =
                |it: &Progress| newcomer.has_arrived(&it.delivered, &self.delivered, members);
            !members.has_ended(*id) && !self.progress.get(id).is_some_and(has_arrived)
        });
        self.settle_among(base, &Vec::from_iter(members.unended()))
    }

    fn settle_among(
        &mut self,
        base: &mut dyn Machine,
        counted: &[ReplicaId],
    ) -> Result<SettledGroups, Halt> {
        let stable = self.stable(counted);
        let mut settlement = SettledGroups::default();
        let grounds = Some((stable.clone(), counted.to_vec()));
        let is_unchanged = self.swept == grounds;
        self.swept = grounds;
        if is_unchanged || self.tail.is_empty() {
            return Ok(settlement);
        }
        let calls = Vec::from_iter(self.tail.values().cloned());
        let plan = self.plan.clone();
        groups::sweep(&plan, &calls, |group| {
            if group.iter().any(|call| call.id.number > position(&stable, call.id.origin)) {
                return Ok(false);
            }
            let is_voted =
                plan.mode.commit == Commit::Vote && (2..=VOTED_CALLS_LIMIT).contains(&group.len());
            let poll = if is_voted { self.poll(group[0].id, &stable, counted) } else { Vec::new() };
            let was_dropped = |id| self.is_dropped(id);
            let mut arrangement = Arrangement::new(base, group, &was_dropped);
            match election::winner(&poll) {
                Some(ballot) if arrangement.follow(ballot) => {}
                Some(_) => {
                    let why =
                        "the elected order has another outcome here: the code is not deterministic";
                    return Err(Halt::Diverged(why.into()));
                }
                None if poll.is_empty() => arrangement.arrange(&plan, UnsettledCall::rank),
                None => {
                    settlement.elections.push(group.to_vec());
                    return Ok(false);
                }
            }
            let placements = arrangement.into_placements();
            base.keep_undoable(0);
            self.votes.remove(&group[0].id);
            for Placement { call, verdict } in &placements {
                self.tail.remove(&call.id);
                self.settlements.entry(call.id.origin).or_default().add(call.id.number, verdict);
            }
            settlement.groups.push(placements);
            Ok(true)
        })?;
        self.forget_old_settlements(counted);
        Ok(settlement)
    }

    fn forget_old_settlements(&mut self, counted: &[ReplicaId]) {
        let required = self.tail.values().flat_map(|call| &call.batch.requires);
        let required: BTreeSet<_> = required.collect();
        for (&origin, settlements) in &mut self.settlements {
            let settled_at =
                |member| self.progress.get(member).map_or(0, |it| position(&it.settled, origin));
            let everywhere = counted.iter().map(settled_at).min();
            let is_past = |number| everywhere.is_none_or(|settled| number <= settled);
            settlements
                .trim(|number| is_past(number) && !required.contains(&CallId { origin, number }));
        }
    }
}
