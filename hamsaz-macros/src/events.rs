//! Writes what the `event` option adds to an object.

use crate::object::with_data_bounds;
use hamsaz_core::lower::{Impl, Lowered};
use proc_macro2::TokenStream;
use quote::quote;
use syn::parse_quote;

/// The impls of `DeclaresEvent` and `Emits`, for the impl that has the option.
pub fn implement(block: &Impl, event: &syn::Type, lowered: &Lowered) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let self_type = &block.self_type;
    let schema = lowered.event_schema.unwrap_or_default();
    let data = quote!(<#event as #private::Data<__Site>>);
    // A refused impl implements `Data` for no opaque type, and its error stops the build.
    let (encode, decode) = if lowered.is_refused || !lowered.errors.is_empty() {
        (quote!(::core::unreachable!()), quote!(::core::unreachable!()))
    } else {
        let imitations = quote!(#data::FACTS.imitations);
        let at = syn::spanned::Spanned::span(event);
        let genuine = crate::updates::assert_genuine(&imitations, lowered, at);
        (quote!(#genuine #data::encode(__event, __writer)), quote!(#data::decode(__source)))
    };
    let declaring = with_data_bounds(block);
    let mut emitting = declaring.clone();
    emitting.make_where_clause().predicates.push(parse_quote!(Self: ::hamsaz::Replicated));
    let (generics, _, predicates) = declaring.split_for_impl();
    let of_emitting = &emitting.where_clause;
    quote! {
        impl #generics #private::DeclaresEvent for #self_type #predicates {
            type Event = #event;
            type Schema = #private::Schema<#schema>;
            const SCHEMA: ::core::primitive::u64 = #schema;
            fn encode(__event: &#event, __writer: &mut #private::Writer) { #encode }
            fn decode(__source: &mut dyn #private::Source) -> #private::Decoded<#event> { #decode }
        }

        impl #generics ::hamsaz::Emits for #self_type #of_emitting {
            type Event = #event;

            fn __decode_event(__schema: ::core::primitive::u64, __bytes: &[::core::primitive::u8]) -> ::core::option::Option<#private::Decoded<#event>> {
                #private::decode_event::<Self>(__schema, __bytes)
            }
        }
    }
}

/// The member of `Replicated` for an object that has the option.
pub fn event_type() -> TokenStream {
    let private = quote!(::hamsaz::__private);
    quote! {
        fn __event_type() -> ::core::option::Option<#private::EventType> {
            ::core::option::Option::Some(#private::event_type::<Self>())
        }
    }
}
