//! Takes the annotations off an item, which leaves plain Rust.

use super::codegen::{dispatch, forwarders};
use super::source::is_mark;
use super::tokens::{bare_expr, is_capitalised, segment_names};
use quote::{format_ident, quote};
use syn::visit::{self, Visit};
use syn::{Attribute, Ident, Item, parse_quote};

/// `id` is the one that the item has as a [`Source`](super::Source).
/// `library` is the name of the dependency on hamsaz, if it is renamed.
pub fn without_marks(mut item: Item, id: &str, library: Option<&Ident>) -> Item {
    match &mut item {
        Item::Fn(function) => {
            clean(&mut function.attrs);
            let import = import_replicated(&function.block, library);
            function.block.stmts.splice(..0, import);
        }
        Item::Impl(block) => clean_impl(block, library),
        Item::Trait(definition) => {
            for member in &mut definition.items {
                if let syn::TraitItem::Fn(method) = member {
                    clean(&mut method.attrs);
                }
            }
            let written = definition.clone();
            if forwarders::needs_size(definition) {
                definition.supertraits.push(parse_quote!(::core::marker::Sized));
            }
            let defaults = dispatch::add_to_defaults(definition);
            definition.items.extend(forwarders::of(&written, id));
            return Item::Verbatim(quote!(#definition #defaults));
        }
        _ => {}
    }
    item
}

pub(super) fn clean_impl(block: &mut syn::ItemImpl, library: Option<&Ident>) {
    for member in &mut block.items {
        if let syn::ImplItem::Fn(method) = member {
            clean(&mut method.attrs);
            let import = import_replicated(&method.block, library);
            method.block.stmts.splice(..0, import);
        }
    }
}

/// Whether it is `Type::calls()`.
pub(super) fn asks_for_calls(expr: &syn::Expr) -> bool {
    let syn::Expr::Call(call) = bare_expr(expr) else { return false };
    let syn::Expr::Path(function) = bare_expr(&call.func) else { return false };
    let is_of_type = match &segment_names(&function.path)[..] {
        [.., owner, name] => name == "calls" && is_capitalised(owner),
        [name] => name == "calls" && function.qself.is_some(),
        [] => false,
    };
    is_of_type && call.args.is_empty()
}

/// What lets a body that schedules write `Self::calls()` with no import. Any other body goes without,
/// since the trait's members could clash with those of a trait of the user's.
pub(super) fn import_replicated(body: &syn::Block, library: Option<&Ident>) -> Option<syn::Stmt> {
    #[derive(Default)]
    struct Search {
        builds_call: bool,
        schedules: bool,
    }
    impl Visit<'_> for Search {
        fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
            self.builds_call |= asks_for_calls(&call.receiver);
            visit::visit_expr_method_call(self, call);
        }

        fn visit_expr_path(&mut self, value: &syn::ExprPath) {
            self.schedules |= value.path.segments.last().is_some_and(|it| it.ident == "schedule");
        }
    }
    let mut search = Search::default();
    search.visit_block(body);
    let library = library.cloned().unwrap_or_else(|| format_ident!("hamsaz"));
    (search.builds_call && search.schedules)
        .then(|| parse_quote!(#[allow(unused_imports)] use ::#library::Replicated as _;))
}

/// What only guards and invariants use would look unused once those are gone.
fn clean(attributes: &mut Vec<Attribute>) {
    let reads_parameters =
        |attribute: &Attribute| ["guard", "upholds"].iter().any(|it| attribute.path().is_ident(it));
    if attributes.iter().any(reads_parameters) {
        attributes.push(parse_quote!(#[allow(unused_variables)]));
    }
    attributes.retain(|attribute| !is_mark(attribute));
    attributes.push(parse_quote!(#[allow(dead_code)]));
}
