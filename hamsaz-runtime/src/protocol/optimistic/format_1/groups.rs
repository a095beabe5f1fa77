//! Splits calls into groups, the strongly connected parts of the graph of what goes before what.
//!
//! Calls of one scope from one origin form a lane. The edges into a call from a lane always come
//! from a prefix of it, so one node stands for each prefix and the graph stays linear in size.

use crate::format::ids::ReplicaId;
use crate::format::log::CallId;
use crate::protocol::optimistic::call::UnsettledCall;
use crate::protocol::permits::{Scope, ScopeIndex};
use hamsaz_core::plan::{Commit, Reordering};
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Each call of a lane, with the node of the prefix that ends in it.
type Lane<'a> = Vec<(&'a UnsettledCall, NodeIndex)>;

/// Whether running a call of `first` and then one of `second` can go wrong.
pub fn is_unsafe(plan: &Reordering, first: &Scope, second: &Scope) -> bool {
    plan.unsafe_order(first.method, second.method).is_some_and(|key| first.meets(second, key))
}

/// How many calls of a lane go before `call`. `own` is its scope, and `theirs` that of the lane.
fn preceding(
    plan: &Reordering,
    call: &UnsettledCall,
    own: &Scope,
    lane: &Lane,
    theirs: &Scope,
) -> usize {
    let earlier = lane.partition_point(|(other, _)| call.follows(other.id));
    let later = &lane[earlier..];
    let count = later.partition_point(|(other, _)| other.id != call.id && !other.follows(call.id));
    let concurrent = &later[..count];
    earlier
        + match (is_unsafe(plan, own, theirs), is_unsafe(plan, theirs, own), plan.mode.commit) {
            (true, ..) | (false, false, Commit::Vote) => count,
            (false, true, _) => 0,
            (false, false, Commit::Stable | Commit::Majority) => {
                concurrent.partition_point(|(other, _)| other.rank() < call.rank())
            }
        }
}

/// An edge leads from a call to what goes before it. The first nodes are the calls.
fn graph(plan: &Reordering, calls: &[Arc<UnsettledCall>]) -> DiGraph<(), ()> {
    let mut graph = DiGraph::with_capacity(2 * calls.len(), 4 * calls.len());
    let nodes: Vec<_> = calls.iter().map(|_| graph.add_node(())).collect();
    let mut lanes: BTreeMap<&Scope, BTreeMap<ReplicaId, Lane>> = BTreeMap::new();
    for (call, &node) in calls.iter().zip(&nodes) {
        for scope in BTreeSet::from_iter(&call.scopes) {
            let lane = lanes.entry(scope).or_default().entry(call.id.origin).or_default();
            let prefix = graph.add_node(());
            for before in lane.last().map(|&(_, shorter)| shorter).into_iter().chain([node]) {
                graph.add_edge(prefix, before, ());
            }
            lane.push((call, prefix));
        }
    }
    let node_of = |id: CallId| calls.binary_search_by_key(&id, |it| it.id).ok().map(|at| nodes[at]);
    let lanes = Vec::from_iter(lanes);
    let mut index = ScopeIndex::default();
    lanes.iter().enumerate().for_each(|(at, (scope, _))| index.insert(at, (*scope).clone()));
    for (own, own_lanes) in &lanes {
        for related in BTreeSet::from_iter(index.conflicting(&plan.related, own)) {
            let (theirs, their_lanes) = &lanes[related];
            for &(call, _) in own_lanes.values().flatten() {
                for lane in their_lanes.values() {
                    let last = preceding(plan, call, own, lane, theirs).checked_sub(1);
                    if let Some((node, last)) = node_of(call.id).zip(last) {
                        graph.add_edge(node, lane[last].1, ());
                    }
                }
            }
        }
    }
    for (call, &node) in calls.iter().zip(&nodes) {
        for required in call.batch.requires.iter().filter_map(|&id| node_of(id)) {
            graph.add_edge(node, required, ());
        }
    }
    graph
}

/// Visits groups, each after all that go before it. If `visit` declines one, those that must
/// follow it are left out. `calls` is sorted by id, and so is each group.
pub fn sweep<E>(
    plan: &Reordering,
    calls: &[Arc<UnsettledCall>],
    mut visit: impl FnMut(&[Arc<UnsettledCall>]) -> Result<bool, E>,
) -> Result<(), E> {
    if calls.len() == 1 {
        return visit(calls).map(drop);
    }
    let graph = graph(plan, calls);
    let mut is_held = vec![false; graph.node_count()];
    for mut nodes in petgraph::algo::kosaraju_scc(&graph) {
        nodes.sort_unstable();
        let group: Vec<_> = nodes.iter().map_while(|it| calls.get(it.index())).cloned().collect();
        let mut before = nodes.iter().flat_map(|&node| graph.neighbors(node));
        if before.any(|node| is_held[node.index()]) || !(group.is_empty() || visit(&group)?) {
            nodes.iter().for_each(|node| is_held[node.index()] = true);
        }
    }
    Ok(())
}
