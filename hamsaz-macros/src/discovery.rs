//! How marked items find each other, when an attribute sees only its own.
//!
//! Every item defines two `macro_rules!`. Each takes a list of macros still to call, appends its
//! own entry to the rest of its input, and calls the next. The last in every list is `resume`.
//!
//! 1. The *name* macro has the item's own name, so Rust's imports carry it wherever they carry the
//!    item. Its entry is the item's crate and id. An item calls that of each path that it mentions,
//!    so every name is resolved in the scope where it was written.
//! 2. The *item* macro is then exported under the id. Its entry is the item's tokens and what its
//!    paths resolved to. An item calls those of all that it reaches, a round per level.
//!
//! A name macro needs nothing from other items, so items that mention each other cannot deadlock.

use crate::{expand, handle, library};
use hamsaz_core::lower::{
    Definition, IMPL_KEY, LAWS_KEY, Mention, Options, Source, can_name_a_macro, tokens,
};
use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering};
use syn::parse::{Parse, ParseStream, Parser};

/// An item's crate, as a `$crate` token, and its id.
#[derive(Clone)]
struct Address {
    home: TokenTree,
    id: Ident,
}

/// What an item macro hands over.
struct Entry {
    id: Ident,
    options: Group,
    item: Group,
    names: Vec<(syn::LitStr, Address)>,
}

impl Parse for Address {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Ok(Self { home: input.parse()?, id: input.parse()? })
    }
}

impl Parse for Entry {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (id, options, item, table): (_, _, _, Group) =
            (input.parse()?, input.parse()?, input.parse()?, input.parse()?);
        let names = (|table: ParseStream<'_>| all(table, |row| Ok((row.parse()?, row.parse()?))))
            .parse2(table.stream())?;
        Ok(Self { id, options, item, names })
    }
}

impl quote::ToTokens for Entry {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { id, options, item, names } = self;
        let rows = names.iter().map(|(key, Address { home, id })| quote!(#key #home #id));
        tokens.extend(quote!(#id #options #item (#(#rows)*)));
    }
}

fn all<T>(
    input: ParseStream<'_>,
    one: impl Fn(ParseStream<'_>) -> syn::Result<T>,
) -> syn::Result<Vec<T>> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| one(input))).collect()
}

fn unique_id(item: &TokenStream) -> Ident {
    static EXPANSIONS: AtomicU32 = AtomicU32::new(0);
    let mut hasher = DefaultHasher::new();
    ["CARGO_CRATE_NAME", "CARGO_PKG_VERSION"].map(std::env::var_os).hash(&mut hasher);
    (item.to_string(), EXPANSIONS.fetch_add(1, Ordering::Relaxed)).hash(&mut hasher);
    format_ident!("i{:016x}", hasher.finish())
}

/// A macro that appends `entry` and calls the next.
fn link(name: &Ident, entry: &TokenStream) -> TokenStream {
    quote! {
        #[doc(hidden)]
        #[macro_export]
        #[allow(non_local_definitions, clippy::crate_in_macro_def)]
        macro_rules! #name {
            () => {};
            ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* #entry } };
        }
    }
}

/// Calls some macros, and then `resume`.
fn chain(macros: impl IntoIterator<Item = TokenStream>, start: &TokenStream) -> TokenStream {
    let mut macros =
        macros.into_iter().chain([library::linked(quote!(::hamsaz::__private::resume))]);
    let first = macros.next();
    quote!(#first! { [#({ #macros })*] #start })
}

/// A `$` can only be in a macro that a query defines, and would be read as ours.
fn without_dollars(tokens: TokenStream) -> TokenStream {
    let clean = |token| match token {
        TokenTree::Punct(punct) if punct.as_char() == '$' => {
            Ident::new("dollar", punct.span()).into()
        }
        TokenTree::Group(group) => {
            let mut clean = Group::new(group.delimiter(), without_dollars(group.stream()));
            clean.set_span(group.span());
            TokenTree::Group(clean)
        }
        other => other,
    };
    tokens.into_iter().map(clean).collect()
}

/// Defines an item's name macro, and calls those of the paths that it mentions.
pub fn begin(source: &Source, item: TokenStream) -> TokenStream {
    let (id, options) = (unique_id(&item), &source.options);
    let name_macro = format_ident!("__hamsaz_name_{id}");
    let mut output = link(&name_macro, &quote!(($crate #id)));
    let mut module_level = Vec::new();
    let importable = |(key, Mention { path, is_module_level })| {
        module_level.extend(is_module_level.then(|| path.clone()));
        (
            key,
            if is_module_level {
                quote!(__hamsaz_module::#path)
            } else {
                library::linked(quote!(#path))
            },
        )
    };
    let mut mentions: Vec<_> = source.mentions().into_iter().map(importable).collect();
    // The functions make each import succeed, and hide only what is in the namespace of values.
    let module = (!module_level.is_empty()).then(|| {
        quote! {
            #[allow(dead_code, non_snake_case, unreachable_pub, hidden_glob_reexports)]
            #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
            mod __hamsaz_module { pub use super::*; #(pub fn #module_level() {})* }
        }
    });
    if let Some(name) = source.ident() {
        // The clash of two of these is the error for a second marked impl.
        let impl_name = |key| {
            let attribute = if key == LAWS_KEY { "laws" } else { "replicated" };
            format_ident!(
                "a_type_has_one_{attribute}_impl_{}",
                tokens::name_of(name),
                span = name.span()
            )
        };
        let (visibility, own_impl_name) = (source.visibility(), impl_name(source.impl_key()));
        let name = if visibility.is_some() { name } else { &own_impl_name };
        if can_name_a_macro(&tokens::name_of(name)) {
            output.extend(quote!(#[doc(hidden)] #[allow(unused_imports)] #visibility use #name_macro as #name;));
        }
        match &source.definition {
            Definition::Adt(_) => {
                for (key, name) in [IMPL_KEY, LAWS_KEY].map(|key| (key, impl_name(key))) {
                    // A type of that name makes the import succeed where there is no impl.
                    output
                        .extend(quote!(#[allow(dead_code, non_camel_case_types)] struct #name {}));
                    mentions.push((key.to_owned(), quote!(#name)));
                }
            }
            Definition::Routine(function) if function.plain_length().is_none() => {
                output.extend(quote!(#[doc(hidden)] #[allow(dead_code, non_camel_case_types)] #visibility struct #name {}));
            }
            _ => {}
        }
    }
    let (keys, paths): (Vec<_>, Vec<_>) = mentions.into_iter().unzip();
    let probes: Vec<_> =
        (0..keys.len()).map(|position| format_ident!("__hamsaz_probe_{position}")).collect();
    let lookup = chain(
        probes.iter().map(|probe| quote!(#probe)),
        &quote!(named #id (#options) (#item) (#(#keys)*)),
    );
    let (sketch, unmarked) =
        (handle::sketch(source), library::linked(quote!(::hamsaz::__unmarked)));
    let sketch = library::linked(quote!(#sketch));
    // A path that is of no marked item brings no macro, and so leaves the outer one in place.
    output.extend(quote! {
        #[allow(unexpected_cfgs, unused_imports, unused_macros)]
        const _: () = {
            #module
            #(use #unmarked as #probes;)*
            #[cfg(not(rust_analyzer))]
            const _: () = {
                #(use #paths as #probes;)*
                const _: () = { #lookup };
            };
            #[cfg(rust_analyzer)]
            const _: () = { #sketch };
        };
    });
    output
}

pub fn resume(input: TokenStream) -> syn::Result<TokenStream> {
    let parse = |input: ParseStream<'_>| {
        let (_called, stage): (Group, Ident) = (input.parse()?, input.parse()?);
        if stage == "fetched" {
            return fetch(all(input, Entry::parse)?);
        }
        let (id, options, item, keys): (Ident, _, Group, Group) =
            (input.parse()?, input.parse()?, input.parse()?, input.parse()?);
        let keys = (|keys: ParseStream<'_>| all(keys, <syn::LitStr as Parse>::parse))
            .parse2(keys.stream())?;
        let found = keys
            .into_iter()
            .zip(all(input, Group::parse)?)
            .filter(|(_, found)| !found.stream().is_empty());
        let names = found
            .map(|(key, found)| Ok((key, syn::parse2(found.stream())?)))
            .collect::<syn::Result<Vec<_>>>()?;
        let shared = Entry {
            item: Group::new(Delimiter::Parenthesis, without_dollars(item.stream())),
            id,
            options,
            names,
        };
        let definition = link(&format_ident!("__hamsaz_item_{}", shared.id), &quote!(#shared));
        let rest = fetch(vec![Entry { item, ..shared }])?;
        Ok(quote!(#definition #rest))
    };
    parse.parse2(input)
}

/// Calls the item macros that are still missing, or else finishes.
fn fetch(entries: Vec<Entry>) -> syn::Result<TokenStream> {
    let position = |id: &Ident| entries.iter().position(|entry| entry.id == *id);
    let mut missing: Vec<&Address> = Vec::new();
    for (_, address) in entries.iter().flat_map(|entry| &entry.names) {
        if position(&address.id).is_none() && !missing.iter().any(|known| known.id == address.id) {
            missing.push(address);
        }
    }
    if missing.is_empty() {
        let source = |entry: &Entry| {
            let mut source = Source::new(
                syn::parse2(entry.item.stream())?,
                syn::parse2::<Options>(entry.options.stream())?,
            )?;
            source.names = entry
                .names
                .iter()
                .filter_map(|(key, address)| Some((key.value(), position(&address.id)?)))
                .collect();
            Ok(source)
        };
        let sources = entries.iter().map(source).collect::<syn::Result<_>>()?;
        return Ok(library::linked(expand::item(sources)));
    }
    // Rust refuses `crate::name!` for a macro that a macro exported, but lets a glob bring it in.
    // The empty call keeps the module open until that macro exists.
    let (mut modules, mut macros) = (TokenStream::new(), Vec::new());
    for Address { home, id } in missing {
        let (module, name) = (
            Ident::new(&format!("__hamsaz_{id}"), Span::call_site()),
            format_ident!("__hamsaz_item_{id}"),
        );
        modules.extend(quote!(mod #module { pub use #home::*; #name! {} }));
        macros.push(quote!(#module::#name));
    }
    let calls = chain(macros, &quote!(fetched #(#entries)*));
    Ok(quote!(#modules #calls))
}
