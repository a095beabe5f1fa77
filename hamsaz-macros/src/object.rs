//! Implements `Replicated` for an object.

use crate::handle::{self, Passing, Update};
use crate::{data, plan, receipts};
use hamsaz_core::lower::tokens::tidy;
use hamsaz_core::lower::{Impl, Lowered, Source, copy_name, escrow_names};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::parse_quote;

const ABORT: &str = "a replica rejects a call by unwinding, so with `panic = \"abort\"` one bad call \
    would stop every replica: remove that setting from the profile in Cargo.toml";

/// The generated code for one update.
#[derive(Default)]
struct Pieces {
    builder: TokenStream,
    run: TokenStream,
    split: TokenStream,
    measure: TokenStream,
}

pub fn implement(source: &Source, block: &Impl, lowered: &mut Lowered) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let updates = handle::updates(block, |position| lowered.fallible.contains(&position));
    let passing = |update: &Update<'_>| update.types.iter().map(Passing::of).collect::<Vec<_>>();
    let passing: Vec<Vec<_>> = updates.iter().map(passing).collect();
    lowered
        .errors
        .extend(passing.iter().flatten().filter_map(|passing| passing.as_ref().err().cloned()));
    let baked = lowered.object.take().filter(|_| lowered.errors.is_empty()).and_then(|object| {
        plan::bake(&object, block, source.options.lineage.version.unwrap_or(1), &mut lowered.errors)
    });
    let is_real = baked.is_some();
    let (plan, warnings) = baked.unwrap_or((quote!(::core::unreachable!()), TokenStream::new()));

    let mut generics = block.generics.clone();
    let (self_type, parameters): (_, Vec<_>) = (
        &block.self_type,
        block.generics.type_params().map(|parameter| &parameter.ident).collect(),
    );
    let bounds = |parameter| -> syn::WherePredicate {
        parse_quote!(#parameter: #private::Data<()> + #private::Data<__Site> + ::core::clone::Clone + ::core::marker::Send + ::core::marker::Sync)
    };
    generics.make_where_clause().predicates.extend(parameters.iter().map(bounds));
    let methods = handle::methods(source, block, &generics, &updates, is_real);
    let receipts =
        source.options.mode.map(|_| receipts::methods(source, block, &generics, &updates));
    let pieces = |(position, (update, passing)): (usize, (_, Vec<syn::Result<_>>))| {
        pieces(
            position as u16,
            update,
            &passing.into_iter().flatten().collect::<Vec<_>>(),
            self_type,
            is_real,
        )
    };
    let pieces: Vec<_> = updates.iter().zip(passing).enumerate().map(pieces).collect();
    let (builders, runs, splits) = (
        pieces.iter().map(|p| &p.builder),
        pieces.iter().map(|p| &p.run),
        pieces.iter().map(|p| &p.split),
    );
    let measures = pieces.iter().map(|p| &p.measure);
    let opaque = data::implement_opaque(lowered.opaque.values().filter(|_| is_real));

    // The analysis takes a type parameter to act as a derive would.
    let written = format!("Clone {} {}", tidy(&block.generics), tidy(&block.generics.where_clause))
        .replace("Eq", "PartialEq")
        .replace("Ord", "Ord PartialOrd PartialEq");
    let needed = data::derive_bits(|name| written.contains(name));
    let (handle, (generics, arguments, predicates)) =
        (handle::handle_type(source, block), generics.split_for_impl());
    let lineage = &source.options.lineage;
    let version = lineage.version.map(|number| quote!(const __VERSION: u32 = #number;));
    let migration = lineage.migrate.as_ref().map(|function| {
        quote!(fn __migration() -> ::core::option::Option<#private::Migration<Self>> {
            ::core::option::Option::Some(#private::Migration::by(#function))
        })
    });
    let unknown = quote!(::core::result::Result::Err(#private::DecodeError::Invalid("method")));
    quote! {
        #[cfg(panic = "abort")]
        ::core::compile_error!(#ABORT);

        #warnings
        #opaque
        #methods
        #receipts

        pub struct __Calls<#(#parameters),*>(::core::marker::PhantomData<fn() -> (#(#parameters,)*)>);

        impl<#(#parameters),*> ::core::default::Default for __Calls #arguments {
            fn default() -> Self { Self(::core::marker::PhantomData) }
        }

        impl #generics __Calls #arguments #predicates { #(#builders)* }

        impl #generics ::hamsaz::Replicated for #self_type #predicates {
            type Handle = #handle;
            type Calls = __Calls #arguments;
            #version
            #migration

            fn plan() -> &'static ::hamsaz::Plan {
                const {
                    let _ = <Self as #private::Data<()>>::FACTS;
                    #(let facts = <#parameters as #private::Data<()>>::FACTS;
                    ::core::assert!(
                        !facts.has_invariants && facts.derives & #needed == #needed,
                        "a type argument of a replicated object must have no invariants, and must derive the traits that the impl asks for",
                    );)*
                }
                #plan
            }

            #[inline]
            fn __run(&mut self, __method: #private::MethodId, __source: &mut dyn #private::Source, __body: #private::Body, __answer: &mut #private::Writer) -> #private::Decoded<#private::Returned> {
                match __method.0 { #(#runs)* _ => #unknown }
            }

            fn __arguments(__method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::std::vec::Vec<#private::Encoded>> {
                match __method.0 { #(#splits)* _ => #unknown }
            }

            fn __measure(&self, __quantity: #private::Quantity, __method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::hamsaz::Int> {
                match __method.0 { #(#measures)* _ => #unknown }
            }
        }
    }
}

fn pieces(
    id: u16,
    update: &Update<'_>,
    passing: &[Passing],
    self_type: &syn::Type,
    is_real: bool,
) -> Pieces {
    let (Update { routine, names, types, value, error, .. }, private) =
        (update, quote!(::hamsaz::__private));
    let (visibility, name, generics) =
        (&routine.visibility, &routine.signature.ident, &routine.signature.generics);
    let signature = quote!(#visibility fn #name #generics(&self, #(#names: #types),*) -> ::hamsaz::Call<#self_type, #value, #error>);
    if !is_real {
        return Pieces {
            builder: quote!(#signature { ::core::unreachable!() }),
            ..Pieces::default()
        };
    }
    let data = |of: &TokenStream| quote!(<#of as #private::Data<__Site>>);
    let (value, error, owned): (_, _, Vec<_>) =
        (data(value), data(error), passing.iter().map(|passing| data(&passing.owned)).collect());
    let sent = passing.iter().zip(names).map(|(passing, name)| passing.sent(name));
    let builder = quote!(#signature {
        let mut __writer = #private::Writer::new();
        #(#owned::encode(#sent, &mut __writer);)*
        ::hamsaz::Call::new(#private::MethodId(#id), __writer, #value::decode, #error::decode)
    });

    let variables: Vec<_> =
        (0..names.len()).map(|position| format_ident!("__{position}")).collect();
    let decode = quote!(#(let #variables = #owned::decode(__source)?;)* __source.finish()?;);
    let received: Vec<_> =
        passing.iter().zip(&variables).map(|(passing, name)| passing.received(name)).collect();
    let (copy, result) = (copy_name(name), quote!(::core::result::Result));
    let succeed = quote!({ #value::encode(&__value, __answer); #private::Returned::Value });
    let answer = match update.is_fallible {
        true => {
            quote!(#result::Ok(__value) => #succeed, #result::Err(__error) => { #error::encode(&__error, __answer); #private::Returned::Err })
        }
        false => quote!(__value => #succeed),
    };
    let run = quote!(#id => {
        #decode
        let __returned = match __body {
            #private::Body::Checked => Self::#copy(self, #(#received),*),
            #private::Body::Original => Self::#name(self, #(#received),*),
        };
        #result::Ok(match __returned { #answer })
    });
    let split = quote!(#id => {
        #decode
        #result::Ok(::std::vec![#(#private::Writer::of::<__Site, _>(&#variables).into_encoded()),*])
    });
    let [spent, available] = escrow_names(routine).map(|name| copy_name(&name));
    let measure = routine.marks.escrow.iter().map(|_| {
        quote!(#id => {
            #decode
            #result::Ok(match __quantity {
                #private::Quantity::Spent => Self::#spent(self, #(#received),*),
                #private::Quantity::Available => Self::#available(self, #(#received),*),
            })
        })
    });
    Pieces { builder, run, split, measure: measure.collect() }
}
