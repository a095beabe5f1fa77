//! The maximal cliques and a minimum vertex cover of the conflict graph.

use crate::plan::MethodId;
use petgraph::graphmap::UnGraphMap;
use std::collections::BTreeSet;

type Edge = (MethodId, MethodId);

/// Sorted. An update that conflicts only with itself is a clique of one.
pub fn maximal_cliques(edges: &[Edge]) -> Vec<Vec<MethodId>> {
    let mut graph = UnGraphMap::<MethodId, ()>::new();
    for &(a, b) in edges {
        graph.add_node(a);
        if a != b {
            graph.add_edge(a, b, ());
        }
    }
    let sorted = |clique| BTreeSet::from_iter(clique).into_iter().collect::<Vec<_>>();
    let cliques: BTreeSet<_> =
        petgraph::algo::maximal_cliques(&graph).into_iter().map(sorted).collect();
    cliques.into_iter().filter(|clique| !clique.is_empty()).collect()
}

/// The fewest updates that touch every conflict, sorted.
pub fn minimum_cover(edges: &[Edge]) -> Vec<MethodId> {
    let forced: Vec<_> = edges.iter().filter(|(a, b)| a == b).map(|&(a, _)| a).collect();
    let mut best: Vec<_> =
        edges.iter().flat_map(|&(a, b)| [a, b]).collect::<BTreeSet<_>>().into_iter().collect();
    extend_cover(edges, forced, &mut best);
    best.sort_unstable();
    best
}

fn extend_cover(edges: &[Edge], chosen: Vec<MethodId>, best: &mut Vec<MethodId>) {
    let open: Vec<_> =
        edges.iter().copied().filter(|(a, b)| !chosen.contains(a) && !chosen.contains(b)).collect();
    // Edges with no common end each need an update of their own.
    let mut matched = BTreeSet::new();
    for &(a, b) in &open {
        if !matched.contains(&a) && !matched.contains(&b) {
            matched.extend([a, b]);
        }
    }
    if chosen.len() + matched.len() / 2 >= best.len() {
        return;
    }
    let neighbours = |of: MethodId| -> Vec<_> {
        open.iter()
            .filter_map(|&(a, b)| if a == of { Some(b) } else { (b == of).then_some(a) })
            .collect()
    };
    let Some(&busiest) = matched.iter().max_by_key(|&&update| neighbours(update).len()) else {
        return *best = chosen;
    };
    extend_cover(&open, [&chosen[..], &[busiest]].concat(), best);
    extend_cover(&open, [chosen, neighbours(busiest)].concat(), best);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_graph_on_four_updates_gets_a_smallest_cover() {
        let pairs: Vec<_> =
            (0..4).flat_map(|a| (a..4).map(move |b| (MethodId(a), MethodId(b)))).collect();
        for chosen in 0..1_u32 << pairs.len() {
            let edges: Vec<_> = (0..)
                .zip(&pairs)
                .filter(|(bit, _)| chosen >> bit & 1 == 1)
                .map(|(_, &edge)| edge)
                .collect();
            let covers =
                |set: &u32| edges.iter().all(|(a, b)| set >> a.0 & 1 == 1 || set >> b.0 & 1 == 1);
            let found = minimum_cover(&edges).iter().fold(0, |set, update| set | 1 << update.0);
            assert!(covers(&found));
            assert_eq!(Some(found.count_ones()), (0..16).filter(covers).map(u32::count_ones).min());
        }
    }

    #[test]
    fn cliques_leave_out_free_updates_and_keep_lone_ones() {
        let [a, b, c, d, e] = [0, 1, 2, 3, 5].map(MethodId);
        let cliques = maximal_cliques(&[(a, b), (b, c), (a, c), (c, d), (e, e)]);
        assert_eq!(cliques, [vec![a, b, c], vec![c, d], vec![e]]);
    }
}
