//! `#[pure]`: a function whose body is any Rust, and whose result depends on its arguments alone.

use super::Lowerer;
use super::codegen::function::argument_names;
use super::names::signature::Signature;
use super::source::{Definition, Routine};
use crate::ir::{Head, Type};
use crate::tree::DefId;
use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::Error;

impl Lowerer<'_> {
    /// What keeps a routine that is marked `#[pure]` from being one.
    pub(super) fn objection_to_pure(&self, routine: &Routine, signature: &Signature) -> Vec<Error> {
        let Some(mark) = &routine.marks.pure else { return Vec::new() };
        let is_data = |of: &Type| {
            !of.mentions(&|head| {
                matches!(head, Head::Mut | Head::Closure | Head::Iterator | Head::Parameter(_))
            })
        };
        let is_in_trait =
            signature.scope.source.is_some_and(|it| self.sources[it].of_trait().is_some());
        let objection = if !signature.parameters.iter().chain([&signature.result]).all(is_data) {
            Some(
                "a #[pure] function takes and returns data of named types: no `&mut`, closure, iterator or type parameter",
            )
        } else if routine.is_checked() || routine.marks.invariant.is_some() || is_in_trait {
            Some(
                "#[pure] belongs on a free function or an inherent method with no other annotation: call that from here",
            )
        } else {
            None
        };
        let mut errors = Vec::from_iter(objection.map(|message| Error::new_spanned(mark, message)));
        errors.extend(self.draws_in_pure_body(routine));
        errors
    }

    /// What replicas call in place of a `#[pure]` function.
    pub(super) fn pure_copy(&self, function: DefId, name: &Ident) -> Option<TokenStream> {
        let (source, _) = self.place_of(function)?;
        let Routine { visibility, signature: written, .. } = self.routine(function)?;
        let mut signature =
            syn::Signature { ident: name.clone(), constness: None, ..written.clone() };
        let arguments = argument_names(&mut signature);
        let owner =
            matches!(self.sources[source].definition, Definition::Impl(_)).then(|| quote!(Self::));
        let original = &written.ident;
        let mut call = quote!(::hamsaz::__private::pure(|| #owner #original(#(#arguments),*)));
        if self
            .program
            .holds(&self.declared[function.0].signature.result, &|part| part.float().is_some())
        {
            call = quote!(::hamsaz::__private::without_nan::<__Site, _>(#call));
        }
        Some(quote!(#[doc(hidden)] #visibility #signature { #call }))
    }
}
