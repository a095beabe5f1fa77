//! The maximal cliques and a minimum vertex cover of the conflict graph.

use crate::plan::MethodId;
use std::collections::{BTreeMap, BTreeSet};

type Edge = (MethodId, MethodId);

/// Both problems are exponential at worst, so each search stops after so many steps.
const STEP_LIMIT: u32 = 20_000;

/// What a search found, sorted, and whether it ran to its end.
pub struct Found<T> {
    pub best: Vec<T>,
    pub is_complete: bool,
}

/// An update that conflicts only with itself is a clique of one.
pub fn maximal_cliques(edges: &[Edge]) -> Found<Vec<MethodId>> {
    let mut neighbours = BTreeMap::<_, BTreeSet<_>>::new();
    for (a, b) in edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]) {
        neighbours.entry(a).or_default().extend((a != b).then_some(b));
    }
    // Bron and Kerbosch's search: a clique, what may join it, and what was tried already.
    let mut open =
        vec![(Vec::new(), BTreeSet::from_iter(neighbours.keys().copied()), BTreeSet::new())];
    let mut cliques = BTreeSet::new();
    for _ in 0..STEP_LIMIT {
        let Some((mut clique, mut left, mut tried)) = open.pop() else { break };
        let pivot = left.union(&tried).max_by_key(|it| neighbours[it].intersection(&left).count());
        let Some(pivot) = pivot.copied() else {
            clique.sort_unstable();
            cliques.extend((!clique.is_empty()).then_some(clique));
            continue;
        };
        for next in &left - &neighbours[&pivot] {
            let around = &neighbours[&next];
            open.push(([&clique[..], &[next]].concat(), &left & around, &tried & around));
            left.remove(&next);
            tried.insert(next);
        }
    }
    Found { best: Vec::from_iter(cliques), is_complete: open.is_empty() }
}

/// The fewest updates that touch every conflict.
pub fn minimum_cover(edges: &[Edge]) -> Found<MethodId> {
    let forced: Vec<_> = edges.iter().filter(|(a, b)| a == b).map(|&(a, _)| a).collect();
    let mut best = Vec::from_iter(BTreeSet::from_iter(edges.iter().flat_map(|&(a, b)| [a, b])));
    let mut steps_left = STEP_LIMIT;
    extend_cover(edges, forced, &mut best, &mut steps_left);
    best.sort_unstable();
    Found { best, is_complete: steps_left > 0 }
}

fn extend_cover(
    edges: &[Edge],
    chosen: Vec<MethodId>,
    best: &mut Vec<MethodId>,
    steps_left: &mut u32,
) {
    let Some(fewer) = steps_left.checked_sub(1) else { return };
    *steps_left = fewer;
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
    extend_cover(&open, [&chosen[..], &[busiest]].concat(), best, steps_left);
    extend_cover(&open, [chosen, neighbours(busiest)].concat(), best, steps_left);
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
            let found =
                minimum_cover(&edges).best.iter().fold(0, |set, update| set | 1 << update.0);
            assert!(covers(&found));
            assert_eq!(Some(found.count_ones()), (0..16).filter(covers).map(u32::count_ones).min());
        }
    }

    #[test]
    fn cliques_leave_out_free_updates_and_keep_lone_ones() {
        let [a, b, c, d, e] = [0, 1, 2, 3, 5].map(MethodId);
        let cliques = maximal_cliques(&[(a, b), (b, c), (a, c), (c, d), (e, e)]);
        assert_eq!(cliques.best, [vec![a, b, c], vec![c, d], vec![e]]);
    }

    #[test]
    fn a_graph_with_billions_of_cliques_gets_some_of_them() {
        let pairs = (0..60).flat_map(|a| (a..60).map(move |b| (a, b)));
        let edges = pairs.filter(|(a, b)| a / 3 != b / 3).map(|(a, b)| (MethodId(a), MethodId(b)));
        let Found { best, is_complete } = maximal_cliques(&Vec::from_iter(edges));
        assert!(!is_complete && !best.is_empty() && best.iter().all(|clique| clique.len() == 20));
    }
}
