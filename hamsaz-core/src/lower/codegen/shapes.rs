//! Has rustc confirm that a written type is the one that the analysis read, in all its parts.
//!
//! An item has no path to most marked types. So the check takes the type apart with generic
//! functions, and asks each marked part for its mark.

use super::Speller;
use super::names::hidden;
use crate::ir::{Head, Type};
use crate::lower::Lowerer;
use crate::lower::names::types::Scope;
use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;

/// A part of a type that has no path from the root of std.
struct Part {
    of: Type,
    is_referent: bool,
}

impl Lowerer<'_> {
    /// A statement that compiles only if `written` is the type `of`, whose parameters are those of `scope`.
    pub(in crate::lower) fn shape_check(
        &self,
        written: &TokenStream,
        of: &Type,
        scope: &Scope,
    ) -> TokenStream {
        let value = quote_spanned!(written.span()=> ::core::marker::PhantomData::<#written>);
        self.check_of_value(&value, of, scope)
    }

    /// `value` is a `PhantomData` of the type.
    fn check_of_value(&self, value: &TokenStream, of: &Type, scope: &Scope) -> TokenStream {
        match of.head {
            _ if of.mentions(&|head| {
                matches!(head, Head::Iterator | Head::Closure | Head::Refused)
            }) =>
            {
                TokenStream::new()
            }
            Head::Opaque(_) => TokenStream::new(),
            Head::Parameter(_) => {
                let name = Speller::new(self, scope).spell(of);
                quote_spanned!(value.span()=> ::hamsaz::__private::is_as_read(::core::marker::PhantomData::<#name>, #value);)
            }
            Head::Adt(id) if self.is_marked_type(of) => {
                let mark = self.mark_of(id);
                let arguments = quote_spanned!(value.span()=> ::hamsaz::__private::arguments_of_marked::<#mark, _>(#value));
                if of.arguments.is_empty() {
                    return quote!(#arguments;);
                }
                self.check_of_outline(&arguments, &Head::Tuple.of(of.arguments.clone()), scope)
            }
            _ => self.check_of_outline(value, of, scope),
        }
    }

    /// The same for a type of std. One function checks all of it that is std's, and gives the other parts.
    fn check_of_outline(&self, value: &TokenStream, of: &Type, scope: &Scope) -> TokenStream {
        let mut parts = Vec::new();
        let outline = self.outline(of, false, &mut parts);
        let parameters = Vec::from_iter((0..parts.len()).map(|it| format_ident!("__Part{it}")));
        let named = parameters
            .iter()
            .enumerate()
            .map(|(at, name)| (name.to_string(), Head::Parameter(at).into()));
        let inner_scope = Scope { generics: named.collect(), ..Scope::default() };
        let Some(outline) = Speller::new(self, &inner_scope).exact(&outline) else {
            return TokenStream::new();
        };
        let bounds =
            parts.iter().map(|part| part.is_referent.then(|| quote!(: ?::core::marker::Sized)));
        let names = Vec::from_iter((0..parts.len()).map(|it| hidden(&format!("part_{it}"))));
        let checks = parts
            .iter()
            .zip(&names)
            .map(|(part, name)| self.check_of_value(&quote!(#name), &part.of, scope));
        let phantom = quote!(::core::marker::PhantomData);
        let read = hidden("read");
        // `value` may use the names of outer parts, so these are bound after it.
        let found = hidden("parts");
        quote_spanned! {value.span()=> {
            let #read = #phantom;
            let #found = {
                const fn parts<#(#parameters #bounds),*>(_: #phantom<#outline>) -> (#(#phantom<#parameters>,)*) {
                    (#(#phantom::<#parameters>,)*)
                }
                parts(#read)
            };
            ::hamsaz::__private::is_as_read(#read, #value);
            let (#(#names,)*) = #found;
            #(#checks)*
        }}
    }

    /// A type with a generic parameter in place of each such part.
    fn outline(&self, of: &Type, is_referent: bool, parts: &mut Vec<Part>) -> Type {
        if self.is_marked_type(of) || matches!(of.head, Head::Opaque(_) | Head::Parameter(_)) {
            parts.push(Part { of: of.clone(), is_referent });
            return Head::Parameter(parts.len() - 1).into();
        }
        let are_referents = matches!(of.head, Head::Ref | Head::Mut | Head::Phantom);
        of.head.clone().of(of.arguments.iter().map(|it| self.outline(it, are_referents, parts)))
    }
}
