//! Which part of a variable a place lies in, as far as that shows without running any code.

use super::{Expr, Kind, LocalId};
use crate::ir::{Head, Type};

/// A variable, and the fields and references that lead on from it.
#[derive(Clone, PartialEq, Eq)]
pub struct Path {
    pub root: LocalId,
    steps: Vec<Step>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Field(usize),
    Deref,
}

impl Path {
    /// Whether it is `other`, or leads on from there.
    pub fn starts_with(&self, other: &Path) -> bool {
        self.root == other.root && self.steps.starts_with(&other.steps)
    }

    pub fn overlaps(&self, other: &Path) -> bool {
        self.starts_with(other) || other.starts_with(self)
    }

    pub fn follows_a_reference(&self) -> bool {
        self.steps.contains(&Step::Deref)
    }

    /// Whether it follows a reference that lies in `other`.
    pub fn follows_a_reference_in(&self, other: &Path) -> bool {
        self.starts_with(other) && self.steps[other.steps.len()..].contains(&Step::Deref)
    }
}

impl Type {
    pub fn mentions_a_reference(&self) -> bool {
        self.mentions(&|head| matches!(head, Head::Ref | Head::Mut))
    }
}

impl Expr {
    /// Its path, if it is a [plain place](Self::is_plain_place).
    pub fn path(&self) -> Option<Path> {
        let (base, step) = match &self.kind {
            Kind::Local(local) => return Some(Path { root: *local, steps: Vec::new() }),
            Kind::Field(base, position) => (base, Step::Field(*position)),
            Kind::Deref(base) => (base, Step::Deref),
            _ => return None,
        };
        let mut path = base.path()?;
        path.steps.push(step);
        Some(path)
    }

    /// The path of the innermost plain place that this place lies in.
    pub fn enclosing_path(&self) -> Option<Path> {
        self.bases().find_map(Expr::path)
    }

    /// Whether this code may point a reference on the way to a place somewhere else.
    pub fn may_redirect(&self, place: &Expr) -> bool {
        let is_on_the_way = |changed: &Expr| {
            let paths = changed.enclosing_path().zip(place.enclosing_path());
            changed.of.mentions_a_reference() && paths.is_some_and(|(it, own)| it.overlaps(&own))
        };
        let mut redirects = false;
        if place.bases().any(|base| matches!(base.kind, Kind::Deref(_))) {
            self.walk(&mut |expr| {
                redirects |= expr.changed_places().into_iter().any(is_on_the_way)
            });
        }
        redirects
    }
}
