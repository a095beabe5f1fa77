//! Takes the annotations off an item, which leaves plain Rust.

use super::codegen::{dispatch, forwarders};
use super::source::is_mark;
use quote::quote;
use syn::{Attribute, Item, parse_quote};

/// `id` is the one that the item has as a [`Source`](super::Source).
pub fn without_marks(mut item: Item, id: &str) -> Item {
    match &mut item {
        Item::Fn(function) => clean(&mut function.attrs),
        Item::Impl(block) => clean_impl(block),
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

pub(super) fn clean_impl(block: &mut syn::ItemImpl) {
    for member in &mut block.items {
        if let syn::ImplItem::Fn(method) = member {
            clean(&mut method.attrs);
        }
    }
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
