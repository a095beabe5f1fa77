//! Writes the copy of a function that the analysis does not read: a `#[coordinated]` update, or a
//! helper of one. Types are unknown, so arithmetic is checked only where it turns out to be on
//! integers, and the update saves the whole state.

use super::names::{checked_name, copy_name, free_copy_name, hidden};
use crate::lower::mentions::item_key;
use crate::lower::names::imports::Imports;
use crate::lower::source::Routine;
use crate::lower::syntax::macros::{self, Builtin};
use crate::lower::syntax::operators::arithmetic;
use crate::lower::tokens::{bare_expr, name_of, tidy};
use crate::lower::{EXPANDED, Lowerer, library};
use crate::tree::DefId;
use proc_macro2::{Delimiter, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use std::collections::{BTreeMap, BTreeSet};
use syn::Expr;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};

pub struct Unread<'a> {
    /// The routines of the type's inherent impls.
    siblings: &'a BTreeSet<String>,
    copied: &'a Copied,
    known_calls: KnownCalls,
    /// The siblings that it calls.
    called: &'a mut BTreeSet<String>,
    errors: &'a mut Vec<syn::Error>,
    names: Names,
}

/// By the text of a call, whether inference found it to be of a marked type's own method. Where
/// two calls of one text differ, there is no answer.
type KnownCalls = BTreeMap<String, Option<bool>>;

/// The names that the body itself has brought into scope.
#[derive(Clone, Default)]
struct Names {
    locals: Vec<String>,
    imports: Imports,
}

/// The routines of marked items that have a copy.
#[derive(Default)]
pub struct Copied {
    /// The keys of free functions.
    functions: BTreeSet<String>,
    /// The key of a type, and a name within it.
    members: BTreeSet<(String, String)>,
    /// The methods, unless one of the same name has no copy.
    methods: BTreeSet<String>,
    /// The methods with guards or promises, their own or those of what they call.
    guarded: BTreeSet<String>,
}

impl Lowerer<'_> {
    pub(super) fn known_calls(&self, function: DefId) -> KnownCalls {
        let mut known = KnownCalls::new();
        for (callee, call) in &self.declared[function.0].callees {
            let source = self.place_of(*callee).map(|(source, _)| &self.sources[source]);
            let is_own = source
                .is_some_and(|it| !it.is_laws() && it.of_trait().is_none() && !it.lists_impls());
            known.entry(tidy(call)).or_insert(Some(is_own)).take_if(|earlier| *earlier != is_own);
        }
        known
    }

    pub(super) fn copied(&mut self) -> Copied {
        let mut copied = Copied::default();
        let mut uncopied = BTreeSet::new();
        for (source, item) in
            self.sources.iter().enumerate().filter(|(_, item)| {
                !item.is_laws() && item.of_trait().is_none() && !item.lists_impls()
            })
        {
            let owner = item.own_type().unwrap_or(source);
            let keys = self.sources[EXPANDED].names.iter().filter(|&(_, &named)| named == owner);
            let routines = item.routines().iter().enumerate();
            for (position, routine) in routines.filter(|(_, routine)| !routine.is_constant) {
                let function = self.declare(source, position);
                let name = routine.name();
                let method = routine.signature.receiver().map(|_| name.clone());
                if !routine.is_checked() && !self.is_readable(function) {
                    uncopied.extend(method);
                } else if owner == source {
                    copied.functions.extend(keys.clone().map(|(key, _)| key.clone()));
                } else {
                    copied.members.extend(keys.clone().map(|(key, _)| (key.clone(), name.clone())));
                    let reached = self.reach([function]);
                    let is_guarded =
                        reached.iter().any(|&it| self.routine(it).is_some_and(Routine::is_checked));
                    copied.guarded.extend(method.clone().filter(|_| is_guarded));
                    copied.methods.extend(method);
                }
            }
        }
        copied.methods.retain(|name| !uncopied.contains(name));
        copied
    }
}

fn is_self(expr: &Expr) -> bool {
    matches!(bare_expr(expr), Expr::Path(path) if path.path.is_ident("self"))
}

/// Whether these tokens after a name make it that of a method.
fn starts_arguments(next: &TokenTree, after: Option<&TokenTree>) -> bool {
    let is_colon =
        |token: &TokenTree| matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':');
    matches!(next, TokenTree::Group(group) if group.delimiter() == Delimiter::Parenthesis)
        || (is_colon(next) && after.is_some_and(is_colon))
}

/// The fields of `self` that a routine names, unless it uses `self` as a whole.
pub fn fields_used(routine: &Routine) -> Option<BTreeSet<String>> {
    fn scan(tokens: proc_macro2::TokenStream, fields: &mut BTreeSet<String>) -> Option<()> {
        use proc_macro2::TokenTree::{Group, Ident, Punct};
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (position, token) in tokens.iter().enumerate() {
            match (token, &tokens[position + 1..]) {
                (Group(group), _) => scan(group.stream(), fields)?,
                // A method may have the name of a field, and can change any.
                (Ident(name), [_, _, next, ..])
                    if name == "self" && starts_arguments(next, tokens.get(position + 4)) =>
                {
                    return None;
                }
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

/// Whether it is made of literals alone. rustc refuses such arithmetic if it overflows.
fn is_literal(expr: &Expr) -> bool {
    match bare_expr(expr) {
        Expr::Binary(binary) => is_literal(&binary.left) && is_literal(&binary.right),
        expr => matches!(expr, Expr::Lit(_)),
    }
}

/// The path of the copy of a free function, which lives in a type of the function's name.
fn free_copy_path(path: &mut syn::Path) {
    let Some(last) = path.segments.last_mut() else { return };
    let mut ident = free_copy_name();
    ident.set_span(last.ident.span());
    let arguments = std::mem::take(&mut last.arguments);
    path.segments.push(syn::PathSegment { ident, arguments });
}

impl<'a> Unread<'a> {
    pub fn new(
        siblings: &'a BTreeSet<String>,
        copied: &'a Copied,
        known_calls: KnownCalls,
        called: &'a mut BTreeSet<String>,
        errors: &'a mut Vec<syn::Error>,
    ) -> Self {
        Self { siblings, copied, known_calls, called, errors, names: Names::default() }
    }

    pub fn rewrite(&mut self, routine: &mut Routine) {
        self.visit_signature_mut(&mut routine.signature);
        for guard in &mut routine.marks.guards {
            self.visit_expr_mut(guard);
            let looking = quote_spanned!(guard.span()=> ::hamsaz::__private::only_looks(|| #guard));
            *guard = Expr::Verbatim(looking);
        }
        let promised = routine.marks.promises.iter_mut().flat_map(|it| it.expressions_mut());
        promised.for_each(|expr| self.visit_expr_mut(expr));
        self.visit_block_mut(&mut routine.block);
    }

    /// Calls the copy of a nested type's method, which checks its guards and its arithmetic.
    fn nested_method(&mut self, method: &mut syn::Ident, is_marked: Option<bool>) {
        let name = name_of(method);
        let is_of_std = || library::entries().iter().any(|entry| entry.name == name);
        if self.copied.methods.contains(&name) && is_marked.unwrap_or_else(|| !is_of_std()) {
            *method = copy_name(method);
        } else if self.copied.guarded.contains(&name) && is_marked != Some(false) {
            let message = format!(
                "a marked `{name}` has or reaches guards or promises, and it is not clear whether this calls it: write `Type::{name}(value, ..)`"
            );
            self.errors.push(syn::Error::new_spanned(method, message));
        }
    }

    /// Names the copy of a marked function or method, whether it is called or passed on.
    fn marked_path(&mut self, syn::ExprPath { qself, path, .. }: &mut syn::ExprPath) {
        let whole = match qself.as_ref().map(|qualified| (&*qualified.ty, qualified.position)) {
            None => path.clone(),
            Some((syn::Type::Path(owner), 0)) if owner.qself.is_none() => {
                let mut whole = owner.path.clone();
                whole.segments.extend(path.segments.iter().cloned());
                whole
            }
            Some(_) => return,
        };
        if whole.get_ident().is_some_and(|name| self.names.locals.contains(&name_of(name))) {
            return;
        }
        let key = item_key(&self.names.imports.expand(&whole));
        let Some(last) = path.segments.last_mut() else { return };
        if whole.segments.len() == 2 && whole.segments[0].ident == "Self" {
            self.sibling(&mut last.ident);
        } else if self.copied.functions.contains(&key) {
            free_copy_path(path);
        } else if self.copied.members.contains(&(key, name_of(&last.ident))) {
            last.ident = copy_name(&last.ident);
        }
    }

    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let outer = self.names.clone();
        inside(self);
        self.names = outer;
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
        if is_literal(expr) {
            return;
        }
        let is_marked = match expr {
            Expr::MethodCall(call) => self.known_calls.get(&tidy(call)).copied().flatten(),
            _ => None,
        };
        match expr {
            Expr::Closure(_) | Expr::While(_) => {
                self.scoped(|this| visit_mut::visit_expr_mut(this, expr))
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
        let span = expr.span();
        let a = hidden("left");
        let b = hidden("right");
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
                    _ if is_marked == Some(true) => return self.nested_method(method, is_marked),
                    ("pow", Some(exponent)) => {
                        quote_spanned!(span=> (match (&#receiver, #exponent) { (#a, #b) => { (&#probe(#a, &#b)).__hamsaz_power(); #a.pow(#b) } }))
                    }
                    ("abs", None) => {
                        quote_spanned!(span=> (match &#receiver { #a => { (&#probe(#a, #a)).__hamsaz_magnitude(); #a.abs() } }))
                    }
                    (name @ ("sum" | "product"), None) => {
                        let step = hidden("step");
                        let multiplies = name == "product";
                        quote_spanned! {span=>
                            ::core::iter::Iterator::inspect(#receiver, {
                                let mut #b = ::hamsaz::__private::RunningTotal::new(#multiplies);
                                move |#step| (&#probe(#step, #step)).__hamsaz_accumulate(&mut #b)
                            }).#method #turbofish()
                        }
                    }
                    _ => return self.nested_method(method, is_marked),
                }
            }
            Expr::Call(call) if let Some(builtin) = Builtin::of(call) => builtin.expand(call),
            Expr::Path(path) => return self.marked_path(path),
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

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|this| {
            for statement in &block.stmts {
                if let syn::Stmt::Item(syn::Item::Use(import)) = statement {
                    this.names.imports.add(import);
                }
            }
            visit_mut::visit_block_mut(this, block);
        });
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut syn::PatIdent) {
        self.names.locals.push(name_of(&binding.ident));
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    // A value is visited before the pattern that names it.
    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_expr_let_mut(&mut self, test: &mut syn::ExprLet) {
        self.visit_expr_mut(&mut test.expr);
        self.visit_pat_mut(&mut test.pat);
    }

    fn visit_expr_for_loop_mut(&mut self, repeat: &mut syn::ExprForLoop) {
        self.visit_expr_mut(&mut repeat.expr);
        self.scoped(|this| {
            this.visit_pat_mut(&mut repeat.pat);
            this.visit_block_mut(&mut repeat.body);
        });
    }

    fn visit_expr_if_mut(&mut self, branch: &mut syn::ExprIf) {
        self.scoped(|this| {
            this.visit_expr_mut(&mut branch.cond);
            this.visit_block_mut(&mut branch.then_branch);
        });
        branch.else_branch.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }

    // These are evaluated by the compiler, or have their own `Self`.
    fn visit_item_mut(&mut self, _: &mut syn::Item) {}

    fn visit_type_mut(&mut self, _: &mut syn::Type) {}

    fn visit_generic_argument_mut(&mut self, _: &mut syn::GenericArgument) {}

    fn visit_expr_const_mut(&mut self, _: &mut syn::ExprConst) {}

    fn visit_expr_repeat_mut(&mut self, repeat: &mut syn::ExprRepeat) {
        self.visit_expr_mut(&mut repeat.expr);
    }
}
