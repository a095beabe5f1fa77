//! Writes iteration over hash collections and heaps, in an order that every replica shares.

use super::Writer;
use super::names::hidden;
use crate::ir::Type;
use crate::lower::flow::hash_order::Sorting;
use crate::lower::flow::scans::{Role, View};
use crate::tree::Expr;
use proc_macro2::TokenStream;
use quote::quote;

/// A closure that gives the sort key of an item, or of one of its fields. Method lookup finds out
/// whether the type has a key, so this compiles for any type.
fn sort_key(field: TokenStream) -> TokenStream {
    let item = hidden("item");
    quote!(|#item| ::hamsaz::__private::Sorted(&(*#item) #field).key())
}

impl Sorting {
    /// The items of an iterator or a collection, which the plan may ask to have sorted.
    pub(super) fn of(self, items: &TokenStream) -> TokenStream {
        let key = sort_key(if self == Self::Keys { quote!() } else { quote!(.0) });
        let sorted = quote!(::hamsaz::__private::in_fixed_order(#items, #key));
        if self == Self::Values { View::Value.of(sorted) } else { sorted }
    }
}

impl Writer<'_, '_> {
    /// A call that goes over a hash collection. `as_it_is` writes it with no regard to the order.
    pub(super) fn sortable_call(
        &mut self,
        call: &Expr,
        sorting: Sorting,
        arguments: &[Expr],
        as_it_is: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        match (sorting, self.checked.scans.get(&call.node)) {
            (Sorting::Retain, _) => {
                let collection = self.saved(&arguments[0]);
                let keep = self.expr(&arguments[1]);
                let key = sort_key(quote!());
                let name = if arguments[0].of.peeled().arguments.len() == 1 {
                    quote!(retain_items)
                } else {
                    quote!(retain_entries)
                };
                quote!(::hamsaz::__private::#name(#collection, #keep, #key))
            }
            (Sorting::Values, Some(Role::Narrowable(id, _))) => {
                sorting.of(&View::Whole.narrowable(*id, &self.expr(&arguments[0])))
            }
            (Sorting::Values, _) => sorting.of(&self.saved(&arguments[0])),
            (Sorting::Keys | Sorting::Entries, _) => sorting.of(&as_it_is(self)),
        }
    }

    /// The last arguments of a function of heaps: whether items can tie and still differ, and what orders those.
    pub(super) fn tie_break(&self, item: &Type) -> TokenStream {
        let can_tie = self.lowerer.program.can_tie(item);
        let key = sort_key(quote!());
        quote!(#can_tie, #key)
    }
}
