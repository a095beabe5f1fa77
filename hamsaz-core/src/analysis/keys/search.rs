//! Picks, among some equalities, those without which two calls cannot conflict.
//!
//! Small cases suggest the key, and a proof must then confirm it.

use super::terms::Operands;
use crate::analysis::obligation::Edge;
use crate::analysis::prover::{Case, LARGER, Prover, SMALL, View};
use crate::analysis::world::Race;
use crate::plan::ArgumentPair;
use crate::plan::computed::FIRST_COMPUTED;
use crate::smt::{Declaration, Effort, Sort, Symbol, Term};
use std::ops::RangeInclusive;

/// The most alternatives that one search may find.
const ALTERNATIVE_LIMIT: usize = 12;

fn each_alone<'a>(pairs: impl IntoIterator<Item = &'a ArgumentPair>) -> Vec<Vec<ArgumentPair>> {
    pairs.into_iter().map(|&pair| vec![pair]).collect()
}

pub struct Search<'a, 'p> {
    pub prover: &'a mut Prover<'p>,
    pub edge: Edge,
    pub operands: Operands<'a>,
    pub candidates: &'a [ArgumentPair],
}

impl Search<'_, '_> {
    fn proves(&mut self, alternatives: &[Vec<ArgumentPair>]) -> bool {
        let misses = |race: &Race<'_>| !self.operands.match_any(alternatives, race);
        self.prover.refutes(View::Proof, self.edge, Effort::Matching, misses)
    }

    /// The equalities that hold in some small conflict which `excluded` misses.
    fn case(
        &mut self,
        bounds: RangeInclusive<usize>,
        excluded: &[Vec<ArgumentPair>],
    ) -> Option<Vec<ArgumentPair>> {
        let Self { operands, candidates, .. } = *self;
        let holds = |pair: ArgumentPair, race: &Race<'_>| operands.match_all(&[pair], race);
        // A model gives no value to what is over-approximated, such as formatted text. So the truth
        // of each equality of computed keys is tied to a constant, which it does give one.
        let flag = |pair: &ArgumentPair| {
            let is_computed = pair.left.max(pair.right) >= FIRST_COMPUTED;
            is_computed.then(|| Symbol::fresh(Declaration::of(Sort::Bool)).of(&[]))
        };
        let flagged: Vec<_> = candidates.iter().map(|pair| (*pair, flag(pair))).collect();
        let truth = |&(pair, flag): &(ArgumentPair, Option<Term>), race: &Race<'_>| {
            flag.unwrap_or_else(|| holds(pair, race))
        };
        let given = |race: &Race<'_>| {
            let ties = flagged.iter().map(|it| truth(it, race).equals(holds(it.0, race)));
            !operands.match_any(excluded, race) & Term::all(ties)
        };
        let apart = |_: &_, race: &Race<'_>| flagged.iter().map(|it| !truth(it, race)).collect();
        let Case { race, model, .. } = self.prover.search(bounds, self.edge, given, apart)?;
        let mut fill = model.evaluator();
        let equal = flagged.iter().filter(|it| fill.apply(truth(it, &race)) == Term::TRUE);
        Some(equal.map(|&(pair, _)| pair).collect())
    }

    /// Drops the equalities that a conflict can do without.
    fn shrink(&mut self, mut equal: Vec<ArgumentPair>, largest: usize) -> Vec<ArgumentPair> {
        for pair in equal.clone() {
            let excluded = each_alone(
                self.candidates.iter().filter(|other| **other == pair || !equal.contains(other)),
            );
            if equal.contains(&pair) {
                equal = self.case(1..=largest, &excluded).unwrap_or(equal);
            }
        }
        equal
    }

    pub fn run(mut self) -> Option<Vec<Vec<ArgumentPair>>> {
        let mut found: Vec<Vec<ArgumentPair>> = Vec::new();
        while !self.candidates.is_empty() && found.len() < ALTERNATIVE_LIMIT {
            let next = match self.case(SMALL, &found) {
                Some(equal) => self.shrink(equal, *SMALL.end()),
                None if !found.is_empty()
                    && self.prover.refutes_at_length(self.edge, |race| {
                        !self.operands.match_any(&found, race)
                    }) =>
                {
                    return Some(found);
                }
                None if let Some(equal) = self.case(LARGER, &found) => {
                    self.shrink(equal, *LARGER.end())
                }
                None => break,
            };
            if next.is_empty() {
                return None;
            }
            // The equalities held for different elements, and so rule nothing out together.
            if found.contains(&next) {
                break;
            }
            found.push(next);
            if self.proves(&found) {
                return Some(found);
            }
        }
        self.by_proof_alone()
    }

    /// Single equalities that are proved to be enough, with none to spare.
    fn by_proof_alone(&mut self) -> Option<Vec<Vec<ArgumentPair>>> {
        let mut kept = each_alone(self.candidates);
        if kept.is_empty() || !self.proves(&kept) {
            return None;
        }
        for position in (0..kept.len()).rev() {
            let pair = kept.remove(position);
            if kept.is_empty() || !self.proves(&kept) {
                kept.insert(position, pair);
            }
        }
        Some(kept)
    }
}
