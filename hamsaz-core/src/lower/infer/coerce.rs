//! Coercions: what Rust does to a value so that it has the type that its place asks for.

use super::{Adjustment, AdjustmentKind, Checker, is_range};
use crate::ir::{AdtId, Head, Type};
use crate::lower::syntax::ast;
use crate::tree::{Mutability, NodeId};

/// The values that must end with one type: the arms of a branch, or the elements of an array.
pub struct Merge {
    pub of: Type,
    /// Whether the context gave the type, so that no value can change it.
    is_fixed: bool,
    earlier: Vec<NodeId>,
}

/// What a place of this type can also be seen as through a shared reference.
fn unsized_form(of: &Type) -> Option<Type> {
    match of.head {
        Head::Text => Some(Head::Str.into()),
        Head::Vec | Head::Array(_) => Some(Head::Slice.of(of.arguments.clone())),
        _ => None,
    }
}

impl AdjustmentKind {
    /// The step from a reference or a `Box` to what it holds.
    pub(super) fn to_content_of(pointer: &Type) -> Self {
        if pointer.head == Head::Boxed { Self::Unbox } else { Self::Deref }
    }
}

impl<'a> Checker<'a, '_> {
    /// Infers an expression in a place that asks for this type.
    pub(super) fn check(&mut self, expr: &'a ast::Expr, expected: &Type) {
        let found = self.infer(expr, Some(expected));
        if !self.coerce(expr.id, &found, expected) {
            self.refuse_mismatch(expected, &found, expr.id);
        }
    }

    pub(super) fn adjust(&mut self, node: NodeId, kind: AdjustmentKind, to: &Type) {
        let adjustment = Adjustment { kind, to: to.clone() };
        self.found.adjustments.entry(node).or_default().push(adjustment);
    }

    /// Follows every reference and every `Box` round a value, as `.` does, and gives the type that is left.
    pub(super) fn peel(&mut self, node: NodeId, of: &Type) -> Type {
        let mut of = self.structure(of);
        while let Some(target) = of.dereferenced().cloned() {
            self.adjust(node, AdjustmentKind::to_content_of(&of), &target);
            of = target;
        }
        of
    }

    /// Adjusts a node's value to a type, if Rust would. Otherwise it changes nothing.
    fn coerce(&mut self, node: NodeId, found: &Type, expected: &Type) -> bool {
        let mut found = self.unifier.resolve(found);
        let mut expected = self.unifier.resolve(expected);
        if found.pointee().is_some() || expected.pointee().is_some() {
            found = self.known(&found);
            expected = self.known(&expected);
        }
        if self.is_erased() {
            found = self.follow_pointers(node, found, &expected);
        }
        let (kind, inner) = match (&found.head, &expected.head) {
            (Head::Ref, Head::Ref) | (Head::Mut, Head::Ref | Head::Mut) if !self.is_erased() => {
                return self.reborrow(node, &found, &expected);
            }
            (Head::Array(_), Head::Vec) if self.is_erased() => {
                return self.unifier.unify(&expected.arguments[0], &found.arguments[0]);
            }
            (Head::Range(_) | Head::Adt(AdtId::RANGE), Head::Iterator) => {
                (AdjustmentKind::AsIterator, Head::Iterator.of(found.arguments.clone()))
            }
            (Head::Boxed, Head::Opaque(_)) if expected.is_known_as("BoxedError") => {
                self.adjust(node, AdjustmentKind::AsError, &expected);
                return true;
            }
            (Head::Mut, Head::Iterator) if is_range(found.peeled()) => {
                (AdjustmentKind::AsIterator, Head::Iterator.of(found.peeled().arguments.clone()))
            }
            (Head::Mut, Head::Iterator) => (AdjustmentKind::AsIterator, found.peeled().clone()),
            (Head::Ref | Head::Mut, Head::Closure) => {
                (AdjustmentKind::AsClosure, found.peeled().clone())
            }
            _ => return self.unifier.unify(&expected, &found),
        };
        let fits = self.unifier.unify(&expected, &inner);
        if fits {
            self.adjust(node, kind, &expected);
        }
        fits
    }

    /// In a model, a `&mut` serves for its target.
    fn follow_pointers(&mut self, node: NodeId, mut found: Type, expected: &Type) -> Type {
        let depth = |of: &Type| std::iter::successors(Some(of), |of| of.pointee()).count();
        while depth(&found) > depth(expected) && !self.unifier.is_open(expected.peeled()) {
            found = found.arguments[0].clone();
            self.adjust(node, AdjustmentKind::Deref, &found);
        }
        found
    }

    /// Borrows the first place behind a reference that has the type asked for.
    fn reborrow(&mut self, node: NodeId, found: &Type, expected: &Type) -> bool {
        let Some(mutability) = Mutability::of(expected) else { return false };
        let mut steps = Vec::new();
        let mut place = found.clone();
        while steps.is_empty() || !self.unifier.unify(&expected.arguments[0], &place) {
            let step = match (place.dereferenced(), unsized_form(&place), mutability) {
                (Some(target), ..) => (AdjustmentKind::to_content_of(&place), target.clone()),
                (None, Some(form), Mutability::Shared) => (AdjustmentKind::Unsize, form),
                _ => return false,
            };
            place = step.1.clone();
            steps.push(step);
        }
        // Borrowing the target of a shared reference again gives the same reference.
        if found.head == Head::Mut || steps.len() > 1 {
            for (kind, to) in steps {
                self.adjust(node, kind, &to);
            }
            self.adjust(node, AdjustmentKind::Borrow(mutability), expected);
        }
        true
    }

    pub(super) fn merge(&mut self, hint: Option<&Type>) -> Merge {
        let of = hint.map_or_else(|| self.unifier.fresh(), Type::clone);
        let is_fixed = !self.unifier.is_open(&self.unifier.resolve(&of));
        // The type may still change, so it must not be the context's own variable.
        let of = if is_fixed { of } else { self.unifier.fresh() };
        Merge { of, is_fixed, earlier: Vec::new() }
    }

    /// Adds a value. If it does not coerce to the type so far, the earlier ones may coerce to its.
    pub(super) fn add_to(&mut self, merge: &mut Merge, expr: &'a ast::Expr) {
        let so_far = self.unifier.resolve(&merge.of);
        let may_change = !merge.is_fixed && so_far.pointee().is_some();
        let found = self.infer(expr, Some(&merge.of).filter(|_| !may_change));
        if !self.coerce(expr.id, &found, &merge.of) {
            if may_change && merge.earlier.iter().all(|&node| self.coerce(node, &so_far, &found)) {
                merge.of = found;
            } else {
                self.refuse_mismatch(&so_far, &found, expr.id);
            }
        }
        merge.earlier.push(expr.id);
    }

    /// Tells the result of a call what its context expects. If that is a reference, and an argument
    /// has the type of the result, then the argument is what coerces.
    pub(super) fn expect_of_call(
        &mut self,
        result: &Type,
        parameters: &[Type],
        hint: Option<&Type>,
    ) {
        let is_open = self.unifier.is_open(&self.unifier.resolve(result));
        match hint.map(|hint| self.unifier.resolve(hint)) {
            Some(hint) if hint.head == Head::Ref && is_open && parameters.contains(result) => {
                self.unifier.unify(result, &hint);
            }
            _ => self.expect(result, hint),
        }
    }

    /// Tells a value's type what its context expects, where no coercion can come between the two.
    pub(super) fn expect(&mut self, of: &Type, hint: Option<&Type>) {
        let Some(hint) = hint.map(|hint| self.unifier.resolve(hint)) else { return };
        let may_coerce = matches!(
            hint.head,
            Head::Ref
                | Head::Mut
                | Head::Iterator
                | Head::Closure
                | Head::Variable(_)
                | Head::Refused
        );
        let is_exact = !self.is_erased() || self.unifier.resolve(of).head == hint.head;
        if !may_coerce && is_exact {
            self.unifier.unify(of, &hint);
        }
    }
}
