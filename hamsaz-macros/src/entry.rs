//! The form in which a marked item travels from macro to macro.

use crate::census::{Listing, census};
use hamsaz_core::lower::{HandleHome, SideEffect, Source};
use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::parse::{Parse, ParseStream, Parser};

/// An item's crate, as a `crate` or `$crate` token, and its id.
#[derive(Clone)]
pub struct Address {
    pub home: TokenStream,
    pub id: Ident,
}

#[derive(Clone)]
pub struct Entry {
    pub id: Ident,
    pub options: TokenStream,
    pub item: TokenStream,
    /// The marked items that its paths name, by the keys of those paths.
    pub names: Vec<(syn::LitStr, Address)>,
    pub impls: Vec<Address>,
    /// The item beside which its handle stands.
    pub handle: Option<Ident>,
}

impl Address {
    /// `emit` and `schedule` have name macros too, which give their own names for an id.
    fn side_effect(&self) -> Option<SideEffect> {
        SideEffect::named(&self.id.to_string())
    }
}

impl Entry {
    pub fn new(id: Ident, options: TokenStream, item: TokenStream) -> Self {
        Self { id, options, item, names: Vec::new(), impls: Vec::new(), handle: None }
    }

    /// The same entry with its impls, which are in the crate that `home` names.
    pub fn listing(self, listing: &Listing, home: &TokenStream) -> Self {
        let address = |id| Address { home: home.clone(), id: format_ident!("{id}") };
        let impls = listing.impls.iter().map(address).collect();
        Self { impls, handle: listing.handle.as_ref().map(|id| format_ident!("{id}")), ..self }
    }

    /// The items that it needs.
    pub fn addresses(&self) -> impl Iterator<Item = &Address> {
        let named = self.names.iter().map(|(_, address)| address);
        named.filter(|it| it.side_effect().is_none()).chain(&self.impls)
    }

    /// The item, with no other item known.
    pub fn source(&self) -> syn::Result<Source> {
        let source =
            Source::new(syn::parse2(self.item.clone())?, syn::parse2(self.options.clone())?)?;
        Ok(Source { id: self.id.to_string(), ..source })
    }

    /// The item, as one of the sources that `entries` make.
    pub fn source_among(&self, entries: &[Self]) -> syn::Result<Source> {
        let position = |id: &Ident| entries.iter().position(|entry| entry.id == *id);
        let named =
            |(key, address): &(syn::LitStr, Address)| Some((key.value(), position(&address.id)?));
        let handle_home = self.handle.as_ref().and_then(|id| {
            if *id == self.id { Some(HandleHome::Type) } else { position(id).map(HandleHome::Impl) }
        });
        let side_effect =
            |(key, address): &(syn::LitStr, Address)| Some((key.value(), address.side_effect()?));
        let source = self.source()?;
        Ok(Source {
            side_effects: self.names.iter().filter_map(side_effect).collect(),
            names: self.names.iter().filter_map(named).collect(),
            impls: self.impls.iter().filter_map(|address| position(&address.id)).collect(),
            handle_home,
            is_foreign: source.lists_impls() && !census().is_own(&source.id),
            ..source
        })
    }
}

/// As many of something as are left.
pub fn all<T>(
    input: ParseStream<'_>,
    one: impl Fn(ParseStream<'_>) -> syn::Result<T>,
) -> syn::Result<Vec<T>> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| one(input))).collect()
}

/// As many of something as the next brackets hold.
pub fn bracketed<T>(
    input: ParseStream<'_>,
    one: impl Fn(ParseStream<'_>) -> syn::Result<T>,
) -> syn::Result<Vec<T>> {
    (|inside: ParseStream<'_>| all(inside, &one)).parse2(input.parse::<Group>()?.stream())
}

impl Parse for Address {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Ok(Self { home: input.parse::<TokenTree>()?.into(), id: input.parse()? })
    }
}

impl ToTokens for Address {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { home, id } = self;
        tokens.extend(quote!(#home #id));
    }
}

impl Parse for Entry {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Ok(Self {
            id: input.parse()?,
            options: input.parse::<Group>()?.stream(),
            item: input.parse::<Group>()?.stream(),
            names: bracketed(input, |row| Ok((row.parse()?, row.parse()?)))?,
            impls: bracketed(input, Address::parse)?,
            handle: bracketed(input, Ident::parse)?.pop(),
        })
    }
}

impl ToTokens for Entry {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { id, options, item, names, impls, handle } = self;
        let rows = names.iter().map(|(key, address)| quote!(#key #address));
        tokens.extend(quote!(#id (#options) (#item) (#(#rows)*) (#(#impls)*) (#handle)));
    }
}
