//! Graphs and partial orders.

use crate::op_sets::{OpTwoPhaseSet, SetOp};
use crate::state_sets::{GSet, StateTwoPhaseSet};
use hamsaz::{OpCrdt, StateCrdt, laws, replicated};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum GraphOp<V> {
    Vertex(SetOp<V>),
    Edge(SetOp<(V, V)>),
}

/// The 2P2P graph: a two-phase set of vertices, and one of edges.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpGraph<V> {
    pub vertices: OpTwoPhaseSet<V>,
    pub edges: OpTwoPhaseSet<(V, V)>,
}

#[replicated]
impl<V: Ord> OpGraph<V> {
    pub fn has_edge(&self, edge: &(V, V)) -> bool {
        self.has_ends(edge) && self.edges.contains(edge)
    }

    fn has_ends(&self, (from, to): &(V, V)) -> bool {
        self.vertices.contains(from) && self.vertices.contains(to)
    }
}

#[laws(op)]
impl<V: Ord + Clone> OpCrdt for OpGraph<V> {
    type Op = GraphOp<V>;
    type Msg = GraphOp<V>;

    fn prepare(&self, op: &GraphOp<V>) -> GraphOp<V> {
        op.clone()
    }

    fn effect(&mut self, op: &GraphOp<V>) {
        match op {
            GraphOp::Vertex(op) => self.vertices.effect(op),
            GraphOp::Edge(op) => self.edges.effect(op),
        }
    }

    fn enabled(&self, op: &GraphOp<V>) -> bool {
        match op {
            GraphOp::Vertex(SetOp::Add(_)) => true,
            GraphOp::Vertex(SetOp::Remove(vertex)) => {
                let touches =
                    |edge: &(V, V)| self.has_edge(edge) && (edge.0 == *vertex || edge.1 == *vertex);
                self.vertices.contains(vertex) && !self.edges.added.iter().any(touches)
            }
            GraphOp::Edge(SetOp::Add(edge)) => self.has_ends(edge),
            GraphOp::Edge(SetOp::Remove(edge)) => self.has_edge(edge),
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateGraph<V> {
    pub vertices: StateTwoPhaseSet<V>,
    pub edges: StateTwoPhaseSet<(V, V)>,
}

#[replicated(nested)]
impl<V: Ord + Clone> StateGraph<V> {
    #[guard(self.vertices.contains(&from) && self.vertices.contains(&to))]
    pub fn add_edge(&mut self, from: V, to: V) {
        self.edges.add((from, to));
    }

    #[guard(!self.edges.added.0.iter().any(|edge| self.has_edge(edge) && (edge.0 == vertex || edge.1 == vertex)))]
    pub fn remove_vertex(&mut self, vertex: V) {
        self.vertices.remove(vertex);
    }

    pub fn has_edge(&self, edge: &(V, V)) -> bool {
        self.vertices.contains(&edge.0)
            && self.vertices.contains(&edge.1)
            && self.edges.contains(edge)
    }
}

#[laws(state)]
impl<V: Ord + Clone> StateCrdt for StateGraph<V> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            vertices: self.vertices.merge(&other.vertices),
            edges: self.edges.merge(&other.edges),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        self.vertices.compare(&other.vertices) && self.edges.compare(&other.edges)
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum DagOp<V> {
    AddEdge(V, V),
    AddBetween(V, V, V),
}

/// The add-only DAG, without the precondition that a path joins the two ends.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpDag<V> {
    pub vertices: BTreeSet<V>,
    pub edges: BTreeSet<(V, V)>,
}

#[laws(op)]
impl<V: Ord + Clone> OpCrdt for OpDag<V> {
    type Op = DagOp<V>;
    type Msg = DagOp<V>;

    fn prepare(&self, op: &DagOp<V>) -> DagOp<V> {
        op.clone()
    }

    fn effect(&mut self, op: &DagOp<V>) {
        match op.clone() {
            DagOp::AddEdge(from, to) => self.edges.extend([(from, to)]),
            DagOp::AddBetween(from, new, to) => {
                self.vertices.insert(new.clone());
                self.edges.extend([(from, new.clone()), (new, to)]);
            }
        }
    }

    fn enabled(&self, op: &DagOp<V>) -> bool {
        let (DagOp::AddEdge(from, to) | DagOp::AddBetween(from, _, to)) = op;
        self.vertices.contains(from) && self.vertices.contains(to)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StateDag<V> {
    pub vertices: GSet<V>,
    pub edges: GSet<(V, V)>,
}

#[replicated(nested)]
impl<V: Ord + Clone> StateDag<V> {
    #[guard(self.vertices.0.contains(&from) && self.vertices.0.contains(&to))]
    pub fn add_edge(&mut self, from: V, to: V) {
        self.edges.0.insert((from, to));
    }

    pub fn add_between(&mut self, from: V, new: V, to: V) {
        self.vertices.0.insert(new.clone());
        self.add_edge(from, new.clone());
        self.add_edge(new, to);
    }
}

#[laws(state)]
impl<V: Ord + Clone> StateCrdt for StateDag<V> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            vertices: self.vertices.merge(&other.vertices),
            edges: self.edges.merge(&other.edges),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        self.vertices.compare(&other.vertices) && self.edges.compare(&other.edges)
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum OrderOp<V> {
    AddBetween(V, V, V),
    Remove(V),
}

/// The add-remove partial order. It has no downstream precondition: one that asks for both ends
/// holds only under causal delivery, which the law does not know.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OpPartialOrder<V> {
    pub vertices: OpTwoPhaseSet<V>,
    pub edges: BTreeSet<(V, V)>,
}

#[laws(op)]
impl<V: Ord + Clone> OpCrdt for OpPartialOrder<V> {
    type Op = OrderOp<V>;
    type Msg = OrderOp<V>;

    fn prepare(&self, op: &OrderOp<V>) -> OrderOp<V> {
        op.clone()
    }

    fn effect(&mut self, op: &OrderOp<V>) {
        match op.clone() {
            OrderOp::AddBetween(from, new, to) => {
                self.vertices.effect(&SetOp::Add(new.clone()));
                self.edges.extend([(from, new.clone()), (new, to)]);
            }
            OrderOp::Remove(vertex) => self.vertices.effect(&SetOp::Remove(vertex)),
        }
    }

    fn enabled(&self, op: &OrderOp<V>) -> bool {
        match op {
            OrderOp::AddBetween(from, _, to) => {
                self.vertices.contains(from) && self.vertices.contains(to)
            }
            OrderOp::Remove(vertex) => self.vertices.contains(vertex),
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StatePartialOrder<V> {
    pub vertices: StateTwoPhaseSet<V>,
    pub edges: GSet<(V, V)>,
}

#[replicated(nested)]
impl<V: Ord + Clone> StatePartialOrder<V> {
    #[guard(self.vertices.contains(&from) && self.vertices.contains(&to))]
    pub fn add_between(&mut self, from: V, new: V, to: V) {
        self.vertices.add(new.clone());
        self.edges.0.extend([(from, new.clone()), (new, to)]);
    }
}

#[laws(state)]
impl<V: Ord + Clone> StateCrdt for StatePartialOrder<V> {
    fn merge(&self, other: &Self) -> Self {
        Self {
            vertices: self.vertices.merge(&other.vertices),
            edges: self.edges.merge(&other.edges),
        }
    }

    fn compare(&self, other: &Self) -> bool {
        self.vertices.compare(&other.vertices) && self.edges.compare(&other.edges)
    }
}
