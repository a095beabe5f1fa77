//! Picks the updates that get permits under the blocking policy.

use hamsaz_core::plan::{MethodId, Table};

/// The search is exact for conflict graphs of any usual size. Past this it keeps its best so far.
const SEARCH_STEPS_LIMIT: u32 = 200_000;

/// The updates outside a vertex cover of least weight: no two of them conflict, nor one with itself.
pub fn outside_cover(table: &Table, weight: impl Fn(MethodId) -> u64) -> Vec<MethodId> {
    let eligible =
        |&method: &MethodId| !table.is_free(method) && table.key(method, method).is_none();
    // One more than its weight, so that an update that was never called is still worth having.
    let weighed = |method| (u128::from(weight(method)) + 1, method);
    let mut candidates: Vec<_> = table.methods().filter(eligible).map(weighed).collect();
    candidates.sort_by_key(|&(weight, method)| (std::cmp::Reverse(weight), method));
    let mut search = Search { table, chosen: Vec::new(), best: (0, Vec::new()), steps: 0 };
    search.extend(&candidates, 0);
    search.best.1.sort_unstable();
    search.best.1
}

struct Search<'a> {
    table: &'a Table,
    chosen: Vec<MethodId>,
    best: (u128, Vec<MethodId>),
    steps: u32,
}

impl Search<'_> {
    fn extend(&mut self, candidates: &[(u128, MethodId)], weight: u128) {
        if weight > self.best.0 {
            self.best = (weight, self.chosen.clone());
        }
        let mut within_reach = weight + candidates.iter().map(|(weight, _)| weight).sum::<u128>();
        for (position, &(its_weight, method)) in candidates.iter().enumerate() {
            self.steps += 1;
            if within_reach <= self.best.0 || self.steps > SEARCH_STEPS_LIMIT {
                return;
            }
            let later = candidates[position + 1..].iter().copied();
            let compatible: Vec<_> =
                later.filter(|&(_, other)| self.table.key(method, other).is_none()).collect();
            self.chosen.push(method);
            self.extend(&compatible, weight + its_weight);
            self.chosen.pop();
            within_reach -= its_weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use hamsaz_core::plan::Key;

    #[test]
    fn no_set_of_compatible_updates_is_heavier() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut table = Table::new(7);
            let weights = [(); 7].map(|()| rng.u64(..20));
            for _ in 0..8 {
                table.add_conflict(MethodId(rng.u16(..7)), MethodId(rng.u16(..7)), Key::always());
            }
            let worth = |set: &[MethodId]| {
                let fits = |&a: &MethodId| {
                    !table.is_free(a) && set.iter().all(|&b| table.key(a, b).is_none())
                };
                set.iter()
                    .all(fits)
                    .then(|| set.iter().map(|m| weights[m.index()] + 1).sum::<u64>())
            };
            let subset =
                |bits: u8| table.methods().filter(|m| bits >> m.0 & 1 == 1).collect::<Vec<_>>();
            let best = (0..128).map(|bits| worth(&subset(bits))).max().unwrap();
            assert_eq!(worth(&outside_cover(&table, |m| weights[m.index()])), best, "seed {seed}");
        }
    }
}
