//! Translates values and places.

use super::{Jump, Translator, Typed};
use crate::ir::{AdtId, Arithmetic, Expr, Head, Integer, Intrinsic, Place, RangeKind, Type};
use crate::lower::library;
use crate::lower::syntax::template;
use crate::tree::{self, Kind, Literal, Mutability};

impl Translator<'_, '_> {
    pub(super) fn typed(&mut self, expr: &tree::Expr) -> Typed {
        (self.expr(expr), self.erased(&expr.of))
    }

    pub(super) fn each<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e tree::Expr>,
    ) -> Vec<Typed> {
        exprs.into_iter().map(|expr| self.typed(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &tree::Expr) -> Expr {
        let of = self.erased(&expr.of);
        match &expr.kind {
            Kind::Literal(Literal::Float(digits)) => {
                let position = of.float().and_then(|float| Some(float.position(float.parse(digits)?)));
                position.map_or_else(|| self.refuse(expr.node, "this is not a float"), Expr::Integer)
            }
            Kind::Literal(literal) => self.literal(literal),
            Kind::Constant(position) => self.constant(*position, expr),
            Kind::Local(local) if self.lent.contains(local) => {
                let place = self.place(expr);
                self.take_iterator(place, &of)
            }
            Kind::Local(_)
            | Kind::Field(..)
            | Kind::Deref(_)
            | Kind::Unsize(_)
            | Kind::Index(..)
            | Kind::Subslice(..) => self.read(expr),
            Kind::Borrow(Mutability::Shared, place) => self.read(place),
            Kind::Borrow(Mutability::Mutable, place) => Expr::Borrow(self.place(place)),
            Kind::AsIterator(pointer) if pointer.of.head == Head::Mut => {
                let mut steps = Vec::new();
                let place = self.place(&(**pointer).clone().peeled());
                let place = self.pin(place, &mut steps);
                let lent = self.erased(pointer.of.peeled());
                let taken = self.take_iterator(place, &lent);
                let site = self.site(expr.node);
                steps.push(self.intrinsic(Intrinsic::Iterate, vec![(taken, lent)], &of, site));
                Expr::Block(steps)
            }
            Kind::AsIterator(range) => {
                let range = vec![self.typed(range)];
                let site = self.site(expr.node);
                self.intrinsic(Intrinsic::Iterate, range, &of, site)
            }
            Kind::AsClosure(reference) => self.read(&(**reference).clone().peeled()),
            Kind::Tuple(fields) => Expr::Tuple(fields.iter().map(|it| self.expr(it)).collect()),
            Kind::Sequence(elements) => {
                let elements = self.each(elements);
                self.intrinsic(Intrinsic::Sequence, elements, &of, None)
            }
            Kind::Repeat(value, Some(count)) => {
                let arguments = vec![self.expr(value), self.expr(count)];
                self.call_helper("model_repeat", &of.arguments, arguments, expr.node)
            }
            Kind::Repeat(value, None) => {
                let element = vec![self.typed(value)];
                self.intrinsic(Intrinsic::Filled, element, &of, None)
            }
            Kind::Range(kind, start, end) => {
                let [start, end] = [start, end].map(|it| it.as_ref().map(|it| self.expr(it)));
                self.range(*kind, &of.arguments[0], start, end)
            }
            Kind::Construct { variant, fields, base } => self.construct(&of, *variant, fields, base),
            Kind::Not(operand) => {
                let operand = vec![self.typed(operand)];
                self.intrinsic(Intrinsic::Not, operand, &of, None)
            }
            Kind::Negate(operand) if of.float().is_some() || of.known().is_some() => {
                let operand = vec![self.typed(operand)];
                let site = self.site(expr.node);
                self.intrinsic(Intrinsic::Negate, operand, &of, site)
            }
            Kind::Negate(operand) => {
                let operands = vec![(Expr::Integer(0.into()), of.clone()), self.typed(operand)];
                let site = self.site(expr.node);
                self.intrinsic(Intrinsic::Arithmetic(Arithmetic::Subtract), operands, &of, site)
            }
            Kind::Arithmetic(operator, left, right) => self.arithmetic(expr, *operator, left, right),
            Kind::Compare(comparison, left, right) => self.compare(*comparison, left, right, expr.node),
            Kind::And(left, right) => self.expr(left).and(self.expr(right)),
            Kind::Or(left, right) => self.expr(left).or(self.expr(right)),
            Kind::Cast(value) if of.is_any_error() => self.any_error([&**value], expr),
            Kind::Error(message) => self.any_error(message.arguments.iter().map(|it| &it.value), expr),
            Kind::Log(_) => {
                let arguments = expr.operands().into_iter().map(|it| self.expr(it));
                Expr::Block(arguments.chain([Expr::default()]).collect())
            }
            Kind::Cast(value) => {
                let value = vec![self.typed(value)];
                self.intrinsic(Intrinsic::Cast, value, &of, None)
            }
            Kind::Assign { place, .. } if matches!(place.kind, Kind::Local(it) if self.lent.contains(&it)) => {
                self.refuse(expr.node, "a caller lends its own iterator for this parameter: give the new one another name")
            }
            Kind::Assign { place, value } => {
                let value = self.expr(value);
                Expr::Assign(self.place(place), Box::new(value))
            }
            Kind::Call(callee, arguments) => self.call(expr, callee, arguments),
            Kind::CallValue(update, arguments) => self.call_value(expr, *update, arguments),
            Kind::Invoke(closure, arguments) => {
                let closure = Box::new(self.read(closure));
                Expr::Invoke(closure, arguments.iter().map(|it| self.expr(it)).collect())
            }
            Kind::Closure(closure) => self.closure(closure),
            Kind::Convert(value) => self.convert(value, &expr.of, expr.node),
            Kind::ConvertUnseen(value) => {
                let value = vec![self.typed(value)];
                self.intrinsic(Intrinsic::Propagate, value, &of, None)
            }
            Kind::Format(format) if format.arguments.is_empty() => {
                self.literal(&Literal::Text(template::unescaped(&format.template)))
            }
            Kind::Format(format) => {
                let arguments = self.formatted(format);
                let site = self.format_site(format, expr.node);
                self.lowerer.program.templates.extend(site.zip(Some(format.template.clone())));
                let operation = if self.may_overflow_a_decimal(format) { Intrinsic::FormatOrPanic } else { Intrinsic::Format };
                self.intrinsic(operation, arguments, &of, site)
            }
            Kind::Panic { prefix, message } => self.panic(expr, prefix, message.as_ref()),
            Kind::Block(statements, tail) => self.block(statements, tail.as_deref()),
            Kind::Labelled(target, body) => {
                let body = self.expr(body);
                self.scope(Jump::Exit(*target), body)
            }
            Kind::With { local, value, body } => {
                let value = self.expr(value);
                let store = Expr::Assign(self.declare(*local), Box::new(value));
                Expr::Block(vec![store, self.expr(body)])
            }
            Kind::If(condition, then, otherwise) => self.branch(condition, then, otherwise.as_deref()),
            Kind::Matches(pattern, place) => self.matches(pattern, place),
            Kind::Match(place, arms) => self.choice(place, arms),
            Kind::For { target, pattern, items, body } => self.for_loop(*target, pattern, items, body),
            Kind::While { target, condition, body } => self.open_loop(*target, condition.as_deref(), body),
            Kind::Exit(target, value) => {
                let value = value.as_ref().map(|value| self.expr(value)).unwrap_or_default();
                Expr::Exit(self.label(Jump::Exit(*target)), Box::new(value))
            }
            Kind::Continue(target) => Expr::Exit(self.label(Jump::Continue(*target)), Box::default()),
        }
    }

    /// The value in a place, which stays there.
    fn read(&mut self, place: &tree::Expr) -> Expr {
        match self.place(place) {
            Place::Temporary(_, value) => *value,
            place => Expr::Read(place),
        }
    }

    /// Any expression as a place. One that is only a value gets a temporary.
    pub(super) fn place(&mut self, expr: &tree::Expr) -> Place {
        let is_it = |(path, _): &&(tree::Path, Place)| expr.path().as_ref() == Some(path);
        if let Some((_, place)) = self.captured.iter().rfind(is_it) {
            return place.clone();
        }
        match &expr.kind {
            Kind::Local(local) => self.declare(*local),
            Kind::Field(boxed, _) if boxed.of.head == Head::Boxed => self.place(boxed),
            Kind::Field(base, position) => self.place(base).field(*position),
            Kind::Deref(pointer) if pointer.of.head == Head::Mut => self.place(pointer).target(),
            // A shared reference is its target, and a slice is the sequence that it is of.
            Kind::Deref(whole) | Kind::Unsize(whole) => self.place(whole),
            Kind::Index(base, index) => {
                let base = Box::new(self.place(base));
                Place::Index(base, Box::new(self.expr(index)), self.site(expr.node))
            }
            Kind::Subslice(base, range) => {
                let arguments = vec![self.read(base), self.expr(range)];
                let of = self.erased(&expr.of);
                let helper = if of.head == Head::Text { "model_substring" } else { "model_part" };
                let part = self.call_helper(helper, &of.arguments, arguments, expr.node);
                self.temporary(part)
            }
            _ => {
                let value = self.expr(expr);
                self.temporary(value)
            }
        }
    }

    pub(super) fn temporary(&mut self, value: Expr) -> Place {
        Place::Temporary(self.local(), Box::new(value))
    }

    /// Where a variable lies. It is given a place when it is first met.
    pub(super) fn declare(&mut self, local: tree::LocalId) -> Place {
        if !self.places.contains_key(&local) {
            let place = Place::Local(self.local());
            self.places.insert(local, place);
        }
        self.places[&local].clone()
    }

    /// The same place, with the effects of finding it moved into `steps`.
    pub(super) fn pin(&mut self, place: Place, steps: &mut Vec<Expr>) -> Place {
        match place {
            Place::Local(_) => place,
            Place::Temporary(local, value) => {
                steps.push(value.store(local));
                Place::Local(local)
            }
            Place::Field(base, index) => self.pin(*base, steps).field(index),
            Place::Payload(base, variant) => self.pin(*base, steps).payload(variant),
            Place::Deref(base) => self.pin(*base, steps).target(),
            Place::Index(base, index, site) => {
                let base = Box::new(self.pin(*base, steps));
                let local = self.local();
                let place = Place::Index(base, Box::new(Expr::local(local)), site);
                steps.extend([index.store(local), Expr::Borrow(place.clone())]);
                place
            }
        }
    }

    /// Gives a lent iterator to code that may use up any part of it. What is left is then unknown.
    fn take_iterator(&mut self, place: Place, of: &Type) -> Expr {
        let taken = self.local();
        let unknown = self.intrinsic(Intrinsic::Unknown, Vec::new(), of, None);
        let forget = Expr::Assign(place.clone(), Box::new(unknown));
        Expr::Block(vec![Expr::Read(place).store(taken), forget, Expr::local(taken)])
    }

    fn literal(&mut self, literal: &Literal) -> Expr {
        let is_model = self.lowerer.model(self.instance.function).is_some();
        let texts = &mut self.lowerer.program.texts;
        match literal {
            Literal::Integer(value) => Expr::Integer(value.clone()),
            Literal::Float(_) => unreachable!("its type says which float it is"),
            Literal::Bool(value) => Expr::Bool(*value),
            Literal::Char(character) => {
                // It may serve as a string's pattern.
                texts.extend((!is_model).then(|| character.to_string()));
                Expr::Integer(u32::from(*character).into())
            }
            Literal::Text(text) => {
                texts.insert(text.clone());
                Expr::Text(text.clone())
            }
        }
    }

    fn constant(&mut self, position: usize, at: &tree::Expr) -> Expr {
        if self.open_constants.contains(&position) {
            return self.refuse(at.node, "this constant is defined in terms of itself");
        }
        // Its own variables belong to whichever loop or closure names it.
        let outer = std::mem::take(&mut self.places);
        self.open_constants.push(position);
        let value = self.expr(&self.tree().constants[position]);
        self.open_constants.pop();
        self.places = outer;
        value
    }

    pub(super) fn range(
        &mut self,
        kind: RangeKind,
        item: &Type,
        start: Option<Expr>,
        end: Option<Expr>,
    ) -> Expr {
        let of = self.slot(&Head::Adt(AdtId::OPTION).of([item.clone()]));
        let [start, end] = [start, end].map(|limit| {
            let fields = Vec::from_iter(limit);
            Expr::Variant { of, index: fields.len(), fields }
        });
        Expr::Tuple(vec![start, end, Expr::Bool(kind.includes_end())])
    }

    /// Fields are evaluated as they are written, and stored as they are declared.
    fn construct(
        &mut self,
        of: &Type,
        variant: usize,
        given: &[(usize, tree::Expr)],
        base: &Option<Box<tree::Expr>>,
    ) -> Expr {
        let Head::Adt(id) = of.head else { return Expr::default() };
        let count = self.lowerer.program.adt(id).variants[variant].fields.len();
        let is_in_order =
            given.iter().map(|&(position, _)| position).eq(0..count) && base.is_none();
        let mut steps = Vec::new();
        let mut fields = vec![None; count];
        for (position, field) in given {
            let mut value = self.expr(field);
            if !is_in_order {
                let local = self.local();
                steps.push(value.store(local));
                value = Expr::local(local);
            }
            fields[*position] = Some(value);
        }
        let base =
            base.as_ref().map(|base| self.place(base)).map(|base| self.pin(base, &mut steps));
        let field = |(position, value): (usize, Option<Expr>)| {
            value.or_else(|| Some(Expr::Read(base.clone()?.field(position))))
        };
        let fields = fields.into_iter().enumerate().filter_map(field).collect();
        steps.push(match self.lowerer.program.adt(id).is_enum {
            true => Expr::Variant { of: self.slot(of), index: variant, fields },
            false => Expr::Tuple(fields),
        });
        Expr::Block(steps)
    }

    fn arithmetic(
        &mut self,
        expr: &tree::Expr,
        operator: Arithmetic,
        left: &tree::Expr,
        right: &tree::Expr,
    ) -> Expr {
        let of = self.erased(&expr.of);
        let operands = self.each([left, right]);
        let model = match of.head {
            Head::Text => library::find(&["String"], "model_joined"),
            Head::Set(_) => library::set_operation(operator),
            _ => None,
        };
        let site = self.site(expr.node);
        let Some(entry) = model else {
            return self.intrinsic(Intrinsic::Arithmetic(operator), operands, &of, site);
        };
        let function = self.lowerer.declare_model(entry, &of.head);
        let arguments = operands.into_iter().map(|(operand, _)| operand).collect();
        self.call_model(function, &of.arguments, arguments, site)
    }

    /// The arguments of a template. A width or a precision must be in range.
    fn formatted(&mut self, format: &tree::Format) -> Vec<Typed> {
        let argument = |argument: &tree::FormatArgument| {
            if let Some(text) = self.displayed_by_marked_impl(&argument.value, argument.usage) {
                return text;
            }
            let (value, of) = self.typed(&argument.value);
            if argument.usage.is_displayed && !argument.usage.is_count {
                return (
                    self.intrinsic(Intrinsic::Displayed, vec![(value, of.clone())], &of, None),
                    of,
                );
            }
            if !argument.usage.is_count {
                return (value, of);
            }
            let checked = self.call_helper("model_width", &[], vec![value], argument.value.node);
            (checked, Integer::USIZE.into())
        };
        format.arguments.iter().map(argument).collect()
    }

    fn panic(&mut self, expr: &tree::Expr, prefix: &str, message: Option<&tree::Format>) -> Expr {
        let arguments = message.iter().flat_map(|message| &message.arguments);
        let mut steps: Vec<_> = arguments.map(|argument| self.expr(&argument.value)).collect();
        let site = self.site(expr.node);
        if let Some(site) = site {
            let condition = prefix.strip_prefix("assertion failed: ");
            self.lowerer.program.sites[site.0] = condition
                .map_or("panic!(..)".to_owned(), |condition| format!("assert!({condition})"));
        }
        steps.push(Expr::Panic(site));
        Expr::Block(steps)
    }
}
