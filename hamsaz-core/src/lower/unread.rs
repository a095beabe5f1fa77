//! Writes the copy of a function that the analysis does not read: a `#[coordinated]` update, or a
//! helper of one. Types are unknown, so arithmetic is checked only where it turns out to be on
//! integers, and the update saves the whole state.

use super::copy::{checked_name, copy_name, free_copy_path, hidden};
use super::macros::{self, Builtin};
use super::mentions::item_key;
use super::operators::{arithmetic, is_literal};
use super::source::Routine;
use super::tokens::{bare_expr, name_of};
use quote::{ToTokens, quote, quote_spanned};
use std::collections::BTreeSet;
use syn::Expr;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};

pub struct Unread<'a> {
    /// The routines of the same impl.
    pub siblings: &'a BTreeSet<String>,
    /// The keys of the marked free functions that have a copy.
    pub functions: &'a BTreeSet<String>,
    /// The siblings that it calls.
    pub called: BTreeSet<String>,
}

fn is_self(expr: &Expr) -> bool {
    matches!(bare_expr(expr), Expr::Path(path) if path.path.is_ident("self"))
}

/// The fields of `self` that a routine names, unless it uses `self` as a whole.
pub fn fields_used(routine: &Routine) -> Option<BTreeSet<String>> {
    fn scan(tokens: proc_macro2::TokenStream, fields: &mut BTreeSet<String>) -> Option<()> {
        use proc_macro2::TokenTree::{Group, Ident, Punct};
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (position, token) in tokens.iter().enumerate() {
            match (token, &tokens[position + 1..]) {
                (Group(group), _) => scan(group.stream(), fields)?,
                (Ident(name), [Punct(dot), field, ..])
                    if name == "self" && dot.as_char() == '.' =>
                {
                    fields.insert(field.to_string().trim_start_matches("r#").to_owned());
                }
                (Ident(name), _) if name == "self" => return None,
                _ => {}
            }
        }
        Some(())
    }
    let mut fields = BTreeSet::new();
    scan(routine.block.to_token_stream(), &mut fields).map(|()| fields)
}

impl Unread<'_> {
    pub fn rewrite(&mut self, routine: &mut Routine) {
        routine.marks.guards.iter_mut().for_each(|guard| self.visit_expr_mut(guard));
        self.visit_block_mut(&mut routine.block);
    }

    fn sibling(&mut self, name: &mut syn::Ident) {
        if self.siblings.contains(&name_of(name)) {
            self.called.insert(name_of(name));
            *name = copy_name(name);
        }
    }
}

impl VisitMut for Unread<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Expr::Macro(call) = expr
            && let Ok(stand_in) = macros::stand_in(&call.mac)
        {
            *expr = stand_in;
        }
        visit_mut::visit_expr_mut(self, expr);
        let (span, a, b) = (expr.span(), hidden("left"), hidden("right"));
        let probe = quote!(::hamsaz::__private::Probe);
        let tokens = match expr {
            Expr::Binary(syn::ExprBinary { left, op, right, .. })
                if let Some((operator, assigns)) = arithmetic(op)
                    && let Some(name) = checked_name(operator) =>
            {
                let name = copy_name(&name);
                match assigns {
                    true => {
                        quote_spanned!(span=> (match (#right, &mut #left) { (#b, #a) => { (&#probe(&*#a, &#b)).#name(); *#a #op #b } }))
                    }
                    false => {
                        quote_spanned!(span=> (match (#left, #right) { (#a, #b) => { (&#probe(&#a, &#b)).#name(); #a #op #b } }))
                    }
                }
            }
            Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_), expr: value, .. })
                if !is_literal(value) =>
            {
                quote_spanned!(span=> (match #value { #a => { (&#probe(&#a, &#a)).__hamsaz_negate(); -#a } }))
            }
            Expr::MethodCall(call) if is_self(&call.receiver) => {
                return self.sibling(&mut call.method);
            }
            Expr::MethodCall(syn::ExprMethodCall { receiver, method, turbofish, args, .. }) => {
                match (name_of(method).as_str(), args.first()) {
                    ("pow", Some(exponent)) => {
                        quote_spanned!(span=> (match (&#receiver, #exponent) { (#a, #b) => { (&#probe(#a, &#b)).__hamsaz_power(); #a.pow(#b) } }))
                    }
                    ("abs", None) => {
                        quote_spanned!(span=> (match &#receiver { #a => { (&#probe(#a, #a)).__hamsaz_magnitude(); #a.abs() } }))
                    }
                    (name @ ("sum" | "product"), None) => {
                        let (step, multiplies) = (hidden("step"), name == "product");
                        quote_spanned! {span=>
                            ::core::iter::Iterator::inspect(#receiver, {
                                let mut #b = ::hamsaz::__private::RunningTotal::new(#multiplies);
                                move |#step| (&#probe(#step, #step)).__hamsaz_accumulate(&mut #b)
                            }).#method #turbofish()
                        }
                    }
                    _ => return,
                }
            }
            Expr::Call(call) if let Some(builtin) = Builtin::of(call) => builtin.expand(call),
            Expr::Path(syn::ExprPath { qself: None, path, .. }) => {
                if path.segments.len() == 2 && path.segments[0].ident == "Self" {
                    self.sibling(&mut path.segments[1].ident);
                }
                return;
            }
            Expr::Call(call) => {
                if let Expr::Path(function) = &mut *call.func
                    && self.functions.contains(&item_key(&function.path))
                {
                    free_copy_path(&mut function.path);
                }
                return;
            }
            _ => return,
        };
        *expr = Expr::Verbatim(tokens);
    }

    fn visit_stmt_mut(&mut self, statement: &mut syn::Stmt) {
        if let syn::Stmt::Macro(call) = statement
            && let Ok(stand_in) = macros::stand_in(&call.mac)
        {
            *statement = syn::Stmt::Expr(stand_in, call.semi_token);
        }
        visit_mut::visit_stmt_mut(self, statement);
    }

    // These are evaluated by the compiler, or have their own `Self`.
    fn visit_item_mut(&mut self, _: &mut syn::Item) {}

    fn visit_type_mut(&mut self, _: &mut syn::Type) {}

    fn visit_expr_const_mut(&mut self, _: &mut syn::ExprConst) {}

    fn visit_expr_repeat_mut(&mut self, repeat: &mut syn::ExprRepeat) {
        self.visit_expr_mut(&mut repeat.expr);
    }
}
