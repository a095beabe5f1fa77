//! The transformation functions for text that Abdessamad Imine and others collect in "Proving
//! Correctness of Transformation Functions in Real-Time Groupware". They differ in what they do
//! with a *tie*: two insertions at one place.

use hamsaz::{Transform, laws, replicated};
use std::cmp::Ordering;
use std::collections::BTreeSet;

/// An insertion carries an `X` to break ties with.
#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum Edit<X> {
    Insert(usize, char, X),
    Delete(usize),
    Nothing,
}

#[replicated]
impl<X: Clone> Edit<X> {
    fn fits(&self, text: &[char]) -> bool {
        match self {
            Self::Insert(at, ..) => *at <= text.len(),
            Self::Delete(at) => *at < text.len(),
            Self::Nothing => true,
        }
    }

    fn apply(&self, text: &mut Vec<char>) {
        match self {
            Self::Insert(at, character, _) => text.insert(*at, *character),
            Self::Delete(at) => {
                text.remove(*at);
            }
            Self::Nothing => {}
        }
    }

    /// In a tie, the greater insertion moves up, and equal ones cancel.
    fn past(&self, applied: &Self, tie: impl Fn((char, &X), (char, &X)) -> Ordering) -> Self {
        match (self.clone(), applied) {
            (Self::Insert(p, own, x), Self::Insert(q, theirs, y)) => {
                match p.cmp(q).then_with(|| tie((own, &x), (*theirs, y))) {
                    Ordering::Less => Self::Insert(p, own, x),
                    Ordering::Equal => Self::Nothing,
                    Ordering::Greater => Self::Insert(p + 1, own, x),
                }
            }
            (Self::Insert(p, own, x), Self::Delete(q)) if p > *q => Self::Insert(p - 1, own, x),
            (Self::Delete(p), Self::Insert(q, ..)) if p >= *q => Self::Delete(p + 1),
            (Self::Delete(p), Self::Delete(q)) if p > *q => Self::Delete(p - 1),
            (Self::Delete(p), Self::Delete(q)) if p == *q => Self::Nothing,
            (unmoved, _) => unmoved,
        }
    }
}

#[replicated]
pub type Site = u32;

#[replicated]
fn are_of_different_sites(a: &Edit<Site>, b: &Edit<Site>) -> bool {
    !matches!((a, b), (Edit::Insert(_, _, x), Edit::Insert(_, _, y)) if x == y)
}

/// The deletions that an insertion was transformed past.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Deletions {
    pub before: BTreeSet<usize>,
    pub after: BTreeSet<usize>,
}

/// Ellis and Gibbs, 1989.
#[replicated]
pub struct EllisGibbs;

#[laws(ot, refuted(tp1, tp2))]
impl Transform for EllisGibbs {
    type State = Vec<char>;
    type Op = Edit<Site>;

    fn apply(text: &mut Vec<char>, edit: &Self::Op) {
        edit.apply(text);
    }

    fn transform(edit: &Self::Op, applied: &Self::Op) -> Self::Op {
        match (edit, applied) {
            (&Edit::Insert(p, character, site), &Edit::Delete(q)) if p == q => {
                Edit::Insert(p.saturating_sub(1), character, site)
            }
            _ => {
                edit.past(applied, |(a, x), (b, y)| if a == b { Ordering::Equal } else { x.cmp(y) })
            }
        }
    }

    fn enabled(text: &Vec<char>, edit: &Self::Op) -> bool {
        edit.fits(text)
    }

    fn can_concur(a: &Self::Op, b: &Self::Op) -> bool {
        are_of_different_sites(a, b)
    }
}

/// Ressel and others, 1996.
#[replicated]
pub struct Ressel;

#[laws(ot, refuted(tp2))]
impl Transform for Ressel {
    type State = Vec<char>;
    type Op = Edit<Site>;

    fn apply(text: &mut Vec<char>, edit: &Self::Op) {
        edit.apply(text);
    }

    fn transform(edit: &Self::Op, applied: &Self::Op) -> Self::Op {
        edit.past(applied, |(_, x), (_, y)| if x > y { Ordering::Greater } else { Ordering::Less })
    }

    fn enabled(text: &Vec<char>, edit: &Self::Op) -> bool {
        edit.fits(text)
    }

    fn can_concur(a: &Self::Op, b: &Self::Op) -> bool {
        are_of_different_sites(a, b)
    }
}

/// Sun and others, 1998.
#[replicated]
pub struct Sun;

#[laws(ot, refuted(tp1, tp2))]
impl Transform for Sun {
    type State = Vec<char>;
    type Op = Edit<()>;

    fn apply(text: &mut Vec<char>, edit: &Self::Op) {
        edit.apply(text);
    }

    fn transform(edit: &Self::Op, applied: &Self::Op) -> Self::Op {
        edit.past(applied, |_, _| Ordering::Greater)
    }

    fn enabled(text: &Vec<char>, edit: &Self::Op) -> bool {
        edit.fits(text)
    }
}

/// Suleiman and others, 1997.
#[replicated]
pub struct Suleiman;

#[laws(ot, refuted(tp1, tp2))]
impl Transform for Suleiman {
    type State = Vec<char>;
    type Op = Edit<Deletions>;

    fn apply(text: &mut Vec<char>, edit: &Self::Op) {
        edit.apply(text);
    }

    fn transform(edit: &Self::Op, applied: &Self::Op) -> Self::Op {
        let mut moved = edit.past(applied, |(a, x), (b, y)| {
            if !x.before.is_disjoint(&y.after) {
                Ordering::Greater
            } else if !x.after.is_disjoint(&y.before) {
                Ordering::Less
            } else {
                b.cmp(&a)
            }
        });
        if let (Edit::Insert(p, ..), Edit::Delete(q), Edit::Insert(_, _, seen)) =
            (edit, applied, &mut moved)
        {
            let side = if p > q { &mut seen.before } else { &mut seen.after };
            side.insert(*q);
        }
        moved
    }

    fn enabled(text: &Vec<char>, edit: &Self::Op) -> bool {
        edit.fits(text)
    }
}

/// Imine and others, 2003. An insertion keeps the position that it first had.
#[replicated]
pub struct Imine;

#[laws(ot, refuted(tp2))]
impl Transform for Imine {
    type State = Vec<char>;
    type Op = Edit<usize>;

    fn apply(text: &mut Vec<char>, edit: &Self::Op) {
        edit.apply(text);
    }

    fn transform(edit: &Self::Op, applied: &Self::Op) -> Self::Op {
        edit.past(applied, |(a, x), (b, y)| (x, a).cmp(&(y, b)))
    }

    fn enabled(text: &Vec<char>, edit: &Self::Op) -> bool {
        edit.fits(text)
    }
}
