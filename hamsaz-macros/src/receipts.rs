//! What the handle of an object with an `order` has besides.

use crate::handle::{Update, handle_type};
use hamsaz_core::lower::{Impl, Source};
use proc_macro2::TokenStream;
use quote::quote;

pub fn methods(
    source: &Source,
    block: &Impl,
    generics: &syn::Generics,
    updates: &[Update<'_>],
) -> TokenStream {
    let (self_type, handle, private) =
        (&block.self_type, handle_type(source, block), quote!(::hamsaz::__private));
    let (generics, arguments, predicates) = generics.split_for_impl();
    let adders = updates.iter().map(|Update { routine, names, types, .. }| {
        let (visibility, name, own_generics) =
            (&routine.visibility, &routine.signature.ident, &routine.signature.generics);
        quote!(#visibility fn #name #own_generics(&mut self, #(#names: #types),*) -> &mut Self {
            self.0.push(&<#self_type as ::hamsaz::Replicated>::calls().#name(#(#names),*));
            self
        })
    });
    let (result, text) = (quote!(::core::result::Result), quote!(::std::string::String));
    quote! {
        pub struct __Batch #generics (#private::Batch<#self_type>) #predicates;

        impl #generics __Batch #arguments #predicates { #(#adders)* }

        impl #generics #handle #predicates {
            /// This replica's state with the settled calls alone. No later order changes it.
            pub fn read_settled(&self) -> ::hamsaz::State<#self_type> { self.0.read_settled() }

            /// Waits until a call is kept or dropped for good, as its receipt's `settled` does.
            pub async fn outcome<__R, __E>(&self, id: ::hamsaz::CallId<__R, __E>) -> #result<__R, ::hamsaz::Dropped<__E>>
            where
                __R: #private::Data<__Site>,
                __E: #private::Data<__Site>,
            {
                self.0.outcome::<__Site, __R, __E>(id).await
            }

            /// A handle whose calls are dropped unless this earlier one is kept.
            #[must_use]
            pub fn requires<__R, __E>(&self, earlier: &::hamsaz::Receipt<__R, __E>) -> Self {
                Self(self.0.requiring(earlier))
            }

            /// Makes the updates that `fill` adds as one call, which is kept or dropped whole. Its
            /// own error is the name of the update that returned one.
            pub async fn atomic(&self, fill: impl ::core::ops::FnOnce(&mut __Batch #arguments)) -> #result<::hamsaz::Receipt<(), #text>, ::hamsaz::Error<#text>> {
                let mut batch = __Batch(::core::default::Default::default());
                fill(&mut batch);
                self.0.propose_batch(batch.0).await
            }
        }
    }
}
