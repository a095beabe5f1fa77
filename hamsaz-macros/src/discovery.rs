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
//!
//! Each call in a list costs a level of macro recursion. So a long list is cut into pieces that run
//! side by side. Each defines a *bundle*, a macro with all that it found, and those are called instead.
//!
//! An impl has no name. Between the two steps it tells the [census](crate::census) which items its
//! header names. Each struct, enum and trait [waits](crate::waiting) for that, and then lists its
//! impls in its item macro, so that other crates find them too.

use crate::census::{Member, census};
use crate::entry::{Address, Entry, all, bracketed};
use crate::waiting::{Purpose, Wait};
use crate::{expand, handle, layers, library, originals};
use hamsaz_core::lower::{Definition, Mention, Source, can_name_a_macro, item_key, tokens};
use proc_macro2::{Group, Ident, Punct, Spacing, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use syn::parse::{Parse, ParseStream, Parser};

/// The longest list of macros that is called directly.
const DIRECT_LIMIT: usize = 6;

/// How many macros make one bundle.
const BUNDLE_SIZE: usize = 24;

pub fn unique_id(item: &TokenStream) -> Ident {
    let number = census().begin();
    let mut hasher = DefaultHasher::new();
    ["CARGO_CRATE_NAME", "CARGO_PKG_VERSION"].map(std::env::var_os).hash(&mut hasher);
    item.to_string().hash(&mut hasher);
    format_ident!("i{number:06x}{:016x}", hasher.finish())
}

/// An exported macro that appends `entry` and calls the next.
fn link(name: &Ident, entry: &TokenStream) -> TokenStream {
    let definition = local_link(name, entry);
    quote! {
        #[doc(hidden)]
        #[macro_export]
        #[allow(non_local_definitions, clippy::crate_in_macro_def)]
        #definition
    }
}

fn local_link(name: &Ident, entry: &TokenStream) -> TokenStream {
    quote! {
        macro_rules! #name {
            () => {};
            ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* #entry } };
        }
    }
}

/// Calls some macros, and then `last`, which is `resume` under some name. No list around this one
/// has the same `label`.
fn chain(
    label: &str,
    macros: &[TokenStream],
    last: &TokenStream,
    start: &TokenStream,
) -> TokenStream {
    if macros.len() <= DIRECT_LIMIT {
        return in_turn(macros, last, start);
    }
    let mut pieces = TokenStream::new();
    let mut bundles = Vec::new();
    for (position, piece) in macros.chunks(BUNDLE_SIZE).enumerate() {
        let name = format_ident!("__hamsaz_bundle_{label}_{position}");
        pieces.extend(in_turn(piece, &library::resume(), &quote!(bundle #name)));
        bundles.push(name.into_token_stream());
    }
    let calls = in_turn(&bundles, last, start);
    quote!(#pieces #calls)
}

fn in_turn(macros: &[TokenStream], last: &TokenStream, start: &TokenStream) -> TokenStream {
    let mut macros = macros.iter().chain([last]);
    let first = macros.next();
    quote!(#first! { [#({ #macros })*] #start })
}

/// Defines a bundle. A call of it waits for the import, and would not for the definition.
fn bundle(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let name: Ident = input.parse()?;
    let defined = format_ident!("{name}_definition");
    let definition = local_link(&defined, &input.parse()?);
    Ok(quote!(#definition use #defined as #name;))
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
pub fn begin(source: &Source, id: Ident, item: TokenStream) -> TokenStream {
    match &source.definition {
        Definition::Impl(_) => census().begin_impl(),
        Definition::Trait(definition) => census().add_trait(tokens::name_of(&definition.ident)),
        Definition::Adt(_) | Definition::Alias(_) | Definition::Routine(_) => {}
    }
    let name = take_name(source, &id);
    let handle = place_handle(source, &id);
    let membership = report_membership(source, &id);
    let entry = Entry::new(id, source.options.to_token_stream(), item);
    let lookup = first_lookup(source, &entry);
    let sketch = library::linked(handle::sketch(source).unwrap_or_default());
    quote! {
        #name
        #handle
        #[allow(unexpected_cfgs, unused_imports, unused_macros)]
        const _: () = {
            #[cfg(not(rust_analyzer))]
            const _: () = { #membership #lookup };
            #[cfg(rust_analyzer)]
            const _: () = { #sketch };
        };
    }
}

/// The name macro of an item that has a name, and what else goes by that name.
fn take_name(source: &Source, id: &Ident) -> Option<TokenStream> {
    let visibility = source.visibility()?;
    let name = source.ident()?;
    let name_macro = format_ident!("__hamsaz_name_{id}");
    let mut output = link(&name_macro, &quote!(($crate #id)));
    if can_name_a_macro(&tokens::name_of(name)) {
        output.extend(
            quote!(#[doc(hidden)] #[allow(unused_imports)] #visibility use #name_macro as #name;),
        );
    }
    if matches!(&source.definition, Definition::Routine(it) if it.plain_length().is_none()) {
        output.extend(quote!(#[doc(hidden)] #[allow(dead_code, non_camel_case_types)] #visibility struct #name {}));
    }
    if let Definition::Routine(function) = &source.definition
        && !function.is_constant
    {
        output.extend(originals::export(function, id));
    }
    Some(output)
}

/// A module beside a struct, an enum, a trait or an impl with updates.
fn own_module(id: &Ident) -> Ident {
    format_ident!("__hamsaz_beside_{id}")
}

/// Has a type, or an impl with updates, wait to learn whether the handle is declared beside it. No
/// block can add a name to its module, so this wait stands in the module itself.
fn place_handle(source: &Source, id: &Ident) -> Option<TokenStream> {
    let module = own_module(id);
    let (purpose, declaration) = match &source.definition {
        Definition::Adt(input) => (Purpose::HandleOfType, layers::declaration(input)),
        Definition::Impl(block) if source.is_object() && source.own_path().is_some() => {
            let is_inherent = block.of_trait.is_none();
            let purpose =
                if is_inherent { Purpose::HandleOfImpl } else { Purpose::HandleOfTraitImpl };
            (purpose, handle::declaration(source, block)?)
        }
        Definition::Trait(_) => return Some(quote!(mod #module {})),
        Definition::Impl(_) | Definition::Alias(_) | Definition::Routine(_) => return None,
    };
    let wait = Wait::new(purpose, id, declaration);
    Some(library::linked(quote! {
        #[allow(unexpected_cfgs)]
        mod #module {
            #[cfg(not(rust_analyzer))]
            pub(super) use ::hamsaz::__private::resume as wait;
            #[cfg(rust_analyzer)]
            pub(super) use ::hamsaz::__private::skip_wait as wait;
        }
        #module::wait! { [] #wait }
    }))
}

/// Looks up the type of an impl by itself. The impl's other paths may be of no marked item, which
/// the compiler can tell only once the waits in their modules are over.
fn report_membership(source: &Source, id: &Ident) -> Option<TokenStream> {
    let key = item_key(source.own_path().filter(|_| !source.is_laws())?);
    let member = match source.of_trait() {
        _ if source.options.is_nested => quote!(nested),
        _ if source.is_object() => quote!(with_updates),
        None => quote!(without_updates),
        Some(_) => return None,
    };
    let own_type = source.mentions().remove_entry(&key)?;
    let (probes, scope) = probes("member", BTreeMap::from([own_type]));
    let calls = in_turn(&probes, &library::resume(), &quote!(member #id #member));
    Some(scope(calls))
}

/// A macro for each path, which is its item's name macro or else answers for none. Also gives what
/// puts some code where those are in scope.
fn probes(
    prefix: &str,
    mentions: BTreeMap<String, Mention>,
) -> (Vec<TokenStream>, impl FnOnce(TokenStream) -> TokenStream) {
    let module = format_ident!("__hamsaz_module_{prefix}");
    let mut module_level = Vec::new();
    let importable = |Mention { path, is_module_level }| {
        if !is_module_level {
            return library::linked(quote!(#path));
        }
        module_level.push(path.clone());
        quote!(#module::#path)
    };
    let paths: Vec<_> = mentions.into_values().map(importable).collect();
    // The functions make each import succeed, and hide only what is in the namespace of values.
    let module = (!module_level.is_empty()).then(|| {
        quote! {
            #[allow(dead_code, non_snake_case, unreachable_pub, hidden_glob_reexports)]
            #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
            mod #module { pub use super::*; #(pub fn #module_level() {})* }
        }
    });
    let name = |position| format_ident!("__hamsaz_{prefix}_{position}").into_token_stream();
    let names: Vec<_> = (0..paths.len()).map(name).collect();
    let unmarked = library::linked(quote!(::hamsaz::__unmarked));
    // A path that is of no marked item brings no macro, and so leaves the outer one in place.
    (names.clone(), move |inside| {
        quote! {
            const _: () = {
                #module
                #(use #unmarked as #names;)*
                const _: () = {
                    #(use #paths as #names;)*
                    const _: () = { #inside };
                };
            };
        }
    })
}

/// Looks up the paths that an item mentions. If the item must wait, `resume` is called by a name
/// that appears only after the wait, which so costs no level of recursion.
fn first_lookup(source: &Source, entry: &Entry) -> TokenStream {
    let mentions = source.mentions();
    let keys = mentions.keys();
    let start = quote!(named #entry (#(#keys)*));
    let (probes, scope) = probes("probe", mentions);
    let resume = library::resume();
    if !source.lists_impls() && source.trait_mentions().is_empty() {
        return scope(chain("probe", &probes, &resume, &start));
    }
    let gate = format_ident!("__hamsaz_gate_{}", entry.id);
    let calls = chain("probe", &probes, &quote!(#gate), &start);
    let purpose = if source.lists_impls() { Purpose::Impls } else { Purpose::Traits };
    let wait = Wait::new(purpose, &entry.id, quote!(use #resume as #gate;));
    // The compiler knows that the module has no macro of this name only once all its macros are
    // expanded. So an impl beside its type is seen, however late a macro writes it.
    let barrier = source.lists_impls().then(|| own_module(&entry.id)).into_iter();
    scope(quote! {
        use #resume as __hamsaz_begin;
        const _: () = {
            #(use #barrier as __hamsaz_begin;)*
            const _: () = {
                __hamsaz_begin! { [] #wait }
                const _: () = { #calls };
            };
        };
    })
}

/// Reads the list of macros that are left to call, which is empty, and the name of the stage.
fn stage(input: ParseStream<'_>) -> syn::Result<String> {
    input.parse::<Group>()?;
    Ok(input.parse::<Ident>()?.to_string())
}

pub fn resume(input: TokenStream) -> syn::Result<TokenStream> {
    let parse = |input: ParseStream<'_>| match stage(input)?.as_str() {
        "waiting" => Ok(input.parse::<Wait>()?.step()),
        "bundle" => bundle(input),
        "member" => add_member(input),
        "named" => look_up_traits(with_answers(input)?),
        "traits_named" => {
            let entry = with_answers(input)?;
            publish(&entry.source()?, entry)
        }
        _ => fetch(all(input, Entry::parse)?),
    };
    parse.parse2(input)
}

pub fn skip_wait(input: TokenStream) -> syn::Result<TokenStream> {
    let parse = |input: ParseStream<'_>| {
        stage(input)?;
        Ok(input.parse::<Wait>()?.skip())
    };
    parse.parse2(input)
}

fn add_member(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let block = input.parse::<Ident>()?.to_string();
    let member = match input.parse::<Ident>()? {
        word if word == "nested" => Member::Nested,
        word if word == "with_updates" => Member::WithUpdates,
        _ => Member::WithoutUpdates,
    };
    if let Some(owner) = bracketed(input, Address::parse)?.pop() {
        census().add_member(&owner.id.to_string(), &block, member);
    }
    Ok(TokenStream::new())
}

/// Reads an entry, some keys, and what the probe of each key answered.
fn with_answers(input: ParseStream<'_>) -> syn::Result<Entry> {
    let mut entry: Entry = input.parse()?;
    for key in bracketed(input, <syn::LitStr as Parse>::parse)? {
        entry.names.extend(bracketed(input, Address::parse)?.pop().map(|address| (key, address)));
    }
    Ok(entry)
}

fn look_up_traits(entry: Entry) -> syn::Result<TokenStream> {
    let source = entry.source()?;
    let mut mentions = source.trait_mentions();
    mentions.retain(|_, Mention { path, .. }| {
        path.segments.last().is_some_and(|last| census().has_trait(&tokens::name_of(&last.ident)))
    });
    if mentions.is_empty() {
        return publish(&source, entry);
    }
    let keys = mentions.keys();
    let start = quote!(traits_named #entry (#(#keys)*));
    let (probes, scope) = probes("trait", mentions);
    Ok(scope(chain("trait", &probes, &library::resume(), &start)))
}

/// Defines the item macro, and starts to call those of other items.
fn publish(source: &Source, mut entry: Entry) -> syn::Result<TokenStream> {
    if let Definition::Impl(_) = source.definition {
        let keys = source.header_keys();
        let named = entry.names.iter().filter(|(key, _)| keys.contains(&key.value()));
        let named: Vec<_> = named.map(|(_, address)| address.id.to_string()).collect();
        census().resolve_impl(&source.id, &named);
    }
    let mut shared = Entry { item: without_dollars(entry.item.clone()), ..entry.clone() };
    if source.lists_impls() {
        let listing = census().listing(&source.id);
        let dollar = Punct::new('$', Spacing::Alone);
        shared = shared.listing(&listing, &quote!(#dollar crate));
        entry = entry.listing(&listing, &quote!(crate));
    }
    let definition = link(&format_ident!("__hamsaz_item_{}", entry.id), &quote!(#shared));
    let rest = fetch(vec![entry])?;
    Ok(quote!(#definition #rest))
}

/// Calls the item macros that are still missing, or else finishes.
fn fetch(entries: Vec<Entry>) -> syn::Result<TokenStream> {
    let mut missing: Vec<&Address> = Vec::new();
    for address in entries.iter().flat_map(Entry::addresses) {
        let mut known = entries.iter().map(|it| &it.id).chain(missing.iter().map(|it| &it.id));
        if !known.any(|id| *id == address.id) {
            missing.push(address);
        }
    }
    if missing.is_empty() {
        let sources = entries.iter().map(|entry| entry.source_among(&entries));
        return Ok(library::linked(expand::item(sources.collect::<syn::Result<_>>()?)));
    }
    // Rust refuses `crate::name!` for a macro that a macro exported, but lets a glob bring it in.
    // The empty call keeps the module open until that macro exists.
    let mut modules = TokenStream::new();
    let mut macros = Vec::new();
    for Address { home, id } in missing {
        let module = format_ident!("__hamsaz_{}", id.to_string());
        let name = format_ident!("__hamsaz_item_{id}");
        modules.extend(quote!(mod #module { pub use #home::*; #name! {} }));
        macros.push(quote!(#module::#name));
    }
    let label = format!("after_{}", entries.len());
    let calls = chain(&label, &macros, &library::resume(), &quote!(fetched #(#entries)*));
    Ok(quote!(#modules #calls))
}
