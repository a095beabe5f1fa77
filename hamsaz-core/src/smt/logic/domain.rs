//! Finite sets of integer tuples, and what can be asked about all their members.

use super::rewrite::substitution;
use super::term::{Binder, Term};

/// The points that a set can contain, where that is known: a literal array, or any collection in a
/// search for a witness. Points may repeat, and need not be members.
pub type Support = Option<Vec<Vec<Term>>>;

/// A space of points. Each question takes the members that it is about as a formula over
/// `variables`. With a support the answer is free of binders.
#[derive(Clone, Debug, PartialEq)]
pub struct Domain {
    pub variables: Vec<Term>,
    pub support: Support,
}

/// Both supports together.
pub fn union(left: &Support, right: &Support) -> Support {
    let mut points = left.clone()?;
    let more = right.as_ref()?;
    for point in more {
        if !points.contains(point) {
            points.push(point.clone());
        }
    }
    Some(points)
}

impl Domain {
    /// The space of one point.
    pub fn single() -> Self {
        Self { variables: Vec::new(), support: Some(vec![Vec::new()]) }
    }

    pub fn at(&self, terms: &[Term], point: &[Term]) -> Vec<Term> {
        let mut substitute = substitution(&self.variables, point);
        terms.iter().map(|&term| substitute.apply(term)).collect()
    }

    pub fn exists(&self, member: Term) -> Term {
        match &self.support {
            Some(points) => Term::any(points.iter().map(|point| self.at(&[member], point)[0])),
            None => !(!member).for_all(&self.variables),
        }
    }

    pub fn all(&self, member: Term, property: Term) -> Term {
        // Conjuncts apart, so that those which a call leaves alone stay the same terms.
        Term::all(property.conjuncts().into_iter().map(|part| !self.exists(member & !part)))
    }

    pub fn sum(&self, member: Term, term: Term) -> Term {
        let Some(points) = &self.support else {
            return Term::bind(Binder::Sum, &self.variables, &[member, term]);
        };
        let mut earlier: Vec<&[Term]> = Vec::new();
        Term::total(points.iter().map(|point| {
            let values = self.at(&[member, term], point);
            let is_new = Term::all(earlier.iter().map(|other| !Term::equal_all(point, other)));
            earlier.push(point);
            (values[0] & is_new).pick(values[1], Term::int(0))
        }))
    }

    /// Whether there is a member, and the one that is least by `rank`, which must have no ties.
    pub fn least(&self, member: Term, rank: &[Term]) -> (Term, Vec<Term>) {
        let Some(points) = &self.support else {
            let bodies = [&[member], rank].concat();
            let component = |index| Term::bind(Binder::Pick(index), &self.variables, &bodies);
            return (
                self.exists(member),
                (0..self.variables.len() as u32).map(component).collect(),
            );
        };
        let zeros = |count| vec![Term::int(0); count];
        let mut found = Term::FALSE;
        let mut best = zeros(self.variables.len());
        let mut best_rank = zeros(rank.len());
        for point in points {
            let is_member = self.at(&[member], point)[0];
            let rank = self.at(rank, point);
            let wins = !found | (is_member & Term::precedes(&rank, &best_rank));
            let choose = |new: &[Term], old: &[Term]| -> Vec<Term> {
                new.iter().zip(old).map(|(&new, &old)| wins.pick(new, old)).collect()
            };
            best = choose(point, &best);
            best_rank = choose(&rank, &best_rank);
            found = found | is_member;
        }
        (found, best)
    }
}
