//! Writes what builds, runs and measures the calls of one impl's updates.

use crate::handle::{Passing, Surface, Update};
use hamsaz_core::lower::{Lowered, Source, escrow_names};
use hamsaz_core::plan::Order;
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;

const IMITATION: &str = "a type here has the name of one that hamsaz knows, such \
    as `Duration`, `Uuid` or `Decimal`, and is another: mark its definition #[replicated], or name it in \
    #[replicated(opaque(..))]";

/// Compiles only if each of these bits is of a type that an item vouches for.
pub fn assert_genuine(imitations: &TokenStream, lowered: &Lowered, at: Span) -> TokenStream {
    let vouched = lowered.vouched;
    quote_spanned!(at=> const { ::core::assert!((#imitations) & !#vouched == 0, #IMITATION) };)
}

/// The generated code for one update.
#[derive(Default)]
struct Pieces {
    builder: TokenStream,
    run: TokenStream,
    split: TokenStream,
    measure: TokenStream,
}

/// The builders, and the impl of `Updates` under this number. Those of an impl that is refused do nothing.
pub fn implement(
    source: &Source,
    surface: &Surface<'_>,
    number: usize,
    updates: &[Update<'_>],
    accepted: Option<&Lowered>,
) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let self_type = &surface.block.self_type;
    let pieces: Vec<_> = updates.iter().map(|it| pieces(source, it, self_type, accepted)).collect();
    let builders = pieces.iter().map(|it| &it.builder);
    let runs = pieces.iter().map(|it| &it.run);
    let splits = pieces.iter().map(|it| &it.split);
    let measures = pieces.iter().map(|it| &it.measure);
    let calls = surface.calls_header();
    let (generics, _, predicates) = surface.generics.split_for_impl();
    let unknown = quote!(::core::result::Result::Err(#private::DecodeError::Invalid("method")));
    quote! {
        #calls { #(#builders)* }

        impl #generics #private::Updates<#number> for #self_type #predicates {
            #[inline]
            fn run(&mut self, __method: #private::MethodId, __source: &mut dyn #private::Source, __body: #private::Body, __answer: &mut #private::Writer) -> #private::Decoded<#private::Returned> {
                match __method.0 { #(#runs)* _ => #unknown }
            }

            fn arguments(__method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::std::vec::Vec<#private::Encoded>> {
                match __method.0 { #(#splits)* _ => #unknown }
            }

            fn measure(&self, __quantity: #private::Quantity, __method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::hamsaz::Int> {
                match __method.0 { #(#measures)* _ => #unknown }
            }
        }
    }
}

fn pieces(
    source: &Source,
    update: &Update<'_>,
    self_type: &syn::Type,
    accepted: Option<&Lowered>,
) -> Pieces {
    let Update { id, routine, names, types, value, error, .. } = update;
    let private = quote!(::hamsaz::__private);
    let visibility = &routine.visibility;
    let syn::Signature { ident: name, generics, .. } = &routine.signature;
    let signature = quote!(#visibility fn #name #generics(&self, #(#names: #types),*) -> ::hamsaz::Call<#self_type, #value, #error>);
    let Some(lowered) = accepted else {
        return Pieces {
            builder: quote!(#signature { ::core::unreachable!() }),
            ..Pieces::default()
        };
    };
    let data = |of: &TokenStream| quote!(<#of as #private::Data<__Site>>);
    let passing: Vec<_> = types.iter().flat_map(Passing::of).collect();
    let is_any_error = lowered.with_any_error.contains(&update.position).then(|| {
        quote_spanned! {routine.signature.output.span()=>
            #private::is_the_real::<#error, #private::known::AnyError>();
        }
    });
    let value = data(value);
    let error = data(error);
    let owned: Vec<_> = passing.iter().map(|passing| data(&passing.owned)).collect();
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
    let copy = source.copy_name(name);
    let original = match source.of_trait() {
        Some(of_trait) => quote!(<Self as #of_trait>::#name),
        None => quote!(Self::#name),
    };
    let result = quote!(::core::result::Result);
    let [sent_value, sent_error] = [0, 1].map(|part| {
        let name = format_ident!("__part");
        update.borrowed[part].as_ref().map_or_else(|| quote!(&#name), |passing| passing.sent(&name))
    });
    let succeed = quote!({ #value::encode(#sent_value, __answer); #private::Returned::Value });
    let answer = match update.is_fallible {
        true => {
            quote!(#result::Ok(__part) => #succeed, #result::Err(__part) => { #error::encode(#sent_error, __answer); #private::Returned::Err })
        }
        false => quote!(__part => #succeed),
    };
    let mut checked = quote!(Self::#copy(self, #(#received),*));
    let is_searched = source.options.mode.is_some_and(|mode| mode.order == Order::Search);
    let mut finish = quote!(#result::Ok(match __returned { #answer }));
    if routine.marks.coordinated.is_some() {
        checked = quote!(#private::as_coordinated(|| #checked));
        finish =
            quote!(let __returned = #finish; #private::floats::refuse_nan(__answer); __returned);
    } else if is_searched {
        checked = quote!(#private::with_all_guards(|| #checked));
    }
    let carried = owned.iter().chain([&value, &error]);
    let genuine = assert_genuine(&quote!(#(#carried::FACTS.imitations)|*), lowered, name.span());
    let run = quote!(#id => {
        #is_any_error
        #genuine
        #decode
        let __returned = match __body {
            #private::Body::Checked => #checked,
            #private::Body::Original => #private::as_written(|| #original(self, #(#received),*)),
        };
        #finish
    });
    let split = quote!(#id => {
        #decode
        #result::Ok(::std::vec![#(#private::Writer::of::<__Site, _>(&#variables).into_encoded()),*])
    });
    let [spent, available] = escrow_names(routine).map(|name| source.copy_name(&name));
    let measure = routine.marks.escrow.iter().map(|escrow| {
        let line = escrow.lines.as_ref().map(|_| quote!(__line));
        quote!(#id => {
            #decode
            #result::Ok(match __quantity {
                #private::Quantity::Spent(__line) => Self::#spent(self, #(#received,)* #line),
                #private::Quantity::Available(__line) => Self::#available(self, #(#received,)* #line),
            })
        })
    });
    Pieces { builder, run, split, measure: measure.collect() }
}
