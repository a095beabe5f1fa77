//! The normal form of a routine: its syntax, less what cannot change its behaviour.
//!
//! Variables are numbered in the order that they are bound. Every expression, pattern and type
//! stands in exactly one pair of parentheses, so the text is unambiguous and owes nothing to how
//! `syn` prints precedence.

use super::labels::Labels;
use super::text::text;
use crate::lower::escrow::Escrow;
use crate::lower::names::imports::Imports;
use crate::lower::source::{Definition, Impl, Marks, Routine};
use crate::lower::tokens::{is_capitalised, item_name, name_of};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use std::collections::BTreeSet;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Expr, Pat, Stmt};

pub struct Normaliser<'a, 's> {
    pub(super) source: usize,
    pub(super) labels: &'a mut Labels<'s>,
    /// The names in scope, innermost last.
    pub(super) scope: Vec<(String, Binding)>,
    /// Where the names of the current pattern start. Its alternatives share them.
    pattern_start: Option<usize>,
    variables: usize,
    pub(super) imports: Imports,
    /// Whatever may be the name of a method or of an associated item.
    pub(super) called: BTreeSet<String>,
    /// The keys of marked items that are written as if they were not marked.
    pub(super) taken_as_unmarked: BTreeSet<String>,
}

/// What a name of the routine's own stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Binding {
    Variable(usize),
    /// An item or a generic parameter. It keeps its name.
    Item,
    Import,
}

/// Whether an attribute speaks only to people, to lints or to the optimiser.
pub fn is_inert(attribute: &Attribute) -> bool {
    const INERT: &str =
        "allow clippy cold deny deprecated doc expect forbid inline must_use rustfmt warn";
    INERT.split_whitespace().any(|name| attribute.path().segments[0].ident == name)
}

/// Drops what rustfmt adds or removes at the ends of statements.
fn tidy_statements(block: &mut syn::Block) {
    block.stmts.retain(|it| !matches!(it, Stmt::Expr(Expr::Verbatim(it), _) if it.is_empty()));
    let count = block.stmts.len();
    for (position, statement) in block.stmts.iter_mut().enumerate() {
        if let Stmt::Macro(syn::StmtMacro { attrs, mac, semi_token }) = statement {
            let call = syn::ExprMacro { attrs: attrs.clone(), mac: mac.clone() };
            *statement = Stmt::Expr(Expr::Macro(call), *semi_token);
        }
        match statement {
            Stmt::Expr(_, semicolon) if position + 1 < count => {
                *semicolon = Some(Default::default())
            }
            Stmt::Expr(Expr::Return(_) | Expr::Break(_) | Expr::Continue(_), semicolon)
            | Stmt::Expr(Expr::ForLoop(_) | Expr::While(_), semicolon) => *semicolon = None,
            _ => {}
        }
    }
}

fn drop_parentheses(expr: &mut Expr) {
    while let Expr::Paren(syn::ExprParen { attrs, expr: inner, .. })
    | Expr::Group(syn::ExprGroup { attrs, expr: inner, .. }) = expr
        && attrs.iter().all(is_inert)
    {
        *expr = std::mem::replace(inner, Expr::PLACEHOLDER);
    }
}

/// Only for the body of a closure or an arm: elsewhere `{ x }` is a copy, and `x` is a place.
fn drop_braces(body: &mut Expr) {
    drop_parentheses(body);
    if let Expr::Block(syn::ExprBlock { attrs, label: None, block }) = body {
        tidy_statements(block);
        if let ([Stmt::Expr(inner, None)], true) =
            (&mut block.stmts[..], attrs.iter().all(is_inert))
        {
            *body = std::mem::replace(inner, Expr::PLACEHOLDER);
            drop_braces(body);
        }
    }
}

impl<'a, 's> Normaliser<'a, 's> {
    pub fn new(source: usize, labels: &'a mut Labels<'s>) -> Self {
        Self {
            source,
            labels,
            scope: Vec::new(),
            pattern_start: None,
            variables: 0,
            imports: Imports::default(),
            called: BTreeSet::new(),
            taken_as_unmarked: BTreeSet::new(),
        }
    }

    pub fn generics(&mut self, generics: &syn::Generics) -> String {
        let mut generics = generics.clone();
        self.visit_generics_mut(&mut generics);
        let clause = &generics.where_clause;
        text(quote!(#generics #clause))
    }

    /// What the impl of a trait says besides its routines.
    pub fn header(&mut self, block: &Impl) -> String {
        let generics = self.generics(&block.generics);
        let mut of_trait = block.of_trait.clone();
        of_trait.iter_mut().for_each(|path| self.visit_path_mut(path));
        let mut self_type = block.self_type.clone();
        self.visit_type_mut(&mut self_type);
        let mut types = block.associated_types.clone();
        types.sort_by(|a, b| a.0.cmp(&b.0));
        types.iter_mut().for_each(|(_, of)| self.visit_type_mut(of));
        let (names, types): (Vec<_>, Vec<_>) = types.into_iter().unzip();
        generics + &text(quote!(#of_trait for #self_type #(#names = #types)*))
    }

    pub fn bounds(&mut self, bounds: &[syn::TypeParamBound]) -> String {
        let mut bounds = bounds.to_vec();
        bounds.iter_mut().for_each(|bound| self.visit_type_param_bound_mut(bound));
        text(quote!(#(#bounds)+*))
    }

    /// The normal form, and the names of the members that it may call.
    pub fn routine(mut self, routine: &Routine) -> (String, BTreeSet<String>) {
        let sources = self.labels.sources;
        let mut form = match &sources[self.source].definition {
            Definition::Impl(block) => self.generics(&block.generics),
            Definition::Trait(definition) => self.generics(&definition.generics),
            _ => String::new(),
        };
        let Routine { mut attributes, mut signature, mut block, .. } = routine.clone();
        let Marks {
            guards,
            promises,
            invariant,
            allow_stale,
            coordinated,
            pure,
            escrow,
            expect_free: _,
            rare: _,
            is_helper: _,
            is_of_escrow: _,
        } = &routine.marks;
        let flags = [
            ("invariant", invariant),
            ("allow_stale", allow_stale),
            ("coordinated", coordinated),
            ("pure", pure),
        ];
        let flags = flags.into_iter().filter(|(_, mark)| mark.is_some()).map(|(name, _)| name);
        let mut tokens = quote!(#(#flags)*);

        self.visit_attributes_mut(&mut attributes);
        self.visit_signature_mut(&mut signature);
        tokens.extend(quote!(#(#attributes)* (#signature)));
        for guard in guards {
            let guard = self.expr(guard);
            tokens.extend(quote!(guard #guard));
        }
        if let Some(Escrow { lines: Some((pattern, items)), spend, from, .. }) = escrow {
            let each = self.expr(&syn::parse_quote!(for #pattern in (#items) { (#spend, #from); }));
            tokens.extend(quote!(escrow #each));
        } else if let Some(escrow) = escrow {
            let spend = self.expr(&escrow.spend);
            let from = self.expr(&escrow.from);
            let key = escrow.key(routine);
            tokens.extend(quote!(escrow #spend #from [#(#key)*]));
        }
        for promise in promises {
            let olds: Vec<_> = promise.olds.iter().map(|(_, old)| self.expr(old)).collect();
            let condition = self.expr(&promise.condition);
            tokens.extend(quote!(upholds [#(#olds)*] #condition));
        }
        self.visit_block_mut(&mut block);
        form += &text(quote!(#tokens #block));
        (form, self.called)
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> TokenStream {
        let mut expr = expr.clone();
        self.visit_expr_mut(&mut expr);
        quote!(#expr)
    }

    pub(super) fn binding(&self, name: &str) -> Option<Binding> {
        self.scope.iter().rfind(|(known, _)| known == name).map(|&(_, binding)| binding)
    }

    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let names = self.scope.len();
        let imports = self.imports.clone();
        let pattern_start = self.pattern_start.take();
        inside(self);
        self.scope.truncate(names);
        self.imports = imports;
        self.pattern_start = pattern_start;
    }

    fn bind(&mut self, name: String) -> syn::Ident {
        let own = &self.scope[self.pattern_start.unwrap_or(self.scope.len())..];
        if let Some(&(_, Binding::Variable(number))) = own.iter().find(|it| it.0 == name) {
            return variable(number);
        }
        self.variables += 1;
        self.scope.push((name, Binding::Variable(self.variables)));
        variable(self.variables)
    }

    /// In `<T>::name` and `<T as Trait>::name`, the segments mean nothing on their own.
    fn qualified(&mut self, qself: &mut Option<syn::QSelf>, path: &mut syn::Path) {
        let Some(qself) = qself else { return self.visit_path_mut(path) };
        self.visit_qself_mut(qself);
        self.called.extend(path.segments.last().map(|last| name_of(&last.ident)));
        if qself.position > 0 {
            let members = path.segments.len() - qself.position;
            self.resolve(path);
            qself.position = path.segments.len().saturating_sub(members);
        }
        visit_mut::visit_path_mut(self, path);
    }
}

fn variable(number: usize) -> syn::Ident {
    format_ident!("__hamsaz_variable_{number}")
}

impl VisitMut for Normaliser<'_, '_> {
    fn visit_attributes_mut(&mut self, attributes: &mut Vec<Attribute>) {
        attributes.retain(|attribute| !is_inert(attribute));
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        drop_parentheses(expr);
        // The patterns in a guard are not part of the pattern that it guards.
        let pattern_start = self.pattern_start.take();
        visit_mut::visit_expr_mut(self, expr);
        self.pattern_start = pattern_start;
        *expr = Expr::Verbatim(quote!((#expr)));
    }

    fn visit_type_mut(&mut self, of: &mut syn::Type) {
        *of = crate::lower::tokens::bare_type(of).clone();
        visit_mut::visit_type_mut(self, of);
        *of = syn::Type::Verbatim(quote!((#of)));
    }

    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        match pattern {
            Pat::Paren(syn::PatParen { pat: inner, .. }) => {
                *pattern = (**inner).clone();
                return self.visit_pat_mut(pattern);
            }
            Pat::Or(syn::PatOr { cases, .. }) if cases.len() == 1 => {
                *pattern = cases[0].clone();
                return self.visit_pat_mut(pattern);
            }
            Pat::Or(alternatives) => alternatives.leading_vert = None,
            Pat::Ident(syn::PatIdent {
                by_ref: None,
                mutability: None,
                ident,
                subpat: None,
                attrs,
            }) if is_capitalised(&name_of(ident)) || self.may_be_constant(ident) => {
                let attrs = attrs.clone();
                let path = ident.clone().into();
                // If it is a variable after all, it hides any other of its name.
                if let Some(Binding::Variable(_)) = self.binding(&name_of(ident)) {
                    self.scope.push((name_of(ident), Binding::Item));
                }
                *pattern = Pat::Path(syn::ExprPath { attrs, qself: None, path });
            }
            _ => {}
        }
        let outer = self.pattern_start;
        self.pattern_start.get_or_insert(self.scope.len());
        visit_mut::visit_pat_mut(self, pattern);
        self.pattern_start = outer;
        *pattern = Pat::Verbatim(quote!((#pattern)));
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        pattern.ident = self.bind(name_of(&pattern.ident));
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_expr_path_mut(&mut self, expr: &mut syn::ExprPath) {
        self.visit_attributes_mut(&mut expr.attrs);
        let name = expr.path.get_ident().filter(|_| expr.qself.is_none()).map(name_of);
        match name.and_then(|name| self.binding(&name)) {
            Some(Binding::Variable(number)) => expr.path = variable(number).into(),
            _ => self.qualified(&mut expr.qself, &mut expr.path),
        }
    }

    fn visit_type_path_mut(&mut self, of: &mut syn::TypePath) {
        self.qualified(&mut of.qself, &mut of.path);
    }

    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        self.resolve(path);
        self.called.extend(path.segments.iter().skip(1).map(|it| name_of(&it.ident)));
        visit_mut::visit_path_mut(self, path);
    }

    fn visit_angle_bracketed_generic_arguments_mut(
        &mut self,
        arguments: &mut syn::AngleBracketedGenericArguments,
    ) {
        arguments.colon2_token = Some(Default::default());
        visit_mut::visit_angle_bracketed_generic_arguments_mut(self, arguments);
    }

    fn visit_expr_method_call_mut(&mut self, call: &mut syn::ExprMethodCall) {
        self.called.insert(name_of(&call.method));
        visit_mut::visit_expr_method_call_mut(self, call);
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        self.macro_call(call);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        field.colon_token = Some(Default::default());
        visit_mut::visit_field_value_mut(self, field);
    }

    fn visit_field_pat_mut(&mut self, field: &mut syn::FieldPat) {
        field.colon_token = Some(Default::default());
        visit_mut::visit_field_pat_mut(self, field);
    }

    fn visit_generics_mut(&mut self, generics: &mut syn::Generics) {
        self.scope.extend(generics.type_params().map(|it| (name_of(&it.ident), Binding::Item)));
        self.scope.extend(generics.const_params().map(|it| (name_of(&it.ident), Binding::Item)));
        visit_mut::visit_generics_mut(self, generics);
    }

    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.scoped(|this| visit_mut::visit_item_mut(this, item));
    }

    fn visit_impl_item_mut(&mut self, item: &mut syn::ImplItem) {
        self.scoped(|this| visit_mut::visit_impl_item_mut(this, item));
    }

    fn visit_trait_item_mut(&mut self, item: &mut syn::TraitItem) {
        self.scoped(|this| visit_mut::visit_trait_item_mut(this, item));
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|this| {
            let imports = this.take_imports(block);
            let items = block.stmts.iter().filter_map(|statement| match statement {
                Stmt::Item(item) => item_name(item),
                _ => None,
            });
            this.scope.extend(items.map(|name| (name_of(name), Binding::Item)));
            tidy_statements(block);
            visit_mut::visit_block_mut(this, block);
            let imports =
                imports.iter().map(|it| Stmt::Expr(Expr::Verbatim(quote!(use #it;)), None));
            block.stmts.splice(..0, imports);
        });
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        self.visit_attributes_mut(&mut local.attrs);
        local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_expr_let_mut(&mut self, test: &mut syn::ExprLet) {
        self.visit_expr_mut(&mut test.expr);
        self.visit_pat_mut(&mut test.pat);
    }

    fn visit_expr_if_mut(&mut self, branch: &mut syn::ExprIf) {
        self.visit_attributes_mut(&mut branch.attrs);
        self.scoped(|this| {
            this.visit_expr_mut(&mut branch.cond);
            this.visit_block_mut(&mut branch.then_branch);
        });
        branch.else_branch.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
    }

    fn visit_expr_while_mut(&mut self, repeat: &mut syn::ExprWhile) {
        self.scoped(|this| visit_mut::visit_expr_while_mut(this, repeat));
    }

    fn visit_expr_for_loop_mut(&mut self, repeat: &mut syn::ExprForLoop) {
        self.visit_attributes_mut(&mut repeat.attrs);
        self.visit_expr_mut(&mut repeat.expr);
        self.scoped(|this| {
            this.visit_pat_mut(&mut repeat.pat);
            this.visit_block_mut(&mut repeat.body);
        });
    }

    fn visit_expr_closure_mut(&mut self, closure: &mut syn::ExprClosure) {
        drop_braces(&mut closure.body);
        self.scoped(|this| visit_mut::visit_expr_closure_mut(this, closure));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        drop_braces(&mut arm.body);
        arm.comma = Some(Default::default());
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }
}
