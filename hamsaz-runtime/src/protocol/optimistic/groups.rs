//! Splits calls into groups, the strongly connected parts of the graph of what goes before what.

use super::call::UnsettledCall;
use super::graph::{Components, Graph, Layout, Node};
use hamsaz_core::plan::Commit;
use std::sync::Arc;

pub struct Groups {
    /// Sorted by id.
    calls: Vec<Arc<UnsettledCall>>,
    graph: Graph,
    components: Components,
}

impl Groups {
    /// `calls` is sorted by id.
    pub fn of(calls: Vec<Arc<UnsettledCall>>, commit: Commit) -> Self {
        let layout = Layout::of(&calls);
        let mut edges =
            layout.edges(|call, other, link| call.goes_after(other, link, commit), |_, _| true);
        edges.extend(layout.requirements());
        let graph = Graph::new(layout.node_count(), edges.iter().copied());
        let components = graph.components(0..calls.len());
        Self { calls, graph, components }
    }

    pub fn calls(&self) -> &[Arc<UnsettledCall>] {
        &self.calls
    }

    /// Turns a value for each call into the greatest among it and all calls that go before it.
    pub fn greatest_before<V: Copy + Ord + Default>(&self, mut values: Vec<V>) -> Vec<V> {
        values.resize(self.graph.node_count(), V::default());
        for nodes in self.components.iter() {
            let before = nodes.iter().flat_map(|&node| self.graph.targets(node));
            let greatest = nodes.iter().chain(before).map(|&node| values[node]).max();
            nodes.iter().for_each(|&node| values[node] = greatest.unwrap_or_default());
        }
        values.truncate(self.calls.len());
        values
    }

    /// Keeps only some calls, which must include all that go before them. The groups then have the
    /// order that they would have if the others had never been there.
    pub fn retain(&mut self, is_kept: impl Fn(Node) -> bool) {
        self.components = self.graph.components((0..self.calls.len()).filter(|&it| is_kept(it)));
    }

    /// Visits the groups, each sorted by id and after all that go before it. If `visit` declines
    /// one, those that must follow it are left out. Gives the calls of both kinds.
    pub fn sweep<E>(
        &self,
        mut visit: impl FnMut(&[Arc<UnsettledCall>]) -> Result<bool, E>,
    ) -> Result<Vec<Arc<UnsettledCall>>, E> {
        let mut held = Vec::new();
        let mut is_held = vec![false; self.graph.node_count()];
        let mut copies;
        for nodes in self.components.iter() {
            let group = match nodes[..nodes.partition_point(|&node| node < self.calls.len())] {
                [] => &[][..],
                [node] => &self.calls[node..=node],
                ref several => {
                    copies = Vec::from_iter(several.iter().map(|&node| self.calls[node].clone()));
                    &copies
                }
            };
            let mut before = nodes.iter().flat_map(|&node| self.graph.targets(node));
            let must_wait = !held.is_empty() && before.any(|&node| is_held[node]);
            if must_wait || !(group.is_empty() || visit(group)?) {
                nodes.iter().for_each(|&node| is_held[node] = true);
                held.extend_from_slice(group);
            }
        }
        Ok(held)
    }
}
