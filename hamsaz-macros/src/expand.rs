//! The last step: writes an item's generated code, once all that it reaches is known.

use crate::{claims, data, object};
use hamsaz_core::lower::{Definition, Impl, Lowered, Source, copy_name, lower};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::quote;

/// The first of `sources` is the item.
pub fn item(mut sources: Vec<Source>) -> TokenStream {
    let mut lowered = lower(&mut sources);
    let (source, copies) = (&sources[0], std::mem::take(&mut lowered.copies));
    let counterexamples = claims::check(source, &mut lowered);
    let own = match &source.definition {
        Definition::Adt(input) => data::implement(input, &sources, &lowered),
        Definition::Routine(function) if !function.is_constant => {
            let name = &function.signature.ident;
            quote!(impl #name { #(#copies)* #counterexamples })
        }
        Definition::Routine(constant)
            if let (None, syn::ReturnType::Type(_, of)) =
                (constant.plain_length(), &constant.signature.output) =>
        {
            let (visibility, name) = (&constant.visibility, &constant.signature.ident);
            quote!(impl #name { #visibility const __HAMSAZ_VALUE: #of = #name; })
        }
        Definition::Impl(block) if source.is_laws() => {
            let (self_type, (generics, _, predicates)) =
                (&block.self_type, block.generics.split_for_impl());
            let assertion = claims::is_the_trait_that_runs(&sources, block);
            quote!(impl #generics #self_type #predicates { #(#copies)* #counterexamples #assertion })
        }
        Definition::Impl(block) => {
            let methods = inherent(block, &copies, &lowered);
            let object = source.is_object().then(|| object::implement(source, block, &mut lowered));
            quote!(#methods #object)
        }
        Definition::Alias(_) | Definition::Routine(_) => TokenStream::new(),
    };
    let (errors, assertions) =
        (lowered.errors.iter().map(|error| raised(error, source)), &lowered.assertions);
    let encodable = source
        .options
        .opaque
        .iter()
        .filter(|_| !source.options.is_inherited)
        .map(data::require_encoding);
    quote! {
        #(#errors)*
        #[allow(unused, private_bounds, private_interfaces, non_snake_case, unreachable_pub, missing_docs, missing_debug_implementations, unnameable_types)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
        const _: () = {
            pub struct __Site;
            fn __assertions() { #(#assertions)* #(#encodable)* }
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

fn inherent(block: &Impl, copies: &[TokenStream], lowered: &Lowered) -> TokenStream {
    let (self_type, (generics, _, predicates)) =
        (&block.self_type, block.generics.split_for_impl());
    let invariants: Vec<_> = block
        .routines
        .iter()
        .filter(|routine| routine.marks.invariant.is_some() && !lowered.is_refused)
        .collect();
    let (names, functions): (Vec<_>, Vec<_>) = invariants
        .iter()
        .map(|routine| (routine.name(), copy_name(&routine.signature.ident)))
        .unzip();
    let (has_invariants, is_detached) =
        (!invariants.is_empty(), lowered.is_detached && !invariants.is_empty());
    quote! {
        impl #generics #self_type #predicates {
            #[doc(hidden)]
            pub const __HAMSAZ_FACTS: ::hamsaz::__private::Facts =
                ::hamsaz::__private::Facts { has_invariants: #has_invariants, is_detached: #is_detached, derives: !0 };

            #[doc(hidden)]
            pub fn __hamsaz_check_invariants(&self) {
                #(::hamsaz::__private::invariant(#names, || Self::#functions(self));)*
            }

            #(#copies)*
        }
    }
}
