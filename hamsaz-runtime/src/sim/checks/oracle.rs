//! Works out the tentative state from the unsettled calls alone, to judge a replica's by.
//!
//! A replica keeps its order as calls arrive, on a graph of buckets. This compares every pair of
//! calls, and runs the groups in a random one of the orders that the edges allow.

use crate::object::Machine;
use crate::protocol::optimistic::{Group, History, UnsettledCall, Wanted};
use crate::protocol::permits::Scope;
use hamsaz_core::plan::{Commit, Key, Reordering};
use petgraph::graph::DiGraph;
use std::collections::BTreeSet;
use std::sync::Arc;

fn has_edge(plan: &Reordering, from: &UnsettledCall, to: &UnsettledCall) -> bool {
    let goes_first = |theirs: &Scope, own: &Scope| {
        let meets = |key: Option<&Key>| key.is_some_and(|key| own.meets(theirs, key));
        let related = plan.related.key(own.method, theirs.method);
        let must_go_first = meets(plan.unsafe_order(own.method, theirs.method));
        let must_go_last = plan.unsafe_order(theirs.method, own.method).map(Key::flipped);
        let wins_a_tie = plan.mode.commit == Commit::Vote || from.rank() < to.rank();
        if plan.is_of_format_1 {
            let is_a_tie = !meets(must_go_last.as_ref());
            return meets(related)
                && (to.follows(from.id) || must_go_first || (is_a_tie && wins_a_tie));
        }
        if to.follows(from.id) {
            return meets(related) || must_go_first || meets(must_go_last.as_ref());
        }
        // It is a tie if they are related in some way that does not by itself make it go last.
        let mut ways = related.iter().flat_map(|key| key.alternatives());
        let is_a_tie = ways.any(|pairs| {
            let way = Key::new([pairs.clone()]);
            meets(Some(&way)) && must_go_last.as_ref().is_none_or(|last| last.and(&way) != way)
        });
        must_go_first || (is_a_tie && wins_a_tie)
    };
    let mut pairs = from.scopes.iter().flat_map(|a| to.scopes.iter().map(move |b| (a, b)));
    to.batch.requires.contains(&from.id)
        || (!from.follows(to.id) && pairs.any(|(theirs, own)| goes_first(theirs, own)))
}

/// The groups in a random topological order, each sorted by id.
fn shuffled_groups(history: &History, rng: &mut fastrand::Rng) -> Vec<Vec<Arc<UnsettledCall>>> {
    let mut calls = DiGraph::<_, ()>::new();
    let nodes: Vec<_> = history.tail().values().map(|call| calls.add_node(call.clone())).collect();
    for (&from, &to) in nodes.iter().flat_map(|from| nodes.iter().map(move |to| (from, to))) {
        if from != to && has_edge(history.plan(), &calls[from], &calls[to]) {
            calls.add_edge(from, to, ());
        }
    }
    let mut groups = petgraph::algo::condensation(calls, true);
    let mut awaited = vec![0; groups.node_count()];
    groups.raw_edges().iter().for_each(|edge| awaited[edge.target().index()] += 1);
    let mut ready: Vec<_> = groups.node_indices().filter(|it| awaited[it.index()] == 0).collect();
    let mut order = Vec::new();
    while !ready.is_empty() {
        let next = ready.swap_remove(rng.usize(..ready.len()));
        for later in groups.neighbors(next) {
            awaited[later.index()] -= 1;
            if awaited[later.index()] == 0 {
                ready.push(later);
            }
        }
        groups[next].sort_unstable_by_key(|call| call.id);
        order.push(std::mem::take(&mut groups[next]));
    }
    order
}

/// What the unsettled calls make of the settled state.
pub fn tentative_state(settled: &dyn Machine, history: &History, seed: u64) -> Box<dyn Machine> {
    let plan = history.plan();
    let mut machine = settled.duplicate();
    let mut dropped = BTreeSet::new();
    for group in shuffled_groups(history, &mut fastrand::Rng::with_seed(seed)) {
        let was_dropped = |id| dropped.contains(&id) || history.is_dropped(id);
        let mut placements = Vec::new();
        let group = Group { plan, calls: &group, was_dropped: &was_dropped };
        group.arrange(&mut *machine, Wanted::until_settled(plan), &mut placements);
        dropped.extend(placements.iter().filter(|it| it.verdict.is_err()).map(|it| it.call.id));
    }
    machine
}
