//! Gives each member of a marked trait a second name that no other item has.
//!
//! Generated code often has no path to a trait, and `Type::name` could find an unmarked method of
//! the same name. With the second name it finds the marked trait, or does not compile.

use super::function::argument_names;
use super::names::{forwarder_name, presence_name};
use crate::lower::tokens::{bare_type, is_named, parameter_types};
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{TraitItem, parse_quote};

pub fn of(definition: &syn::ItemTrait, id: &str) -> Vec<TraitItem> {
    let name = &definition.ident;
    let (_, arguments, _) = definition.generics.split_for_impl();
    let own = quote!(<Self as #name #arguments>);
    let presence = presence_name(id, Span::call_site());
    let forwarders = definition.items.iter().filter_map(|member| forwarder(member, &own, id));
    let hidden = |member| {
        TraitItem::Verbatim(quote! {
            #[doc(hidden)]
            #[allow(warnings, deprecated, dead_code, non_snake_case, non_upper_case_globals)]
            #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
            #member
        })
    };
    forwarders.chain([quote!(fn #presence(&self) {})]).map(hidden).collect()
}

fn is_conditional(attributes: &[syn::Attribute]) -> bool {
    attributes.iter().any(|it| it.path().is_ident("cfg"))
}

fn forwarder(member: &TraitItem, own: &TokenStream, id: &str) -> Option<TokenStream> {
    match member {
        TraitItem::Const(syn::TraitItemConst { attrs, ident, ty, .. })
            if !is_conditional(attrs) =>
        {
            let name = forwarder_name(id, ident, Span::call_site());
            Some(quote!(const #name: #ty = #own::#ident;))
        }
        TraitItem::Fn(syn::TraitItemFn { attrs, sig, .. })
            if !is_conditional(attrs)
                && sig.asyncness.is_none()
                && matches!(sig.safety, syn::Safety::Default)
                && sig.generics.const_params().next().is_none() =>
        {
            let target = &sig.ident;
            let mut signature = syn::Signature {
                ident: forwarder_name(id, target, Span::call_site()),
                ..sig.clone()
            };
            let names = argument_names(&mut signature);
            if moves_self(sig) {
                signature
                    .generics
                    .make_where_clause()
                    .predicates
                    .push(parse_quote!(Self: ::core::marker::Sized));
            }
            let generics = sig.generics.type_params().map(|parameter| &parameter.ident);
            Some(quote!(#[inline] #signature { #own::#target::<#(#generics),*>(#(#names),*) }))
        }
        _ => None,
    }
}

/// Whether the second name of a constant needs to know the size of `Self`. Every impl then has one.
pub fn needs_size(definition: &syn::ItemTrait) -> bool {
    definition
        .items
        .iter()
        .any(|member| matches!(member, TraitItem::Const(it) if holds_self(&it.ty)))
}

/// `Option<Self>` says so itself, and `Self::Item` needs no bound, which would keep it from `dyn`.
fn holds_self(of: &syn::Type) -> bool {
    match bare_type(of) {
        syn::Type::Tuple(tuple) => tuple.elems.iter().any(holds_self),
        of => is_named(of, "Self"),
    }
}

/// Whether a body with this signature needs to know the size of `Self`.
fn moves_self(signature: &syn::Signature) -> bool {
    let result = match &signature.output {
        syn::ReturnType::Type(_, of) => Some(&**of),
        syn::ReturnType::Default => None,
    };
    let takes_self = signature.receiver().is_some_and(|receiver| match &receiver.kind {
        syn::ReceiverKind::Reference(..) => false,
        syn::ReceiverKind::Typed(_, of) => is_named(of, "Self"),
        _ => true,
    });
    takes_self || parameter_types(signature).chain(result).any(holds_self)
}
