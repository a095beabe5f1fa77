//! Finds the equalities between arguments without which two calls cannot conflict.
//!
//! Small cases suggest the key, and a proof must then confirm it.

use super::obligation::Edge;
use super::prover::{Case, LARGER, Prover, SMALL, View};
use super::world::Race;
use crate::ir::{Head, Type};
use crate::plan::{ArgumentPair, Key};
use crate::smt::{Effort, Term};
use std::ops::RangeInclusive;

/// The most alternatives that a key may have.
const ALTERNATIVE_LIMIT: usize = 12;

fn holds(pair: &ArgumentPair, race: &Race<'_>) -> Term {
    let argument =
        |side: usize, position: u8| race.calls[side].arguments[usize::from(position)].flatten();
    Term::equal_all(&argument(0, pair.left), &argument(1, pair.right))
}

/// That none of the alternatives holds.
fn misses(alternatives: &[Vec<ArgumentPair>], race: &Race<'_>) -> Term {
    Term::all(
        alternatives.iter().map(|pairs| !Term::all(pairs.iter().map(|pair| holds(pair, race)))),
    )
}

fn each_alone<'a>(pairs: impl IntoIterator<Item = &'a ArgumentPair>) -> Vec<Vec<ArgumentPair>> {
    pairs.into_iter().map(|&pair| vec![pair]).collect()
}

struct Search<'a, 'p> {
    prover: &'a mut Prover<'p>,
    edge: Edge,
    candidates: Vec<ArgumentPair>,
}

pub fn find(prover: &mut Prover<'_>, edge: Edge, left: usize, right: usize) -> Key {
    let is_key = |of: &Type| {
        of.head != Head::Bool && *of != Type::UNIT && !prover.program.holds(of, &Type::is_growable)
    };
    let parameters = |update: usize| {
        (0..).zip(prover.object.updates[update].parameters.iter().map(|(_, of)| of))
    };
    let mut candidates = Vec::new();
    for (left, of) in parameters(left).filter(|(_, of)| is_key(of)) {
        candidates.extend(
            parameters(right)
                .filter(|(_, other)| of == *other)
                .map(|(right, _)| ArgumentPair { left, right }),
        );
    }
    let key = Search { prover, edge, candidates }.run().map_or_else(Key::always, Key::new);
    // The runtime reads a method's conflict with itself from either side.
    if left == right && !matches!(edge, Edge::Unsafe(_)) {
        Key::new([key.alternatives(), key.flipped().alternatives()].concat())
    } else {
        key
    }
}

impl Search<'_, '_> {
    fn proves(&mut self, alternatives: &[Vec<ArgumentPair>]) -> bool {
        self.prover
            .refutes(View::Proof, self.edge, Effort::Matching, |race| misses(alternatives, race))
    }

    /// The equalities that hold in some small conflict which `excluded` misses.
    fn case(
        &mut self,
        bounds: RangeInclusive<usize>,
        excluded: &[Vec<ArgumentPair>],
    ) -> Option<Vec<ArgumentPair>> {
        let candidates = &self.candidates;
        let apart =
            |_: &_, race: &Race<'_>| candidates.iter().map(|pair| !holds(pair, race)).collect();
        let Case { race, model, .. } =
            self.prover.search(bounds, self.edge, |race| misses(excluded, race), apart)?;
        let mut fill = model.evaluator();
        Some(
            candidates
                .iter()
                .copied()
                .filter(|pair| fill.apply(holds(pair, &race)) == Term::TRUE)
                .collect(),
        )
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

    fn run(mut self) -> Option<Vec<Vec<ArgumentPair>>> {
        let mut found: Vec<Vec<ArgumentPair>> = Vec::new();
        while !self.candidates.is_empty() && found.len() < ALTERNATIVE_LIMIT {
            let next = match self.case(SMALL, &found) {
                Some(equal) => self.shrink(equal, *SMALL.end()),
                None if !found.is_empty()
                    && self.prover.refutes_at_length(self.edge, |race| misses(&found, race)) =>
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
            found.push(next);
            if self.proves(&found) {
                return Some(found);
            }
        }
        self.by_proof_alone()
    }

    /// Single equalities that are proved to be enough, with none to spare.
    fn by_proof_alone(&mut self) -> Option<Vec<Vec<ArgumentPair>>> {
        let mut kept = each_alone(&self.candidates);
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
