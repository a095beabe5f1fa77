//! The first pass: turns the syntax of a function into its [normal form](ast), and refuses the
//! constructs that are outside the language.

pub mod ast;
mod attributes;
mod expr;
pub mod logging;
pub mod macros;
pub mod operators;
mod pattern;
pub mod template;

use super::refusals;
use super::source::{Marks, Routine};
use crate::tree::NodeId;
use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::{Error, Ident};

/// How deep expressions may nest, counting each link of a chain.
const NESTING_LIMIT: usize = 200;

struct Normaliser<'e> {
    /// A model of std has no source to point at.
    keeps_origins: bool,
    origins: Vec<TokenStream>,
    depth: usize,
    errors: &'e mut Vec<Error>,
}

/// The normal form of a marked function or constant.
pub fn of_routine(routine: &Routine, block: &syn::Block, errors: &mut Vec<Error>) -> ast::Function {
    attributes::refuse_conditional(routine, block, errors);
    let normaliser = Normaliser { keeps_origins: true, origins: Vec::new(), depth: 0, errors };
    normaliser.function(&routine.signature, &routine.marks, block)
}

/// The normal form of a model of std.
pub fn of_model(
    signature: &syn::Signature,
    block: &syn::Block,
    errors: &mut Vec<Error>,
) -> ast::Function {
    let normaliser = Normaliser { keeps_origins: false, origins: Vec::new(), depth: 0, errors };
    normaliser.function(signature, &Marks::default(), block)
}

impl Normaliser<'_> {
    fn function(
        mut self,
        signature: &syn::Signature,
        marks: &Marks,
        block: &syn::Block,
    ) -> ast::Function {
        let id = self.node(&signature.ident);
        let parameters = signature.inputs.iter().map(|input| self.parameter(input)).collect();
        let guards = marks.guards.iter().map(|guard| self.condition(guard)).collect();
        let body = self.block(block, None);
        let own = signature.receiver().map_or_else(Span::call_site, |it| it.self_token.span);
        let promises = marks.promises.iter().map(|promise| self.promise(promise, own)).collect();
        ast::Function { id, parameters, guards, promises, body, origins: self.origins }
    }

    /// The id of a new node that was made from this source.
    fn node(&mut self, origin: &dyn ToTokens) -> NodeId {
        let origin = if self.keeps_origins { origin.to_token_stream() } else { TokenStream::new() };
        self.origins.push(origin);
        NodeId(self.origins.len() - 1)
    }

    fn refuse(&mut self, at: &dyn ToTokens, message: impl std::fmt::Display) {
        self.errors.push(Error::new_spanned(at, message));
    }

    fn parameter(&mut self, input: &syn::FnArg) -> ast::Pattern {
        match input {
            syn::FnArg::Typed(typed) => self.pattern(&typed.pat),
            syn::FnArg::Receiver(receiver) => {
                self.variable(receiver.self_token.into(), receiver.mutability.is_some())
            }
        }
    }

    fn condition(&mut self, written: &syn::Expr) -> ast::Condition {
        ast::Condition { id: self.node(written), holds: self.expr(written) }
    }

    fn promise(&mut self, promise: &super::promises::Promise, own: Span) -> ast::Promise {
        let old = |(name, value): &(Ident, syn::Expr)| {
            (self.variable(name.clone(), false), self.expr(value))
        };
        ast::Promise {
            olds: promise.olds.iter().map(old).collect(),
            id: self.node(&promise.attribute),
            text: promise.text.clone(),
            this: self.variable(syn::Token![self](own).into(), false),
            result: self.variable(Ident::new("result", own), false),
            condition: self.condition(&promise.condition),
        }
    }

    fn block(&mut self, written: &syn::Block, label: Option<&syn::Label>) -> ast::Expr {
        let mut block = ast::Block { label: label_name(label), ..ast::Block::default() };
        for (position, statement) in written.stmts.iter().enumerate() {
            let (expr, has_semicolon) = match statement {
                syn::Stmt::Item(item) => {
                    self.item(item, &mut block);
                    continue;
                }
                syn::Stmt::Local(local) => {
                    block.statements.push(self.declaration(local));
                    continue;
                }
                syn::Stmt::Expr(syn::Expr::Verbatim(nothing), _) if nothing.is_empty() => continue,
                syn::Stmt::Expr(expr, semicolon) => (self.expr(expr), semicolon.is_some()),
                syn::Stmt::Macro(call) => (self.macro_call(&call.mac), call.semi_token.is_some()),
            };
            if has_semicolon || position + 1 < written.stmts.len() {
                block.statements.push(ast::Statement::Expr(expr));
            } else {
                block.tail = Some(expr);
            }
        }
        let opening = syn::Token![;](written.brace_token.span.open());
        ast::Expr { id: self.node(&opening), kind: ast::Kind::Block(Box::new(block)) }
    }

    fn item(&mut self, item: &syn::Item, block: &mut ast::Block) {
        match item {
            syn::Item::Use(import) => block.imports.push(import.clone()),
            syn::Item::Const(constant) => block.constants.push(ast::Constant {
                id: self.node(&constant.ident),
                name: constant.ident.clone(),
                of: (*constant.ty).clone(),
                value: self.expr(&constant.expr),
                written: (*constant.expr).clone(),
            }),
            _ => self.refuse(
                item,
                format!(
                    "the analysis cannot see an item inside a function: move it out, {}",
                    refusals::OR_COORDINATE
                ),
            ),
        }
    }

    fn declaration(&mut self, local: &syn::Local) -> ast::Statement {
        let otherwise = local.init.as_ref().and_then(|init| init.diverge.as_ref());
        ast::Statement::Let {
            pattern: self.pattern(&local.pat),
            value: local.init.as_ref().map(|init| self.expr(&init.expr)),
            otherwise: otherwise.map(|(_, otherwise)| self.expr(otherwise)),
        }
    }
}

fn label_name(label: Option<&syn::Label>) -> Option<Ident> {
    label.map(|label| label.name.ident.clone())
}

fn member_name(member: &syn::Member) -> String {
    match member {
        syn::Member::Named(name) => super::tokens::name_of(name),
        syn::Member::Unnamed(position) => position.index.to_string(),
    }
}
