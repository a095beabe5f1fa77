//! Patterns of the typed tree. Each reference that one looks through is written out.

use super::{Expr, Kind, LocalId, Mutability, NodeId};
use crate::ir::Type;

#[derive(Clone)]
pub struct Pattern {
    pub kind: PatternKind,
    /// The type of the place that it matches.
    pub of: Type,
    pub node: NodeId,
}

#[derive(Clone)]
pub enum PatternKind {
    Wild,
    Binding(LocalId, BindingMode, Option<Box<Pattern>>),
    /// A literal or a constant that the place must equal.
    Equal(Box<Expr>),
    Range {
        start: Option<Box<Expr>>,
        end: Option<Box<Expr>>,
        includes_end: bool,
    },
    /// `&pattern` or `&mut pattern`.
    Deref(Box<Pattern>),
    /// One for each field.
    Tuple(Vec<Pattern>),
    /// A struct or a variant, with some of its fields by position.
    Variant(usize, Vec<(usize, Pattern)>),
    /// An array or a slice. Without `rest`, `before` has all the elements.
    Slice {
        before: Vec<Pattern>,
        rest: Option<Box<Pattern>>,
        after: Vec<Pattern>,
    },
    Or(Vec<Pattern>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindingMode {
    Move,
    Borrow(Mutability),
}

/// Why the ways in which a pattern matches cannot be listed.
pub enum Overlap {
    TooMany,
    /// rustc expands a `|` inside a variant or a slice later than those beside it.
    UnclearOrder,
}

impl Pattern {
    pub fn binding(local: LocalId, of: Type, node: NodeId) -> Self {
        Self { kind: PatternKind::Binding(local, BindingMode::Move, None), of, node }
    }

    /// The variable that it is, if it takes its whole place by value.
    pub fn plain_variable(&self) -> Option<LocalId> {
        match self.kind {
            PatternKind::Binding(local, BindingMode::Move, None) => Some(local),
            _ => None,
        }
    }

    /// The patterns directly inside it, from left to right.
    pub fn parts(&self) -> Vec<&Pattern> {
        match &self.kind {
            PatternKind::Wild | PatternKind::Equal(_) | PatternKind::Range { .. } => Vec::new(),
            PatternKind::Binding(_, _, inner) => inner.as_deref().into_iter().collect(),
            PatternKind::Deref(inner) => vec![inner],
            PatternKind::Tuple(parts) | PatternKind::Or(parts) => parts.iter().collect(),
            PatternKind::Variant(_, fields) => fields.iter().map(|(_, field)| field).collect(),
            PatternKind::Slice { before, rest, after } => {
                before.iter().chain(rest.as_deref()).chain(after).collect()
            }
        }
    }

    fn parts_mut(&mut self) -> Vec<&mut Pattern> {
        match &mut self.kind {
            PatternKind::Wild | PatternKind::Equal(_) | PatternKind::Range { .. } => Vec::new(),
            PatternKind::Binding(_, _, inner) => inner.as_deref_mut().into_iter().collect(),
            PatternKind::Deref(inner) => vec![inner],
            PatternKind::Tuple(parts) | PatternKind::Or(parts) => parts.iter_mut().collect(),
            PatternKind::Variant(_, fields) => fields.iter_mut().map(|(_, field)| field).collect(),
            PatternKind::Slice { before, rest, after } => {
                before.iter_mut().chain(rest.as_deref_mut()).chain(after).collect()
            }
        }
    }

    /// Has these variables borrow the target of the reference that they would take by value.
    pub fn borrow_again(&mut self, borrowed: &[(LocalId, BindingMode)]) {
        if let Some(local) = self.plain_variable()
            && let Some(&(_, mode)) = borrowed.iter().find(|(it, _)| *it == local)
            && let Some(target) = self.of.pointee()
        {
            let kind = PatternKind::Binding(local, mode, None);
            self.kind =
                PatternKind::Deref(Box::new(Self { kind, of: target.clone(), node: self.node }));
        }
        self.parts_mut().into_iter().for_each(|part| part.borrow_again(borrowed));
    }

    /// Visits it and every pattern inside it.
    pub fn walk<'p>(&'p self, visit: &mut impl FnMut(&'p Pattern)) {
        visit(self);
        for part in self.parts() {
            part.walk(visit);
        }
    }

    /// The variables that it binds. Each side of a `|` lists them again.
    pub fn bindings(&self) -> Vec<(LocalId, BindingMode)> {
        let mut found = Vec::new();
        self.walk(&mut |pattern| {
            if let PatternKind::Binding(local, mode, _) = pattern.kind {
                found.push((local, mode));
            }
        });
        found
    }

    /// Whether it borrows some part of its place mutably.
    pub fn borrows_mutably(&self) -> bool {
        self.bindings().iter().any(|&(_, mode)| mode == BindingMode::Borrow(Mutability::Mutable))
    }

    /// The literals and constants in it.
    pub fn values(&self) -> Vec<&Expr> {
        let mut found = Vec::new();
        self.walk(&mut |pattern| match &pattern.kind {
            PatternKind::Equal(value) => found.push(&**value),
            PatternKind::Range { start, end, .. } => {
                found.extend(start.as_deref());
                found.extend(end.as_deref());
            }
            _ => {}
        });
        found
    }

    /// Patterns that together match what this one does, in the order in which Rust tries them, and
    /// in which the sides of each `|` are disjoint.
    pub fn without_overlaps(&self, limit: usize) -> Result<Vec<Pattern>, Overlap> {
        let parts = self.parts();
        let choices = parts.iter().map(|part| part.without_overlaps(limit));
        let choices = choices.collect::<Result<Vec<_>, _>>()?;
        if let PatternKind::Or(sides) = &self.kind
            && (!are_disjoint(sides) || choices.iter().any(|it| it.len() > 1))
        {
            return Some(choices.concat()).filter(|all| all.len() <= limit).ok_or(Overlap::TooMany);
        }
        let varying = parts
            .iter()
            .zip(&choices)
            .filter(|(part, choices)| choices.len() > 1 && !part.bindings().is_empty());
        let varying: Vec<_> = varying.map(|(part, _)| part).collect();
        let is_slice = matches!(self.kind, PatternKind::Slice { rest: Some(_), .. });
        if varying.len() > 1 && (is_slice || !varying.iter().all(|part| part.is_expanded_first())) {
            return Err(Overlap::UnclearOrder);
        }
        let mut all = vec![self.clone()];
        for (position, choices) in choices.iter().enumerate() {
            if all.len() * choices.len() > limit {
                return Err(Overlap::TooMany);
            }
            let with_part = |whole: &Pattern, choice: &Pattern| {
                let mut whole = whole.clone();
                *whole.parts_mut()[position] = choice.clone();
                whole
            };
            let combine = |whole| choices.iter().map(move |choice| with_part(whole, choice));
            all = all.iter().flat_map(combine).collect();
        }
        Ok(all)
    }

    /// Whether each `|` in it stands outside all variants and slices.
    fn is_expanded_first(&self) -> bool {
        let mut has_alternatives = false;
        self.walk(&mut |part| has_alternatives |= matches!(part.kind, PatternKind::Or(_)));
        match self.kind {
            PatternKind::Variant(..) | PatternKind::Slice { .. } => !has_alternatives,
            _ => self.parts().into_iter().all(Pattern::is_expanded_first),
        }
    }

    /// Whether it is certain that no value matches both.
    fn excludes(&self, other: &Pattern) -> bool {
        match (&self.kind, &other.kind) {
            (PatternKind::Or(sides), _) => sides.iter().all(|side| side.excludes(other)),
            (PatternKind::Binding(_, _, Some(inner)), _) => inner.excludes(other),
            (_, PatternKind::Or(_) | PatternKind::Binding(_, _, Some(_))) => other.excludes(self),
            (PatternKind::Deref(a), PatternKind::Deref(b)) => a.excludes(b),
            (PatternKind::Equal(a), PatternKind::Equal(b)) => {
                // Two floats can be written differently and be equal.
                matches!((&a.kind, &b.kind), (Kind::Literal(x), Kind::Literal(y)) if x != y)
                    && a.of.float().is_none()
            }
            (PatternKind::Tuple(a), PatternKind::Tuple(b)) => {
                a.iter().zip(b).any(|(a, b)| a.excludes(b))
            }
            (PatternKind::Variant(first, a), PatternKind::Variant(second, b)) => {
                let differs = |(position, a): &(usize, Pattern)| {
                    b.iter().any(|(same, b)| position == same && a.excludes(b))
                };
                first != second || a.iter().any(differs)
            }
            _ => false,
        }
    }
}

fn are_disjoint(sides: &[Pattern]) -> bool {
    let excludes_earlier = |(position, side): (usize, &Pattern)| {
        sides[..position].iter().all(|earlier| earlier.excludes(side))
    };
    sides.iter().enumerate().all(excludes_earlier)
}
