//! Writes what an impl with updates adds to its object. The first such impl implements `Replicated`.

use crate::handle::{self, Surface};
use crate::{data, events, layers, plan, receipts, updates};
use hamsaz_core::analysis::further_refusals;
use hamsaz_core::lower::{
    Definition, Derive, EXPANDED, HandleHome, Impl, Lowered, Migration, OwnImpls, Trait,
};
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::parse_quote;
use syn::spanned::Spanned;

const ABORT: &str = "a replica rejects a call by unwinding, so with `panic = \"abort\"` one bad call \
    would stop every replica: remove that setting from the profile in Cargo.toml";

pub fn implement(impls: OwnImpls<'_>, block: &Impl, lowered: &mut Lowered) -> Option<TokenStream> {
    let source = &impls.sources[EXPANDED];
    let Definition::Adt(of_type) = &impls.sources[impls.owner].definition else { return None };
    let with_updates = impls.with_updates();
    let number = with_updates.iter().position(|&it| it == EXPANDED)?;
    let is_layered = match impls.handle_home()? {
        HandleHome::Type => true,
        HandleHome::Impl(EXPANDED) => false,
        HandleHome::Impl(_) => return None,
    };
    let mut updates = handle::updates(block, |position| lowered.fallible.contains(&position));
    let all = impls.updates();
    for update in &mut updates {
        let place = (EXPANDED, update.position);
        update.id = all.iter().position(|(it, _)| *it == place)? as u16;
        lowered.errors.append(&mut update.errors());
    }

    let mut generics = with_data_bounds(block);
    if impls.has_migration() && !generics.params.is_empty() {
        // This stands for what the earlier version needs of the type arguments.
        let self_type = &block.self_type;
        let migrates = parse_quote!(#self_type: ::hamsaz::__private::Migrates);
        generics.make_where_clause().predicates.push(migrates);
    }
    let surface = Surface { source, block, generics, is_layered };
    let is_first = number == 0;
    let object = lowered.object.take().filter(|_| lowered.errors.is_empty());
    let baked = object.as_ref().and_then(|it| plan::bake(it, impls, block, &mut lowered.errors));
    let refused = lowered.refused_object.take().or(object.filter(|_| baked.is_none()));
    if let Some(mut object) = refused {
        let place = |error: &syn::Error| format!("{:?}", error.span());
        let known = Vec::from_iter(lowered.errors.iter().map(place));
        let further = further_refusals(&mut object).into_iter().map(|it| object.error(it));
        lowered.errors.extend(further.filter(|error| !known.contains(&place(error))));
    }
    let is_real =
        if is_first { baked.is_some() } else { !lowered.is_refused && lowered.errors.is_empty() };
    let layer_generics = layers::generics(block, &of_type.generics);
    let structs = if is_layered {
        let stack =
            is_first.then(|| layers::stack(with_updates.len(), &block.self_type, &layer_generics));
        let layer = layers::define(number, &block.self_type, &layer_generics);
        quote!(#layer #stack)
    } else {
        calls_struct(block)
    };
    let opaque = is_real.then(|| data::implement_opaque(lowered));
    let calls =
        updates::implement(source, &surface, number, &updates, is_real.then_some(&*lowered));
    let methods = surface.update_methods(&updates, is_real);
    let has_order = source.options.mode.is_some();
    let adders = has_order.then(|| receipts::adders(&surface, &updates));
    let whole = is_first.then(|| {
        let common = surface.common_methods(is_real);
        let receipts = has_order.then(|| receipts::methods(&surface));
        let replicated = replicated(impls, &surface, lowered, baked);
        quote!(#common #receipts #replicated)
    });
    Some(quote!(#opaque #structs #calls #methods #adders #whole))
}

/// The generics of an impl, with what a replica needs of each type argument.
pub fn with_data_bounds(block: &Impl) -> syn::Generics {
    let private = quote!(::hamsaz::__private);
    let bounds = |syn::TypeParam { ident, .. }: &syn::TypeParam| -> syn::WherePredicate {
        parse_quote!(#ident: #private::Data<()> + #private::Data<__Site> + ::core::clone::Clone + ::core::marker::Send + ::core::marker::Sync)
    };
    let mut generics = block.generics.clone();
    generics.make_where_clause().predicates.extend(block.generics.type_params().map(bounds));
    generics
}

/// `__Calls`, which builds the calls of an object with one impl.
fn calls_struct(block: &Impl) -> TokenStream {
    let parameters: Vec<_> = block.generics.type_params().map(|it| &it.ident).collect();
    quote! {
        pub struct __Calls<#(#parameters),*>(::core::marker::PhantomData<fn() -> (#(#parameters,)*)>);

        impl<#(#parameters),*> ::core::default::Default for __Calls<#(#parameters),*> {
            fn default() -> Self { Self(::core::marker::PhantomData) }
        }
    }
}

/// The impl of `Migrates`, for the impl that has the option.
pub fn migration(block: &Impl, migration: &Migration) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let self_type = &block.self_type;
    let mut generics = block.generics.clone();
    let (function, check) = match migration {
        Migration::Written(function) => (quote!(#function), None),
        Migration::Derived(old) => {
            generics.make_where_clause().predicates.push(parse_quote!(#old: ::hamsaz::Replicated));
            let shape = |of: &dyn ToTokens| quote!(<#of as #private::Data<()>>::SHAPE);
            let shapes = [shape(old), shape(self_type)];
            // `carry_over` checks this too, but only once it is instantiated, which `cargo check` leaves out.
            let check = quote_spanned! {old.span()=>
                const _: () = ::hamsaz::__private::assert_derivable(#(#shapes),*);
            };
            (
                quote!(::hamsaz::carry_over::<#old, Self>),
                generics.params.is_empty().then_some(check),
            )
        }
    };
    let (generics, _, predicates) = generics.split_for_impl();
    let name = format_ident!("__function");
    let events = quote_spanned!(function.span()=> #private::EventStep::beside(#name).upgrade());
    quote! {
        #check
        impl #generics #private::Migrates for #self_type #predicates {
            fn migration() -> #private::Migration<Self> where Self: ::hamsaz::Replicated {
                let #name: fn(_) -> Self = #function;
                #private::Migration::by(#name).with_events(#events)
            }
        }
    }
}

fn replicated(
    impls: OwnImpls<'_>,
    surface: &Surface<'_>,
    lowered: &Lowered,
    baked: Option<plan::Baked>,
) -> TokenStream {
    let private = quote!(::hamsaz::__private);
    let Surface { source, block, .. } = surface;
    let self_type = &block.self_type;
    let with_updates = impls.with_updates();
    let mut generics = surface.generics.clone();
    if surface.is_layered && !generics.params.is_empty() {
        // These stand for the bounds of the other impls, whose traits may be out of scope here.
        let predicates = &mut generics.make_where_clause().predicates;
        predicates.push(parse_quote!(Self: #private::Data<()>));
        predicates.extend(
            impls
                .with_event()
                .map(|_| -> syn::WherePredicate { parse_quote!(Self: #private::DeclaresEvent) }),
        );
        for number in 1..with_updates.len() {
            predicates.push(parse_quote!(Self: #private::Updates<#number>));
        }
    }
    let (generics, arguments, predicates) = generics.split_for_impl();
    let (handle, calls) = if surface.is_layered {
        let calls = quote!(<Self as #private::Layers>::Over<#private::CallsOf<Self>>);
        (quote!(<Self as #private::HasHandle>::Handle), calls)
    } else {
        (surface.handle_type(), quote!(__Calls #arguments))
    };
    let version =
        source.options.lineage.version.map(|number| quote!(const __VERSION: u32 = #number;));
    let order = source.options.mode.map(|_| {
        quote!(
            const __HAS_ORDER: ::core::primitive::bool = true;
        )
    });
    let side_effects = lowered.has_side_effects.then(|| {
        quote!(
            const __HAS_SIDE_EFFECTS: ::core::primitive::bool = true;
        )
    });
    let event_type = impls.with_event().map(|_| events::event_type());
    let migration = impls.has_migration().then(|| {
        quote!(fn __migration() -> ::core::option::Option<#private::Migration<Self>> {
            ::core::option::Option::Some(<Self as #private::Migrates>::migration())
        })
    });
    let clone = lowered.lacks_clone.then(|| {
        quote_spanned! {self_type.span()=>
            impl #generics ::core::clone::Clone for #self_type #predicates {
                fn clone(&self) -> Self { <Self as #private::Data<()>>::duplicate(self) }
            }
        }
    });
    let mut plan_assertions = TokenStream::new();
    let mut run_assertions = TokenStream::new();
    for (parameter, needs) in block.generics.type_params().zip(&lowered.needs) {
        let message = format!("{} must have no invariants", subject(&parameter.ident));
        let facts = facts(&parameter.ident);
        plan_assertions.extend(quote!(::core::assert!(!#facts.has_invariants, #message);));
        for &needed in needs {
            // Even a call that needs no plan rests on these. Undo clones, and the others can show hash order.
            let is_of_calls = matches!(
                needed,
                Trait::Derived(Derive::Clone | Derive::Debug) | Trait::IntoIterator
            );
            let assertions = if is_of_calls { &mut run_assertions } else { &mut plan_assertions };
            assertions.extend(assert_argument(&parameter.ident, needed));
        }
    }
    let plan::Baked { plan, warnings, drawing, sorting } = baked.unwrap_or_default();
    let draws = (!drawing.is_empty()).then(|| quote! {
        #[inline]
        fn __draws(__method: #private::MethodId) -> ::core::primitive::bool { ::core::matches!(__method.0, #(#drawing)|*) }
    });

    let all = impls.updates();
    let dispatch = |call: TokenStream| {
        let arms = with_updates.iter().enumerate().skip(1).map(|(number, &source)| {
            let ids =
                (0_u16..).zip(&all).filter(|(_, (place, _))| place.0 == source).map(|(id, _)| id);
            quote!(#(#ids)|* => <Self as #private::Updates<#number>>::#call,)
        });
        // The first impl also answers for an id that no update has.
        let arms = arms.filter(|_| surface.is_layered);
        quote!(match __method.0 { #(#arms)* _ => <Self as #private::Updates<0>>::#call })
    };
    let mut run = dispatch(quote!(run(self, __method, __source, __body, __answer)));
    if !sorting.is_empty() {
        run = quote! {
            let mut __run = || #run;
            if ::core::matches!(__method.0, #(#sorting)|*) { #private::with_fixed_order(__run) } else { __run() }
        };
    }
    let coordinated = Vec::from_iter(
        (0_u16..).zip(&all).filter(|(_, (_, it))| it.marks.coordinated.is_some()).map(|(id, _)| id),
    );
    if lowered.has_floats && !coordinated.is_empty() {
        run = quote! {
            let __returned = { #run };
            if ::core::matches!(__method.0, #(#coordinated)|*) { #private::floats::refuse_nan(&#private::Writer::of::<(), Self>(self)); }
            __returned
        };
    }
    let imitations = quote!(<Self as #private::Data<()>>::FACTS.imitations);
    let genuine = updates::assert_genuine(&imitations, lowered, self_type.span());
    let split = dispatch(quote!(arguments(__method, __source)));
    let measure = dispatch(quote!(measure(self, __quantity, __method, __source)));
    quote! {
                #[cfg(panic = "abort")]
                ::core::compile_error!(#ABORT);

                #warnings
                #clone

                impl #generics ::hamsaz::Replicated for #self_type #predicates {
                    type Handle = #handle;
                    type Calls = #calls;
                    #version
                    #order
                    #side_effects
                    #event_type
                    #migration
        #draws

         fn plan() -> &'static ::hamsaz::Plan {
                        const { #plan_assertions }
                        #plan
                    }

                    #[inline]
                    fn __run(&mut self, __method: #private::MethodId, __source: &mut dyn #private::Source, __body: #private::Body, __answer: &mut #private::Writer) -> #private::Decoded<#private::Returned> {
                        const { #run_assertions }
    #genuine
                        #run
                    }

                    fn __arguments(__method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::std::vec::Vec<#private::Encoded>> {
                        #split
                    }

                    fn __measure(&self, __quantity: #private::Quantity, __method: #private::MethodId, __source: &mut dyn #private::Source) -> #private::Decoded<::hamsaz::Int> {
                        #measure
                    }
                }
            }
}

fn facts(parameter: &syn::Ident) -> TokenStream {
    quote!(<#parameter as ::hamsaz::__private::Data<()>>::FACTS)
}

fn subject(parameter: &syn::Ident) -> String {
    format!("the type argument for `{parameter}` of a replicated object")
}

/// Compiles only if a type argument has a trait as the analysis took its parameter to have it.
fn assert_argument(parameter: &syn::Ident, needed: Trait) -> TokenStream {
    let subject = subject(parameter);
    let name = needed.name();
    let message = match needed {
        Trait::Derived(Derive::Debug) => format!(
            "{subject} must derive `Debug` throughout, and hold no `HashMap` or `HashSet`, whose order differs between replicas"
        ),
        Trait::Derived(Derive::Display) => {
            format!(
                "{subject} needs `Display`, so it must be a number, a `bool`, a `char` or a string"
            )
        }
        Trait::IntoIterator => {
            format!(
                "{subject} needs `IntoIterator`, so it must be a collection of std with a fixed order"
            )
        }
        Trait::Derived(_) => {
            format!(
                "{subject} must derive `{name}` throughout: the analysis cannot see another impl of it"
            )
        }
    };
    let facts = facts(parameter);
    let known = format_ident!("{name}");
    quote!(::core::assert!(#facts.has(::hamsaz::__private::Known::#known), #message);)
}
