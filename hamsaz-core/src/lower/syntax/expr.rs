//! Normalises expressions.

use super::ast::{self, Kind};
use super::macros::{self, Builtin};
use super::operators::{arithmetic, comparison};
use super::template::{self, Reference, Role, Template};
use super::{NESTING_LIMIT, Normaliser, label_name, member_name};
use crate::ir::{Float, Head, Integer, RangeKind};
use crate::lower::refusals;
use crate::lower::tokens::{bare_expr, bracketed_types, name_of};
use crate::tree::{Literal, Log, Mutability, Usage};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::Parser;
use syn::{BinOp, Expr, Ident, UnOp};

/// What a message about an expression points at. For one with a body, that is its first word.
fn origin(expr: &Expr) -> &dyn ToTokens {
    match expr {
        Expr::If(branch) => &branch.if_token,
        Expr::Match(choice) => &choice.match_token,
        Expr::ForLoop(repeat) => &repeat.for_token,
        Expr::While(repeat) => &repeat.while_token,
        Expr::Loop(repeat) => &repeat.loop_token,
        _ => expr,
    }
}

pub(super) fn mutability(keyword: Option<&syn::Token![mut]>) -> Mutability {
    if keyword.is_some() { Mutability::Mutable } else { Mutability::Shared }
}

pub(super) fn path(qualified: &Option<syn::QSelf>, path: &syn::Path) -> ast::Path {
    ast::Path { qualified: qualified.clone(), path: path.clone() }
}

impl Normaliser<'_> {
    pub(super) fn expr(&mut self, written: &Expr) -> ast::Expr {
        if self.depth >= NESTING_LIMIT {
            let message = format!(
                "expressions may nest at most {NESTING_LIMIT} deep: name a part with `let`"
            );
            let kind = self.refused(written, message);
            return ast::Expr { id: self.node(written), kind };
        }
        self.depth += 1;
        let expr = match bare_expr(written) {
            Expr::Block(block) => self.block(&block.block, block.label.as_ref()),
            Expr::Macro(call) => self.macro_call(&call.mac),
            written => ast::Expr { kind: self.kind(written), id: self.node(origin(written)) },
        };
        self.depth -= 1;
        expr
    }

    pub(super) fn boxed(&mut self, written: &Expr) -> Box<ast::Expr> {
        Box::new(self.expr(written))
    }

    pub(super) fn optional(&mut self, written: &Option<Box<Expr>>) -> Option<Box<ast::Expr>> {
        written.as_ref().map(|written| self.boxed(written))
    }

    fn each<'e>(&mut self, written: impl IntoIterator<Item = &'e Expr>) -> Vec<ast::Expr> {
        written.into_iter().map(|written| self.expr(written)).collect()
    }

    fn body(&mut self, written: &syn::Block) -> Box<ast::Expr> {
        Box::new(self.block(written, None))
    }

    fn refused(&mut self, at: &dyn ToTokens, message: impl std::fmt::Display) -> Kind {
        self.refuse(at, message);
        Kind::Refused
    }

    pub(super) fn macro_call(&mut self, call: &syn::Macro) -> ast::Expr {
        match macros::stand_in(call) {
            Ok(expansion) => {
                let expr = self.expr(&expansion);
                if self.keeps_origins {
                    self.origins[expr.id.0] = call.to_token_stream();
                }
                expr
            }
            Err(error) => {
                self.errors.push(error);
                ast::Expr { id: self.node(call), kind: Kind::Refused }
            }
        }
    }

    fn kind(&mut self, written: &Expr) -> Kind {
        match written {
            Expr::Lit(literal) => self.literal(&literal.lit),
            Expr::Path(it) => Kind::Path(path(&it.qself, &it.path)),
            Expr::Field(it) => Kind::Field(self.boxed(&it.base), member_name(&it.member)),
            Expr::Index(it) => Kind::Index(self.boxed(&it.expr), self.boxed(&it.index)),
            Expr::Reference(it) => {
                Kind::Borrow(mutability(it.mutability.as_ref()), self.boxed(&it.expr))
            }
            Expr::Unary(it) => self.unary(it),
            Expr::Binary(it) => self.binary(it),
            Expr::Assign(it) => self.assignment(it),
            Expr::Cast(it) => Kind::Cast(self.boxed(&it.expr), it.ty.clone()),
            Expr::Tuple(it) => Kind::Tuple(self.each(&it.elems)),
            Expr::Array(it) => Kind::Array(self.each(&it.elems)),
            Expr::Repeat(it) => Kind::ArrayRepeat(self.boxed(&it.expr), it.len.clone()),
            Expr::Range(it) => {
                Kind::Range(range_kind(it), self.optional(&it.start), self.optional(&it.end))
            }
            Expr::Struct(it) => {
                let field = |it: &syn::FieldValue| (member_name(&it.member), self.expr(&it.expr));
                let fields = it.fields.iter().map(field).collect();
                let base = self.optional(&it.rest);
                Kind::Struct { path: path(&it.qself, &it.path), fields, base }
            }
            Expr::Call(it) => match Builtin::of(it) {
                Some(builtin) => self.builtin(builtin, it),
                None => Kind::Call(self.boxed(&it.func), self.each(&it.args)),
            },
            Expr::MethodCall(it) => Kind::MethodCall {
                receiver: self.boxed(&it.receiver),
                name: it.method.clone(),
                turbofish: it.turbofish.iter().flat_map(bracketed_types).cloned().collect(),
                arguments: self.each(&it.args),
            },
            Expr::Closure(it) => self.closure(it),
            Expr::If(it) => Kind::If(
                self.boxed(&it.cond),
                self.body(&it.then_branch),
                it.else_branch.as_ref().map(|(_, otherwise)| self.boxed(otherwise)),
            ),
            Expr::Let(it) => Kind::Let(Box::new(self.pattern(&it.pat)), self.boxed(&it.expr)),
            Expr::Match(it) => {
                Kind::Match(self.boxed(&it.expr), it.arms.iter().map(|it| self.arm(it)).collect())
            }
            Expr::ForLoop(it) => Kind::For {
                label: label_name(it.label.as_ref()),
                pattern: Box::new(self.pattern(&it.pat)),
                items: self.boxed(&it.expr),
                body: self.body(&it.body),
            },
            Expr::While(it) => Kind::While {
                label: label_name(it.label.as_ref()),
                condition: Some(self.boxed(&it.cond)),
                body: self.body(&it.body),
            },
            Expr::Loop(it) => Kind::While {
                label: label_name(it.label.as_ref()),
                condition: None,
                body: self.body(&it.body),
            },
            Expr::Return(it) => Kind::Return(self.optional(&it.expr)),
            Expr::Break(it) => {
                Kind::Break(it.label.as_ref().map(|it| it.ident.clone()), self.optional(&it.expr))
            }
            Expr::Continue(it) => Kind::Continue(it.label.as_ref().map(|it| it.ident.clone())),
            Expr::Try(it) => Kind::Try(self.boxed(&it.expr)),
            _ => self.refused(written, refusals::expression(written)),
        }
    }

    pub(super) fn literal(&mut self, literal: &syn::Lit) -> Kind {
        match literal {
            syn::Lit::Bool(flag) => Kind::Literal(Literal::Bool(flag.value), None),
            syn::Lit::Char(character) => Kind::Literal(Literal::Char(character.value()), None),
            syn::Lit::Str(text) => Kind::Literal(Literal::Text(text.value()), None),
            syn::Lit::Byte(byte) => Kind::Literal(
                Literal::Integer(byte.value().into()),
                Some(Head::Integer(Integer::U8)),
            ),
            syn::Lit::Int(number)
                if !number.suffix().starts_with('f')
                    && let Ok(value) = number.base10_digits().parse() =>
            {
                Kind::Literal(
                    Literal::Integer(value),
                    Integer::primitive(number.suffix()).map(Head::Integer),
                )
            }
            syn::Lit::Int(number) => self.float(literal, number.base10_digits(), number.suffix()),
            syn::Lit::Float(number) => self.float(literal, number.base10_digits(), number.suffix()),
            _ => self.refused(
                literal,
                "the analysis has no model of this kind of literal: use a string or an array",
            ),
        }
    }

    fn float(&mut self, literal: &syn::Lit, digits: &str, suffix: &str) -> Kind {
        match Float::named(suffix) {
            None if !suffix.is_empty() => self.refused(literal, refusals::WIDTH_OF_FLOAT),
            float => Kind::Literal(Literal::Float(digits.to_owned()), float.map(Head::Float)),
        }
    }

    fn unary(&mut self, unary: &syn::ExprUnary) -> Kind {
        let operand = self.boxed(&unary.expr);
        match (&unary.op, &operand.kind) {
            (UnOp::Deref(_), _) => Kind::Deref(operand),
            (UnOp::Not(_), _) => Kind::Not(operand),
            // `-128_i8` is one literal, although 128 is no `i8`.
            (UnOp::Neg(_), Kind::Literal(Literal::Integer(value), suffix))
                if matches!(bare_expr(&unary.expr), Expr::Lit(_)) =>
            {
                Kind::Literal(Literal::Integer(-value), suffix.clone())
            }
            (UnOp::Neg(_), Kind::Literal(Literal::Float(digits), suffix))
                if !digits.starts_with('-') =>
            {
                Kind::Literal(Literal::Float(format!("-{digits}")), suffix.clone())
            }
            (UnOp::Neg(_), _) => Kind::Negate(operand),
            _ => self.refused(unary, "the analysis has no model of this operator"),
        }
    }

    fn binary(&mut self, binary: &syn::ExprBinary) -> Kind {
        let left = self.boxed(&binary.left);
        let right = self.boxed(&binary.right);
        match binary.op {
            BinOp::And(_) => Kind::And(left, right),
            BinOp::Or(_) => Kind::Or(left, right),
            op if let Some(comparison) = comparison(&op) => Kind::Compare(comparison, left, right),
            op => match arithmetic(&op) {
                Some((operator, false)) => Kind::Arithmetic(operator, left, right),
                Some((operator, true)) => Kind::CompoundAssign(operator, left, right),
                None => self.refused(binary, "the analysis has no model of this operator"),
            },
        }
    }

    fn closure(&mut self, closure: &syn::ExprClosure) -> Kind {
        if closure.asyncness.is_some() {
            return self.refused(closure, "replicated code cannot wait: make this a plain closure");
        }
        let result = match &closure.output {
            syn::ReturnType::Type(_, of) => Some((**of).clone()),
            syn::ReturnType::Default => None,
        };
        Kind::Closure(Box::new(ast::Closure {
            is_move: closure.capture.is_some(),
            parameters: closure.inputs.iter().map(|input| self.pattern(input)).collect(),
            result,
            body: self.expr(&closure.body),
        }))
    }

    fn arm(&mut self, arm: &syn::Arm) -> ast::Arm {
        let (pattern, guard) = match &arm.pat {
            syn::Pat::Guard(guarded) => (&*guarded.pat, Some(&*guarded.guard)),
            pattern => (pattern, None),
        };
        ast::Arm {
            pattern: self.pattern(pattern),
            guard: guard.map(|guard| self.expr(guard)),
            body: self.expr(&arm.body),
        }
    }

    fn builtin(&mut self, builtin: Builtin, call: &syn::ExprCall) -> Kind {
        let arguments: Vec<_> = call.args.iter().collect();
        match (builtin, &arguments[..]) {
            (Builtin::Vec, [Expr::Array(array)]) => Kind::Vec(self.each(&array.elems)),
            (Builtin::Vec, [Expr::Repeat(repeat)]) => {
                Kind::VecRepeat(self.boxed(&repeat.expr), self.boxed(&repeat.len))
            }
            (Builtin::Panic, [prefix, message @ ..]) if let Some(prefix) = string(prefix) => {
                // A message is no part of the state, so one that cannot be read is left out.
                let message = message
                    .split_first()
                    .and_then(|(template, given)| self.format(string(template)?, given));
                Kind::Panic { prefix: prefix.value(), message }
            }
            (Builtin::Format, [template, given @ ..]) if let Some(template) = string(template) => {
                self.formatted(template, given)
            }
            (Builtin::Error, [template, given @ ..]) if let Some(template) = string(template) => {
                match self.formatted(template, given) {
                    Kind::Format(format) => Kind::Error(format),
                    refused => refused,
                }
            }
            (Builtin::Error, [value]) => Kind::ErrorOf(self.boxed(value)),
            (Builtin::Log, [Expr::Macro(outline), Expr::Tuple(values), message @ ..]) => {
                self.log(&outline.mac, values, message)
            }
            _ => self.refused(call, "the analysis cannot read this macro's arguments"),
        }
    }

    fn log(&mut self, outline: &syn::Macro, values: &syn::ExprTuple, message: &[&Expr]) -> Kind {
        let values = self.each(&values.elems);
        let mut log = Log {
            path: outline.path.clone(),
            fields: outline.tokens.clone(),
            values,
            message: None,
        };
        if let [template, given @ ..] = message {
            log.message = string(template).and_then(|template| self.format(template, given));
            if log.message.is_none() {
                return self.refused(template, "the analysis cannot read this format string");
            }
        }
        Kind::Log(Box::new(log))
    }

    fn formatted(&mut self, template: &syn::LitStr, given: &[&Expr]) -> Kind {
        let prints_address = |it: Template| it.references().any(|(_, role)| role == Role::Pointer);
        if Template::parse(&template.value()).is_some_and(prints_address) {
            let message = "an address differs on each replica: print the value, with `{}`";
            return self.refused(template, message);
        }
        match self.format(template, given) {
            Some(format) => Kind::Format(format),
            None => self.refused(template, "the analysis cannot read this format string"),
        }
    }

    /// Rust evaluates the arguments that are given, and then those that the template names.
    fn format(&mut self, written: &syn::LitStr, given: &[&Expr]) -> Option<ast::Format> {
        let template = Template::parse(&written.value())?;
        let mut names = Vec::new();
        let mut arguments = Vec::new();
        for argument in given {
            let (name, value) = named(argument);
            let value = self.expr(value);
            names.push(name);
            arguments.push(ast::FormatArgument {
                value,
                usage: Usage::default(),
                is_captured: false,
            });
        }
        for name in template::names(&written.value()) {
            if names.contains(&Some(name.clone())) {
                continue;
            }
            let mut captured = Ident::parse_any.parse_str(&name).ok()?;
            captured.set_span(written.span());
            let kind = Kind::Path(path(&None, &captured.into()));
            let value = ast::Expr { id: self.node(written), kind };
            names.push(Some(name));
            arguments.push(ast::FormatArgument {
                value,
                usage: Usage::default(),
                is_captured: true,
            });
        }
        let template = template.numbered(|reference, role| {
            let position = match reference {
                Reference::Position(position) => *position,
                Reference::Name(name) => {
                    names.iter().position(|known| known.as_ref() == Some(name)).unwrap_or_default()
                }
            };
            if let Some(ast::FormatArgument { usage, .. }) = arguments.get_mut(position) {
                match role {
                    Role::Display | Role::Pointer => usage.is_displayed = true,
                    Role::Number => {
                        usage.is_displayed = true;
                        usage.is_number = true;
                    }
                    Role::Debug => usage.is_debugged = true,
                    Role::Count => usage.is_count = true,
                }
            }
            position
        });
        Some(ast::Format { template, arguments })
    }
}

fn range_kind(range: &syn::ExprRange) -> RangeKind {
    let includes_end = matches!(range.limits, syn::RangeLimits::Closed(_));
    match (&range.start, &range.end) {
        (Some(_), Some(_)) if includes_end => RangeKind::Inclusive,
        (Some(_), Some(_)) => RangeKind::HalfOpen,
        (Some(_), None) => RangeKind::From,
        (None, Some(_)) if includes_end => RangeKind::ToInclusive,
        (None, Some(_)) => RangeKind::To,
        (None, None) => RangeKind::Full,
    }
}

fn string(expr: &Expr) -> Option<&syn::LitStr> {
    match bare_expr(expr) {
        Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) => Some(text),
        _ => None,
    }
}

/// An argument of `format!`, with its name if it has one.
fn named(argument: &Expr) -> (Option<String>, &Expr) {
    match argument {
        Expr::Assign(pair) if let Expr::Path(name) = bare_expr(&pair.left) => {
            (name.path.get_ident().map(name_of), &pair.right)
        }
        _ => (None, argument),
    }
}
