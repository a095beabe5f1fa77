//! Implements `Data` for a struct, an enum, and the opaque types that they hold.

use hamsaz_core::lower::{Derive, EXPANDED, Known, Lowered, OwnImpls, Source, tokens};
use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::parse_quote;
use syn::spanned::Spanned;

fn ways(of: impl quote::ToTokens) -> TokenStream {
    quote!({
        use ::hamsaz::__private::opaque::{WithSerde as _, WithText as _, Without as _};
        let lookup = &::hamsaz::__private::opaque::Lookup::<#of>(::core::marker::PhantomData);
        (lookup.by_serde(), lookup.by_text())
    })
}

pub fn require_encoding(of: &syn::Path) -> TokenStream {
    let ways = ways(of);
    quote_spanned!(of.span()=> let ways = #ways; ::hamsaz::__private::opaque::require(ways);)
}

/// Floats are implemented for each item too, since an `opaque(..)` may name an alias of one.
pub fn implement_opaque(lowered: &Lowered) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let floats = lowered.floats.iter().map(|name| {
        let float = format_ident!("{name}");
        quote! {
            impl #private::Data<__Site> for ::core::primitive::#float {
                const FACTS: #private::Facts = #private::Facts::LOOSE;
                const SHAPE: &'static #private::shape::Shape = &#private::shape::Shape::Scalar(#name);
                fn encode(&self, __writer: &mut #private::Writer) { #private::floats::Float::encode(self, __writer) }
                fn decode(__source: &mut dyn #private::Source) -> #private::Decoded<Self> { #private::floats::Float::decode(__source) }
                fn duplicate(&self) -> Self { *self }
            }
        }
    });
    let ways = ways(quote!(Self));
    let implement = |(name, (of, known)): (&String, &(TokenStream, Option<&Known>))| {
        let facts = known.filter(|known| lowered.vouched & known.bit() == 0).map(|known| {
            let bit = known.bit();
            let less = match known.name {
                "Decimal" => quote!(.and(#private::Facts::LOOSE)),
                "Instant" => quote!(.without(#private::Known::Debug)),
                _ => quote!(),
            };
            quote!(const FACTS: #private::Facts = {
                use #private::known::Imitation as _;
                #private::Facts::of_known(#bit, #private::known::Genuine::<#of>::IS_GENUINE) #less
            };)
        });
        quote! {
            impl ::hamsaz::__private::Data<__Site> for #of {
                #facts
                const SHAPE: &'static #private::shape::Shape =
                    &#private::shape::Shape::Opaque { name: #name, type_name: ::core::any::type_name::<Self> };

                fn encode(&self, __writer: &mut ::hamsaz::__private::Writer) {
                    use ::hamsaz::__private::opaque::{WithEquality as _, Without as _};
                    let __lookup = &::hamsaz::__private::opaque::Lookup::<Self>(::core::marker::PhantomData);
                    ::hamsaz::__private::opaque::encode(self, #ways, __lookup.equality(), __writer)
                }

                fn decode(__source: &mut dyn ::hamsaz::__private::Source) -> ::hamsaz::__private::Decoded<Self> {
                    ::hamsaz::__private::opaque::decode(#ways, __source)
                }

                fn duplicate(&self) -> Self { ::core::clone::Clone::clone(self) }
            }
        }
    };
    let reverse = lowered
        .opaque
        .keys()
        .all(|name| name.split([' ', '<']).next() != Some("Reverse"))
        .then(|| quote!(impl #private::ReadsReverse for __Site {}));
    lowered.opaque.iter().map(implement).chain(floats).chain(reverse).collect()
}

/// The same in an item that is no type and has no updates. It looks for a NaN in what its `#[pure]` functions return.
pub fn implement_for_pure(lowered: &Lowered) -> Option<TokenStream> {
    (!lowered.floats.is_empty()).then(|| implement_opaque(lowered))
}

/// A variant, or a struct.
struct Shape {
    /// Builds or matches it, with a variable per field.
    pattern: TokenStream,
    variables: Vec<syn::Ident>,
    /// Each field's type, as an implementer of `Data`.
    types: Vec<TokenStream>,
    /// Each field as a derived migration sees it.
    fields: Vec<TokenStream>,
}

/// The `SHAPE` of a struct or an enum.
fn describe(input: &syn::DeriveInput, shapes: &[Shape]) -> TokenStream {
    let module = quote!(::hamsaz::__private::shape);
    let record = |name: &syn::Ident, Shape { fields, .. }: &Shape, default: TokenStream| {
        let name = tokens::name_of(name);
        quote!(#module::Record { name: #name, fields: &[#(#fields),*], default: #default })
    };
    let shape = match &input.data {
        syn::Data::Enum(data) => {
            let name = tokens::name_of(&input.ident);
            let variants = data.variants.iter().zip(shapes);
            let variants = variants
                .map(|(it, shape)| record(&it.ident, shape, quote!(::core::option::Option::None)));
            quote!(Enum(#name, &[#(#variants),*]))
        }
        syn::Data::Struct(_) | syn::Data::Union(_) => {
            let default = || quote!(#module::DefaultOf::<Self, __S>::WRITE);
            let own = shapes.first().map(|shape| record(&input.ident, shape, default()));
            quote!(Struct(#own))
        }
    };
    quote! {
        const SHAPE: &'static #module::Shape = {
            use #module::NoDefault as _;
            &#module::Shape::#shape
        };
    }
}

pub fn implement(input: &syn::DeriveInput, sources: &[Source], lowered: &Lowered) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let name = &input.ident;
    let parameters: Vec<_> =
        input.generics.type_params().map(|parameter| &parameter.ident).collect();
    let mut generics = input.generics.clone();
    generics.params.push(parse_quote!(__S));
    let predicates = &mut generics.make_where_clause().predicates;
    predicates.extend(
        parameters.iter().map(|parameter| -> syn::WherePredicate {
            parse_quote!(#parameter: #private::Data<__S>)
        }),
    );
    // The invariants exist only where the bounds of their impl hold.
    let with_invariants = OwnImpls { sources, owner: EXPANDED }.with_invariants().len();
    let invariants: Vec<_> =
        (0..with_invariants).map(|number| quote!(#private::Invariants<#number>)).collect();
    predicates
        .extend(invariants.iter().map(|it| -> syn::WherePredicate { parse_quote!(Self: #it) }));
    // A bound on each parameter would ask too much of one that is only in a `PhantomData`.
    let mut ranked = input.generics.clone();
    let mut shape = |path: TokenStream, fields: &syn::Fields| {
        let (members, variables): (Vec<_>, Vec<_>) = fields
            .members()
            .enumerate()
            .map(|(at, member)| (member, format_ident!("__{at}")))
            .unzip();
        let is_generic = |ty| tokens::names_any(ty, &parameters);
        let implementer = |syn::Field { ty, .. }: &syn::Field| {
            if !tokens::names_any(ty, &parameters) {
                return quote_spanned!(ty.span()=> <#ty as #private::Data<__Site>>);
            }
            predicates.push(parse_quote!(#ty: #private::Data<__S>));
            ranked.make_where_clause().predicates.push(parse_quote!(#ty: #private::Ranked));
            quote!(<#ty as #private::Data<__S>>)
        };
        let types: Vec<_> = fields.iter().map(implementer).collect();
        let described = fields.iter().zip(&types).enumerate().map(|(position, (field, implementer))| {
            let name = field.ident.as_ref().map_or(position.to_string(), tokens::name_of);
            let ty = &field.ty;
            let site = if is_generic(ty) { quote!(__S) } else { quote!(__Site) };
            quote!(#private::shape::Field { name: #name, shape: #implementer::SHAPE, default: #private::shape::DefaultOf::<#ty, #site>::WRITE })
        });
        Shape {
            pattern: quote!(#path { #(#members: #variables),* }),
            variables,
            fields: described.collect(),
            types,
        }
    };
    let is_refused = lowered.is_refused;
    let (shapes, is_enum): (Vec<_>, _) = match &input.data {
        syn::Data::Enum(data) if !is_refused => (
            data.variants
                .iter()
                .map(|syn::Variant { ident, fields, .. }| shape(quote!(Self::#ident), fields))
                .collect(),
            true,
        ),
        syn::Data::Struct(data) if !is_refused => (vec![shape(quote!(Self), &data.fields)], false),
        _ => (Vec::new(), false),
    };
    // Every value takes a byte at least.
    let is_tagged = is_enum || shapes.iter().all(|shape| shape.types.is_empty());
    let each = |arm: &dyn Fn(usize, &Shape) -> TokenStream| {
        let arms = shapes.iter().enumerate().map(|(position, shape)| {
            let pattern = &shape.pattern;
            let body = arm(position, shape);
            quote!(#pattern => { #body })
        });
        quote!(match self { #(#arms)* _ => ::core::unreachable!() })
    };
    let encode = each(&|position, Shape { variables, types, .. }| {
        let tag = is_tagged.then(|| quote!(__writer.count(#position);));
        quote!(#tag #(#types::encode(#variables, __writer);)*)
    });
    let seek =
        each(&|_, Shape { variables, types, .. }| quote!(#(#types::seek(#variables, __seek);)*));
    let check = each(
        &|_, Shape { variables, types, .. }| quote!(#(#types::check_invariants(#variables);)*),
    );
    let duplicate = each(
        &|_, Shape { pattern, variables, types, .. }| quote!(#(let #variables = #types::duplicate(#variables);)* #pattern),
    );
    let decode = shapes.iter().enumerate().map(|(position, Shape { pattern, variables, types, .. })| {
        quote!(#position => { #(let #variables = #types::decode(__source)?;)* ::core::result::Result::Ok(#pattern) })
    });
    let description = (!is_refused).then(|| describe(input, &shapes));
    let count = shapes.len();
    let tag = if is_tagged { quote!(__source.variant(#count)?) } else { quote!(0_usize) };
    let all_types: Vec<_> = shapes.iter().flat_map(|shape| &shape.types).collect();
    let is_derived = |known: &Derive| lowered.derives.iter().any(|derive| derive == known.name());
    let derived =
        Derive::DERIVABLE.into_iter().filter(is_derived).map(|it| format_ident!("{}", it.name()));
    // The default of an enum is a variant with no fields.
    let default =
        (is_enum && is_derived(&Derive::Default)).then(|| quote!(.with(#private::Known::Default)));
    let mark = lowered.mark;
    let has_invariants = with_invariants > 0;
    let opaque = (!is_refused).then(|| implement_opaque(lowered));
    let rank = each(&|position, Shape { variables, .. }| {
        let tag = is_enum.then(|| quote!(__key.number(#position as ::core::primitive::u128);));
        quote!(#tag #(#private::Sorted(#variables).rank(__key);)*)
    });
    let ranked_predicates = &ranked.where_clause;
    let (own_generics, arguments, own_predicates) = input.generics.split_for_impl();
    let no_drop = quote_spanned!(name.span()=> impl #own_generics AReplicatedTypeCannotImplementDrop for #name #arguments #own_predicates {});

    let (generics, _, predicates) = generics.split_for_impl();
    quote! {
        #opaque

        trait AReplicatedTypeCannotImplementDrop {}
        #[allow(drop_bounds)]
        impl<T: ::core::ops::Drop> AReplicatedTypeCannotImplementDrop for T {}
        #no_drop
        impl #own_generics #private::Marked<#mark> for #name #arguments #own_predicates {
            type Arguments = (#(#parameters,)*);
        }
        impl #own_generics #private::Ranked for #name #arguments #ranked_predicates {
            fn rank(&self, __key: &mut #private::SortKey) { #rank }
        }
        impl #generics #private::Data<__S> for #name #arguments #predicates {
            const FACTS: #private::Facts = #private::Facts::of_marked(#has_invariants)
                #(.with(#private::Known::#derived))* #(.and(#all_types::FACTS))* #default
                #(.given(<#parameters as #private::Data<__S>>::FACTS))*;
            #description

            fn encode(&self, __writer: &mut #private::Writer) { #encode }

            fn decode(__source: &mut dyn #private::Source) -> #private::Decoded<Self> {
                match #tag { #(#decode)* _ => ::core::result::Result::Err(#private::DecodeError::Invalid("variant")) }
            }

            fn duplicate(&self) -> Self { #duplicate }

            fn list_copiers(__copiers: &mut #private::Copiers) {
                if __copiers.add(<Self as #private::Data<__S>>::duplicate) { #(#all_types::list_copiers(__copiers);)* }
            }

            fn seek(&mut self, __seek: &mut #private::Seek<'_>) {
                if !__seek.offer(self) { #seek }
            }

            fn check_invariants(&self) {
                #check
                #(<Self as #invariants>::check(self);)*
            }
        }
    }
}
