//! Translates a pattern to a test and to assignments.
//!
//! A test reads nothing that an assignment writes. The assignments run whether or not the test
//! passes. One that reads the wrong variant gives a value that nothing looks at.

use super::Translator;
use crate::ir::{Expr, Head, Intrinsic, Place, Type};
use crate::tree::{self, BindingMode, Mutability, Pattern, PatternKind};

impl Translator<'_, '_> {
    /// Binds a pattern that cannot fail to a place that nothing else names.
    pub(super) fn name(&mut self, pattern: &Pattern, place: Place, steps: &mut Vec<Expr>) {
        match pattern.plain_variable() {
            Some(local) => drop(self.places.insert(local, place)),
            None => self.bind(pattern, &place, steps),
        }
    }

    pub(super) fn bind_and_test(
        &mut self,
        pattern: &Pattern,
        place: &Place,
        steps: &mut Vec<Expr>,
    ) -> Expr {
        self.bind(pattern, place, steps);
        self.test(pattern, place)
    }

    /// The patterns directly inside one, each with the place that it matches.
    fn parts<'p>(&mut self, pattern: &'p Pattern, place: &Place) -> Vec<(&'p Pattern, Place)> {
        let place = place.clone();
        match &pattern.kind {
            PatternKind::Wild | PatternKind::Equal(_) | PatternKind::Range { .. } => Vec::new(),
            PatternKind::Deref(inner) if pattern.of.head == Head::Mut => {
                vec![(inner, place.target())]
            }
            PatternKind::Deref(_) | PatternKind::Binding(..) | PatternKind::Or(_) => {
                pattern.parts().into_iter().map(|part| (part, place.clone())).collect()
            }
            PatternKind::Tuple(fields) => fields
                .iter()
                .enumerate()
                .map(|(at, field)| (field, place.clone().field(at)))
                .collect(),
            PatternKind::Variant(variant, fields) => {
                let payload =
                    if self.is_enum(&pattern.of) { place.payload(*variant) } else { place };
                fields.iter().map(|(at, field)| (field, payload.clone().field(*at))).collect()
            }
            PatternKind::Slice { before, rest, after } => {
                let mut parts = Vec::new();
                for (position, part) in before.iter().enumerate() {
                    parts.push((part, self.element(pattern, &place, position, false)));
                }
                if let Some(rest) =
                    rest.as_deref().filter(|it| !matches!(it.kind, PatternKind::Wild))
                {
                    parts.push((rest, self.rest(pattern, &place, before.len(), after.len())));
                }
                for (position, part) in after.iter().enumerate() {
                    parts.push((
                        part,
                        self.element(pattern, &place, after.len() - 1 - position, true),
                    ));
                }
                parts
            }
        }
    }

    fn is_enum(&self, of: &Type) -> bool {
        matches!(of.head, Head::Adt(id) if self.lowerer.program.adt(id).is_enum)
    }

    /// The element so far from the start, or from the end, of what a slice pattern matches.
    fn element(
        &mut self,
        slice: &Pattern,
        place: &Place,
        distance: usize,
        is_from_end: bool,
    ) -> Place {
        if let Head::Array(length) = slice.of.head {
            let index = if is_from_end { length - 1 - distance } else { distance };
            return Place::Index(
                Box::new(place.clone()),
                Box::new(Expr::Integer(index.into())),
                None,
            );
        }
        let arguments = vec![
            Expr::Read(place.clone()),
            Expr::Integer(distance.into()),
            Expr::Bool(is_from_end),
        ];
        let of = self.erased(&slice.of);
        let element = self.call_helper("model_element", &of.arguments, arguments, slice.node);
        self.temporary(element)
    }

    /// A copy of the elements between the first `before` and the last `after`.
    fn rest(&mut self, slice: &Pattern, place: &Place, before: usize, after: usize) -> Place {
        let of = self.erased(&slice.of);
        let rest = match of.head {
            Head::Array(length) => {
                let element = |at| {
                    (Expr::Read(self.element(slice, place, at, false)), of.arguments[0].clone())
                };
                let elements: Vec<_> = (before..length - after).map(element).collect();
                let shorter = Head::Array(elements.len()).of(of.arguments.clone());
                self.intrinsic(Intrinsic::Sequence, elements, &shorter, None)
            }
            _ => {
                let [before, after] = [before, after].map(|count| Expr::Integer(count.into()));
                let arguments = vec![Expr::Read(place.clone()), before, after];
                self.call_helper("model_between", &of.arguments, arguments, slice.node)
            }
        };
        self.temporary(rest)
    }

    fn bind(&mut self, pattern: &Pattern, place: &Place, steps: &mut Vec<Expr>) {
        if pattern.bindings().is_empty() {
            return;
        }
        if let PatternKind::Or(sides) = &pattern.kind {
            let side = |side: &Pattern| {
                let mut steps = Vec::new();
                let test = self.bind_and_test(side, place, &mut steps);
                steps.push(Expr::default());
                (test, Expr::Block(steps))
            };
            let mut sides: Vec<_> = sides.iter().map(side).collect();
            let last = sides.pop().map(|(_, steps)| steps).unwrap_or_default();
            let first_that_matches = |rest, (test, steps)| Expr::branch(test, steps, rest);
            return steps.push(sides.into_iter().rfold(last, first_that_matches));
        }
        if let PatternKind::Binding(local, mode, _) = pattern.kind {
            let value = match mode {
                BindingMode::Borrow(Mutability::Mutable) => Expr::Borrow(place.clone()),
                BindingMode::Borrow(Mutability::Shared) | BindingMode::Move => {
                    Expr::Read(place.clone())
                }
            };
            steps.push(Expr::Assign(self.declare(local), Box::new(value)));
        }
        for (part, place) in self.parts(pattern, place) {
            self.bind(part, &place, steps);
        }
    }

    fn test(&mut self, pattern: &Pattern, place: &Place) -> Expr {
        let own = match &pattern.kind {
            PatternKind::Or(sides) => {
                let tests = sides.iter().map(|side| self.test(side, place));
                return tests.reduce(Expr::or).unwrap_or(Expr::Bool(false));
            }
            PatternKind::Equal(value) => self.against(Intrinsic::Equal, place, value, false),
            PatternKind::Range { start, end, includes_end } => {
                let low = start
                    .as_ref()
                    .map(|it| self.against(Intrinsic::Less, place, it, false).negated());
                let high = end.as_ref().map(|it| match includes_end {
                    true => self.against(Intrinsic::Less, place, it, true).negated(),
                    false => self.against(Intrinsic::Less, place, it, false),
                });
                low.into_iter().chain(high).fold(Expr::Bool(true), Expr::and)
            }
            PatternKind::Variant(variant, _) if self.is_enum(&pattern.of) => {
                Expr::Is(place.clone(), *variant)
            }
            PatternKind::Slice { before, rest, after } if pattern.of.head == Head::Slice => {
                let length = Expr::Integer((before.len() + after.len()).into());
                let arguments = vec![Expr::Read(place.clone()), length, Expr::Bool(rest.is_some())];
                let of = self.erased(&pattern.of);
                self.call_helper("model_has_length", &of.arguments, arguments, pattern.node)
            }
            _ => Expr::Bool(true),
        };
        let parts = self.parts(pattern, place);
        let tests = parts.into_iter().map(|(part, place)| self.test(part, &place));
        tests.filter(|test| !matches!(test, Expr::Bool(true))).fold(own, Expr::and)
    }

    /// Compares a place with a value, or the value with the place.
    fn against(
        &mut self,
        operation: Intrinsic,
        place: &Place,
        value: &tree::Expr,
        is_flipped: bool,
    ) -> Expr {
        let value = self.typed(value);
        let mut operands = vec![(Expr::Read(place.clone()), value.1.clone()), value];
        if is_flipped {
            operands.reverse();
        }
        self.intrinsic(operation, operands, &Type::BOOL, None)
    }
}
