//! Lowers expressions, inferring their types.

use super::body::{BodyLowerer, Typed};
use super::bounds::{Bound, Derive};
use super::copy::{Address, Note};
use super::macros::{self, Builtin};
use super::path::Meaning;
use super::place::member_name;
use super::refusals;
use super::tokens::{bare_expr, name_of};
use crate::ir::{AdtId, Expr, Head, Integer, Intrinsic, Place, Type};
use quote::ToTokens;

/// How deep expressions may nest, counting each link of a chain.
const NESTING_LIMIT: usize = 200;

impl BodyLowerer<'_, '_> {
    pub fn infer(&mut self, expr: &syn::Expr) -> Typed {
        self.lower(expr, None)
    }

    pub fn check(&mut self, expr: &syn::Expr, expected: &Type) -> Expr {
        let value = self.lower(expr, Some(expected));
        self.coerce(value, expected, expr)
    }

    /// A value with every `&mut` around it followed.
    pub fn operand(&mut self, expr: &syn::Expr) -> Typed {
        let place = self.place(expr);
        match self.followed(place) {
            (Place::Temporary(_, value), of) => (*value, of),
            (place, of) => (Expr::Read(place), of),
        }
    }

    pub fn coerce(
        &mut self,
        (mut value, found): Typed,
        expected: &Type,
        at: impl ToTokens,
    ) -> Expr {
        let (mut found, expected) =
            (self.inference.resolve(&found), self.inference.resolve(expected));
        let depth = |of: &Type| {
            std::iter::successors(Some(of), |of| {
                of.arguments.first().filter(|_| of.head == Head::Mut)
            })
            .count()
        };
        while depth(&found) > depth(&expected)
            && !matches!(expected.target().head, Head::Variable(_))
        {
            let pointer = Place::Temporary(self.variable(found.clone()), Box::new(value));
            (value, found) = (Expr::Read(pointer.target()), found.arguments[0].clone());
        }
        match (&found.head, &expected.head) {
            (Head::Array(_), Head::Vec) => {
                self.unify(&expected.arguments[0], &found.arguments[0], at)
            }
            (Head::Adt(AdtId::RANGE), Head::Iterator) => {
                self.unify(&expected.arguments[0], &found.arguments[0], &at);
                let site = self.site(at);
                return self.intrinsic(Intrinsic::Iterate, vec![(value, found)], expected, site).0;
            }
            _ => self.unify(&expected, &found, at),
        }
        value
    }

    /// `hint` is the type that the context asks for, which closures and branches need early.
    pub fn lower(&mut self, expr: &syn::Expr, hint: Option<&Type>) -> Typed {
        if self.depth >= NESTING_LIMIT {
            return self.refuse(
                expr,
                format!(
                    "expressions may nest at most {NESTING_LIMIT} deep: name a part with `let`"
                ),
            );
        }
        self.depth += 1;
        let lowered = self.lower_within_limit(bare_expr(expr), hint);
        self.depth -= 1;
        lowered
    }

    fn lower_within_limit(&mut self, expr: &syn::Expr, hint: Option<&Type>) -> Typed {
        match expr {
            syn::Expr::Lit(literal) => {
                let (value, of) = self.literal(&literal.lit);
                self.notes.push((Address::of(expr), Note::Literal(of.clone())));
                (value, of)
            }
            syn::Expr::Path(path) => self.path_value(expr, path, hint),
            syn::Expr::Field(_)
            | syn::Expr::Index(_)
            | syn::Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), .. }) => {
                let (place, of) = self.place(expr);
                (Expr::Read(place), of)
            }
            syn::Expr::Reference(borrow) if borrow.mutability.is_some() => {
                let (place, of) = self.place(&borrow.expr);
                self.lend(&place, expr);
                (Expr::Borrow(place), Head::Mut.of([of]))
            }
            syn::Expr::Reference(borrow)
                if matches!(bare_expr(&borrow.expr), syn::Expr::Closure(_)) =>
            {
                self.lower(&borrow.expr, hint)
            }
            syn::Expr::Reference(borrow) => self.operand(&borrow.expr),
            syn::Expr::Unary(unary) => self.unary(expr, unary),
            syn::Expr::Binary(binary) => self.binary(expr, binary),
            syn::Expr::Assign(assign) => self.assign(expr, assign),
            syn::Expr::Cast(cast) => self.cast(cast),
            syn::Expr::Tuple(tuple) => {
                let hint =
                    hint.map(|of| self.inference.resolve(of)).filter(|of| of.head == Head::Tuple);
                let field = |(position, field)| {
                    let of = hint
                        .as_ref()
                        .and_then(|of| of.arguments.get(position).cloned())
                        .unwrap_or_else(|| self.inference.fresh());
                    (self.check(field, &of), of)
                };
                let (fields, types): (Vec<_>, Vec<_>) =
                    tuple.elems.iter().enumerate().map(field).unzip();
                (Expr::Tuple(fields), Head::Tuple.of(types))
            }
            syn::Expr::Array(array) => self.sequence(&array.elems, Head::Array(array.elems.len())),
            syn::Expr::Repeat(repeat) => {
                let (value, element) = self.infer(&repeat.expr);
                let (local, of) = (
                    self.variable(element.clone()),
                    self.reader().array(element.clone(), &repeat.len),
                );
                let copies = vec![
                    (Expr::local(local), element);
                    if let Head::Array(length) = of.head { length } else { 0 }
                ];
                let (array, of) = self.intrinsic(Intrinsic::Sequence, copies, of, None);
                (Expr::Block(vec![value.store(local), array]), of)
            }
            syn::Expr::Range(range) => self.range(range),
            syn::Expr::Struct(literal) => self.struct_literal(literal, hint),
            syn::Expr::Call(call) => match Builtin::of(call) {
                Some(builtin) => self.builtin(expr, builtin, call),
                None => self.call(expr, call, hint),
            },
            syn::Expr::MethodCall(call) => self.method_call(expr, call),
            syn::Expr::Macro(call) => self.macro_call(&call.mac, hint),
            syn::Expr::Closure(closure) => self.closure(closure, hint),
            syn::Expr::Block(_)
            | syn::Expr::If(_)
            | syn::Expr::Let(_)
            | syn::Expr::Match(_)
            | syn::Expr::ForLoop(_)
            | syn::Expr::While(_)
            | syn::Expr::Loop(_)
            | syn::Expr::Return(_)
            | syn::Expr::Break(_)
            | syn::Expr::Continue(_)
            | syn::Expr::Try(_) => {
                let of = hint.cloned().unwrap_or_else(|| self.inference.fresh());
                self.control(expr, of)
            }
            _ => self.refuse(expr, refusals::expression(expr)),
        }
    }

    pub fn literal(&mut self, literal: &syn::Lit) -> Typed {
        match literal {
            syn::Lit::Bool(flag) => (Expr::Bool(flag.value), Type::BOOL),
            syn::Lit::Char(c) => {
                if !self.is_model() {
                    // It may serve as a string's pattern.
                    self.lowerer.program.texts.insert(c.value().into());
                }
                (Expr::Integer(u32::from(c.value()).into()), Head::Char.into())
            }
            syn::Lit::Byte(byte) => (Expr::Integer(byte.value().into()), Integer::U8.into()),
            syn::Lit::Str(text) => {
                self.lowerer.program.texts.insert(text.value());
                (Expr::Text(text.value()), Type::TEXT)
            }
            syn::Lit::Int(number) if !number.suffix().starts_with('f') => {
                let of = Integer::primitive(number.suffix())
                    .map_or_else(|| self.inference.fresh_integer(), Type::from);
                (Expr::Integer(number.base10_digits().parse().unwrap_or_default()), of)
            }
            syn::Lit::Int(_) | syn::Lit::Float(_) => self.refuse(literal, refusals::FLOAT),
            _ => self.refuse(
                literal,
                "the analysis has no model of this kind of literal: use a string or an array",
            ),
        }
    }

    fn sequence<'e>(
        &mut self,
        elements: impl IntoIterator<Item = &'e syn::Expr>,
        head: Head,
    ) -> Typed {
        let element = self.inference.fresh();
        let elements = elements
            .into_iter()
            .map(|value| (self.check(value, &element), element.clone()))
            .collect();
        self.intrinsic(Intrinsic::Sequence, elements, head.of([element]), None)
    }

    fn range(&mut self, range: &syn::ExprRange) -> Typed {
        let item = self.inference.fresh();
        let of = self.slot(&Head::Adt(AdtId::OPTION).of([item.clone()]));
        let [start, end] = [&range.start, &range.end].map(|end| {
            let fields: Vec<_> = end.iter().map(|end| self.check(end, &item)).collect();
            Expr::Variant { of, index: fields.len(), fields }
        });
        let is_inclusive = Expr::Bool(matches!(range.limits, syn::RangeLimits::Closed(_)));
        (Expr::Tuple(vec![start, end, is_inclusive]), Head::Adt(AdtId::RANGE).of([item]))
    }

    /// A struct or a variant. Its type is first matched with `hint`, so that fields can coerce.
    pub fn field_types(
        &mut self,
        of: &Type,
        variant: usize,
        hint: Option<&Type>,
    ) -> Vec<(String, Type)> {
        hint.map(|hint| self.inference.unify(of, hint));
        let Head::Adt(id) = of.head else { return Vec::new() };
        let fields = self.lowerer.program.adt(id).variants[variant].fields.iter();
        fields.map(|(name, field)| (name.clone(), field.instantiate(&of.arguments))).collect()
    }

    pub fn construct(&mut self, of: Type, index: usize, fields: Vec<Expr>) -> Typed {
        match of.head {
            Head::Adt(id) if self.lowerer.program.adt(id).is_enum => {
                (Expr::Variant { of: self.slot(&of), index, fields }, of)
            }
            _ => (Expr::Tuple(fields), of),
        }
    }

    fn struct_literal(&mut self, literal: &syn::ExprStruct, hint: Option<&Type>) -> Typed {
        let (of, variant) = match self.meaning(&literal.qself, &literal.path) {
            Meaning::Constructor(of, variant) => (of, variant),
            Meaning::Refused => return (Expr::default(), Type::REFUSED),
            _ => return self.refuse(&literal.path, "this is not a struct or a variant"),
        };
        let fields = self.field_types(&of, variant, hint);
        // Fields are evaluated as written, and stored as declared.
        let (mut steps, mut values) = (Vec::new(), vec![None; fields.len()]);
        for written in &literal.fields {
            let Some(position) =
                fields.iter().position(|(name, _)| *name == member_name(&written.member))
            else {
                return self.refuse(&written.member, "the analysis finds no such field");
            };
            let (value, local) = (
                self.check(&written.expr, &fields[position].1),
                self.variable(fields[position].1.clone()),
            );
            steps.push(value.store(local));
            values[position] = Some(Expr::local(local));
        }
        let base = self.variable(of.clone());
        match &literal.rest {
            Some(rest) => steps.push(self.check(rest, &of).store(base)),
            None if values.iter().any(Option::is_none) => {
                return self.refuse(&literal.path, "a field is missing");
            }
            None => {}
        }
        let field = |(position, value): (usize, Option<Expr>)| {
            value.unwrap_or(Expr::Read(Place::Local(base).field(position)))
        };
        let (value, of) =
            self.construct(of, variant, values.into_iter().enumerate().map(field).collect());
        steps.push(value);
        (Expr::Block(steps), of)
    }

    /// Lowers other code in place of what the user wrote. The generated copy runs that code too.
    pub fn instead(&mut self, address: Address, stand_in: syn::Expr, hint: Option<&Type>) -> Typed {
        let stand_in = Box::new(stand_in);
        let lowered = self.lower(&stand_in, hint);
        self.notes.push((address, Note::StandIn(stand_in)));
        lowered
    }

    pub fn macro_call(&mut self, call: &syn::Macro, hint: Option<&Type>) -> Typed {
        match macros::stand_in(call) {
            Ok(stand_in) => self.instead(Address::of_macro(call), stand_in, hint),
            Err(error) => {
                self.errors.push(error);
                (Expr::default(), Type::REFUSED)
            }
        }
    }

    fn builtin(&mut self, expr: &syn::Expr, builtin: Builtin, call: &syn::ExprCall) -> Typed {
        self.notes.push((Address::of(expr), Note::Builtin(builtin)));
        let arguments: Vec<_> = call.args.iter().collect();
        match (builtin, &arguments[..]) {
            (Builtin::Vec, [syn::Expr::Array(array)]) => self.sequence(&array.elems, Head::Vec),
            (Builtin::Vec, [syn::Expr::Repeat(repeat)]) => {
                let (item, count) =
                    (self.infer(&repeat.expr), self.check(&repeat.len, &Integer::USIZE.into()));
                self.require(Bound::Derives(item.1.clone(), Derive::Clone), expr);
                self.model_function(
                    "model_repeat",
                    vec![item, (count, Integer::USIZE.into())],
                    expr,
                )
            }
            (Builtin::Panic, [prefix, message @ ..]) => {
                // The message is not part of the state, but what its arguments do may be.
                let values = message.iter().skip(1).map(|argument| self.infer(named(argument).1).0);
                let mut steps: Vec<_> = values.collect();
                let site = self.site(expr);
                if let (
                    Some(site),
                    syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(prefix), .. }),
                ) = (site, prefix)
                {
                    let text = prefix.value();
                    let assertion = text
                        .strip_prefix("assertion failed: ")
                        .map(|condition| format!("assert!({condition})"));
                    self.lowerer.program.sites[site.0] =
                        assertion.unwrap_or("panic!(..)".to_owned());
                }
                steps.push(Expr::Panic(site));
                (Expr::Block(steps), self.inference.fresh())
            }
            (Builtin::Format, [template, given @ ..])
                if let syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(template), .. }) =
                    bare_expr(template) =>
            {
                self.format(template, given, expr)
            }
            _ => self.refuse(expr, "the analysis cannot read this macro's arguments"),
        }
    }

    fn format(&mut self, template: &syn::LitStr, given: &[&syn::Expr], at: &syn::Expr) -> Typed {
        let mut names: Vec<_> = given.iter().map(|argument| named(argument).0).collect();
        let mut values: Vec<_> =
            given.iter().map(|argument| self.operand(named(argument).1)).collect();
        for (name, style) in macros::placeholders(&template.value()) {
            if style.ends_with('p') {
                return self.refuse(
                    template,
                    "an address differs on each replica: print the value, with `{}`",
                );
            }
            let is_debug = style.ends_with('?');
            let position = name
                .parse()
                .ok()
                .or_else(|| names.iter().position(|known| known.as_ref() == Some(&name)));
            if position.is_none()
                && let Ok(mut captured) = syn::parse_str::<syn::Ident>(&name)
                    .or_else(|_| syn::parse_str::<syn::Token![self]>(&name).map(Into::into))
            {
                captured.set_span(template.span());
                // The copy leaves the template alone, so the notes on this path go unused.
                let path = Box::new(syn::Expr::Path(syn::parse_quote!(#captured)));
                values.push(self.operand(&path));
                self.notes.push((Address::of(&path), Note::StandIn(path)));
                names.push(Some(name));
            }
            let Some((_, of)) = values.get(position.unwrap_or(values.len().wrapping_sub(1))) else {
                continue;
            };
            self.require(
                Bound::Derives(of.clone(), if is_debug { Derive::Debug } else { Derive::Display }),
                template,
            );
        }
        if values.is_empty() {
            let text = template.value().replace("{{", "{").replace("}}", "}");
            return self.literal(&syn::Lit::Str(syn::LitStr::new(&text, template.span())));
        }
        let site = self.site(at);
        self.intrinsic(Intrinsic::Format, values, Type::TEXT, site)
    }
}

/// An argument of `format!`, with its name if it has one.
fn named(argument: &syn::Expr) -> (Option<String>, &syn::Expr) {
    match argument {
        syn::Expr::Assign(pair) if let syn::Expr::Path(name) = &*pair.left => {
            (name.path.get_ident().map(name_of), &pair.right)
        }
        _ => (None, argument),
    }
}
