//! Infers the types in a pattern, and how each of its variables binds.

use super::Checker;
use crate::ir::{Head, Type};
use crate::lower::names::Meaning;
use crate::lower::syntax::ast::{self, Elements, PatternKind};
use crate::tree::{BindingMode, Mutability, NodeId};

/// What a pattern is matched against.
#[derive(Clone)]
struct Subject {
    of: Type,
    /// How a plain name binds. Looking through a reference makes it borrow.
    mode: BindingMode,
}

impl Subject {
    fn part(&self, of: Type) -> Self {
        Self { of, mode: self.mode }
    }
}

impl<'a> Checker<'a, '_> {
    pub(super) fn bind(&mut self, pattern: &'a ast::Pattern, of: &Type) {
        self.pattern(pattern, Subject { of: of.clone(), mode: BindingMode::Move });
    }

    /// Looks through all of a subject's references but for the last `kept`.
    fn look_through(&mut self, node: NodeId, subject: Subject, kept: usize) -> Subject {
        let Subject { mut mode, of } = subject;
        let mut of = self.known(&of);
        let depth = std::iter::successors(of.pointee(), |of| of.pointee()).count();
        let count = depth.saturating_sub(kept);
        for _ in 0..count {
            if mode != BindingMode::Borrow(Mutability::Shared) {
                mode = Mutability::of(&of).map_or(mode, BindingMode::Borrow);
            }
            of = of.arguments[0].clone();
        }
        self.found.peeled.insert(node, count);
        Subject { of, mode }
    }

    fn pattern(&mut self, pattern: &'a ast::Pattern, subject: Subject) {
        let node = pattern.id;
        self.found.types.insert(node, subject.of.clone());
        match &pattern.kind {
            PatternKind::Wild => {}
            PatternKind::Name { by_ref, is_mutable, inner, .. }
                if let Meaning::Local(local) = self.meaning(node) =>
            {
                let mode = match by_ref {
                    Some(mutability) => BindingMode::Borrow(*mutability),
                    None if *is_mutable => BindingMode::Move,
                    None => subject.mode,
                };
                let of = match mode {
                    BindingMode::Borrow(mutability) => mutability.to(subject.of.clone()),
                    BindingMode::Move => subject.of.clone(),
                };
                self.found.modes.insert(node, mode);
                self.unify(&self.found.locals[local.0].clone(), &of, node);
                if let Some(inner) = inner {
                    self.pattern(inner, subject);
                }
            }
            PatternKind::Name { .. } | PatternKind::Path(_) => {
                let of = self.path_value(node, None);
                self.equal(node, &of, subject);
            }
            PatternKind::Literal(value) => {
                let of = self.infer(value, None);
                self.equal(node, &of, subject);
            }
            PatternKind::Range { start, end, .. } => {
                let subject = self.look_through(node, subject, 0);
                for limit in start.iter().chain(end) {
                    self.check(limit, &subject.of);
                }
            }
            PatternKind::Reference(mutability, inner) => {
                let target = self.unifier.fresh();
                self.unify(&subject.of, &mutability.to(target.clone()), node);
                self.bind(inner, &target);
            }
            PatternKind::Tuple(elements) => {
                let subject = self.look_through(node, subject, 0);
                if subject.of.head != Head::Tuple {
                    let fields: Vec<_> = elements.all().map(|_| self.unifier.fresh()).collect();
                    self.unify(&subject.of, &Head::Tuple.of(fields), node);
                }
                let of = self.unifier.resolve(&subject.of);
                let fields = (of.head == Head::Tuple).then_some(of.arguments);
                self.positional(node, elements, fields, &subject);
            }
            PatternKind::TupleStruct(_, elements) => {
                let subject = self.look_through(node, subject, 0);
                let variant = self.variant(node, &subject);
                let fields = variant.map(|(of, index)| self.field_types(of, index));
                self.positional(node, elements, fields, &subject);
            }
            PatternKind::Struct(_, fields) => {
                let subject = self.look_through(node, subject, 0);
                let variant = self.variant(node, &subject);
                for (name, field) in fields {
                    let of = match variant.map(|(of, index)| self.field_of(of, index, name)) {
                        Some(Some((_, of))) => of,
                        Some(None) => self.refuse(field.id, "the analysis finds no such field"),
                        None => Type::REFUSED,
                    };
                    self.pattern(field, subject.part(of));
                }
            }
            PatternKind::Slice(elements) => {
                let subject = self.look_through(node, subject, 0);
                self.slice(node, elements, &subject);
            }
            PatternKind::Or(sides) => {
                for side in sides {
                    self.pattern(side, subject.clone());
                }
            }
            PatternKind::Typed(inner, _) => {
                self.unify(&self.names.types[&node], &subject.of, node);
                self.pattern(inner, subject);
            }
        }
    }

    /// A pattern that is a value of this type.
    fn equal(&mut self, node: NodeId, of: &Type, subject: Subject) {
        let kept = usize::from(self.unifier.resolve(of).pointee().is_some());
        let subject = self.look_through(node, subject, kept);
        self.unify(&subject.of, of, node);
    }

    fn variant(&mut self, node: NodeId, subject: &Subject) -> Option<(&'a Type, usize)> {
        match self.meaning(node) {
            Meaning::Constructor(of, index) => {
                self.unify(&subject.of, of, node);
                return Some((of, *index));
            }
            Meaning::Refused => {}
            _ => drop(self.refuse(node, "this is not a struct or a variant")),
        }
        None
    }

    /// Patterns for fields of these types. If those are not known, that has its error already.
    fn positional(
        &mut self,
        node: NodeId,
        elements: &'a Elements,
        fields: Option<Vec<Type>>,
        subject: &Subject,
    ) {
        if let Some(fields) = fields {
            if let Some(positioned) = elements.positioned(fields.len()) {
                for (position, pattern) in positioned {
                    self.pattern(pattern, subject.part(fields[position].clone()));
                }
                return;
            }
            self.refuse(node, format!("the analysis expected {} fields here", fields.len()));
        }
        for pattern in elements.all() {
            self.bind(pattern, &Type::REFUSED);
        }
    }

    fn slice(&mut self, node: NodeId, elements: &'a Elements, subject: &Subject) {
        let of = self.structure(&subject.of);
        let named = elements.before.len() + elements.after.len();
        let rest = match of.head {
            Head::Slice => of.clone(),
            Head::Array(length)
                if named == length || (named < length && elements.rest.is_some()) =>
            {
                Head::Array(length - named).of(of.arguments.clone())
            }
            _ => {
                let message = format!("this pattern does not fit `{}`", self.name_of(&of));
                self.refuse_use_of(&of, node, message)
            }
        };
        let element = rest.arguments.first().cloned().unwrap_or(Type::REFUSED);
        for pattern in elements.before.iter().chain(&elements.after) {
            self.pattern(pattern, subject.part(element.clone()));
        }
        if let Some(pattern) = &elements.rest {
            self.pattern(pattern, subject.part(rest));
        }
    }
}
