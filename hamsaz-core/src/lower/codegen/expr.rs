//! Writes expressions. Each is written so that it can be the operand of any other.

use super::function::constant_name;
use super::names::{checked_name, hidden, integer_type, raw};
use super::{Phase, Writer, label, variable};
use crate::ir::{Arithmetic, Float, Head, Integer, Type};
use crate::lower::flow::hash_order;
use crate::lower::flow::scans::Role;
use crate::lower::traits;
use crate::tree::{
    Arm, Closure, Comparison, Expr, Format, Kind, Literal, LocalId, Mutability, Pattern, Statement,
    Target,
};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};

pub(super) fn tokens(code: &str) -> TokenStream {
    code.parse().expect("an operator is a token")
}

impl Writer<'_, '_> {
    pub(super) fn each<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Vec<TokenStream> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> TokenStream {
        let private = quote!(::hamsaz::__private);
        let code = match &expr.kind {
            Kind::Literal(literal) => self.literal(literal, &expr.of),
            Kind::Constant(position) => return constant_name(*position).into_token_stream(),
            Kind::Local(_)
            | Kind::Field(..)
            | Kind::Deref(_)
            | Kind::Unsize(_)
            | Kind::Index(..)
            | Kind::Subslice(..) => return self.place(expr, Mutability::Shared),
            Kind::Borrow(Mutability::Shared, value) if let Some(code) = self.promoted(value) => {
                code
            }
            Kind::Borrow(mutability, place) => {
                let keyword = (*mutability == Mutability::Mutable).then(|| quote!(mut));
                let place = self.place(place, *mutability);
                quote!(&#keyword #place)
            }
            // Rust has these as they are: a range is an iterator, and so is a `&mut` to one.
            Kind::AsIterator(inner) | Kind::AsClosure(inner) => return self.expr(inner),
            Kind::Tuple(fields) => {
                let fields = self.each(fields);
                return quote!((#(#fields,)*));
            }
            Kind::Sequence(elements) => {
                let element = self.speller.spell(&expr.of.arguments[0]);
                let elements = self.each(elements);
                match (&expr.of.head, &elements[..]) {
                    (Head::Vec, []) => quote!(::std::vec::Vec::<#element>::new()),
                    (Head::Vec, _) => quote!(::std::vec![#(#elements),*]),
                    (_, []) => quote!([] as [#element; 0]),
                    _ => quote!([#(#elements),*]),
                }
            }
            Kind::Repeat(value, count) => self.repeat(value, count.as_deref(), &expr.of),
            Kind::Range(kind, start, end) => {
                let [start, end] = [start, end].map(|it| it.as_ref().map(|it| self.expr(it)));
                if kind.includes_end() { quote!(#start..=#end) } else { quote!(#start..#end) }
            }
            Kind::Construct { .. } if expr.of.head == Head::Phantom => self.speller.spell(&expr.of),
            Kind::Construct { variant, fields, base } => {
                let path = self.variant_path(&expr.of, *variant);
                let members: Vec<_> =
                    fields.iter().map(|(at, _)| self.member(&expr.of, *variant, *at)).collect();
                let values = self.each(fields.iter().map(|(_, value)| value));
                let base = base.as_ref().map(|base| self.expr(base)).map(|base| quote!(..#base));
                self.speller.confirmed(quote!(#path { #(#members: #values,)* #base }), &expr.of)
            }
            Kind::Not(operand) => {
                let operand = self.expr(operand);
                quote!(!#operand)
            }
            Kind::Negate(operand) if expr.of.integer().is_none() => {
                let operand = self.expr(operand);
                quote!(-#operand)
            }
            Kind::Arithmetic(operator, left, right)
                if expr.of.float().is_some() || expr.of.known().is_some() =>
            {
                self.foreign_arithmetic(*operator, [left, right], &expr.of)
            }
            Kind::Cast(value) if expr.of.is_any_error() => self.as_error(value, &expr.of),
            Kind::Error(message) => self.error(message),
            Kind::Log(log) => self.log(log),
            Kind::Negate(operand) => {
                let of = self.speller.spell(&expr.of);
                let operand = self.expr(operand);
                match self.phase {
                    Phase::Replica => quote!(#private::negate::<#of>(#operand)),
                    Phase::Const => {
                        quote!(::core::option::Option::unwrap(<#of>::checked_neg(#operand)))
                    }
                    Phase::Promoted => quote!(-#operand),
                }
            }
            Kind::Arithmetic(operator, left, right) => {
                self.arithmetic(*operator, left, right, &expr.of)
            }
            Kind::Compare(comparison, left, right) => self.compare(*comparison, left, right),
            Kind::And(..) | Kind::Matches(..) => self.condition(expr),
            Kind::Or(left, right) => {
                let [left, right] = [left, right].map(|side| self.expr(side));
                quote!(#left || #right)
            }
            Kind::Cast(value) => {
                let to = self.speller.spell(&expr.of);
                let value = self.expr(value);
                quote!(#value as #to)
            }
            Kind::Assign { place, value } => {
                let place = self.assigned(place);
                let value = self.expr(value);
                quote!(#place = #value)
            }
            Kind::Call(callee, arguments) => self.call(expr, callee, arguments),
            Kind::CallValue(update, arguments) => self.call_value(expr, *update, arguments),
            Kind::Invoke(closure, arguments) => {
                let closure = self.expr(closure);
                let arguments = self.each(arguments);
                quote!(#closure(#(#arguments),*))
            }
            Kind::Closure(closure) => self.closure(closure, &expr.of),
            Kind::Convert(value) | Kind::ConvertUnseen(value) => {
                let [from, to] = [&value.of, &expr.of].map(|of| self.speller.spell(of));
                let value = self.expr(value);
                quote!(<#to as ::core::convert::From<#from>>::from(#value))
            }
            Kind::Format(format) => {
                let arguments = self.format_arguments(format);
                quote!(::std::format!(#arguments))
            }
            Kind::Panic { prefix, message } => match (self.phase, message) {
                (Phase::Const | Phase::Promoted, _) => quote!(::core::panic!("{}", #prefix)),
                (Phase::Replica, None) => quote!(#private::panic(#prefix)),
                (Phase::Replica, Some(message)) => {
                    let arguments = self.format_arguments(message);
                    quote!(#private::panic_with(#prefix, ::core::format_args!(#arguments)))
                }
            },
            Kind::Block(statements, tail) => {
                let statements: Vec<_> = statements.iter().map(|it| self.statement(it)).collect();
                let tail = tail.as_ref().map(|tail| self.expr(tail));
                // The edition of the braces decides how long the temporaries of the tail live.
                let first = self.tree().origins[expr.node.0].clone().into_iter().next();
                let span = first.map_or_else(Span::call_site, |token| token.span());
                quote_spanned!(span=> { #(#statements)* #tail })
            }
            Kind::Labelled(target, body) => {
                let label = self.labelled(*target);
                let body = self.expr(body);
                quote!(#label: { #body })
            }
            Kind::With { .. } => self.with(expr),
            Kind::If(condition, then, otherwise) => {
                let condition = self.condition(condition);
                let then = self.expr(then);
                let otherwise =
                    otherwise.as_ref().map(|it| self.expr(it)).map(|it| quote!(else { #it }));
                quote!(if #condition { #then } #otherwise)
            }
            Kind::Match(subject, arms) => {
                let patterns: Vec<_> = arms.iter().flat_map(|arm| &arm.alternatives).collect();
                let subject = self.subject(subject, &patterns);
                let arms: Vec<_> = arms.iter().map(|arm| self.arm(arm)).collect();
                quote!(match #subject { #(#arms)* })
            }
            Kind::For { target, pattern, items, body } => {
                let label = self.labelled(*target);
                let items = self.iterated(items);
                let item = hidden("item");
                let declaration = self.declaration(pattern, Some(quote!(#item)), None);
                let body = self.expr(body);
                quote!(#label: for mut #item in #items { #declaration #body })
            }
            Kind::While { target, condition, body } => {
                self.open_loop(*target, condition.as_deref(), body)
            }
            Kind::Exit(target, value) => {
                let value = value.as_ref().map(|value| self.expr(value));
                let label = self.labelled.contains(target).then(|| label(*target));
                label.map_or_else(|| quote!(return #value), |label| quote!(break #label #value))
            }
            Kind::Continue(target) => {
                let label = label(*target);
                quote!(continue #label)
            }
        };
        quote!((#code))
    }

    /// Each pass counts as a step, also the one in which the condition is false.
    fn open_loop(&mut self, target: Target, condition: Option<&Expr>, body: &Expr) -> TokenStream {
        let label = self.labelled(target);
        let condition = condition.map(|it| self.condition(it));
        let mut pass = self.expr(body);
        if let Some(condition) = condition {
            pass = quote!(if #condition { #pass } else { break #label });
        }
        if self.phase != Phase::Replica {
            return quote!(#label: loop { #pass });
        }
        let budget = hidden("budget");
        quote!({
            let mut #budget = ::hamsaz::__private::Budget::FULL;
            #label: loop { #budget.step(); #pass }
        })
    }

    fn labelled(&mut self, target: Target) -> syn::Lifetime {
        self.labelled.push(target);
        label(target)
    }

    /// An expression as a place that is then read, or changed.
    pub(super) fn place(&mut self, expr: &Expr, use_of_it: Mutability) -> TokenStream {
        let private = quote!(::hamsaz::__private);
        let Some(base) = expr.base() else {
            return match expr.kind {
                Kind::Local(local) => variable(local).into_token_stream(),
                _ => self.expr(expr),
            };
        };
        let whole = self.place(base, use_of_it);
        match &expr.kind {
            // The content lies elsewhere in memory, so the journal must be told whose it is.
            Kind::Field(..) if base.of.head == Head::Boxed => {
                let is_lent = use_of_it == Mutability::Mutable && self.is_recorded_place(base);
                if is_lent {
                    quote!((*#private::lend_content(&mut #whole)))
                } else {
                    quote!((*#whole))
                }
            }
            Kind::Subslice(_, range) if expr.of.head == Head::Str => {
                let range = self.expr(range);
                quote!((*#private::substring(&#whole, #range)))
            }
            Kind::Field(_, position) => {
                let member = self.member(&base.of, 0, *position);
                let whole = self.owner_of_field(base, *position, whole);
                quote!((#whole.#member))
            }
            Kind::Unsize(_) if self.phase == Phase::Const => {
                let of = self.speller.spell(&expr.of);
                quote!((*(&#whole as &#of)))
            }
            Kind::Unsize(_) => quote!((#whole[..])),
            Kind::Index(_, index) | Kind::Subslice(_, index) => {
                let index = self.expr(index);
                let index = match (&expr.kind, &base.of.head) {
                    _ if self.phase != Phase::Replica => index,
                    (Kind::Subslice(..), _) => return quote!((#whole[..][#private::Part(#index)])),
                    // An array's own operator borrows less than one that is overloaded.
                    (_, Head::Array(length)) => quote!(#private::in_bounds(#index, #length)),
                    (_, Head::Map(_)) => quote!(#private::Key(#index)),
                    _ if use_of_it == Mutability::Mutable && self.is_recorded_place(base) => {
                        quote!(#private::Lent(#index))
                    }
                    _ => quote!(#private::At(#index)),
                };
                quote!((#whole[#index]))
            }
            // rustc gives such code whatever type is asked for, and `*` asks for none.
            _ if self.phase == Phase::Replica && only_jumps(base) => {
                let of = self.speller.spell(&base.of);
                quote!((*#private::typed::<#of>(#whole)))
            }
            _ => quote!((*#whole)),
        }
    }

    /// The place that some patterns take apart.
    fn subject(&mut self, expr: &Expr, patterns: &[&Pattern]) -> TokenStream {
        let is_changed = patterns.iter().any(|pattern| pattern.borrows_mutably());
        self.place(expr, if is_changed { Mutability::Mutable } else { Mutability::Shared })
    }

    pub(super) fn literal(&mut self, literal: &Literal, of: &Type) -> TokenStream {
        match literal {
            Literal::Float(digits) => {
                let name = of.float().map_or("f64", Float::name);
                match digits.as_str() {
                    "inf" => tokens(&format!("::core::primitive::{name}::INFINITY")),
                    "-inf" => tokens(&format!("::core::primitive::{name}::NEG_INFINITY")),
                    _ => tokens(&format!("{}{name}", digits.trim_end_matches('.'))),
                }
            }
            Literal::Bool(value) => quote!(#value),
            Literal::Char(value) => quote!(#value),
            Literal::Text(value) => quote!(#value),
            Literal::Integer(value) => match of.integer() {
                // An `Int` has no literals, and these two are its only constants.
                Some(Integer::Int) | None if *value == 0.into() => quote!(::hamsaz::Int::ZERO),
                Some(Integer::Int) | None => quote!(::hamsaz::Int::ONE),
                Some(integer) => tokens(&format!("{value}{}", integer.name())),
            },
        }
    }

    fn repeat(&mut self, value: &Expr, count: Option<&Expr>, of: &Type) -> TokenStream {
        let element = self.expr(value);
        match (count, &of.head) {
            (Some(count), _) => {
                let count = self.expr(count);
                quote!(::std::vec![#element; #count])
            }
            (None, head) => {
                let length = if let Head::Array(length) = head { *length } else { 0 };
                quote!([#element; #length])
            }
        }
    }

    /// The path of a struct, or of a variant.
    pub(super) fn variant_path(&mut self, of: &Type, variant: usize) -> TokenStream {
        // rustc takes no type arguments before a variant of an enum that has a lifetime.
        let Some(owner) = self.speller.entry_path(of).or_else(|| self.speller.path(of)) else {
            return quote!(::core::compile_error!("hamsaz finds no name for this type here"));
        };
        let is_enum = matches!(of.head, Head::Adt(id) if self.lowerer.program.adt(id).is_enum);
        let name = self.lowerer.variant(of, variant).filter(|_| is_enum).map(|it| raw(&it.name));
        name.map_or_else(|| quote!(#owner), |name| quote!(#owner::#name))
    }

    pub(super) fn member(&self, of: &Type, variant: usize, position: usize) -> syn::Member {
        match self.lowerer.variant(of, variant).filter(|it| !it.is_positional()) {
            Some(variant) => syn::Member::Named(raw(&variant.fields[position].0)),
            None => syn::Member::Unnamed(position.into()),
        }
    }

    fn arithmetic(
        &mut self,
        operator: Arithmetic,
        left: &Expr,
        right: &Expr,
        of: &Type,
    ) -> TokenStream {
        let [left, right] = [left, right].map(|side| self.expr(side));
        let symbol = tokens(operator.symbol());
        let method = format_ident!("{}", traits::method_of(operator.trait_name()));
        let is_shift = matches!(operator, Arithmetic::ShiftLeft | Arithmetic::ShiftRight);
        match (of.integer().map(integer_type).zip(checked_name(operator)), self.phase) {
            (Some((of, checked)), Phase::Replica) => {
                quote!(::hamsaz::__private::#checked::<#of>(#left, #right))
            }
            (Some((of, _)), Phase::Const) if !is_shift => {
                let checked = format_ident!("checked_{method}");
                quote!(::core::option::Option::unwrap(<#of>::#checked(#left, #right)))
            }
            (Some((of, _)), Phase::Const) => {
                let [value, amount] = ["value", "amount"].map(hidden);
                let fits = quote!((#amount as ::core::primitive::u128) < <#of>::BITS as ::core::primitive::u128);
                quote!(match (#left, #right) {
                    (#value, #amount) if #fits => #value #symbol #amount,
                    _ => ::core::panic!("attempt to shift with overflow"),
                })
            }
            _ => quote!(#left #symbol #right),
        }
    }

    fn compare(&mut self, comparison: Comparison, left: &Expr, right: &Expr) -> TokenStream {
        let operands = self.each([left, right]);
        let (Some(left), Some(right)) = (left.of.pointee(), right.of.pointee()) else {
            let symbol = tokens(comparison.symbol());
            let [left, right] = &operands[..] else { unreachable!("two were written") };
            return quote!(#left #symbol #right);
        };
        let [left, right] = [left, right].map(|of| self.speller.spell(of));
        let of_trait =
            if comparison.is_equality() { quote!(PartialEq) } else { quote!(PartialOrd) };
        let method = format_ident!("{}", comparison.method());
        quote!(<#left as ::core::cmp::#of_trait<#right>>::#method(#(#operands),*))
    }

    /// A chain of tests, in which a `let` must stand without parentheses.
    fn condition(&mut self, expr: &Expr) -> TokenStream {
        match &expr.kind {
            Kind::And(left, right) => {
                let [left, right] = [left, right].map(|side| self.condition(side));
                quote!(#left && #right)
            }
            Kind::Matches(pattern, subject) => {
                let subject = self.subject(subject, &[pattern]);
                let pattern = self.pattern(pattern);
                quote!(let #pattern = #subject)
            }
            _ => self.expr(expr),
        }
    }

    fn statement(&mut self, statement: &Statement) -> TokenStream {
        match statement {
            Statement::Expr(expr) => {
                let expr = self.expr(expr);
                quote!(#expr;)
            }
            Statement::Let { pattern, value, otherwise } => {
                let value = value.as_ref().map(|value| self.subject(value, &[pattern]));
                let otherwise = otherwise.as_ref().map(|otherwise| self.expr(otherwise));
                self.declaration(pattern, value, otherwise)
            }
        }
    }

    pub(super) fn declaration(
        &mut self,
        pattern: &Pattern,
        value: Option<TokenStream>,
        otherwise: Option<TokenStream>,
    ) -> TokenStream {
        let of = self.speller.spell(&pattern.of);
        let pattern = self.pattern(pattern);
        let value = value.map(|value| quote!(= #value));
        let otherwise = otherwise.map(|otherwise| quote!(else { #otherwise }));
        quote!(let #pattern: #of #value #otherwise;)
    }

    /// Bindings that do not name each other share one `match`, so that all their temporaries live
    /// until the end of the statement.
    fn with(&mut self, expr: &Expr) -> TokenStream {
        let mut locals: Vec<LocalId> = Vec::new();
        let mut values = Vec::new();
        let mut rest = expr;
        while let Kind::With { local, value, body } = &rest.kind
            && (locals.is_empty() || value.free_locals().iter().all(|it| !locals.contains(it)))
        {
            locals.push(*local);
            values.push(self.expr(value));
            rest = body;
        }
        let names = locals.into_iter().map(variable);
        let body = self.expr(rest);
        quote!(match (#(#values,)*) { (#(#names,)*) => #body })
    }

    fn arm(&mut self, arm: &Arm) -> TokenStream {
        let patterns: Vec<_> = arm.alternatives.iter().map(|it| self.pattern(it)).collect();
        let guard = arm.guard.as_ref().map(|it| self.condition(it)).map(|it| quote!(if #it));
        let body = self.expr(&arm.body);
        quote!(#(#patterns)|* #guard => #body,)
    }

    fn closure(&mut self, closure: &Closure, of: &Type) -> TokenStream {
        let mut parameters = Vec::new();
        let mut declarations = TokenStream::new();
        for (position, parameter) in closure.parameters.iter().enumerate() {
            let name = hidden(&format!("parameter_{position}"));
            // A type after the name would also change which lifetimes the closure takes.
            let of = parameter.is_higher_ranked.then(|| self.speller.spell(&parameter.pattern.of));
            parameters.push(of.map_or_else(|| quote!(mut #name), |of| quote!(mut #name: #of)));
            declarations.extend(self.declaration(&parameter.pattern, Some(quote!(#name)), None));
        }
        let keyword = closure.is_move.then(|| quote!(move));
        let result = self.speller.spell(&of.arguments[closure.parameters.len()]);
        let body = self.expr(&closure.body);
        let unreachable = self.end_of_borrow_checks();
        // With a type to coerce to, rustc would borrow again from a `&mut` that the closure gives away.
        let gives_away =
            closure.body.of.head == Head::Mut && matches!(closure.body.kind, Kind::Local(_));
        let result = (!gives_away).then(|| quote!(-> #result));
        quote!(#keyword |#(#parameters),*| #result { #unreachable #declarations #body })
    }

    /// What a `for` loop goes over.
    fn iterated(&mut self, items: &Expr) -> TokenStream {
        let code = match (self.checked.scans.get(&items.node), &items.kind) {
            (Some(Role::Narrowable(id, view)), Kind::Borrow(..)) => {
                let collection = self.expr(items);
                view.narrowable(*id, &collection)
            }
            _ => self.saved(items),
        };
        hash_order::of_loop(items).map_or_else(|| code.clone(), |sorting| sorting.of(&code))
    }

    pub(super) fn format_arguments(&mut self, format: &Format) -> TokenStream {
        let template = &format.template;
        let mut code = quote!(#template);
        for argument in &format.arguments {
            let value = self.expr(&argument.value);
            code.extend(match argument.usage.is_count {
                true => quote!(, ::hamsaz::__private::width(*#value)),
                false => quote!(, #value),
            });
        }
        code
    }
}

/// Whether an expression whose type is a reference always leaves before it has a value.
fn only_jumps(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Exit(..) | Kind::Continue(_) | Kind::Panic { .. } => true,
        Kind::Block(_, tail) => tail.as_deref().is_none_or(only_jumps),
        Kind::Match(_, arms) => arms.iter().all(|arm| only_jumps(&arm.body)),
        _ => false,
    }
}
