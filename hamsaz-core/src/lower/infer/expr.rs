//! Infers the types of values and places.

use super::{AdjustmentKind, Checker, is_textual};
use crate::ir::{AdtId, Derive, Head, Integer, Known, RangeKind, Type};
use crate::lower::bounds::Bound;
use crate::lower::names::Meaning;
use crate::lower::syntax::ast::{self, Kind};
use crate::tree::{Literal, Mutability, NodeId};

impl<'a> Checker<'a, '_> {
    /// The type of an expression. `hint` is what the context asks for, which closures and branches
    /// need early. An expression that was inferred before keeps its type.
    pub(super) fn infer(&mut self, expr: &'a ast::Expr, hint: Option<&Type>) -> Type {
        if let Some(known) = self.found.types.get(&expr.id) {
            return known.clone();
        }
        let of = self.infer_kind(expr, hint);
        self.found.types.insert(expr.id, of.clone());
        of
    }

    fn infer_kind(&mut self, expr: &'a ast::Expr, hint: Option<&Type>) -> Type {
        let node = expr.id;
        match &expr.kind {
            Kind::Literal(literal, suffix) => self.literal(literal, suffix.clone()),
            Kind::Path(_) => self.path_value(node, hint),
            Kind::Field(base, name) => self.field(node, base, name),
            Kind::Index(base, index) => self.index(node, base, index),
            Kind::Deref(pointer) => self.deref(node, pointer),
            Kind::Borrow(mutability, place) => self.borrow(*mutability, place, hint),
            Kind::Not(operand) => self.unary(node, "Not", operand),
            Kind::Negate(operand) => self.unary(node, "Neg", operand),
            Kind::Arithmetic(operator, left, right) => {
                self.arithmetic(node, *operator, left, right)
            }
            Kind::CompoundAssign(operator, place, value) => {
                self.compound(node, *operator, place, value)
            }
            Kind::Compare(comparison, left, right) => self.compare(node, *comparison, left, right),
            Kind::And(left, right) | Kind::Or(left, right) => {
                self.check(left, &Type::BOOL);
                self.check(right, &Type::BOOL);
                Type::BOOL
            }
            Kind::Assign(place, value) => {
                let of = self.infer(place, None);
                self.check(value, &of);
                Type::UNIT
            }
            Kind::Cast(value, _) => self.cast(node, value),
            Kind::Tuple(fields) => self.tuple(fields, hint),
            Kind::Array(elements) => {
                Head::Array(elements.len()).of([self.elements(elements, hint)])
            }
            Kind::Vec(elements) => Head::Vec.of([self.elements(elements, hint)]),
            Kind::ArrayRepeat(value, _) => {
                let element = self.elements(std::slice::from_ref(value), hint);
                let of = self.names.types[&node].clone();
                self.unify(of.arguments.first().unwrap_or(&Type::REFUSED), &element, node);
                of
            }
            Kind::VecRepeat(value, count) => {
                let element = self.elements(std::slice::from_ref(value), hint);
                self.check(count, &Integer::USIZE.into());
                self.require(Bound::Derives(element.clone(), Derive::Clone), node);
                Head::Vec.of([element])
            }
            Kind::Range(kind, start, end) => {
                let item = self.unifier.fresh();
                for limit in start.iter().chain(end) {
                    self.check(limit, &item);
                }
                self.as_written(Head::Range(*kind).of([item]))
            }
            Kind::Struct { fields, base, .. } => self.struct_literal(node, fields, base, hint),
            Kind::Call(function, arguments) => self.call(node, function, arguments, hint),
            Kind::MethodCall { receiver, name, arguments, .. } => {
                match self.owner_of_calls(receiver) {
                    Some(owner) => self.call_value(node, owner, name, arguments),
                    None => self.method_call(node, receiver, name, arguments, hint),
                }
            }
            Kind::Format(format) => {
                for argument in &format.arguments {
                    self.formatted(argument);
                }
                Type::TEXT
            }
            Kind::Panic { message, .. } => {
                message.iter().for_each(|message| self.message(message));
                self.unifier.fresh()
            }
            Kind::Log(log) => {
                for value in &log.values {
                    self.infer(value, None);
                }
                log.message.iter().for_each(|message| self.message(message));
                Type::UNIT
            }
            Kind::Error(message) => {
                self.message(message);
                Known::named("AnyError").map_or(Type::REFUSED, Type::from)
            }
            Kind::ErrorOf(value) => {
                self.infer(value, None);
                Known::named("AnyError").map_or(Type::REFUSED, Type::from)
            }
            Kind::Closure(closure) => self.closure(node, closure, hint),
            Kind::Block(block) => self.block(node, block, hint),
            Kind::If(condition, then, otherwise) => self.branch(condition, then, otherwise, hint),
            Kind::Let(pattern, value) => {
                let of = self.infer(value, None);
                self.bind(pattern, &of);
                Type::BOOL
            }
            Kind::Match(value, arms) => self.choice(value, arms, hint),
            Kind::For { pattern, items, body, .. } => self.for_loop(node, pattern, items, body),
            Kind::While { condition, body, .. } => self.while_loop(node, condition, body, hint),
            Kind::Return(value) | Kind::Break(_, value) => self.exit(node, value),
            Kind::Continue(_) => self.unifier.fresh(),
            Kind::Try(value) => self.question_mark(node, value),
            Kind::Refused => Type::REFUSED,
        }
    }

    /// A type in the form that this function has its types in.
    fn as_written(&self, of: Type) -> Type {
        if self.is_erased() { of.erased() } else { of }
    }

    fn literal(&mut self, literal: &Literal, suffix: Option<Head>) -> Type {
        match literal {
            Literal::Integer(_) => suffix.map_or_else(|| self.unifier.fresh_integer(), Type::from),
            Literal::Float(_) => suffix.map_or_else(|| self.unifier.fresh_float(), Type::from),
            Literal::Bool(_) => Type::BOOL,
            Literal::Char(_) => Head::Char.into(),
            Literal::Text(_) => self.as_written(Head::Ref.of([Head::Str.into()])),
        }
    }

    fn field(&mut self, node: NodeId, base: &'a ast::Expr, name: &str) -> Type {
        let of = self.infer(base, None);
        let of = self.peel(base.id, &of);
        let found = match of.head {
            Head::Tuple => name
                .parse()
                .ok()
                .and_then(|position: usize| Some((position, of.arguments.get(position)?.clone()))),
            Head::Adt(id) if !self.lowerer.program.adt(id).is_enum => self.field_of(&of, 0, name),
            _ => None,
        };
        if let Some((position, field)) = found {
            self.found.fields.insert(node, position);
            return field;
        }
        let message = match &of.head {
            Head::Opaque(opaque) => format!(
                "the analysis cannot see inside `{opaque}`: put #[replicated] on its definition"
            ),
            _ => format!("the analysis finds no field `{name}` in `{}`", self.name_of(&of)),
        };
        self.refuse_use_of(&of, node, message)
    }

    /// The position and the type of a variant's field.
    pub(super) fn field_of(&self, of: &Type, variant: usize, name: &str) -> Option<(usize, Type)> {
        let fields = &self.lowerer.variant(of, variant)?.fields;
        let position = fields.iter().position(|(field, _)| field == name)?;
        Some((position, fields[position].1.instantiate(&of.arguments)))
    }

    pub(super) fn field_types(&self, of: &Type, variant: usize) -> Vec<Type> {
        let variant = self.lowerer.variant(of, variant);
        variant.map(|it| it.field_types(&of.arguments)).unwrap_or_default()
    }

    /// The type of an expression, except that `items[..]` is taken for `items`. The language has no
    /// `&mut [T]`, and needs none to change all of an array or a `Vec`.
    pub(super) fn infer_whole(&mut self, expr: &'a ast::Expr) -> Type {
        if let Kind::Index(base, index) = &expr.kind
            && let Kind::Range(RangeKind::Full, ..) = index.kind
        {
            let of = self.infer_whole(base);
            let of = self.peel(base.id, &of);
            self.found.whole_slices.insert(expr.id);
            self.found.types.insert(expr.id, of);
        }
        self.infer(expr, None)
    }

    fn index(&mut self, node: NodeId, base: &'a ast::Expr, index: &'a ast::Expr) -> Type {
        let of = self.infer_whole(base);
        let of = self.peel(base.id, &of);
        if let (Head::Map(_), [key, value]) = (&of.head, &of.arguments[..]) {
            let borrowed = self.unifier.fresh();
            self.require(Bound::Borrows(key.clone(), borrowed.clone()), node);
            self.require(Bound::Keyed(of.clone()), node);
            self.check(index, &self.as_written(Head::Ref.of([borrowed])));
            return value.clone();
        }
        let position = self.infer(index, None);
        let position = self.known(&position);
        let usize = Type::from(Integer::USIZE);
        let message = match (&position.head, &of.arguments[..]) {
            (Head::Range(RangeKind::Full), _) if is_textual(&of) => return Head::Str.into(),
            (Head::Range(_), _) if is_textual(&of) => {
                self.unify(&usize, &position.arguments[0], index.id);
                return Head::Str.into();
            }
            (Head::Range(_), [element]) if of.is_sequence() => {
                self.unify(&usize, &position.arguments[0], index.id);
                return Head::Slice.of([element.clone()]);
            }
            (_, [element]) if of.is_sequence() => {
                self.check(index, &usize);
                return element.clone();
            }
            _ => format!("the analysis has no model of indexing `{}`", self.name_of(&of)),
        };
        self.refuse_use_of(&of, node, message)
    }

    fn deref(&mut self, node: NodeId, pointer: &'a ast::Expr) -> Type {
        let of = self.infer(pointer, None);
        let of = self.structure(&of);
        match (of.dereferenced(), &of.head) {
            (Some(target), _) => target.clone(),
            _ if self.is_erased() => of,
            (_, Head::Text) => Head::Str.into(),
            (_, Head::Vec) => Head::Slice.of(of.arguments),
            _ if self.is_marked(&of) => {
                let name = self.name_of(&of);
                let message = format!(
                    "this `*` runs the `Deref` of `{name}`, which replicated code cannot call: name the field"
                );
                self.refuse(node, message)
            }
            _ => {
                let message =
                    format!("the analysis has no model of `*` on `{}`", self.name_of(&of));
                self.refuse_use_of(&of, node, message)
            }
        }
    }

    fn borrow(
        &mut self,
        mutability: Mutability,
        place: &'a ast::Expr,
        hint: Option<&Type>,
    ) -> Type {
        let hint = hint.map(|of| self.unifier.resolve(of));
        // What a borrow may still be coerced from is not what its context asks for.
        let hint = match (&place.kind, &hint) {
            (Kind::Closure(_), Some(of)) => Some(of.peeled()),
            (Kind::Path(_), Some(of)) if of.peeled().head == Head::Closure => Some(of.peeled()),
            (Kind::Array(_) | Kind::Vec(_) | Kind::Tuple(_) | Kind::Call(..), Some(of)) => {
                of.pointee().filter(|target| target.pointee().is_none())
            }
            _ => None,
        };
        match mutability {
            Mutability::Mutable if hint.is_none() => Head::Mut.of([self.infer_whole(place)]),
            Mutability::Shared if self.is_erased() => {
                let of = self.infer(place, hint);
                self.peel_erased(place.id, &of)
            }
            _ => {
                let is_call = matches!(place.kind, Kind::Call(..));
                let hint = hint.filter(|of| !is_call || matches!(of.head, Head::Adt(_)));
                mutability.to(self.infer(place, hint))
            }
        }
    }

    /// In a model, follows every `&mut` round an operand.
    pub(super) fn peel_erased(&mut self, node: NodeId, of: &Type) -> Type {
        let mut of = self.known(of);
        while self.is_erased() && of.head == Head::Mut {
            of = of.arguments[0].clone();
            self.adjust(node, AdjustmentKind::Deref, &of);
        }
        of
    }

    fn tuple(&mut self, fields: &'a [ast::Expr], hint: Option<&Type>) -> Type {
        let hint = hint.map(|of| self.known(of)).filter(|of| of.head == Head::Tuple);
        let field = |(position, field)| {
            let expected = hint.as_ref().and_then(|of| of.arguments.get(position).cloned());
            let of = expected.unwrap_or_else(|| self.unifier.fresh());
            self.check(field, &of);
            of
        };
        Head::Tuple.of(fields.iter().enumerate().map(field))
    }

    /// The one type of some elements, of which `hint` asks for a sequence.
    fn elements(&mut self, elements: &'a [ast::Expr], hint: Option<&Type>) -> Type {
        let hint = hint.map(|of| self.unifier.resolve(of)).filter(Type::is_sequence);
        let mut merge = self.merge(hint.as_ref().map(|of| &of.arguments[0]));
        for element in elements {
            self.add_to(&mut merge, element);
        }
        merge.of
    }

    fn struct_literal(
        &mut self,
        node: NodeId,
        fields: &'a [(String, ast::Expr)],
        base: &'a Option<Box<ast::Expr>>,
        hint: Option<&Type>,
    ) -> Type {
        let (of, variant) = match self.meaning(node) {
            Meaning::Constructor(of, variant) => (of, *variant),
            Meaning::Refused => return self.skim(fields.iter().map(|(_, value)| value)),
            _ => return self.refuse(node, "this is not a struct or a variant"),
        };
        self.expect(of, hint);
        for (name, value) in fields {
            match self.field_of(of, variant, name) {
                Some((_, field)) => self.check(value, &field),
                None => return self.refuse(value.id, "the analysis finds no such field"),
            }
        }
        match base {
            Some(base) => self.check(base, of),
            None if fields.len() != self.field_types(of, variant).len() => {
                return self.refuse(node, "a field is missing");
            }
            None => {}
        }
        of.clone()
    }

    /// A message is no part of the state, but what its arguments do may be.
    fn message(&mut self, message: &'a ast::Format) {
        for argument in &message.arguments {
            self.infer(&argument.value, None);
            self.count(argument);
        }
    }

    fn formatted(&mut self, argument: &'a ast::FormatArgument) {
        let of = self.infer(&argument.value, None);
        let node = argument.value.id;
        if argument.usage.is_displayed {
            self.require(Bound::Derives(of.clone(), Derive::Display), node);
        }
        if argument.usage.is_debugged {
            self.require(Bound::Derives(of, Derive::Debug), node);
        }
        self.count(argument);
    }

    /// A width or a precision is a `usize`, perhaps behind references.
    fn count(&mut self, argument: &'a ast::FormatArgument) {
        if argument.usage.is_count {
            let of = self.infer(&argument.value, None);
            let of = self.known(&of);
            self.unify(&Integer::USIZE.into(), of.peeled(), argument.value.id);
        }
    }

    /// The `Option` or the `Result` with the same kind of failure as `of`, and fresh arguments.
    pub(super) fn same_kind(&mut self, of: &Type) -> Option<Type> {
        let is_fallible = matches!(of.head, Head::Adt(AdtId::OPTION | AdtId::RESULT));
        is_fallible.then(|| of.head.clone().of(of.arguments.iter().map(|_| self.unifier.fresh())))
    }
}
