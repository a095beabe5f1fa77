//! The last step: writes an item's generated code, once all that it reaches is known.

use crate::{claims, data, events, object, originals};
use hamsaz_core::lower::{Definition, EXPANDED, Impl, Lowered, OwnImpls, Source, copy_name, lower};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::quote;

/// The source [`EXPANDED`] is the item.
pub fn item(mut sources: Vec<Source>) -> TokenStream {
    // Lowering rewrites the routines, and with them the paths that they mention.
    let functions = originals::checks(&sources);
    let mut lowered = lower(&mut sources);
    let source = &sources[EXPANDED];
    let copies = std::mem::take(&mut lowered.copies);
    let counterexamples = claims::check(source, &mut lowered);
    let own = match &source.definition {
        Definition::Adt(input) => data::implement(input, &sources, &lowered),
        Definition::Routine(routine) if routine.plain_length().is_none() => {
            let name = &routine.signature.ident;
            let floats = data::implement_for_pure(&lowered);
            quote!(impl #name { #(#copies)* #counterexamples } #floats)
        }
        Definition::Impl(block) if source.is_laws() => {
            let assertion = claims::is_the_trait_that_runs(&sources, block);
            inherent(block, &quote!(#(#copies)* #counterexamples #assertion))
        }
        Definition::Impl(block) => {
            let methods = (!copies.is_empty()).then(|| inherent(block, &quote!(#(#copies)*)));
            let impls = OwnImpls::around(&sources, EXPANDED);
            let invariants = impls.and_then(|impls| invariants(impls, block, &lowered));
            let object = impls.and_then(|impls| object::implement(impls, block, &mut lowered));
            let is_of_object = impls.is_some_and(|impls| !impls.with_updates().is_empty());
            let has_event = impls.and_then(OwnImpls::with_event) == Some(EXPANDED);
            let event = source.options.event.as_ref().filter(|_| is_of_object && has_event);
            let object = object.or_else(|| match event {
                Some(_) => Some(data::implement_opaque(&lowered)),
                None => data::implement_for_pure(&lowered),
            });
            let events = event.map(|of| events::implement(block, of, &lowered));
            let migrate = source.options.lineage.migrate.as_ref().filter(|_| is_of_object);
            let migration = migrate.map(|migration| object::migration(block, migration));
            quote!(#methods #invariants #object #events #migration)
        }
        Definition::Alias(_) | Definition::Routine(_) | Definition::Trait(_) => TokenStream::new(),
    };
    let beside = &lowered.beside;
    let errors = lowered.errors.iter().map(|error| raised(error, source));
    let assertions = &lowered.assertions;
    let encodable = source
        .options
        .opaque
        .iter()
        .filter(|_| !source.options.is_inherited)
        .map(data::require_encoding);
    quote! {
        #(#errors)*
        #beside
        #[allow(unused, private_bounds, private_interfaces, non_snake_case, non_upper_case_globals, unconditional_recursion, unconditional_panic, arithmetic_overflow, irrefutable_let_patterns, unreachable_pub, missing_docs, missing_debug_implementations, unnameable_types)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
        const _: () = {
            pub struct __Site;
            fn __assertions() { #(#assertions)* #(#functions)* #(#encodable)* }
            #own
        };
    }
}

/// An error in code that another item handed over would list the macros that carried it.
fn raised(error: &syn::Error, source: &Source) -> TokenStream {
    let here = source.ident().map_or_else(Span::call_site, syn::Ident::span);
    let respan = |mut token: TokenTree| {
        token.set_span(token.span().resolved_at(here));
        token
    };
    error.to_compile_error().into_iter().map(respan).collect()
}

fn inherent(block: &Impl, members: &TokenStream) -> TokenStream {
    let self_type = &block.self_type;
    let (generics, _, predicates) = block.generics.split_for_impl();
    quote!(impl #generics #self_type #predicates { #members })
}

/// What the type's `Data` impl calls to check the invariants in this impl.
fn invariants(impls: OwnImpls<'_>, block: &Impl, lowered: &Lowered) -> Option<TokenStream> {
    let number = impls.with_invariants().iter().position(|&source| source == EXPANDED)?;
    let self_type = &block.self_type;
    let (generics, _, predicates) = block.generics.split_for_impl();
    let invariants = block.routines.iter().filter(|routine| routine.marks.invariant.is_some());
    let checks = invariants.map(|routine| {
        let name = routine.name();
        let copy = copy_name(&routine.signature.ident);
        quote!(::hamsaz::__private::invariant(#name, || Self::#copy(self));)
    });
    // A refused impl has no copies, and its error stops the build.
    let body = if lowered.is_refused { quote!(::core::unreachable!()) } else { checks.collect() };
    Some(quote! {
        impl #generics ::hamsaz::__private::Invariants<#number> for #self_type #predicates {
            fn check(&self) { #body }
        }
    })
}
