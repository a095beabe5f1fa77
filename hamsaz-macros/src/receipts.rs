//! What the handle of an object with an `order` has besides.

use crate::handle::{Surface, Update};
use proc_macro2::TokenStream;
use quote::quote;

/// The type that `atomic` lends to its closure.
fn batch_type(surface: &Surface<'_>) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let self_type = &surface.block.self_type;
    let (_, arguments, _) = surface.generics.split_for_impl();
    if surface.is_layered {
        quote!(<#self_type as #private::Layers>::Over<#private::SharedBatch<#self_type>>)
    } else {
        quote!(__Batch #arguments)
    }
}

/// A method for each update, which adds a call of it to a batch.
pub fn adders(surface: &Surface<'_>, updates: &[Update<'_>]) -> TokenStream {
    let self_type = &surface.block.self_type;
    let batch = batch_type(surface);
    let calls = surface.calls();
    let adders = updates.iter().map(|Update { routine, names, types, .. }| {
        let visibility = &routine.visibility;
        let syn::Signature { ident: name, generics, .. } = &routine.signature;
        let call = quote!(&#calls.#name(#(#names),*));
        if surface.is_layered {
            quote!(#visibility fn #name #generics(&self, #(#names: #types),*) -> #batch {
                __Next::core(&self.0).push(#call)
            })
        } else {
            quote!(#visibility fn #name #generics(&mut self, #(#names: #types),*) -> &mut Self {
                self.0.push(#call);
                self
            })
        }
    });
    let header = surface.header(&batch, &quote!(::hamsaz::__private::SharedBatch<#self_type>));
    quote!(#header { #(#adders)* })
}

pub fn methods(surface: &Surface<'_>) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let self_type = &surface.block.self_type;
    let (generics, _, predicates) = surface.generics.split_for_impl();
    let batch = batch_type(surface);
    let declaration = (!surface.is_layered)
        .then(|| quote!(pub struct __Batch #generics (#private::Batch<#self_type>) #predicates;));
    let (handle, filled) = if surface.is_layered {
        let handle = quote!(<#self_type as ::hamsaz::Replicated>::Handle);
        (handle, quote!(#private::SharedBatch::<#self_type>::filled(fill)))
    } else {
        let filled = quote!({
            let mut batch = __Batch(::core::default::Default::default());
            fill(&mut batch);
            batch.0
        });
        (quote!(Self), filled)
    };
    let header = surface.handle_header();
    let replica = surface.replica();
    let result = quote!(::core::result::Result);
    let text = quote!(::std::string::String);
    quote! {
        #declaration

        #header {
            /// This replica's state with the settled calls alone. No later order changes it.
            pub fn read_settled(&self) -> ::hamsaz::State<#self_type> { #replica.read_settled() }

            /// Waits until a call is kept or dropped for good, as its receipt's `settled` does.
            pub async fn outcome<__R, __E>(&self, id: ::hamsaz::CallId<__R, __E>) -> #result<__R, ::hamsaz::Dropped<__E>>
            where
                __R: #private::Data<__Site>,
                __E: #private::Data<__Site>,
            {
                #replica.outcome::<__Site, __R, __E>(id).await
            }

            /// A handle whose calls are dropped unless this earlier one is kept.
            #[must_use]
            pub fn requires<__R, __E>(&self, earlier: &::hamsaz::Receipt<__R, __E>) -> #handle {
                ::core::convert::From::from(#replica.requiring(earlier))
            }

            /// Makes the updates that `fill` adds as one call, which is kept or dropped whole. Its
            /// own error is the name of the update that returned one.
            pub async fn atomic(&self, fill: impl ::core::ops::FnOnce(&mut #batch)) -> #result<::hamsaz::Receipt<(), #text>, ::hamsaz::Error<#text>> {
                let batch = #filled;
                #replica.propose_batch(batch).await
            }
        }
    }
}
