//! Elaborates patterns.

use super::Elaborator;
use crate::ir::{Head, Type};
use crate::lower::names::Meaning;
use crate::lower::syntax::ast::{self, Elements, PatternKind as Source};
use crate::tree::{BindingMode, Pattern, PatternKind};

impl Elaborator<'_, '_> {
    pub(super) fn pattern(&mut self, written: &ast::Pattern) -> Pattern {
        let peeled = self.types.peeled.get(&written.id).copied().unwrap_or(0);
        self.behind(peeled, written, self.type_of(written.id))
    }

    /// A pattern under so many `&`s.
    fn behind(&mut self, references: usize, written: &ast::Pattern, of: Type) -> Pattern {
        let kind = match references.checked_sub(1) {
            Some(fewer) => {
                PatternKind::Deref(Box::new(self.behind(fewer, written, of.arguments[0].clone())))
            }
            None => self.pattern_kind(written, &of),
        };
        Pattern { kind, of, node: written.id }
    }

    fn patterns(&mut self, written: &[ast::Pattern]) -> Vec<Pattern> {
        written.iter().map(|pattern| self.pattern(pattern)).collect()
    }

    fn pattern_kind(&mut self, written: &ast::Pattern, of: &Type) -> PatternKind {
        let node = written.id;
        match &written.kind {
            Source::Wild => PatternKind::Wild,
            Source::Name { inner, .. }
                if let Meaning::Local(local) = self.names.meanings[&node] =>
            {
                let inner = inner.as_ref().map(|inner| Box::new(self.pattern(inner)));
                PatternKind::Binding(local, self.types.modes[&node], inner)
            }
            Source::Name { .. } | Source::Path(_) => match self.names.meanings[&node] {
                _ if of.head == Head::Phantom => PatternKind::Wild,
                Meaning::Constructor(_, variant) => PatternKind::Variant(variant, Vec::new()),
                _ => PatternKind::Equal(Box::new(self.path_value(node, of.clone()))),
            },
            Source::Literal(value) => PatternKind::Equal(self.boxed(value)),
            Source::Range { start, end, includes_end } => PatternKind::Range {
                start: self.optional(start),
                end: self.optional(end),
                includes_end: *includes_end,
            },
            Source::Reference(_, inner) => PatternKind::Deref(Box::new(self.pattern(inner))),
            Source::Tuple(elements) => {
                let wild = |of: &Type| Pattern { kind: PatternKind::Wild, of: of.clone(), node };
                let mut fields: Vec<_> = of.arguments.iter().map(wild).collect();
                for (position, field) in self.positioned(elements, fields.len()) {
                    fields[position] = field;
                }
                PatternKind::Tuple(fields)
            }
            Source::TupleStruct(_, elements) => {
                let variant = self.variant_at(node);
                let count = self.lowerer.variant(of, variant).map_or(0, |it| it.fields.len());
                PatternKind::Variant(variant, self.positioned(elements, count))
            }
            Source::Struct(_, fields) => {
                let variant = self.variant_at(node);
                let field = |(name, field): &(String, ast::Pattern)| {
                    (self.position_of(of, variant, name), self.pattern(field))
                };
                PatternKind::Variant(variant, fields.iter().map(field).collect())
            }
            Source::Slice(Elements { before, rest, after }) => PatternKind::Slice {
                before: self.patterns(before),
                rest: rest.as_ref().map(|rest| Box::new(self.pattern(rest))),
                after: self.patterns(after),
            },
            Source::Or(sides) => {
                // With `ref` written out, Rust wants a variable to be bound alike on all sides.
                let mut sides = self.patterns(sides);
                let bindings = sides.iter().flat_map(Pattern::bindings);
                let borrowed =
                    Vec::from_iter(bindings.filter(|&(_, mode)| mode != BindingMode::Move));
                sides.iter_mut().for_each(|side| side.borrow_again(&borrowed));
                PatternKind::Or(sides)
            }
            Source::Typed(inner, _) => self.pattern(inner).kind,
        }
    }

    fn positioned(&mut self, elements: &Elements, count: usize) -> Vec<(usize, Pattern)> {
        let positioned = elements.positioned(count).expect("inference counted the fields");
        positioned.into_iter().map(|(position, field)| (position, self.pattern(field))).collect()
    }
}
