//! Graphs of what goes before what, among a fixed set of calls.
//!
//! The calls of one origin in one bucket are a *strand*. What goes before a call is always a prefix of
//! a strand, so a further node stands for each prefix and the graph stays linear in size.

use super::call::UnsettledCall;
use super::relations::{BucketId, Link};
use crate::format::log::CallId;
use std::ops::Range;
use std::sync::Arc;

/// A call by its position in the set, or from the number of calls on, a prefix.
pub type Node = usize;

/// From a node to one that goes before it.
pub type Edge = (Node, Node);

/// Some calls, sorted by id, with their buckets.
pub struct Layout<'a> {
    calls: &'a [Arc<UnsettledCall>],
    /// Each bucket with each of its calls, sorted. An entry stands for the prefix that ends in it.
    entries: Vec<(BucketId, Node)>,
}

impl<'a> Layout<'a> {
    pub fn of(calls: &'a [Arc<UnsettledCall>]) -> Self {
        let mut entries = Vec::with_capacity(calls.len());
        for (node, call) in calls.iter().enumerate() {
            entries.extend(call.buckets.iter().map(|&bucket| (bucket, node)));
        }
        entries.sort_unstable();
        Self { calls, entries }
    }

    pub fn node_count(&self) -> usize {
        self.calls.len() + self.entries.len()
    }

    fn call_at(&self, entry: usize) -> &'a UnsettledCall {
        &self.calls[self.entries[entry].1]
    }

    fn strands(&self, bucket: BucketId) -> impl Iterator<Item = Range<usize>> {
        let start = self.entries.partition_point(|&(other, _)| other < bucket);
        let mut rest = start..start + leading(&self.entries[start..], |it| it.0 == bucket);
        std::iter::from_fn(move || {
            let origin = self.call_at(rest.clone().next()?).id.origin;
            let is_of_origin = |&(_, node): &(_, Node)| self.calls[node].id.origin == origin;
            let start = rest.start;
            rest.start += leading(&self.entries[rest.clone()], is_of_origin);
            Some(start..rest.start)
        })
    }

    /// The edges from each call to the longest prefixes of whose calls `goes_after` is true. It is
    /// given the call, the other one and their link. `is_wanted` is given the call and the prefix's last.
    pub fn edges(
        &self,
        goes_after: impl Fn(&UnsettledCall, &UnsettledCall, Link) -> bool,
        is_wanted: impl Fn(&UnsettledCall, &UnsettledCall) -> bool,
    ) -> Vec<Edge> {
        let first_prefix = self.calls.len();
        let mut edges = Vec::with_capacity(2 * self.node_count());
        for (node, call) in self.calls.iter().enumerate() {
            for &link in &call.links {
                for strand in self.strands(link.bucket) {
                    let length = self.entries[strand.clone()]
                        .partition_point(|&(_, other)| goes_after(call, &self.calls[other], link));
                    let last = length.checked_sub(1).map(|it| strand.start + it);
                    let last = last.filter(|&it| is_wanted(call, self.call_at(it)));
                    edges.extend(last.map(|entry| (node, first_prefix + entry)));
                }
            }
        }
        for (entry, &(bucket, node)) in self.entries.iter().enumerate() {
            let continues = entry > 0
                && self.entries[entry - 1].0 == bucket
                && self.call_at(entry - 1).id.origin == self.calls[node].id.origin;
            if continues {
                edges.push((first_prefix + entry, first_prefix + entry - 1));
            }
            edges.push((first_prefix + entry, node));
        }
        edges
    }

    /// The edges from each call to those that it requires.
    pub fn requirements(&self) -> impl Iterator<Item = Edge> {
        self.calls.iter().enumerate().flat_map(move |(node, call)| {
            let required = call.batch.requires.iter().filter_map(|&id| node_of(self.calls, id));
            required.map(move |other| (node, other))
        })
    }
}

pub fn node_of(calls: &[Arc<UnsettledCall>], id: CallId) -> Option<Node> {
    calls.binary_search_by_key(&id, |it| it.id).ok()
}

/// As `partition_point`, and faster where the answer is small.
fn leading<T>(items: &[T], is_leading: impl Fn(&T) -> bool) -> usize {
    let mut end = 1;
    while end <= items.len() && is_leading(&items[end - 1]) {
        end *= 2;
    }
    let start = end / 2;
    start + items[start..(end - 1).min(items.len())].partition_point(is_leading)
}

/// Each node's edges lie side by side, in the order in which they were given.
pub struct Graph {
    starts: Vec<usize>,
    targets: Vec<Node>,
}

impl Graph {
    pub fn new(node_count: usize, edges: impl DoubleEndedIterator<Item = Edge> + Clone) -> Self {
        let mut starts = vec![0; node_count + 1];
        edges.clone().for_each(|(from, _)| starts[from] += 1);
        // Each is the end of its node's edges for now, and moves to their start as they are filled in.
        (0..node_count).for_each(|node| starts[node + 1] += starts[node]);
        let mut targets = vec![0; starts[node_count]];
        for (from, to) in edges.rev() {
            starts[from] -= 1;
            targets[starts[from]] = to;
        }
        Self { starts, targets }
    }

    pub fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn targets(&self, node: Node) -> &[Node] {
        &self.targets[self.starts[node]..self.starts[node + 1]]
    }

    /// The strongly connected components that `roots` lead to, each after all that it leads to.
    ///
    /// This is Tarjan's algorithm. petgraph's recurses, and so overflows the stack on a long history.
    pub fn components(&self, roots: impl Iterator<Item = Node>) -> Components {
        const UNSEEN: usize = 0;
        const DONE: usize = usize::MAX;
        let mut found = Components::default();
        // For each node, the earliest place on `open` that it is known to lead to, counted from 1.
        let mut lowest = vec![UNSEEN; self.node_count()];
        let mut open = Vec::new();
        // The nodes that are being visited, each with its own place and its edges that are left.
        let mut path = Vec::new();
        for root in roots {
            let mut next = (lowest[root] == UNSEEN).then_some(root);
            loop {
                if let Some(node) = next.take() {
                    open.push(node);
                    lowest[node] = open.len();
                    path.push((node, open.len(), self.targets(node)));
                }
                let Some(&mut (node, place, ref mut left)) = path.last_mut() else { break };
                match left.split_first() {
                    Some((&target, _)) if lowest[target] == UNSEEN => next = Some(target),
                    Some((&target, rest)) => {
                        lowest[node] = lowest[node].min(lowest[target]);
                        *left = rest;
                    }
                    None if lowest[node] < place => drop(path.pop()),
                    None => {
                        path.pop();
                        open[place - 1..].iter().for_each(|&member| lowest[member] = DONE);
                        found.add(open.drain(place - 1..));
                    }
                }
            }
        }
        found
    }
}

/// A list of sets of nodes. Each is sorted, so its calls come first.
#[derive(Default)]
pub struct Components {
    nodes: Vec<Node>,
    ends: Vec<usize>,
}

impl Components {
    fn add(&mut self, component: impl Iterator<Item = Node>) {
        let start = self.nodes.len();
        self.nodes.extend(component);
        self.nodes[start..].sort_unstable();
        self.ends.push(self.nodes.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = &[Node]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.nodes[start..end])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn the_components_are_petgraphs_and_each_comes_after_those_that_it_leads_to() {
        const NODES: usize = 12;
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let count = rng.usize(..3 * NODES);
            let edges: Vec<_> =
                (0..count).map(|_| (rng.usize(..NODES), rng.usize(..NODES))).collect();
            let found = Graph::new(NODES, edges.iter().copied()).components(0..NODES);

            let loops = (0..NODES).map(|node| (node, node));
            let other = petgraph::Graph::<(), (), _, usize>::from_edges(loops.chain(edges.clone()));
            let other: &petgraph::graph::DiGraph<_, _, _> = &other;
            let expected = petgraph::algo::kosaraju_scc(other).into_iter();
            let expected = expected.map(|nodes| nodes.iter().map(|it| it.index()).collect());
            let sets = found.iter().map(|nodes| BTreeSet::from_iter(nodes.iter().copied()));
            assert_eq!(BTreeSet::from_iter(sets), expected.collect(), "seed {seed}");

            let place = |node| found.iter().position(|nodes| nodes.contains(&node));
            assert!(edges.iter().all(|&(from, to)| place(from) >= place(to)), "seed {seed}");
        }
    }
}
