//! Groups and arranges calls by the rules that their plan names: those of format 1, or today's.
//!
//! A plan changes only while no call is unsettled, so calls under different rules never meet.

use super::call::UnsettledCall;
use super::graph::node_of;
use super::groups::Groups;
use super::trial::{self, Placement, Trial, WasDropped};
use super::{arrangement, format_1};
use crate::format::log::Ballot;
use crate::object::Machine;
use hamsaz_core::plan::{Commit, Reordering};
use std::cmp::Reverse;
use std::convert::Infallible;
use std::sync::Arc;

/// Which calls of a group are wanted early.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// Those of lesser rank. All replicas agree on that.
    ByRank,
    /// Those that this gives the most for, and among equals those that came here first.
    Here(&'a dyn Fn(&UnsettledCall) -> i64),
}

impl Wanted<'_> {
    /// What a replica goes by for the state that it shows.
    pub fn until_settled(plan: &Reordering) -> Self {
        match plan.mode.commit {
            Commit::Stable | Commit::Majority => Self::ByRank,
            Commit::Vote => Self::Here(&|_| 0),
        }
    }
}

/// Visits all groups, each after those that go before it. `calls` is sorted by id.
pub fn for_each_group(
    plan: &Reordering,
    calls: Vec<Arc<UnsettledCall>>,
    mut visit: impl FnMut(&[Arc<UnsettledCall>]),
) {
    let mut take = |group: &[Arc<UnsettledCall>]| {
        visit(group);
        Ok::<_, Infallible>(true)
    };
    let Ok(()) = match calls.len() {
        0 => Ok(()),
        1 => take(&calls).map(drop),
        _ if plan.is_of_format_1 => format_1::sweep(plan, &calls, take),
        _ => Groups::of(calls, plan.mode.commit).sweep(take).map(drop),
    };
}

/// Whether the members vote on a group of so many calls. A ballot must fit in a record.
pub fn is_voted(plan: &Reordering, calls: usize) -> bool {
    let limit = if plan.is_of_format_1 { 300_000 } else { 150_000 };
    plan.mode.commit == Commit::Vote && (2..=limit).contains(&calls)
}

pub struct Group<'a> {
    pub plan: &'a Reordering,
    /// Sorted by id.
    pub calls: &'a [Arc<UnsettledCall>],
    pub was_dropped: WasDropped<'a>,
}

impl Group<'_> {
    /// Finds an order, leaves it in the machine, and adds it to `placements`.
    pub fn arrange(
        &self,
        machine: &mut dyn Machine,
        wanted: Wanted<'_>,
        placements: &mut Vec<Placement>,
    ) {
        match (self.calls, wanted) {
            ([call], _) => {
                let verdict = trial::run_alone(machine, &call.batch, self.was_dropped);
                placements.push(Placement { call: call.clone(), verdict });
            }
            (_, Wanted::ByRank) => self.arrange_by(machine, UnsettledCall::rank, placements),
            (_, Wanted::Here(preference)) => {
                let key = |call: &UnsettledCall| (Reverse(preference(call)), call.arrival);
                self.arrange_by(machine, key, placements);
            }
        }
    }

    fn arrange_by<K: Ord>(
        &self,
        machine: &mut dyn Machine,
        key: impl Fn(&UnsettledCall) -> K,
        placements: &mut Vec<Placement>,
    ) {
        if self.plan.is_of_format_1 {
            let mut arrangement = format_1::Arrangement::new(machine, self.calls, self.was_dropped);
            arrangement.arrange(self.plan, key);
            placements.extend(arrangement.into_placements());
        } else {
            let mut trial = Trial::new(machine, self.calls, self.was_dropped);
            arrangement::arrange(&mut trial, self.plan.mode.budget, key);
            placements.extend(trial.into_placements());
        }
    }

    /// The vote for an order of this group.
    pub fn ballot(&self, placements: &[Placement]) -> Ballot {
        let mut origins = Vec::from_iter(self.calls.iter().map(|call| call.id.origin));
        origins.dedup();
        let mark = |Placement { call, verdict }: &Placement| {
            let position = match self.plan.is_of_format_1 {
                true => origins.binary_search(&call.id.origin).ok(),
                false => node_of(self.calls, call.id),
            };
            (position.expect("the call is of the group") as u32, verdict.is_ok())
        };
        placements.iter().map(mark).collect()
    }

    /// Places the calls as a ballot does, unless it is no order of them or keeps other calls.
    pub fn follow(&self, machine: &mut dyn Machine, ballot: &Ballot) -> Option<Vec<Placement>> {
        if self.plan.is_of_format_1 {
            let mut arrangement = format_1::Arrangement::new(machine, self.calls, self.was_dropped);
            return arrangement.follow(ballot).then(|| arrangement.into_placements());
        }
        let order = Vec::from_iter(ballot.iter().map(|&(position, _)| position as usize));
        let mut sorted = order.clone();
        sorted.sort_unstable();
        if !sorted.into_iter().eq(0..self.calls.len()) {
            return None;
        }
        let mut trial = Trial::new(machine, self.calls, self.was_dropped);
        trial.follow(&order);
        let placements = Vec::from_iter(trial.into_placements());
        (self.ballot(&placements) == *ballot).then_some(placements)
    }
}
