//! Normalises patterns, and the assignments that take a value apart as a pattern does.

use super::ast::{self, Elements, Kind, PatternKind};
use super::expr::{mutability, path};
use super::{Normaliser, member_name};
use crate::lower::tokens::bare_expr;
use quote::format_ident;
use syn::spanned::Spanned;
use syn::{Expr, Ident, Pat};

fn is_rest(pattern: &Pat) -> bool {
    match pattern {
        Pat::Ident(syn::PatIdent { subpat: Some((_, inner)), .. }) => is_rest(inner),
        _ => matches!(pattern, Pat::Rest(_)),
    }
}

fn is_full_range(expr: &Expr) -> bool {
    matches!(expr, Expr::Range(syn::ExprRange { start: None, end: None, .. }))
}

impl Elements {
    fn push(&mut self, pattern: ast::Pattern, is_rest: bool) {
        if is_rest {
            self.rest = Some(Box::new(pattern));
        } else if self.rest.is_some() {
            self.after.push(pattern);
        } else {
            self.before.push(pattern);
        }
    }
}

impl Normaliser<'_> {
    pub(super) fn pattern(&mut self, written: &Pat) -> ast::Pattern {
        let kind = match written {
            Pat::Paren(inner) => return self.pattern(&inner.pat),
            Pat::Wild(_) | Pat::Rest(_) => PatternKind::Wild,
            Pat::Ident(it) => PatternKind::Name {
                name: it.ident.clone(),
                by_ref: it.by_ref.map(|_| mutability(it.mutability.as_ref())),
                is_mutable: it.by_ref.is_none() && it.mutability.is_some(),
                inner: it.subpat.as_ref().map(|(_, inner)| Box::new(self.pattern(inner))),
            },
            Pat::Path(it) => PatternKind::Path(path(&it.qself, &it.path)),
            Pat::Lit(it) => {
                let kind = self.literal(&it.lit);
                PatternKind::Literal(Box::new(ast::Expr { id: self.node(it), kind }))
            }
            Pat::Range(it) => PatternKind::Range {
                start: self.optional(&it.start),
                end: self.optional(&it.end),
                includes_end: matches!(it.limits, syn::RangeLimits::Closed(_)),
            },
            Pat::Reference(it) => PatternKind::Reference(
                mutability(it.mutability.as_ref()),
                Box::new(self.pattern(&it.pat)),
            ),
            Pat::Tuple(it) => PatternKind::Tuple(self.elements(&it.elems)),
            Pat::TupleStruct(it) => {
                PatternKind::TupleStruct(path(&it.qself, &it.path), self.elements(&it.elems))
            }
            Pat::Struct(it) => {
                let field = |it: &syn::FieldPat| (member_name(&it.member), self.pattern(&it.pat));
                PatternKind::Struct(
                    path(&it.qself, &it.path),
                    it.fields.iter().map(field).collect(),
                )
            }
            Pat::Slice(it) => PatternKind::Slice(self.elements(&it.elems)),
            Pat::Or(it) => PatternKind::Or(it.cases.iter().map(|it| self.pattern(it)).collect()),
            Pat::Type(it) => PatternKind::Typed(Box::new(self.pattern(&it.pat)), it.ty.clone()),
            _ => {
                let message = "the analysis cannot read this pattern: write it more plainly";
                self.refuse(written, message);
                PatternKind::Wild
            }
        };
        ast::Pattern { id: self.node(written), kind }
    }

    fn elements<'p>(&mut self, written: impl IntoIterator<Item = &'p Pat>) -> Elements {
        let mut elements = Elements::default();
        for pattern in written {
            elements.push(self.pattern(pattern), is_rest(pattern));
        }
        elements
    }

    /// A pattern that is just a name.
    pub(super) fn variable(&mut self, name: Ident, is_mutable: bool) -> ast::Pattern {
        let id = self.node(&name);
        ast::Pattern { id, kind: PatternKind::Name { name, by_ref: None, is_mutable, inner: None } }
    }

    /// Rust reads `(a, b) = value` as `{ let (x, y) = value; a = x; b = y; }`.
    pub(super) fn assignment(&mut self, assignment: &syn::ExprAssign) -> Kind {
        let left = bare_expr(&assignment.left);
        let mut assignments = Vec::new();
        let Some(pattern) = self.destructuring(left, &mut assignments) else {
            return Kind::Assign(self.boxed(left), self.boxed(&assignment.right));
        };
        let value = Some(self.expr(&assignment.right));
        let mut statements = vec![ast::Statement::Let { pattern, value, otherwise: None }];
        statements.append(&mut assignments);
        Kind::Block(Box::new(ast::Block { statements, ..ast::Block::default() }))
    }

    /// The pattern that the left side of an assignment stands for, unless it is a place.
    fn destructuring(
        &mut self,
        written: &Expr,
        assignments: &mut Vec<ast::Statement>,
    ) -> Option<ast::Pattern> {
        let kind = match bare_expr(written) {
            Expr::Infer(_) => PatternKind::Wild,
            rest if is_full_range(rest) => PatternKind::Wild,
            Expr::Tuple(it) => PatternKind::Tuple(self.assignees(&it.elems, assignments)),
            Expr::Array(it) => PatternKind::Slice(self.assignees(&it.elems, assignments)),
            Expr::Call(it) if let Expr::Path(name) = bare_expr(&it.func) => {
                let elements = self.assignees(&it.args, assignments);
                PatternKind::TupleStruct(path(&name.qself, &name.path), elements)
            }
            Expr::Struct(it) => {
                let field = |field: &syn::FieldValue| {
                    (member_name(&field.member), self.assignee(&field.expr, assignments))
                };
                PatternKind::Struct(
                    path(&it.qself, &it.path),
                    it.fields.iter().map(field).collect(),
                )
            }
            _ => return None,
        };
        Some(ast::Pattern { id: self.node(written), kind })
    }

    fn assignees<'e>(
        &mut self,
        written: impl IntoIterator<Item = &'e Expr>,
        assignments: &mut Vec<ast::Statement>,
    ) -> Elements {
        let mut elements = Elements::default();
        for assignee in written {
            elements.push(self.assignee(assignee, assignments), is_full_range(assignee));
        }
        elements
    }

    fn assignee(&mut self, written: &Expr, assignments: &mut Vec<ast::Statement>) -> ast::Pattern {
        if let Some(pattern) = self.destructuring(written, assignments) {
            return pattern;
        }
        let name = format_ident!("__hamsaz_part_{}", self.origins.len(), span = written.span());
        let pattern = self.variable(name.clone(), false);
        let part =
            ast::Expr { id: self.node(written), kind: Kind::Path(path(&None, &name.into())) };
        let kind = Kind::Assign(self.boxed(written), Box::new(part));
        assignments.push(ast::Statement::Expr(ast::Expr { id: self.node(written), kind }));
        pattern
    }
}
