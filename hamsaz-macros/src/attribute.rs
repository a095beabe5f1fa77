//! The first step: gives back the item as plain Rust, and starts the search for what it names.

use crate::{discovery, groups, library};
use hamsaz_core::lower::{Marker, Options, Source, tokens, without_marks};
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{Attribute, Error, Item, parse_quote};

/// How deep brackets may nest in a marked item. Parsing deeper could exhaust the stack.
const BRACKET_LIMIT: usize = 64;

pub fn expand(marker: Marker, options: TokenStream, written: TokenStream) -> TokenStream {
    if tokens::nesting(written.clone()) > BRACKET_LIMIT {
        let message = format!(
            "brackets may nest at most {BRACKET_LIMIT} deep in a #[replicated] item: move a part into a helper"
        );
        return Error::new(Span::call_site(), message).into_compile_error();
    }
    let written = groups::parenthesised(written.clone()).unwrap_or(written);
    let Ok(item) = syn::parse2::<Item>(written.clone()) else {
        // The compiler has the better message for a syntax error, and editors want the item.
        return quote!(::core::compile_error!("#[replicated] cannot parse this item"); #written);
    };
    let (mut options, bad_options) = match Options::read(marker, options) {
        Ok(options) => (options, None),
        Err(error) if marker == Marker::Replicated => {
            (Options::default(), Some(error.into_compile_error()))
        }
        // It is not clear what is claimed, so nothing is proved.
        Err(error) => return error.into_compile_error().into_iter().chain(written).collect(),
    };
    let library = library::other_name();
    options.library.clone_from(&library);
    let id = discovery::unique_id(&written);
    let generated = match item {
        Item::Mod(module) if marker == Marker::Replicated => mark_members(module, &options),
        item => match Source::new(item.clone(), options) {
            Ok(source) => {
                // The last stage emits the impl of a trait.
                let plain = source
                    .of_trait()
                    .is_none()
                    .then(|| without_marks(item, &id.to_string(), library.as_ref()));
                let search = discovery::begin(&source, id, written);
                quote!(#plain #search)
            }
            Err(error) => {
                let error = error.into_compile_error();
                let plain = without_marks(item, &id.to_string(), library.as_ref());
                quote!(#plain #error)
            }
        },
    };
    quote!(#bad_options #generated)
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
    let misplaced = options.settings.iter().map(|setting| {
        Error::new_spanned(setting, "this belongs on the impl of an object").into_compile_error()
    });
    let inherited = options.inherited();
    let replicated = library::linked(quote!(::hamsaz::replicated));
    for attributes in items.iter_mut().filter_map(attributes_of) {
        let is_named = |attribute: &Attribute, name| {
            attribute.path().segments.last().is_some_and(|last| last.ident == name)
        };
        let is_test = |attribute: &Attribute| {
            let is_for_tests = || attribute.parse_args::<syn::Ident>().is_ok_and(|it| it == "test");
            is_named(attribute, "test") || (attribute.path().is_ident("cfg") && is_for_tests())
        };
        if let Some(own) = attributes.iter_mut().find(|attribute| is_named(attribute, "replicated"))
        {
            let written = own.meta.require_list().map(|it| it.tokens.clone()).unwrap_or_default();
            let opaque = &options.opaque;
            *own = parse_quote!(#[#replicated(opaque(#(#opaque),*), #written)]);
        } else if !attributes.iter().any(|it| is_test(it) || is_named(it, "proof")) {
            attributes.insert(0, parse_quote!(#[#replicated(#inherited)]));
        }
    }
    quote!(#(#misplaced)* #module)
}
