//! Has rustc confirm that the names in a function mean what they were taken for.
//!
//! The generated code does not depend on these. They catch an unmarked item that hides the one which
//! the analysis found, and which a direct call would therefore run. None of this code runs.

use super::names::{presence_name, raw};
use super::{Phase, Writer};
use crate::ir::{Head, Type};
use crate::lower::impls::Place;
use crate::lower::infer::{Lookup, LookupForm};
use crate::lower::library::{self, Entry, Model};
use crate::lower::names::HygienicUse;
use crate::lower::source::{Definition, Routine};

use proc_macro2::{Ident, TokenStream};
use quote::{quote, quote_spanned};
use std::collections::BTreeMap;

/// Declares the same variables as the source does, and sees which of them the name finds.
fn of_variable(HygienicUse { name, candidates, chosen }: &HygienicUse) -> TokenStream {
    let found = quote!(::hamsaz::__private::lookup::TheVariableThatTheAnalysisFound);
    let values =
        (0..candidates.len()).map(|it| if it == *chosen { found.clone() } else { quote!(()) });
    quote!({ #(let #candidates = #values;)* let _: #found = #name; })
}

impl Writer<'_, '_> {
    /// The statements for the whole function. It must have been written already.
    pub(super) fn confirmations(&mut self) -> TokenStream {
        let checked = self.checked;
        let mut code = TokenStream::new();
        if self.phase == Phase::Replica {
            code.extend(checked.hygiene.iter().map(of_variable));
            code.extend(self.of_lookups());
        }
        // A constant cannot stand before `@`, so these names are no constants.
        code.extend(checked.assumed_variables.iter().map(|name| quote!({ let #name @ _ = (); })));
        for (of, written) in &self.speller.marked {
            code.extend(self.lowerer.shape_check(written, of, &self.signature.scope));
        }
        code
    }

    fn of_lookups(&mut self) -> Option<TokenStream> {
        let checked = self.checked;
        let mut statements = BTreeMap::new();
        let mut rivals = BTreeMap::new();
        for lookup in &checked.lookups {
            let mut name = raw(&self.lowerer.name_of(lookup.callee.function));
            name.set_span(self.span_of(lookup.node));
            let mut own = Vec::from_iter(self.of_trait(lookup, &name));
            own.extend(self.of_std_type(lookup, &name));
            for receiver in self.passed_over(lookup) {
                let Some(of) = self.speller.exact(receiver) else { continue };
                own.push(quote_spanned!(name.span()=> let _: __lookup::NoUnmarkedMethodHidesThisOne = __lookup::value::<#of>().#name();));
                rivals.insert(name.to_string(), name.clone());
            }
            for statement in own {
                statements.entry(statement.to_string()).or_insert(statement);
            }
        }
        if statements.is_empty() {
            return None;
        }
        // These take every receiver, so each call above finds its own unless it finds another too.
        let rivals = rivals.values();
        let statements = statements.values();

        Some(quote! {
            #[allow(unstable_name_collisions, deprecated)]
            let _ = || {
                use ::hamsaz::__private::lookup::{self as __lookup, Hides as _, Misses as _};

                trait AnUnmarkedMethodHidesThisOne: ::core::marker::Sized {
                    #(fn #rivals(self) -> __lookup::NoUnmarkedMethodHidesThisOne { __lookup::value() })*
                }
                impl<__T> AnUnmarkedMethodHidesThisOne for __T {}
                #(#statements)*
            };
        })
    }

    /// The types of receiver for which Rust must find no method, if it is to reach a marked callee.
    /// A trait that hides a method of std is allowed, and replicas run std's.
    fn passed_over<'l>(&self, lookup: &'l Lookup) -> impl Iterator<Item = &'l Type> + use<'l> {
        let earlier = match (&lookup.form, self.lowerer.routine(lookup.callee.function)) {
            (LookupForm::Method(tried), Some(_)) => &tried[..tried.len() - 1],
            _ => &[],
        };
        earlier.iter().filter(|of| !matches!(of.head, Head::Str | Head::Slice | Head::Parameter(_)))
    }

    /// If the callee is a member of a trait, confirms that Rust finds it in that trait.
    fn of_trait(&mut self, lookup: &Lookup, name: &Ident) -> Option<TokenStream> {
        if let Some((entry, model)) = self.lowerer.model(lookup.callee.function) {
            return self.of_std_trait(lookup, entry, &model, name);
        }
        let (source, _) = self.lowerer.place_of(lookup.callee.function)?;
        let sources = self.lowerer.sources;
        let of_trait = sources[source].marked_trait().unwrap_or(source);
        let marked = &sources[of_trait];
        let Definition::Trait(definition) = &marked.definition else { return None };
        if !definition.generics.params.is_empty() {
            return None;
        }
        let signature = &self.lowerer.declared[lookup.callee.function.0].signature;
        let own = signature.scope.self_type.as_ref()?.instantiate(&lookup.callee.generics);
        let own = self.speller.exact(&own)?;
        let presence = presence_name(&marked.id, name.span());
        // The call itself then needs the trait to be in scope.
        let is_confirmed =
            !self.lowerer.has_inherent_copies(source) && self.trait_path(of_trait, None).is_none();
        Some(match &lookup.form {
            LookupForm::OfTrait(path) => quote!(let _ = <#own as #path>::#presence;),
            LookupForm::Method(_) | LookupForm::OfType if is_confirmed => return None,
            LookupForm::Method(_) | LookupForm::OfType => quote!(let _ = <#own>::#presence;),
        })
    }

    /// If the callee is a trait's member on a type of std, confirms that the type has none of its own
    /// by that name. No trait is in scope in the module but the one that it declares.
    fn of_std_type(&mut self, lookup: &Lookup, name: &Ident) -> Option<TokenStream> {
        self.lowerer.routine(lookup.callee.function)?;
        let signature = &self.lowerer.declared[lookup.callee.function.0].signature;
        let own = signature.scope.self_type.as_ref()?.instantiate(&lookup.callee.generics);
        let own = self.without_nameless_parts(&own);
        if own == Type::UNIT || matches!(lookup.form, LookupForm::OfTrait(_)) {
            return None;
        }
        let own = self.speller.exact(&own)?;
        let missing = quote!(::hamsaz::__private::lookup::NoMemberOfStdHidesThisOne);
        Some(quote_spanned! {name.span()=> {
            #[no_implicit_prelude]
            mod without_traits {
                trait Rival { const #name: #missing = #missing; }
                impl<T: ?::core::marker::Sized> Rival for T {}
                const _: #missing = <#own>::#name;
            }
        }})
    }

    /// A type with `()` for each part that has no path from the root of std.
    fn without_nameless_parts(&self, of: &Type) -> Type {
        let is_nameless = self.lowerer.is_marked_type(of)
            || matches!(
                of.head,
                Head::Opaque(_)
                    | Head::Parameter(_)
                    | Head::Closure
                    | Head::Iterator
                    | Head::Ref
                    | Head::Mut
            );
        match is_nameless {
            true => Type::UNIT,
            false => {
                of.head.clone().of(of.arguments.iter().map(|it| self.without_nameless_parts(it)))
            }
        }
    }

    /// An inherent function of a marked type comes before that of a trait, and may be unmarked.
    fn of_std_trait(
        &mut self,
        lookup: &Lookup,
        entry: &Entry,
        model: &Model,
        name: &Ident,
    ) -> Option<TokenStream> {
        let Lookup { callee, form, .. } = lookup;
        let own = match (entry.owner, entry.name) {
            (library::ANY, _) => callee.generics.first()?,
            (library::FUNCTIONS, "default") => callee.generics.last()?,
            _ => return None,
        };
        let Head::Adt(id) = own.head else { return None };
        // A path would find the marked routine, which inference has weighed already.
        let is_rival = |((source, _), routine): (Place, &Routine)| {
            routine.name() == entry.name && self.lowerer.sources[source].std_trait().is_none()
        };
        if self.lowerer.own_impls(id)?.routines().any(is_rival) {
            return None;
        }
        callee.generics.iter().try_for_each(|of| self.speller.exact(of).map(drop))?;
        let of = self.speller.exact(own)?;
        let real = match entry.name {
            "clamp" => quote!(<#of as ::core::cmp::Ord>::clamp),
            _ => self.std_function(callee, entry, model, own),
        };
        Some(match form {
            LookupForm::OfType => {
                quote_spanned!(name.span()=> ::hamsaz::__private::the_real(#real, <#of>::#name);)
            }
            LookupForm::OfTrait(path) => {
                quote_spanned!(name.span()=> ::hamsaz::__private::the_real(#real, #path::#name);)
            }
            LookupForm::Method(tried) => {
                let receiver = self.speller.exact(tried.last()?)?;
                quote_spanned! {name.span()=>
                    let _: __lookup::NoUnmarkedMethodHidesThisOne =
                        __lookup::compare::<#receiver, _, _, _>(#real, <#of>::#name).verdict();
                }
            }
        })
    }
}
