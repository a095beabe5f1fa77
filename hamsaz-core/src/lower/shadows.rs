//! Has the compiler check that a constant or an alias is the marked one that was found for it.
//!
//! Items are found in the namespace of macros. An unmarked item can shadow a marked one, say from
//! a glob, in its own namespace alone, and the analysis would read other code than runs.

use super::Lowerer;
use super::codegen::names::integer_type;
use super::source::{Definition, Routine};
use super::tokens::{bare_expr, name_of, tidy};
use crate::ir::{Head, Integer, Type};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

impl Routine {
    /// The value of a `usize` constant made of literals. Every other constant gets a type of its
    /// own name that holds its value, but a type would be taken for it as a const generic argument.
    pub fn plain_length(&self) -> Option<&syn::Expr> {
        fn is_plain(expr: &syn::Expr) -> bool {
            match bare_expr(expr) {
                syn::Expr::Binary(binary) => is_plain(&binary.left) && is_plain(&binary.right),
                expr => matches!(expr, syn::Expr::Lit(_)),
            }
        }
        let [syn::Stmt::Expr(value, None)] = &self.block.stmts[..] else { return None };
        let is_length =
            matches!(&self.signature.output, syn::ReturnType::Type(_, of) if tidy(of) == "usize");
        (self.is_constant && is_length && is_plain(value)).then_some(value)
    }
}

/// Whether `==` works on it at compile time. A copy reads other constants from their own type.
pub fn is_comparable(of: &Type) -> bool {
    matches!(of.head, Head::Bool | Head::Char | Head::Integer(Integer::Primitive { .. }))
}

impl Lowerer<'_> {
    /// A statement for each such name in the item being expanded.
    pub(super) fn shadow_checks(&mut self) -> Vec<TokenStream> {
        let own = &self.sources[super::EXPANDED];
        let check = |(key, mention): (String, super::Mention)| {
            self.shadow_check(*own.names.get(&key)?, &mention.path)
        };
        own.mentions().into_iter().filter_map(check).collect()
    }

    fn shadow_check(&mut self, source: usize, path: &syn::Path) -> Option<TokenStream> {
        match &self.sources[source].definition {
            Definition::Routine(constant) if constant.is_constant => {
                let function = self.declare(source, 0);
                let marked = constant
                    .plain_length()
                    .map_or_else(|| quote!(#path::__HAMSAZ_VALUE), |value| quote!((#value)));
                let message = format!(
                    "this `{}` is not marked, and hides one that is: put #[replicated] on its definition",
                    name_of(&path.segments.last()?.ident)
                );
                is_comparable(&self.declared[function.0].signature.result).then(|| {
                    quote_spanned!(path.span()=> const _: () = ::core::assert!(#path == #marked, #message);)
                })
            }
            Definition::Alias(alias) if alias.generics.params.is_empty() => {
                let real =
                    integer_type(self.type_at(source, &alias.generics, &alias.ty).integer()?);
                Some(
                    quote_spanned!(path.span()=> ::hamsaz::__private::is_the_real::<#path, #real>();),
                )
            }
            _ => None,
        }
    }
}
