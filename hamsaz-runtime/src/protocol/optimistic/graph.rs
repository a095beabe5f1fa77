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
    /// Where each strand lies among those.
    strands: Vec<(BucketId, Range<usize>)>,
}

impl<'a> Layout<'a> {
    pub fn of(calls: &'a [Arc<UnsettledCall>]) -> Self {
        let mut entries = Vec::with_capacity(calls.len());
        let mut origins = Vec::with_capacity(calls.len());
        for (node, call) in calls.iter().enumerate() {
            entries.extend(call.buckets.iter().map(|&bucket| (bucket, node)));
            origins.push(call.id.origin);
        }
        entries.sort_unstable();
        let mut strands = Vec::with_capacity(calls.len());
        let mut start = 0;
        for strand in entries.chunk_by(|a, b| a.0 == b.0 && origins[a.1] == origins[b.1]) {
            strands.push((strand[0].0, start..start + strand.len()));
            start += strand.len();
        }
        Self { calls, entries, strands }
    }

    pub fn node_count(&self) -> usize {
        self.calls.len() + self.entries.len()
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
        // An origin's next call has about the same prefix of a strand before it as its last had.
        let mut lengths = vec![0; self.strands.len()];
        for (node, call) in self.calls.iter().enumerate() {
            for &link in &call.links {
                let first = self.strands.partition_point(|(bucket, _)| *bucket < link.bucket);
                let strands = self.strands[first..].iter().take_while(|it| it.0 == link.bucket);
                for ((_, strand), length) in strands.zip(&mut lengths[first..]) {
                    let call_at = |at: usize| &*self.calls[self.entries[strand.start + at].1];
                    let is_before = |at| goes_after(call, call_at(at), link);
                    *length = partition_point_near(*length, strand.len(), is_before);
                    let last = length.checked_sub(1).filter(|&at| is_wanted(call, call_at(at)));
                    edges.extend(last.map(|at| (node, first_prefix + strand.start + at)));
                }
            }
        }
        for (_, strand) in &self.strands {
            for entry in strand.clone() {
                if entry > strand.start {
                    edges.push((first_prefix + entry, first_prefix + entry - 1));
                }
                edges.push((first_prefix + entry, self.entries[entry].1));
            }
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

/// How many of the first `length` positions are leading ones. It asks of the fewer, the nearer
/// `guess` is to that.
pub fn partition_point_near(
    guess: usize,
    length: usize,
    is_leading: impl Fn(usize) -> bool,
) -> usize {
    // The answer lies from `low` to `high`. Steps that double lead away from the guess until it does.
    let mut low = guess;
    let mut high = guess;
    let mut step = 1;
    while high < length && is_leading(high) {
        low = high + 1;
        high = (high + step).min(length);
        step *= 2;
    }
    while low > 0 && low <= guess && !is_leading(low - 1) {
        high = low - 1;
        low = low.saturating_sub(step);
        step *= 2;
    }
    while low < high {
        let middle = low.midpoint(high);
        match is_leading(middle) {
            true => low = middle + 1,
            false => high = middle,
        }
    }
    low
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
    fn a_partition_point_is_found_from_every_guess() {
        for length in 0..20 {
            for (point, guess) in (0..=length).flat_map(|a| (0..=length).map(move |b| (a, b))) {
                assert_eq!(partition_point_near(guess, length, |at| at < point), point);
            }
        }
    }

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
