//! The handle of an object, and how an update's arguments and value travel.

use hamsaz_core::lower::tokens::{bare_type, name_of, tidy, type_arguments};
use hamsaz_core::lower::{Definition, Impl, Routine, Source};
use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::Type;

/// How a parameter is sent as an owned value, and then handed to the method.
pub struct Passing {
    pub owned: TokenStream,
    kind: Kind,
}

enum Kind {
    Value,
    Reference,
    /// `&str` or `&[T]`.
    Unsized,
    OptionalReference,
    OptionalUnsized,
    /// `impl Into<String>`.
    IntoText,
    /// `impl AsRef<str>`.
    AsText,
}

impl Passing {
    pub fn of(written: &Type) -> syn::Result<Self> {
        let is_owned = |of: &Type| !tidy(of).replace("&'static str", "").contains('&');
        let text = quote!(::std::string::String);
        let (owned, kind) = match bare_type(written) {
            Type::ImplTrait(bounds) if tidy(bounds).contains("AsRef") => (text, Kind::AsText),
            Type::ImplTrait(_) => (text, Kind::IntoText),
            of if is_owned(of) => (quote!(#of), Kind::Value),
            Type::Reference(to) if is_owned(&to.elem) => match bare_type(&to.elem) {
                Type::Slice(syn::TypeSlice { elem, .. }) => {
                    (quote!(::std::vec::Vec<#elem>), Kind::Unsized)
                }
                target if tidy(target) == "str" => (text, Kind::Unsized),
                target => (quote!(#target), Kind::Reference),
            },
            Type::Path(path)
                if let Some(last) = path.path.segments.last()
                    && last.ident == "Option"
                    && let [inner] = type_arguments(&last.arguments)[..]
                    && let Type::Reference(_) = bare_type(inner) =>
            {
                let Self { owned, kind } = Self::of(inner)?;
                (
                    quote!(::core::option::Option<#owned>),
                    if let Kind::Unsized = kind {
                        Kind::OptionalUnsized
                    } else {
                        Kind::OptionalReference
                    },
                )
            }
            _ => {
                return Err(syn::Error::new_spanned(
                    written,
                    "an argument is sent to other replicas, so it cannot borrow inside: use owned parts, such as `&[String]`",
                ));
            }
        };
        Ok(Self { owned, kind })
    }

    /// A reference to the owned form of a parameter.
    pub fn sent(&self, name: &Ident) -> TokenStream {
        match self.kind {
            Kind::Value => quote!(&#name),
            Kind::Reference => quote!(#name),
            Kind::Unsized => quote!(&::std::borrow::ToOwned::to_owned(#name)),
            Kind::OptionalReference | Kind::OptionalUnsized => {
                quote!(&#name.map(::std::borrow::ToOwned::to_owned))
            }
            Kind::IntoText => quote!(&::core::convert::Into::<::std::string::String>::into(#name)),
            Kind::AsText => {
                quote!(&::std::string::String::from(::core::convert::AsRef::<str>::as_ref(&#name)))
            }
        }
    }

    /// The parameter, from a variable that holds its owned form.
    pub fn received(&self, name: &Ident) -> TokenStream {
        match self.kind {
            Kind::Value | Kind::IntoText | Kind::AsText => quote!(#name),
            Kind::Reference | Kind::Unsized => quote!(&#name),
            Kind::OptionalReference => quote!(#name.as_ref()),
            Kind::OptionalUnsized => quote!(#name.as_deref()),
        }
    }
}

/// An update's signature, as it reads outside the type's own impl.
pub struct Update<'a> {
    pub routine: &'a Routine,
    pub names: Vec<Ident>,
    pub types: Vec<Type>,
    pub is_fallible: bool,
    pub value: TokenStream,
    pub error: TokenStream,
}

/// Some code with the type's name in place of `Self`.
fn without_self(code: TokenStream, self_type: &Type) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(name) if name == "Self" => self_type.to_token_stream(),
        TokenTree::Group(group) => {
            Group::new(group.delimiter(), without_self(group.stream(), self_type))
                .into_token_stream()
        }
        other => other.into(),
    };
    code.into_iter().map(replace).collect()
}

/// The updates of an impl, sorted by name. `is_fallible` takes a routine's position.
pub fn updates<'a>(block: &'a Impl, is_fallible: impl Fn(usize) -> bool) -> Vec<Update<'a>> {
    let outside = |of: &Type| {
        syn::parse2(without_self(of.to_token_stream(), &block.self_type))
            .unwrap_or_else(|_| of.clone())
    };
    let update = |(position, routine): (usize, &'a Routine)| {
        let name = |(at, typed): (usize, &syn::PatType)| match &*typed.pat {
            syn::Pat::Ident(binding) => binding.ident.clone(),
            _ => format_ident!("argument_{at}"),
        };
        let result: Type = if let syn::ReturnType::Type(_, of) = &routine.signature.output {
            outside(of)
        } else {
            syn::parse_quote!(())
        };
        let (value, error) = match (is_fallible(position), result_parts(&result)) {
            (false, _) => (quote!(#result), quote!(::core::convert::Infallible)),
            (true, Some([value, error])) => (quote!(#value), quote!(#error)),
            (true, None) => (
                quote!(<#result as ::hamsaz::__private::Outcome>::Value),
                quote!(<#result as ::hamsaz::__private::Outcome>::Error),
            ),
        };
        let (names, types) = (
            routine.parameters().enumerate().map(name).collect(),
            routine.parameters().map(|typed| outside(&typed.ty)).collect(),
        );
        Update { routine, names, types, is_fallible: is_fallible(position), value, error }
    };
    let mut updates: Vec<_> = block
        .routines
        .iter()
        .enumerate()
        .filter(|(_, routine)| routine.is_update())
        .map(update)
        .collect();
    updates.sort_by_key(|update| update.routine.name());
    updates
}

fn result_parts(of: &Type) -> Option<[&Type; 2]> {
    let Type::Path(path) = bare_type(of) else { return None };
    type_arguments(&path.path.segments.last().filter(|last| last.ident == "Result")?.arguments)
        .try_into()
        .ok()
}

/// The handle's type, with its arguments.
pub fn handle_type(source: &Source, block: &Impl) -> TokenStream {
    let (name, (_, arguments, _)) = (handle_name(source), block.generics.split_for_impl());
    quote!(#name #arguments)
}

fn handle_name(source: &Source) -> Option<Ident> {
    source.ident().map(|name| format_ident!("{}Handle", name_of(name), span = name.span()))
}

/// The handle's struct, which lives beside the impl.
pub fn declaration(source: &Source, block: &Impl) -> TokenStream {
    let Some(name) = handle_name(source) else { return TokenStream::new() };
    let (self_type, (generics, arguments, predicates), text) =
        (&block.self_type, block.generics.split_for_impl(), name.to_string());
    let doc = format!(
        "One replica of a `{}`. It is cheap to clone, and each clone reaches the same replica.",
        tidy(self_type)
    );
    quote! {
        #[doc = #doc]
        #[allow(dead_code, unreachable_pub, private_bounds)]
        pub struct #name #generics (::hamsaz::Replica<#self_type>) #predicates;

        #[automatically_derived]
        impl #generics ::core::clone::Clone for #name #arguments #predicates {
            fn clone(&self) -> Self { Self(::core::clone::Clone::clone(&self.0)) }
        }

        #[automatically_derived]
        impl #generics ::core::fmt::Debug for #name #arguments #predicates {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result { f.debug_struct(#text).finish_non_exhaustive() }
        }

        #[automatically_derived]
        impl #generics ::core::convert::From<::hamsaz::Replica<#self_type>> for #name #arguments #predicates {
            fn from(replica: ::hamsaz::Replica<#self_type>) -> Self { Self(replica) }
        }

        #[automatically_derived]
        impl #generics ::core::convert::AsRef<::hamsaz::Replica<#self_type>> for #name #arguments #predicates {
            fn as_ref(&self) -> &::hamsaz::Replica<#self_type> { &self.0 }
        }
    }
}

/// The handle's methods. Without `is_real` they only have their signatures.
pub fn methods(
    source: &Source,
    block: &Impl,
    generics: &syn::Generics,
    updates: &[Update<'_>],
    is_real: bool,
) -> TokenStream {
    let (self_type, handle, (generics, _, predicates)) =
        (&block.self_type, handle_type(source, block), generics.split_for_impl());
    let body = |real: TokenStream| if is_real { real } else { quote!(::core::unreachable!()) };
    let method = |Update { routine, names, types, value, error, .. }: &Update<'_>| {
        let (visibility, name, own_generics) =
            (&routine.visibility, &routine.signature.ident, &routine.signature.generics);
        let docs = routine.attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
        let (make, value) = match source.options.mode {
            Some(_) => (quote!(propose), quote!(::hamsaz::Receipt<#value, #error>)),
            None => (quote!(submit), value.clone()),
        };
        let body = body(
            quote!(self.0.#make(<#self_type as ::hamsaz::Replicated>::calls().#name(#(#names),*)).await),
        );
        quote!(#(#docs)* #visibility async fn #name #own_generics(&self, #(#names: #types),*) -> ::core::result::Result<#value, ::hamsaz::Error<#error>> { #body })
    };
    let methods = updates
        .iter()
        .filter(|update| !source.is_handle_method(&update.routine.name()))
        .map(method);
    let [read, latest, flush, control] =
        [quote!(read()), quote!(latest().await), quote!(flush().await), quote!(control())]
            .map(|call| body(quote!(self.0.#call)));
    quote! {
        impl #generics #handle #predicates {
            #(#methods)*

            /// This replica's state now. It does not use the network.
            pub fn read(&self) -> ::hamsaz::State<#self_type> { #read }

            /// This replica's state, after it has caught up with the replicated log.
            pub async fn latest(&self) -> ::core::result::Result<::hamsaz::State<#self_type>, ::hamsaz::Error> { #latest }

            /// Returns once this replica's earlier calls are in the replicated log.
            pub async fn flush(&self) -> ::core::result::Result<(), ::hamsaz::Error> { #flush }

            /// Everything else about this replica.
            pub fn control(&self) -> ::hamsaz::Control<#self_type> { #control }
        }
    }
}

/// The handle as far as one item shows it, for rust-analyzer, which cannot follow the search.
pub fn sketch(source: &Source) -> Option<TokenStream> {
    let Definition::Impl(block) = &source.definition else { return None };
    let is_fallible = |position: usize| matches!(&block.routines[position].signature.output, syn::ReturnType::Type(_, of) if result_parts(of).is_some());
    let (self_type, handle, (generics, _, predicates)) =
        (&block.self_type, handle_type(source, block), block.generics.split_for_impl());
    let methods = methods(source, block, &block.generics, &updates(block, is_fallible), false);
    source.is_object().then(|| quote!(#methods impl #generics ::hamsaz::Replicated for #self_type #predicates { type Handle = #handle; }))
}
