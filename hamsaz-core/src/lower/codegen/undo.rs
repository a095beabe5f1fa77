//! Decides which writes are recorded, so that a rejected call can be undone.

use super::{Phase, Writer};
use crate::ir::{Derive, Head, Type};
use crate::lower::bounds::Bound;
use crate::tree::{Expr, Mutability};
use proc_macro2::TokenStream;
use quote::quote;

impl Writer<'_, '_> {
    /// Whether a write to a value of this type is recorded, if it `may_reach_state`.
    pub(super) fn is_recorded(&mut self, of: &Type, may_reach_state: bool) -> bool {
        let is_recorded =
            self.phase == Phase::Replica && may_reach_state && self.provenance.may_be_part(of);
        if is_recorded {
            self.saved_parameters.append(&mut of.parameters());
        }
        is_recorded
    }

    pub(super) fn is_recorded_place(&mut self, place: &Expr) -> bool {
        self.is_recorded(&place.of, self.provenance.is_in_state(place))
    }

    /// The same for the target of a value that is a `&mut`.
    pub(super) fn is_recorded_target(&mut self, pointer: &Expr) -> bool {
        pointer.of.head == Head::Mut
            && self.is_recorded(&pointer.of.arguments[0], self.provenance.carries_state(pointer))
    }

    /// How the journal copies a value of this type. `Clone` is the faster way, where it is derived.
    pub(super) fn copier(&self, of: &Type) -> TokenStream {
        let is_clone = |index: usize| {
            self.signature
                .bounds
                .contains(&Bound::Derives(Head::Parameter(index).into(), Derive::Clone))
        };
        let can_clone =
            self.lowerer.program.has_derived_clone(of) && of.parameters().into_iter().all(is_clone);
        if can_clone {
            quote!(::hamsaz::__private::Cloned)
        } else {
            quote!(::hamsaz::__private::Listed)
        }
    }

    /// A place that is about to be given a new value.
    pub(super) fn assigned(&mut self, place: &Expr) -> TokenStream {
        let code = self.place(place, Mutability::Mutable);
        if !self.is_recorded_place(place) {
            return code;
        }
        let copier = self.copier(&place.of);
        quote!(*::hamsaz::__private::save_with::<#copier, _>(&mut #code))
    }

    /// A value that is given to code which records nothing. If it is a `&mut`, its whole target is
    /// saved first.
    pub(super) fn saved(&mut self, value: &Expr) -> TokenStream {
        let code = self.expr(value);
        if !self.is_recorded_target(value) {
            return code;
        }
        let copier = self.copier(&value.of.arguments[0]);
        // With its type left out, rustc would take a `Vec` for the slice that the callee asks for.
        let of = self.speller.spell(&value.of.arguments[0]);
        quote!(::hamsaz::__private::save_with::<#copier, #of>(#code))
    }
}
