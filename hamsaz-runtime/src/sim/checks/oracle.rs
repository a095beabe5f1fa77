//! Works out the tentative state from the unsettled calls alone, to judge a replica's by.
//!
//! A replica keeps its order as calls arrive, on a graph of lanes. This compares every pair of
//! calls, and runs the groups in a random one of the orders that the edges allow.

use crate::object::Machine;
use crate::protocol::optimistic::Arrangement;
use crate::protocol::optimistic::History;
use crate::protocol::optimistic::UnsettledCall;
use crate::protocol::optimistic::is_unsafe;
use crate::protocol::permits::Scope;
use hamsaz_core::plan::{Commit, Reordering};
use petgraph::graph::DiGraph;
use std::collections::BTreeSet;
use std::sync::Arc;

fn has_edge(plan: &Reordering, from: &UnsettledCall, to: &UnsettledCall) -> bool {
    let goes_first = |theirs: &Scope, own: &Scope| {
        let key = plan.related.key(own.method, theirs.method);
        key.is_some_and(|key| own.meets(theirs, key))
            && (to.follows(from.id)
                || is_unsafe(plan, own, theirs)
                || (!is_unsafe(plan, theirs, own)
                    && (plan.mode.commit == Commit::Vote || from.rank() < to.rank())))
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
        if from != to && has_edge(&history.plan, &calls[from], &calls[to]) {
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
    let plan = &history.plan;
    let mut machine = settled.duplicate();
    let mut dropped = BTreeSet::new();
    for group in shuffled_groups(history, &mut fastrand::Rng::with_seed(seed)) {
        let was_dropped = |id| dropped.contains(&id) || history.is_dropped(id);
        let mut arrangement = Arrangement::new(&mut *machine, &group, &was_dropped);
        arrangement.arrange_unvoted(plan);
        let placements = arrangement.into_placements().into_iter();
        dropped.extend(placements.filter(|it| it.verdict.is_err()).map(|it| it.call.id));
    }
    machine
}
