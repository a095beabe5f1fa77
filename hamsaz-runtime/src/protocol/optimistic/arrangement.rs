//! Looks for the order of a group's calls that drops the fewest, in work that is linear in their number.

use super::call::UnsettledCall;
use super::graph::Node;
use super::schedule::Constraints;
use super::trial::Trial;
use crate::object::Rejection;
use std::collections::BTreeSet;

/// Beyond its budget, an arrangement may do so many times the work of its first pass.
const PASSES_LIMIT: u64 = 16;
/// So many origins each get a pass in which their calls go first.
const LEADING_ORIGINS_LIMIT: usize = 3;
/// Repairs end after so many in a row that brought no better order.
const FRUITLESS_REPAIRS_LIMIT: usize = 3;
/// The search through all orders gets nowhere in a larger group.
const SEARCHED_CALLS_LIMIT: usize = 24;

/// The position of each call when they are sorted by `key`.
fn priorities<K: Ord>(trial: &Trial<'_>, key: impl Fn(&UnsettledCall) -> K) -> Vec<usize> {
    let calls = trial.calls();
    let mut sorted = Vec::from_iter(0..calls.len());
    sorted.sort_by_cached_key(|&call| key(&calls[call]));
    let mut priorities = vec![0; calls.len()];
    sorted.iter().enumerate().for_each(|(position, &call)| priorities[call] = position);
    priorities
}

/// Leaves the best order that it finds in `trial`. Calls with lesser keys are wanted earlier.
pub fn arrange<K: Ord>(trial: &mut Trial<'_>, budget: u32, key: impl Fn(&UnsettledCall) -> K) {
    let constraints = Constraints::of(trial.calls());
    let priorities = priorities(trial, key);
    constraints.place_all(trial, &priorities);
    if trial.drops() == 0 {
        return;
    }
    let mut search = Search {
        tries_limit: (1 + PASSES_LIMIT) * trial.tries() + u64::from(budget),
        best: trial.steps().iter().map(|step| step.call).collect(),
        fewest_drops: trial.drops(),
        trial,
        constraints,
        priorities,
    };
    search.try_one_origin_at_a_time();
    search.repair();
    search.try_all_orders();
    search.trial.follow(&search.best);
}

struct Search<'a, 'b> {
    trial: &'a mut Trial<'b>,
    constraints: Constraints,
    priorities: Vec<usize>,
    tries_limit: u64,
    /// The first order that was found with the fewest drops.
    best: Vec<Node>,
    fewest_drops: usize,
}

impl Search<'_, '_> {
    fn goes_on(&self) -> bool {
        self.fewest_drops > 0 && self.trial.tries() < self.tries_limit
    }

    /// Takes the trial's order if it is better than the best, and says whether it is.
    fn consider(&mut self) -> bool {
        let is_better = self.trial.drops() < self.fewest_drops;
        if is_better {
            self.best = self.trial.steps().iter().map(|step| step.call).collect();
            self.fewest_drops = self.trial.drops();
        }
        is_better
    }

    /// Each side of a partition was sound by itself, which taking turns between the sides can spoil.
    fn try_one_origin_at_a_time(&mut self) {
        let origins = BTreeSet::from_iter(self.trial.calls().iter().map(|call| call.id.origin));
        for leading in origins.into_iter().take(LEADING_ORIGINS_LIMIT) {
            if !self.goes_on() {
                return;
            }
            let priorities = priorities(self.trial, |call| (call.id.origin != leading, call.id));
            self.constraints.place_all(self.trial, &priorities);
            if self.consider() {
                self.priorities = priorities;
            }
        }
    }

    /// Has the calls that stood in the way of dropped ones yield to those, and places all again.
    fn repair(&mut self) {
        if self.goes_on() {
            self.trial.follow(&self.best);
        }
        let mut learnt = BTreeSet::new();
        let mut fruitless = 0;
        while self.goes_on() && fruitless < FRUITLESS_REPAIRS_LIMIT {
            let known = learnt.len();
            for (obstacle, dropped) in obstacles(self.trial) {
                if learnt.insert((obstacle, dropped)) {
                    self.constraints.add_yield(obstacle, dropped);
                }
            }
            if learnt.len() == known {
                return;
            }
            self.constraints.place_all(self.trial, &self.priorities);
            fruitless = if self.consider() { 0 } else { fruitless + 1 };
        }
    }

    fn try_all_orders(&mut self) {
        let count = self.trial.calls().len();
        if count > SEARCHED_CALLS_LIMIT || !self.goes_on() {
            return;
        }
        let needs = |call| {
            let needed = self.constraints.needed_calls(call).into_iter();
            (call, needed.fold(0, |set, other| set | 1 << other))
        };
        let mut calls: Vec<_> = (0..count).map(needs).collect();
        calls.sort_by_key(|&(call, _)| self.priorities[call]);
        self.trial.rewind(0);
        self.extend(&calls, 0);
    }

    /// Tries each way to go on, depth first. `calls` has each with the set of those that it needs.
    fn extend(&mut self, calls: &[(Node, u32)], placed: u32) {
        if self.trial.is_done() {
            self.consider();
            return;
        }
        let place = self.trial.steps().len();
        let mut refused = Vec::new();
        for &(call, needs) in calls {
            if !self.goes_on() || self.trial.drops() >= self.fewest_drops {
                return;
            }
            if placed & 1 << call == 0 && needs & !placed == 0 {
                match self.trial.keep(call) {
                    Ok(()) => self.extend(calls, placed | 1 << call),
                    Err(why) => refused.push((call, why)),
                }
                self.trial.rewind(place);
            }
        }
        for (call, why) in refused {
            if self.trial.drops() + 1 < self.fewest_drops {
                self.trial.drop_call(call, why);
                self.extend(calls, placed | 1 << call);
                self.trial.rewind(place);
            }
        }
    }
}

/// Pairs dropped calls each with a concurrent call just before which it would have been kept.
/// It takes the trial's steps back.
///
/// To try each dropped call at each place would be quadratic. So it goes back in strides, and steps
/// through a stride only for the calls that are accepted at its start. It also keeps to the earliest
/// drops, which are often the cause of the later ones.
fn obstacles(trial: &mut Trial<'_>) -> Vec<(Node, Node)> {
    let calls = trial.calls();
    let order = Vec::from_iter(trial.steps().iter().map(|step| step.call));
    let stride = (order.len().isqrt() / 2).max(1);
    let can_be_saved = |&place: &usize| matches!(&trial.steps()[place].verdict, Err(why) if *why != Rejection::Required);
    let mut dropped_places: Vec<_> =
        (0..order.len()).filter(can_be_saved).take(4 * stride).collect();

    let mut obstacles = Vec::new();
    for start in (0..order.len()).step_by(stride).rev() {
        trial.rewind(start);
        let is_accepted = |place: &mut usize| *place > start && trial.accepts(order[*place]);
        let mut accepted: Vec<_> = dropped_places.extract_if(.., is_accepted).collect();
        for (place, &call) in order.iter().enumerate().skip(start).take(stride) {
            accepted.retain(|&dropped_place| dropped_place > place);
            if accepted.is_empty() {
                break;
            }
            trial.keep_or_drop(call);
            for dropped_place in accepted.extract_if(.., |it| !trial.accepts(order[*it])) {
                let dropped = order[dropped_place];
                if !calls[dropped].follows(calls[call].id) {
                    obstacles.push((call, dropped));
                }
            }
        }
    }
    obstacles
}
