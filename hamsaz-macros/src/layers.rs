//! The layers of a handle whose object has several impls. `hamsaz`'s `impls` module says why.

use crate::handle;
use hamsaz_core::lower::Impl;
use proc_macro2::TokenStream;
use quote::quote;

/// The handle of a type with several impls, which stands beside the type. Its `Deref` names the
/// type, so it can be no more visible than that.
pub fn declaration(input: &syn::DeriveInput) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let name = &input.ident;
    let (_, arguments, _) = input.generics.split_for_impl();
    let self_type = quote!(#name #arguments);
    let mut generics = input.generics.clone();
    generics.make_where_clause().predicates.push(syn::parse_quote!(#self_type: #private::Layers));
    let stack = quote!(<#self_type as #private::Layers>::Over<::hamsaz::Replica<#self_type>>);
    let wrap = quote!(#private::Stack::wrap);
    let replica = quote!(#private::Stack::core(&self.0));
    let handle = handle::name(name);
    let declared =
        handle::structure(&input.vis, &handle, &self_type, &generics, [&stack, &wrap, &replica]);
    let (generics, _, predicates) = generics.split_for_impl();
    quote! {
        #declared

        #[automatically_derived]
        impl #generics ::core::ops::Deref for #handle #arguments #predicates {
            type Target = #stack;
            fn deref(&self) -> &Self::Target { &self.0 }
        }

        #[automatically_derived]
        impl #generics #private::HasHandle for #self_type #predicates {
            type Handle = #handle #arguments;
        }
    }
}

/// The generics under which an impl gives its layer. The other impls may not meet its bounds, so
/// those are left out unless the type itself has some.
pub fn generics(block: &Impl, of_type: &syn::Generics) -> syn::Generics {
    let is_bounded = of_type.where_clause.is_some()
        || of_type.type_params().any(|parameter| !parameter.bounds.is_empty());
    let parameters = block.generics.type_params().map(|parameter| &parameter.ident);
    if is_bounded { block.generics.clone() } else { syn::parse_quote!(<#(#parameters),*>) }
}

/// `__Layer`, the layer of the impl with this number.
pub fn define(number: usize, self_type: &syn::Type, generics: &syn::Generics) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let (generics, _, predicates) = generics.split_for_impl();
    quote! {
        pub struct __Layer<Core, Next>(Next, ::core::marker::PhantomData<fn() -> Core>);

        impl<Core, Next: #private::Stack<Core>> #private::Stack<Core> for __Layer<Core, Next> {
            fn wrap(__core: Core) -> Self { Self(Next::wrap(__core), ::core::marker::PhantomData) }
            fn core(&self) -> &Core { Next::core(&self.0) }
        }

        impl<Core: ::core::default::Default, Next: #private::Stack<Core>> ::core::default::Default for __Layer<Core, Next> {
            fn default() -> Self { #private::Stack::wrap(Core::default()) }
        }

        impl<Core, Next> ::core::ops::Deref for __Layer<Core, Next> {
            type Target = Next;
            fn deref(&self) -> &Next { &self.0 }
        }

        impl #generics #private::Layer<#number> for #self_type #predicates {
            type Over<__Core, __Next: #private::Stack<__Core>> = __Layer<__Core, __Next>;
        }
    }
}

/// Puts the layers of so many impls on top of each other.
pub fn stack(count: usize, self_type: &syn::Type, generics: &syn::Generics) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let (generics, _, predicates) = generics.split_for_impl();
    let on_top = |below, number| quote!(<Self as #private::Layer<#number>>::Over<__Core, #below>);
    let stack = (0..count).rev().fold(quote!(#private::Bottom<__Core>), on_top);
    quote! {
        impl #generics #private::Layers for #self_type #predicates {
            type Over<__Core> = #stack;
        }
    }
}

/// The start of an inherent impl of `__Layer` over this core, up to its braces.
pub fn header(generics: &syn::Generics, core: &TokenStream) -> TokenStream {
    let mut generics = generics.clone();
    generics.params.push(syn::parse_quote!(__Next: ::hamsaz::__private::Stack<#core>));
    let (generics, _, predicates) = generics.split_for_impl();
    quote!(impl #generics __Layer<#core, __Next> #predicates)
}
