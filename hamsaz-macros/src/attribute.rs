//! The first step: gives back the item as plain Rust, and starts the search for what it names.

use crate::{discovery, handle, library};
use hamsaz_core::lower::{Definition, Options, Source, is_mark, tokens};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{Attribute, Error, Item, parse_quote};

/// How deep brackets may nest in a marked item. Parsing deeper could exhaust the stack.
const BRACKET_LIMIT: usize = 64;

/// With options that cannot be read, it is not clear what is claimed, so nothing is proved.
pub fn expand_claims(options: syn::Result<Options>, written: TokenStream) -> TokenStream {
    match options {
        Ok(options) => expand(Ok(options), written),
        Err(error) => error.into_compile_error().into_iter().chain(written).collect(),
    }
}

pub fn expand(options: syn::Result<Options>, written: TokenStream) -> TokenStream {
    if tokens::nesting(written.clone()) > BRACKET_LIMIT {
        let message = format!(
            "brackets may nest at most {BRACKET_LIMIT} deep in a #[replicated] item: move a part into a helper"
        );
        return Error::new(Span::call_site(), message).into_compile_error();
    }
    let Ok(item) = syn::parse2::<Item>(written.clone()) else {
        // The compiler has the better message for a syntax error, and editors want the item.
        return quote!(::core::compile_error!("#[replicated] cannot parse this item"); #written);
    };
    let (options, bad_options) = match options {
        Ok(options) => (options, None),
        Err(error) => (Options::default(), Some(error.into_compile_error())),
    };
    let options = Options { library: library::other_name(), ..options };
    let generated = match item.clone() {
        Item::Mod(module) if options.claims.is_none() => {
            return quote!(#bad_options)
                .into_iter()
                .chain(mark_members(module, &options))
                .collect();
        }
        item => Source::new(item, options).map_or_else(Error::into_compile_error, |source| {
            let handle = match &source.definition {
                Definition::Impl(block) if source.is_object() => {
                    Some(library::linked(handle::declaration(&source, block)))
                }
                _ => None,
            };
            handle.into_iter().chain([discovery::begin(&source, written)]).collect()
        }),
    };
    let plain = without_marks(item);
    quote!(#bad_options #plain #generated)
}

fn attributes_of(item: &mut Item) -> Option<&mut Vec<Attribute>> {
    Some(match item {
        Item::Struct(item) => &mut item.attrs,
        Item::Enum(item) => &mut item.attrs,
        Item::Type(item) => &mut item.attrs,
        Item::Const(item) if item.ident != "_" => &mut item.attrs,
        Item::Fn(item) => &mut item.attrs,
        Item::Impl(item) if item.trait_.is_none() => &mut item.attrs,
        Item::Mod(item) if item.content.is_some() => &mut item.attrs,
        _ => return None,
    })
}

fn mark_members(mut module: syn::ItemMod, options: &Options) -> TokenStream {
    let Some((_, items)) = &mut module.content else {
        return Error::new_spanned(
            &module,
            "#[replicated] needs the module's items in braces here",
        )
        .into_compile_error();
    };
    if let Some(setting) = options.settings.first() {
        let error = Error::new_spanned(setting, "this belongs on the impl of an object")
            .into_compile_error();
        return quote!(#error #module);
    }
    let inherited = Options { is_inherited: true, is_nested: false, ..options.clone() };
    let replicated = library::linked(quote!(::hamsaz::replicated));
    for attributes in items.iter_mut().filter_map(attributes_of) {
        let is_named = |attribute: &Attribute, name| {
            attribute.path().segments.last().is_some_and(|last| last.ident == name)
        };
        let is_test = |attribute: &Attribute| {
            is_named(attribute, "test") || tokens::tidy(&attribute.meta) == "cfg(test)"
        };
        if let Some(own) = attributes.iter_mut().find(|attribute| is_named(attribute, "replicated"))
        {
            let (written, opaque) = (
                own.meta.require_list().map(|list| list.tokens.clone()).unwrap_or_default(),
                &options.opaque,
            );
            *own = parse_quote!(#[#replicated(opaque(#(#opaque),*), #written)]);
        } else if !attributes.iter().any(|it| is_test(it) || is_named(it, "proof")) {
            attributes.insert(0, parse_quote!(#[#replicated(#inherited)]));
        }
    }
    module.into_token_stream()
}

/// What only guards and invariants use would look unused once those are gone.
fn without_marks(mut item: Item) -> Item {
    let clean = |attributes: &mut Vec<Attribute>| {
        if attributes
            .iter()
            .any(|attribute| ["guard", "upholds"].iter().any(|it| attribute.path().is_ident(it)))
        {
            attributes.push(parse_quote!(#[allow(unused_variables)]));
        }
        attributes.retain(|attribute| !is_mark(attribute));
        attributes.push(parse_quote!(#[allow(dead_code)]));
    };
    match &mut item {
        Item::Fn(function) => clean(&mut function.attrs),
        Item::Impl(block) => block.items.iter_mut().for_each(|member| {
            if let syn::ImplItem::Fn(method) = member {
                clean(&mut method.attrs);
            }
        }),
        _ => {}
    }
    item
}
