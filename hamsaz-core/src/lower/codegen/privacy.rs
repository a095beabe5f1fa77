//! Has rustc confirm that it does not pass over a private field.
//!
//! Where `whole.name` is private, rustc follows `Deref` to another field of that name, and would do so
//! in the generated code too. The analysis knows neither modules nor unmarked impls.

use super::{Phase, Writer, label};
use crate::ir::{Head, Type};
use crate::lower::Lowerer;
use crate::lower::source::Definition;
use crate::tree::Expr;
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use std::collections::BTreeMap;

/// The fields of one function that rustc might pass over.
#[derive(Default)]
pub(super) struct DoubtfulFields {
    /// A pattern cannot pass over a field, so these confirm those of the types that can be named.
    patterns: BTreeMap<String, TokenStream>,
    /// Whether any is of a type that cannot be named.
    has_unnamed: bool,
    /// Whether the function is being written a second time, to check those.
    pub is_checking: bool,
}

impl Lowerer<'_> {
    fn is_public_field(&self, of: &Type, position: usize) -> bool {
        let Head::Adt(id) = of.head else { return true };
        let Some(source) = self.adt_sources[id.0] else { return true };
        let Definition::Adt(input) = &self.sources[source].definition else { return true };
        let syn::Data::Struct(data) = &input.data else { return true };
        data.fields
            .iter()
            .nth(position)
            .is_none_or(|it| matches!(it.vis, syn::Visibility::Public(_)))
    }

    /// The name and the type of each field of a struct or a tuple.
    fn fields_of(&self, of: &Type) -> Vec<(String, Type)> {
        match of.head {
            Head::Tuple => {
                (0..).map(|it: usize| it.to_string()).zip(of.arguments.clone()).collect()
            }
            Head::Adt(id) if !self.program.adt(id).is_enum => {
                let fields = self.program.adt(id).variants.iter().flat_map(|it| &it.fields);
                fields
                    .map(|(name, field)| (name.clone(), field.instantiate(&of.arguments)))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether a value inside this one has a field that could be taken for this field.
    fn has_inner_namesake(&self, of: &Type, position: usize) -> bool {
        let (name, field) = self.fields_of(of).swap_remove(position);
        // Nested newtypes all have a field `0`, and their types keep those apart.
        let is_positional = name.parse::<usize>().is_ok();
        let is_namesake =
            |other: &(String, Type)| other.0 == name && (!is_positional || other.1 == field);
        let has_namesake = |part: &Type| self.fields_of(part).iter().any(is_namesake);
        self.program.parts(of).iter().any(|part| self.program.holds(part, &has_namesake))
    }
}

impl Writer<'_, '_> {
    /// What stands before the dot of a field, given the code of its `base`.
    pub(super) fn owner_of_field(
        &mut self,
        base: &Expr,
        position: usize,
        whole: TokenStream,
    ) -> TokenStream {
        // A constant cannot call `deref`.
        if self.phase != Phase::Replica
            || self.lowerer.is_public_field(&base.of, position)
            || !self.lowerer.has_inner_namesake(&base.of, position)
        {
            return whole;
        }
        let span = self.span_of(base.node);
        if let Some(of) = self.speller.exact(&base.of) {
            let mut member = self.member(&base.of, 0, position);
            match &mut member {
                syn::Member::Named(name) => name.set_span(span),
                syn::Member::Unnamed(index) => index.span = span,
            }
            let check = quote!(let _ = |#of { #member: _, .. }: &#of| {};);
            self.doubtful_fields.patterns.insert(check.to_string(), check);
            return whole;
        }
        self.doubtful_fields.has_unnamed = true;
        if !self.doubtful_fields.is_checking {
            return whole;
        }
        quote_spanned!(span=> ::hamsaz::__private::lookup::without_deref(&#whole, |it| it.kind()))
    }

    /// The statements that confirm the fields of a function which has been written already. `write`
    /// writes it again, since only there can the types without a name be reached.
    pub(super) fn field_checks(
        &mut self,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let mut code: TokenStream = self.doubtful_fields.patterns.values().cloned().collect();
        if self.doubtful_fields.has_unnamed {
            self.doubtful_fields.is_checking = true;
            let target = self.tree().target;
            self.labelled.push(target);
            let label = label(target);
            let unreachable = self.end_of_borrow_checks();
            let again = write(self);
            code.extend(quote!(if false {
                use ::hamsaz::__private::lookup::HasNoDeref as _;
                #unreachable
                let _ = #label: { #again };
            }));
        }
        code
    }

    /// The checks borrow more than the function does, and rustc ignores borrows in unreachable code.
    pub(super) fn end_of_borrow_checks(&self) -> Option<TokenStream> {
        self.doubtful_fields.is_checking.then(|| quote!(loop {}))
    }
}
