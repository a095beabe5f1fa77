//! The handle of an object, and how an update's arguments and value travel.

use crate::layers;
use hamsaz_core::lower::tokens::{
    bare_type, borrows, has_bound, is_named, name_of, tidy, type_arguments, without_self,
};
use hamsaz_core::lower::{Definition, Impl, Routine, Source};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::Type;

/// How a parameter is sent as an owned value, and then handed to the method.
pub struct Passing {
    pub owned: TokenStream,
    kind: Kind,
}

enum Kind {
    Value,
    Borrowed(Target),
    /// An `Option` of a borrow.
    Optional(Target),
    /// `impl Into<String>`.
    IntoText,
    /// `impl AsRef<str>`.
    AsText,
}

/// What a parameter borrows.
enum Target {
    Sized(TokenStream),
    Str,
    /// A slice of these elements.
    Slice(TokenStream),
}

impl Target {
    /// A function from a borrow to an owned copy. It needs no `Clone`, and runs none of the user's.
    fn copier(&self) -> TokenStream {
        let duplicate = |of| quote!(<#of as ::hamsaz::__private::Data<__Site>>::duplicate);
        match self {
            Self::Sized(of) => duplicate(of),
            Self::Str => quote!(::std::string::String::from),
            Self::Slice(element) => {
                let duplicate = duplicate(element);
                quote!((|__items: &[#element]| -> ::std::vec::Vec<#element> {
                    ::core::iter::Iterator::collect(::core::iter::Iterator::map(__items.iter(), #duplicate))
                }))
            }
        }
    }
}

impl Passing {
    pub fn of(written: &Type) -> syn::Result<Self> {
        let is_owned = |of: &Type| !borrows(of);
        let text = quote!(::std::string::String);
        let (owned, kind) = match bare_type(written) {
            Type::ImplTrait(traits) if has_bound(&traits.bounds, "AsRef") => (text, Kind::AsText),
            Type::ImplTrait(_) => (text, Kind::IntoText),
            of if is_owned(of) => (quote!(#of), Kind::Value),
            Type::Reference(to) if is_owned(&to.elem) => match bare_type(&to.elem) {
                Type::Slice(syn::TypeSlice { elem, .. }) => {
                    (quote!(::std::vec::Vec<#elem>), Kind::Borrowed(Target::Slice(quote!(#elem))))
                }
                target if is_named(target, "str") => (text, Kind::Borrowed(Target::Str)),
                target => (quote!(#target), Kind::Borrowed(Target::Sized(quote!(#target)))),
            },
            Type::Path(path)
                if let Some(last) = path.path.segments.last()
                    && last.ident == "Option"
                    && let [inner] = type_arguments(&last.arguments)[..]
                    && let Ok(Self { owned, kind: Kind::Borrowed(target) }) = Self::of(inner) =>
            {
                (quote!(::core::option::Option<#owned>), Kind::Optional(target))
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
        match &self.kind {
            Kind::Value => quote!(&#name),
            Kind::Borrowed(Target::Sized(_)) => quote!(#name),
            Kind::Borrowed(target) => {
                let copy = target.copier();
                quote!(&#copy(#name))
            }
            Kind::Optional(target) => {
                let copy = target.copier();
                quote!(&#name.map(#copy))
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
            Kind::Borrowed(_) => quote!(&#name),
            Kind::Optional(Target::Sized(_)) => quote!(#name.as_ref()),
            Kind::Optional(Target::Str | Target::Slice(_)) => quote!(#name.as_deref()),
        }
    }
}

/// Replaces a borrow that an update returns with the owned form in which it travels.
fn send_owned(returned: &mut Type) -> Option<Passing> {
    let passing = borrows(returned).then(|| Passing::of(returned).ok())??;
    *returned = syn::parse2(passing.owned.clone()).ok()?;
    Some(passing)
}

/// The same for the value and the error of a result.
fn send_parts_owned(result: &mut Type, is_fallible: bool) -> [Option<Passing>; 2] {
    if !is_fallible {
        return [send_owned(result), None];
    }
    let Type::Path(path) = result else { return [None, None] };
    match path
        .path
        .segments
        .last_mut()
        .filter(|last| last.ident == "Result")
        .map(|last| &mut last.arguments)
    {
        Some(syn::PathArguments::AngleBracketed(list)) => {
            let mut parts = list.args.iter_mut();
            [(); 2].map(|()| {
                if let syn::GenericArgument::Type(part) = parts.next()? {
                    send_owned(part)
                } else {
                    None
                }
            })
        }
        _ => [None, None],
    }
}

/// An update's signature, as it reads outside the type's own impl.
pub struct Update<'a> {
    pub routine: &'a Routine,
    /// Its position among the routines of its impl.
    pub position: usize,
    /// Its position among the updates of all impls of its type, once those are known.
    pub id: u16,
    pub names: Vec<Ident>,
    pub types: Vec<Type>,
    pub is_fallible: bool,
    pub value: TokenStream,
    pub error: TokenStream,
    /// How the value and the error are sent, if the method returns borrows of them.
    pub borrowed: [Option<Passing>; 2],
}

impl Update<'_> {
    /// An error for each part of its signature that cannot travel.
    pub fn errors(&self) -> Vec<syn::Error> {
        let mut errors = Vec::from_iter(self.types.iter().filter_map(|of| Passing::of(of).err()));
        let still_borrows = [&self.value, &self.error]
            .into_iter()
            .any(|of| syn::parse2(of.clone()).is_ok_and(|of| borrows(&of)));
        if let (true, syn::ReturnType::Type(_, written)) =
            (still_borrows, &self.routine.signature.output)
        {
            errors.push(syn::Error::new_spanned(written, "an update's value leaves the replica, so it cannot borrow inside: use owned parts, such as `Vec<String>`"));
        }
        errors
    }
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
        let mut result: Type = if let syn::ReturnType::Type(_, of) = &routine.signature.output {
            outside(of)
        } else {
            syn::parse_quote!(())
        };
        let borrowed = send_parts_owned(&mut result, is_fallible(position));
        let (value, error) = match (is_fallible(position), result_parts(&result)) {
            (false, _) => (quote!(#result), quote!(::core::convert::Infallible)),
            (true, Some([value, error])) => (quote!(#value), quote!(#error)),
            (true, None) => (
                quote!(<#result as ::hamsaz::__private::Outcome>::Value),
                quote!(<#result as ::hamsaz::__private::Outcome>::Error),
            ),
        };
        let names = routine.parameters().enumerate().map(name).collect();
        let types = routine.parameters().map(|typed| outside(&typed.ty)).collect();
        Update {
            routine,
            position,
            id: 0,
            names,
            types,
            is_fallible: is_fallible(position),
            value,
            error,
            borrowed,
        }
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

/// The name of the handle of a type with this name.
pub fn name(of: &Ident) -> Ident {
    format_ident!("{}Handle", name_of(of), span = of.span())
}

/// The handle of a type with one impl, which stands beside that impl.
pub fn declaration(source: &Source, block: &Impl) -> Option<TokenStream> {
    let self_type = block.self_type.to_token_stream();
    let field = quote!(::hamsaz::Replica<#self_type>);
    let access = [&field, &quote!(::core::convert::identity), &quote!(&self.0)];
    Some(structure(
        &syn::parse_quote!(pub),
        &name(source.ident()?),
        &self_type,
        &block.generics,
        access,
    ))
}

/// A handle's struct. `wrap` makes its one field of a replica, and `replica` borrows that again.
pub fn structure(
    visibility: &syn::Visibility,
    name: &Ident,
    self_type: &TokenStream,
    declared: &syn::Generics,
    [field, wrap, replica]: [&TokenStream; 3],
) -> TokenStream {
    let (generics, arguments, predicates) = declared.split_for_impl();
    let text = name.to_string();
    let doc = format!(
        "One replica of a `{}`. It is cheap to clone, and each clone reaches the same replica.",
        tidy(self_type)
    );
    quote! {
        #[doc = #doc]
        #[allow(dead_code, unreachable_pub, private_bounds)]
        #visibility struct #name #declared (#field) #predicates;

        #[automatically_derived]
        impl #generics ::core::clone::Clone for #name #arguments #predicates {
            fn clone(&self) -> Self { Self(#wrap(::core::clone::Clone::clone(#replica))) }
        }

        #[automatically_derived]
        impl #generics ::core::fmt::Debug for #name #arguments #predicates {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result { f.debug_struct(#text).finish_non_exhaustive() }
        }

        #[automatically_derived]
        impl #generics ::core::convert::From<::hamsaz::Replica<#self_type>> for #name #arguments #predicates {
            fn from(replica: ::hamsaz::Replica<#self_type>) -> Self { Self(#wrap(replica)) }
        }

        #[automatically_derived]
        impl #generics ::core::convert::AsRef<::hamsaz::Replica<#self_type>> for #name #arguments #predicates {
            fn as_ref(&self) -> &::hamsaz::Replica<#self_type> { #replica }
        }
    }
}

/// The types on which one impl puts its methods: the handle itself, or else the impl's layer.
pub struct Surface<'a> {
    pub source: &'a Source,
    pub block: &'a Impl,
    /// The impl's own, with what a replica needs of them.
    pub generics: syn::Generics,
    pub is_layered: bool,
}

impl Surface<'_> {
    /// The type of a handle that stands beside the impl.
    pub fn handle_type(&self) -> TokenStream {
        let name = self.source.ident().map(name);
        let (_, arguments, _) = self.block.generics.split_for_impl();
        quote!(#name #arguments)
    }

    /// The start of an inherent impl, up to its braces: of `plain`, or of the layer over `core`.
    pub fn header(&self, plain: &TokenStream, core: &TokenStream) -> TokenStream {
        if self.is_layered {
            let self_type = &self.block.self_type;
            let mut generics = self.generics.clone();
            if !generics.params.is_empty() {
                let bound = syn::parse_quote!(#self_type: ::hamsaz::Replicated);
                generics.make_where_clause().predicates.push(bound);
            }
            return layers::header(&generics, core);
        }
        let (generics, _, predicates) = self.generics.split_for_impl();
        quote!(impl #generics #plain #predicates)
    }

    pub fn handle_header(&self) -> TokenStream {
        let self_type = &self.block.self_type;
        self.header(&self.handle_type(), &quote!(::hamsaz::Replica<#self_type>))
    }

    pub fn calls_header(&self) -> TokenStream {
        let self_type = &self.block.self_type;
        let (_, arguments, _) = self.generics.split_for_impl();
        self.header(&quote!(__Calls #arguments), &quote!(::hamsaz::__private::CallsOf<#self_type>))
    }

    /// The replica, in a method of the handle.
    pub fn replica(&self) -> TokenStream {
        if self.is_layered { quote!(__Next::core(&self.0)) } else { quote!(self.0) }
    }

    /// A value that has the builders of this impl's calls.
    pub fn calls(&self) -> TokenStream {
        let private = quote!(::hamsaz::__private);
        let self_type = &self.block.self_type;
        let builder = if self.is_layered {
            let core = quote!(#private::CallsOf<#self_type>);
            quote!(<__Layer<#core, #private::Bottom<#core>> as ::core::default::Default>::default())
        } else {
            quote!(<#self_type as ::hamsaz::Replicated>::calls())
        };
        // On a borrow, an update named `into` comes before the method of `Into`.
        quote!((&#builder))
    }

    /// A method of the handle for each update. Without `is_real` they only have their signatures.
    pub fn update_methods(&self, updates: &[Update<'_>], is_real: bool) -> TokenStream {
        let replica = self.replica();
        let calls = self.calls();
        let method = |Update { routine, names, types, value, error, .. }: &Update<'_>| {
            let visibility = &routine.visibility;
            let syn::Signature { ident: name, generics, .. } = &routine.signature;
            let docs = routine.attributes.iter().filter(|it| it.path().is_ident("doc"));
            let (make, value) = match self.source.options.mode {
                Some(_) => (quote!(propose), quote!(::hamsaz::Receipt<#value, #error>)),
                None => (quote!(submit), value.clone()),
            };
            let body = body(quote!(#replica.#make(#calls.#name(#(#names),*)).await), is_real);
            quote!(#(#docs)* #visibility async fn #name #generics(&self, #(#names: #types),*) -> ::core::result::Result<#value, ::hamsaz::Error<#error>> { #body })
        };
        let is_free = |update: &&Update<'_>| !self.source.is_handle_method(&update.routine.name());
        let methods = updates.iter().filter(is_free).map(method);
        let header = self.handle_header();
        quote!(#header { #(#methods)* })
    }

    /// The methods that every handle has.
    pub fn common_methods(&self, is_real: bool) -> TokenStream {
        let self_type = &self.block.self_type;
        let replica = self.replica();
        let [read, latest, flush, control] =
            [quote!(read()), quote!(latest().await), quote!(flush().await), quote!(control())]
                .map(|call| body(quote!(#replica.#call), is_real));
        let header = self.handle_header();
        quote! {
            #header {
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
}

fn body(real: TokenStream, is_real: bool) -> TokenStream {
    if is_real { real } else { quote!(::core::unreachable!()) }
}

/// What an impl comes to as far as it shows by itself, for rust-analyzer, which cannot follow the
/// search.
pub fn sketch(source: &Source) -> Option<TokenStream> {
    let Definition::Impl(block) = &source.definition else { return None };
    let is_fallible = |position: usize| matches!(&block.routines[position].signature.output, syn::ReturnType::Type(_, of) if result_parts(of).is_some());
    let object = source.is_object().then(|| {
        let surface = Surface { source, block, generics: block.generics.clone(), is_layered: false };
        let methods = surface.update_methods(&updates(block, is_fallible), false);
        let common = surface.common_methods(false);
        let self_type = &block.self_type;
        let handle = surface.handle_type();
        let (generics, _, predicates) = block.generics.split_for_impl();
        quote!(#methods #common impl #generics ::hamsaz::Replicated for #self_type #predicates { type Handle = #handle; })
    });
    let plain = &block.plain;
    Some(quote!(#plain #object))
}
