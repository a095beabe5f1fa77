//! Builds one order for a group, in one pass that never goes back.
//!
//! A call *needs* the related calls that its origin had seen, and never goes before them. It *yields*
//! to concurrent calls that are safe only before it, and waits for those while anything else can go.
//!
//! When all that can go yield to something, the pass takes the earliest call that is yielded to as its
//! *target*, and places just what that needs. In an add-wins set the targets are the removals. So an
//! addition is placed either right before a removal that has seen it, which ends its promise, or after
//! all removals. No promise is then in the way of a removal, and no call is dropped.

use super::call::UnsettledCall;
use super::graph::{Edge, Graph, Layout, Node};
use super::relations::{Link, Precedence};
use super::trial::Trial;
use std::collections::BTreeSet;
use std::sync::Arc;

/// How many calls may be refused at one place before the first of them is dropped.
const REFUSALS_LIMIT: usize = 8;

/// What is known of the order of a group's calls before any is run.
pub struct Constraints {
    call_count: usize,
    /// From each call to what it needs, and the other way round.
    needs: Graph,
    needed_by: Graph,
    yields: Vec<Edge>,
    /// The calls by rank, so each comes after all that it needs.
    by_rank: Vec<Node>,
}

impl Constraints {
    pub fn of(calls: &[Arc<UnsettledCall>]) -> Self {
        let layout = Layout::of(calls);
        let mut needs = layout.edges(|call, other, _| call.follows(other.id), |_, _| true);
        needs.extend(layout.requirements());
        let yields_to = |call: &UnsettledCall, other: &UnsettledCall, link: Link| {
            link.precedence == Precedence::TheirsFirst
                && other.id != call.id
                && !other.follows(call.id)
        };
        let mut by_rank = Vec::from_iter(0..calls.len());
        by_rank.sort_by_key(|&call| calls[call].rank());
        Self {
            call_count: calls.len(),
            needs: Graph::new(layout.node_count(), needs.iter().copied()),
            needed_by: reversed(layout.node_count(), &needs),
            yields: layout.edges(yields_to, |call, last| !call.follows(last.id)),
            by_rank,
        }
    }

    /// Has `late` yield to `early` from now on.
    pub fn add_yield(&mut self, late: Node, early: Node) {
        self.yields.push((late, early));
    }

    /// The calls that one needs directly.
    pub fn needed_calls(&self, call: Node) -> Vec<Node> {
        let mut calls = Vec::new();
        let mut nodes = self.needs.targets(call).to_vec();
        while let Some(node) = nodes.pop() {
            match node < self.call_count {
                true => calls.push(node),
                false => nodes.extend(self.needs.targets(node)),
            }
        }
        calls
    }

    /// The calls that some call yields to, by rank.
    fn targets(&self) -> Vec<Node> {
        let mut is_target = vec![false; self.needs.node_count()];
        for &(_, to) in self.yields.iter().filter(|(from, _)| *from < self.call_count) {
            is_target[to] = true;
        }
        // A prefix leads to its last call and to the prefix before it, in either graph.
        for prefix in (self.call_count..is_target.len()).rev() {
            if is_target[prefix] {
                self.needs.targets(prefix).iter().for_each(|&node| is_target[node] = true);
            }
        }
        self.by_rank.iter().copied().filter(|&call| is_target[call]).collect()
    }

    /// Places every call anew. Where it has a choice, one with a lesser priority goes first.
    pub fn place_all(&self, trial: &mut Trial<'_>, priorities: &[usize]) {
        trial.rewind(0);
        let yielded_to_by = reversed(self.needs.node_count(), &self.yields);
        let mut pass = Pass::new(self, &yielded_to_by, priorities);
        let mut targets = self.targets().into_iter();
        let mut all = self.by_rank.iter().copied();
        while !trial.is_done() {
            while pass.ready.first().is_some_and(|(urgency, ..)| *urgency == Urgency::Yielding)
                && let Some(target) = targets.next()
            {
                pass.aim_at(target);
            }
            let mut ready = pass.ready.iter().map(|&(.., call)| call).take(REFUSALS_LIMIT);
            // Only a faulty peer makes calls follow each other in a circle, so that none is ready.
            let first = ready.next().or_else(|| all.find(|&call| !pass.is_placed[call]));
            let first = first.expect("a call is left to place");
            let placed = match trial.keep(first) {
                Ok(()) => first,
                Err(why) => ready.find(|&call| trial.keep(call).is_ok()).unwrap_or_else(|| {
                    trial.drop_call(first, why);
                    first
                }),
            };
            pass.note_placed(placed);
        }
    }
}

fn reversed(node_count: usize, edges: &[Edge]) -> Graph {
    Graph::new(node_count, edges.iter().map(|&(from, to)| (to, from)))
}

/// Counts, for each node, how many of those that it waits for are not placed yet.
struct Countdown<'a> {
    awaited_by: &'a Graph,
    awaited: Vec<usize>,
    /// Nodes that are done, and whose waiters have not been told.
    done: Vec<Node>,
}

impl<'a> Countdown<'a> {
    fn new(awaited_by: &'a Graph) -> Self {
        let mut awaited = vec![0; awaited_by.node_count()];
        let waiters = (0..awaited.len()).flat_map(|node| awaited_by.targets(node));
        waiters.for_each(|&waiter| awaited[waiter] += 1);
        Self { awaited_by, awaited, done: Vec::new() }
    }

    /// Notes that a call is placed, and adds the calls that now wait no longer to `freed`.
    fn note_placed(&mut self, call: Node, call_count: usize, freed: &mut Vec<Node>) {
        self.done.push(call);
        while let Some(node) = self.done.pop() {
            for &waiter in self.awaited_by.targets(node) {
                self.awaited[waiter] -= 1;
                match self.awaited[waiter] {
                    0 if waiter < call_count => freed.push(waiter),
                    0 => self.done.push(waiter),
                    _ => {}
                }
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    /// It is the target, or the target needs it.
    Aimed,
    Free,
    Yielding,
}

struct Pass<'a> {
    constraints: &'a Constraints,
    priorities: &'a [usize],
    needs: Countdown<'a>,
    yields: Countdown<'a>,
    is_placed: Vec<bool>,
    /// For calls and prefixes.
    is_aimed: Vec<bool>,
    /// The calls that need nothing more, each after its urgency and its priority.
    ready: BTreeSet<(Urgency, usize, Node)>,
    freed: Vec<Node>,
}

impl<'a> Pass<'a> {
    fn new(
        constraints: &'a Constraints,
        yielded_to_by: &'a Graph,
        priorities: &'a [usize],
    ) -> Self {
        let mut pass = Self {
            constraints,
            priorities,
            needs: Countdown::new(&constraints.needed_by),
            yields: Countdown::new(yielded_to_by),
            is_placed: vec![false; constraints.call_count],
            is_aimed: vec![false; constraints.needs.node_count()],
            ready: BTreeSet::new(),
            freed: Vec::new(),
        };
        (0..constraints.call_count).for_each(|call| pass.list(call));
        pass
    }

    /// Lists a call under its present urgency, if it is ready.
    fn list(&mut self, call: Node) {
        if self.is_placed[call] || self.needs.awaited[call] > 0 {
            return;
        }
        let urgency = match (self.is_aimed[call], self.yields.awaited[call]) {
            (true, _) => Urgency::Aimed,
            (false, 0) => Urgency::Free,
            (false, _) => Urgency::Yielding,
        };
        self.unlist(call);
        self.ready.insert((urgency, self.priorities[call], call));
    }

    fn unlist(&mut self, call: Node) {
        for urgency in [Urgency::Aimed, Urgency::Free, Urgency::Yielding] {
            self.ready.remove(&(urgency, self.priorities[call], call));
        }
    }

    fn aim_at(&mut self, target: Node) {
        let mut nodes = vec![target];
        while let Some(node) = nodes.pop() {
            if self.is_aimed[node] || self.is_placed.get(node) == Some(&true) {
                continue;
            }
            self.is_aimed[node] = true;
            nodes.extend(self.constraints.needs.targets(node));
            if node < self.constraints.call_count {
                self.list(node);
            }
        }
    }

    fn note_placed(&mut self, call: Node) {
        self.is_placed[call] = true;
        self.unlist(call);
        self.needs.note_placed(call, self.constraints.call_count, &mut self.freed);
        self.yields.note_placed(call, self.constraints.call_count, &mut self.freed);
        while let Some(freed) = self.freed.pop() {
            self.list(freed);
        }
    }
}
