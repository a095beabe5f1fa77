//! Writes the copies of the routines of the item that is being expanded.

use super::Phase;
use super::function::argument_names;
use super::names::{const_copy_name, free_copy_name, free_value_name, hidden};
use super::unread::Unread;

use crate::lower::impls::{OwnImpls, Place};
use crate::lower::names::signature::changes_receiver;
use crate::lower::source::{Definition, Routine};
use crate::lower::tokens::{
    has_mutable_reference, is_closure_or_iterator, names_any, parameter_types, tidy,
};
use crate::lower::{EXPANDED, Lowerer};
use crate::tree::{DefId, Kind};
use proc_macro2::{Ident, TokenStream};
use quote::quote;
use std::collections::{BTreeMap, BTreeSet};
use syn::visit_mut::{self, VisitMut};
use syn::{Error, parse_quote};

/// Adds what saving a value takes to the `impl Trait`s of some parameters, by their numbers.
struct BoundAdder<'a> {
    next: usize,
    saved: &'a BTreeSet<usize>,
}

impl VisitMut for BoundAdder<'_> {
    fn visit_type_impl_trait_mut(&mut self, written: &mut syn::TypeImplTrait) {
        let is_generic = !is_closure_or_iterator(&written.bounds);
        if is_generic && self.saved.contains(&self.next) {
            written.bounds.extend::<[syn::TypeParamBound; 2]>([
                parse_quote!(::core::marker::Send),
                parse_quote!('static),
            ]);
        }
        self.next += usize::from(is_generic);
    }

    fn visit_type_reference_mut(&mut self, written: &mut syn::TypeReference) {
        visit_mut::visit_type_reference_mut(self, written);
        if let syn::Type::ImplTrait(bounds) = &*written.elem {
            *written.elem = parse_quote!((#bounds));
        }
    }
}

impl Lowerer<'_> {
    /// The copies of `functions`, which are all the routines of the item.
    pub(in crate::lower) fn copies(
        &mut self,
        functions: &[DefId],
        errors: &mut Vec<Error>,
    ) -> Vec<TokenStream> {
        let source = &self.sources[EXPANDED];
        if !matches!(source.definition, Definition::Routine(_))
            && !self.has_inherent_copies(EXPANDED)
        {
            return Vec::new();
        }
        let mut unread = self.unread_copies(errors);
        let unneeded = self.unneeded_queries(functions);
        let mut copies = Vec::from_iter(self.hiding_check());
        for (routine, &function) in source.routines().iter().zip(functions) {
            let name = match (&source.definition, routine.is_constant) {
                (Definition::Routine(_), true) => free_value_name(),
                (Definition::Routine(_), false) => free_copy_name(),
                _ => source.copy_name(&routine.signature.ident),
            };
            if routine.law.is_some() {
                continue;
            } else if routine.is_constant {
                copies.extend(self.constant_copy(function, routine, &name));
            } else if routine.marks.pure.is_some() {
                copies.extend(self.pure_copy(function, &name));
            } else if unneeded.contains(&function) {
                continue;
            } else if self.is_readable(function) {
                let prologue = self
                    .may_write_unrecorded(function)
                    .then(|| self.saving_state(function, routine));
                copies.extend(self.function_copy(
                    function,
                    &name,
                    Phase::Replica,
                    prologue.flatten(),
                ));
                if routine.signature.constness.is_some() {
                    copies.extend(self.function_copy(
                        function,
                        &const_copy_name(&name),
                        Phase::Const,
                        None,
                    ));
                }
            } else if let Some(rewritten) = unread.remove(&function) {
                copies.push(self.unread_copy(function, routine, &rewritten, &name));
            }
        }
        copies
    }

    /// The methods of an object that none of its marked code reaches, and that use another crate.
    /// A name in them may mean anything, so a copy might not compile.
    fn unneeded_queries(&mut self, functions: &[DefId]) -> BTreeSet<DefId> {
        let Some(impls) =
            OwnImpls::around(self.sources, EXPANDED).filter(|it| !it.with_updates().is_empty())
        else {
            return BTreeSet::new();
        };
        let is_root = |(place, routine): &(Place, &Routine)| {
            routine.is_checked()
                || self.sources[place.0].demands(routine)
                || self.sources[place.0].of_trait().is_some()
        };
        let roots = Vec::from_iter(impls.routines().filter(is_root));
        // Only its names say what a body that is not read calls.
        if roots.iter().any(|(_, routine)| routine.marks.coordinated.is_some()) {
            return BTreeSet::new();
        }
        let roots =
            Vec::from_iter(roots.into_iter().map(|(place, _)| self.declare(place.0, place.1)));
        let needed = self.reach(roots);
        let is_query = |it: &&DefId| {
            self.routine(**it).is_some_and(|routine| routine.signature.receiver().is_some())
        };
        let others = Vec::from_iter(
            functions.iter().filter(is_query).filter(|it| !needed.contains(it)).copied(),
        );
        others
            .into_iter()
            .filter(|&it| {
                self.reach([it])
                    .into_iter()
                    .any(|it| !needed.contains(&it) && self.uses_another_crate(it))
            })
            .collect()
    }

    fn uses_another_crate(&self, function: DefId) -> bool {
        let mut uses = false;
        for checked in self.declared[function.0].checked.iter() {
            checked.tree.walk(&mut |expr| {
                let is_model = matches!(&expr.kind, Kind::Call(callee, _) if self.model(callee.function).is_some_and(|(entry, _)| entry.is_of_another_crate()));
                uses |= matches!(expr.kind, Kind::Log(_)) || is_model || expr.of.is_any_error();
            });
        }
        uses
    }

    fn constant_copy(
        &mut self,
        function: DefId,
        routine: &Routine,
        name: &Ident,
    ) -> Option<TokenStream> {
        let Routine { visibility, signature, .. } = routine;
        let syn::ReturnType::Type(_, of) = &signature.output else { return None };
        let is_free = matches!(self.sources[EXPANDED].definition, Definition::Routine(_));
        if is_free {
            // Replicated code reads only the copy, which would leave the constant itself unused.
            let original = &signature.ident;
            self.assertions.insert(name.to_string(), quote!(let _ = #original;));
        }
        let value = match self.is_readable(function) {
            true => self.generated(function, &[], Phase::Const)?.code,
            // Nothing that the analysis reads can use it, but the check for a hidden constant does.
            false => Some(&signature.ident).filter(|_| is_free).map(|name| quote!(#name))?,
        };
        Some(quote!(#[doc(hidden)] #visibility const #name: #of = { #value };))
    }

    /// Whether it is a `#[coordinated]` update that may call a method through its trait. Only the
    /// analysis checks that such a call runs generated code, which records its writes.
    fn may_write_unrecorded(&mut self, function: DefId) -> bool {
        if self.routine(function).is_none_or(|routine| routine.marks.coordinated.is_none()) {
            return false;
        }
        let reached = self.reach([function]);
        // Generic code saves values with `Clone`, and only the analysis checks that it is derived.
        let state = self.declared[function.0].signature.scope.self_type.as_ref();
        let has_own_clone = state.is_some_and(|of| !self.program.has_derived_clone(of));
        if has_own_clone && reached.iter().any(|&it| !self.saved_parameters(it).is_empty()) {
            return true;
        }
        // `into` and `?` reach their impl without naming it.
        reached.into_iter().any(|it| self.is_called_through_trait(it))
            || self.has_conversion_from_mutable()
    }

    /// The statement with which an update saves the whole state.
    fn saving_state(&self, function: DefId, routine: &Routine) -> Option<TokenStream> {
        let own = routine.signature.receiver().filter(|_| routine.is_update())?.self_token;
        let state = self.declared[function.0].signature.scope.self_type.as_ref();
        let is_cloned = state.is_some_and(|of| self.program.has_derived_clone(of));
        let copier = if is_cloned { quote!(Cloned) } else { quote!(Listed) };
        let pause = hidden("pause");
        Some(
            quote!(let #pause = ::hamsaz::__private::save_state::<::hamsaz::__private::#copier, _>(#own);),
        )
    }

    fn function_copy(
        &self,
        function: DefId,
        name: &Ident,
        phase: Phase,
        prologue: Option<TokenStream>,
    ) -> Option<TokenStream> {
        let Routine { visibility, signature, .. } = self.routine(function)?;
        let constness = signature.constness.filter(|_| phase == Phase::Const);
        let mut signature = syn::Signature { ident: name.clone(), constness, ..signature.clone() };
        let names = argument_names(&mut signature);
        let body = self.generated(function, &names, phase)?;

        let generics = &self.declared[function.0].signature.scope.generics;
        let mut adder = BoundAdder { next: generics.len(), saved: &body.saved_parameters };
        for input in &mut signature.inputs {
            adder.visit_fn_arg_mut(input);
        }
        for (name, _) in body.saved_parameters.iter().filter_map(|&it| generics.get(it)) {
            let name = super::names::raw(name);
            let predicates = &mut signature.generics.make_where_clause().predicates;
            predicates.push(parse_quote!(#name: ::core::marker::Send + 'static));
        }
        if prologue.is_some() {
            self.bound_changed_parameters(&mut signature);
        }
        let code = body.code;
        Some(quote!(#[doc(hidden)] #visibility #signature { #prologue #code }))
    }

    /// The routines of the item's type that are not readable and still need a copy, rewritten. One
    /// needs it if it has annotations to check, or if another such routine calls it.
    fn unread_copies(&mut self, errors: &mut Vec<Error>) -> BTreeMap<DefId, Routine> {
        let sources = self.sources;
        let siblings: Vec<_> = match OwnImpls::around(sources, EXPANDED) {
            Some(impls) => impls.routines().collect(),
            None => sources[EXPANDED]
                .routines()
                .iter()
                .enumerate()
                .map(|(at, it)| ((EXPANDED, at), it))
                .collect(),
        };
        let is_inherent = |source: usize| sources[source].of_trait().is_none();
        let siblings = siblings.into_iter().filter(|(_, it)| !it.is_constant && it.law.is_none());
        let siblings: Vec<_> = siblings.collect();
        let named = siblings
            .iter()
            .filter(|(place, _)| is_inherent(place.0) && !sources[place.0].is_laws());
        let names: BTreeSet<_> = named.map(|(_, routine)| routine.name()).collect();

        let mut called = BTreeSet::new();
        let mut copied = None;
        let mut waiting = siblings;
        let mut rewritten = BTreeMap::new();
        loop {
            // What is demanded and cannot be read has its error already.
            let is_due = |((source, _), routine): &mut ((usize, usize), &Routine)| {
                (routine.is_checked() && !sources[*source].demands(routine))
                    || (is_inherent(*source) && called.contains(&routine.name()))
            };
            let Some(((source, position), routine)) = waiting.extract_if(.., is_due).next() else {
                return rewritten;
            };
            let function = self.declare(source, position);
            if self.is_readable(function) {
                continue;
            }
            let copied = &*copied.get_or_insert_with(|| self.copied());
            let mut of_another = Vec::new();
            let errors = if source == EXPANDED { &mut *errors } else { &mut of_another };
            let mut routine = routine.clone();
            let known_calls = self.known_calls(function, errors);
            Unread::new(&names, copied, known_calls, &mut called, errors).rewrite(&mut routine);
            rewritten.insert(function, routine);
        }
    }

    /// A function made of the rewritten guards and body of a routine that the analysis has not read.
    fn unread_copy(
        &self,
        function: DefId,
        routine: &Routine,
        rewritten: &Routine,
        name: &Ident,
    ) -> TokenStream {
        let Routine { visibility, block, marks, .. } = rewritten;
        let mut signature =
            syn::Signature { ident: name.clone(), constness: None, ..rewritten.signature.clone() };
        self.bound_changed_parameters(&mut signature);
        // No write in it is recorded, so an update saves the whole state first.
        let prologue = self.saving_state(function, routine);
        let conditions = routine.attributes.iter().filter(|it| it.path().is_ident("cfg"));
        let texts = routine.marks.guards.iter().map(tidy);
        let guards = &marks.guards;
        let statements = &block.stmts;
        let body = crate::lower::promises::around(rewritten, quote!(#prologue { #(#statements)* }));
        quote! {
            #(#conditions)*
            #[doc(hidden)]
            #visibility #signature {
                #[allow(unused_imports)]
                use ::hamsaz::__private::probes::*;
                #(::hamsaz::__private::check_guard(#texts, || #guards);)*
                #body
            }
        }
    }

    /// Without types, any generic parameter behind a `&mut` may have to be saved by what it calls.
    fn bound_changed_parameters(&self, signature: &mut syn::Signature) {
        let is_changed = |parameter: &&syn::TypeParam| {
            let has_it = |target: &syn::Type| names_any(target, &[&parameter.ident]);
            !is_closure_or_iterator(&parameter.bounds)
                && parameter_types(signature).any(|of| has_mutable_reference(of, has_it))
        };
        let changes_any = changes_receiver(signature)
            || parameter_types(signature).any(|of| has_mutable_reference(of, |_| true));
        let mut names: Vec<_> = signature
            .generics
            .type_params()
            .filter(is_changed)
            .map(|it| it.ident.clone())
            .collect();
        if let Definition::Impl(block) = &self.sources[EXPANDED].definition
            && changes_any
        {
            names.extend(block.generics.type_params().map(|it| it.ident.clone()));
        }
        for name in names {
            let predicates = &mut signature.generics.make_where_clause().predicates;
            predicates
                .push(parse_quote!(#name: ::core::clone::Clone + ::core::marker::Send + 'static));
        }
    }
}
