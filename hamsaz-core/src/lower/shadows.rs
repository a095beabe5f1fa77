//! Has the compiler check that a constant, a type or a trait is the marked one that was found for it, and
//! that a macro or a trait is std's.
//!
//! Items are found in the namespace of macros. An unmarked item can shadow a marked one, say from
//! a glob, in its own namespace alone, and the analysis would read other code than runs.

use super::Lowerer;
use super::codegen::Speller;
use super::codegen::names::presence_name;
use super::mentions::{is_std_root, is_surely_std_trait, item_key};
use super::names::signature::predicates;
use super::names::types::Scope;
use super::source::{Definition, Routine, Source};
use super::syntax::macros;
use super::tokens::{bare_expr, is_named, name_of, without_self};
use crate::ir::{AdtId, Head, Integer, Type};
use crate::tree::DefId;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use rustc_hash::FxBuildHasher;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};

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
            matches!(&self.signature.output, syn::ReturnType::Type(_, of) if is_named(of, "usize"));
        (self.is_constant && is_length && is_plain(value)).then_some(value)
    }
}

/// Whether `==` works on it at compile time. A copy reads other constants from their own type.
pub fn is_comparable(of: &Type) -> bool {
    matches!(of.head, Head::Bool | Head::Char | Head::Integer(Integer::Primitive { .. }))
}

/// Compiles only if `path` is the macro of std that has this name. A name is ambiguous if a glob
/// and an outer scope give it two meanings, so the check imports std's by a glob.
pub fn macro_check(name: &str, path: &syn::Path) -> Option<TokenStream> {
    let arguments = match name.strip_prefix("debug_").unwrap_or(name) {
        _ if is_std_root(&name_of(&path.segments[0].ident)) && path.segments.len() > 1 => {
            return None;
        }
        // A macro of the user's that hands its arguments to `format!` takes no `target:`.
        "trace" | "debug" | "info" | "warn" | "error" => {
            return Some(quote_spanned!(path.span()=> if false { #path!(target: "", ""); }));
        }
        _ if macros::is_of_another_crate(name) => return None,
        "write" | "writeln" => quote!(::hamsaz::__private::NoWriter, ""),
        "assert" => quote!(true),
        "assert_eq" | "assert_ne" => quote!((), ()),
        "matches" => quote!((), ()),
        "vec" => quote!(()),
        _ => quote!(""),
    };
    let real = Ident::new(name, path.span());
    let glob = quote!(
        use ::hamsaz::__private::replicated_code_may_call_only_the_macros_of_std::*;
    );
    let call = quote!({ #glob if false { let _ = #real!(#arguments); } });
    // `core` has a `panic!` of its own, and crates that print better differences replace the other
    // two. A module sees no import of its parent, so there only a `macro_rules!` is noticed.
    if matches!(name, "panic" | "assert_eq" | "assert_ne") {
        return Some(quote!({ mod without_imports { fn check() #call } }));
    }
    let import = (!path.is_ident(name)).then(|| quote!(use #path as #real;));
    Some(quote!({ #import #call }))
}

/// Compiles only if `path` is the trait of std that has its last name. It works as [`macro_check`] does.
fn trait_check(path: &syn::Path) -> Option<TokenStream> {
    // A module of the user's may be called `core`, so only a path from the root is beyond doubt.
    let is_from_root =
        path.leading_colon.is_some() && is_std_root(&name_of(&path.segments[0].ident));
    if is_from_root || !is_surely_std_trait(path) {
        return None;
    }
    let mut path = path.clone();
    let last = path.segments.last_mut()?;
    last.arguments = syn::PathArguments::None;
    let name = last.ident.clone();
    // A derive macro may have the same name, and `self` leaves that out.
    let import = path.get_ident().is_none().then(|| quote!(use #path::{self};));
    Some(quote!({
        #import
        {
            use ::hamsaz::__private::a_trait_of_yours_cannot_have_the_name_of_one_of_std::*;
            use #name::{self as _};
        }
    }))
}

/// The types that are written as paths, at any depth.
#[derive(Default)]
struct WrittenTypes<'a>(Vec<&'a syn::TypePath>);

impl<'a> Visit<'a> for WrittenTypes<'a> {
    fn visit_type_path(&mut self, of: &'a syn::TypePath) {
        self.0.push(of);
        visit::visit_type_path(self, of);
    }
}

fn mark(source: &Source) -> u64 {
    FxBuildHasher.hash_one(&source.id)
}

impl Lowerer<'_> {
    /// The number by which rustc can tell a marked struct or enum from another type that hides it.
    pub(super) fn mark_of(&self, adt: AdtId) -> u64 {
        self.own_impls(adt).map_or(0, |impls| mark(&self.sources[impls.owner]))
    }

    /// Confirms each marked type in the fields, the alias or the header being expanded. The generated
    /// code of a function confirms those that it uses.
    pub(super) fn type_checks(&mut self) -> Option<TokenStream> {
        let own = &self.sources[super::EXPANDED];
        let mut written = WrittenTypes::default();
        let (generics, self_type) = match &own.definition {
            Definition::Adt(input) => {
                written.visit_data(&input.data);
                let (name, (_, arguments, _)) = (&input.ident, input.generics.split_for_impl());
                (&input.generics, quote!(#name #arguments))
            }
            // A generic alias need not state the bounds that a function would have to.
            Definition::Alias(alias) if alias.generics.params.is_empty() => {
                written.visit_type(&alias.ty);
                (&alias.generics, TokenStream::new())
            }
            Definition::Impl(block) => {
                written.visit_type(&block.self_type);
                own.options.event.iter().for_each(|of| written.visit_type(of));
                block.of_trait.iter().for_each(|path| written.visit_path(path));
                (&block.generics, block.self_type.to_token_stream())
            }
            _ => return None,
        };
        let scope = Scope::of_source(super::EXPANDED, generics);
        let mut checks = BTreeMap::new();
        for path in written.0.into_iter().filter(|it| own.names.contains_key(&item_key(&it.path))) {
            let of = self.read_quietly(&scope, &syn::Type::Path(path.clone()));
            let check = self.shape_check(&path.to_token_stream(), &of, &scope);
            checks.entry(check.to_string()).or_insert(check);
        }
        let checks = Vec::from_iter(checks.into_values());
        let (generics, _, predicates) = generics.split_for_impl();
        let function = quote!({ fn check #generics() #predicates { #(#checks)* } });
        (!checks.is_empty()).then(|| without_self(function, &self_type))
    }

    /// A statement for each macro in the routines that replicas may run.
    pub(super) fn macro_checks(
        &mut self,
        functions: &[DefId],
        needed: &BTreeSet<DefId>,
    ) -> Vec<TokenStream> {
        let mut checks = BTreeMap::new();
        for &function in functions {
            let Some(routine) = self.routine(function) else { continue };
            if !routine.is_checked() && !self.is_readable(function) {
                continue;
            }
            // A routine that nothing needs may use any macro of the user's, whatever its name.
            let is_needed = needed.contains(&function);
            for (name, path, _) in
                routine.std_macros().into_iter().filter(|(_, _, is_new)| is_needed || !is_new)
            {
                checks.extend(macro_check(&name, &path).map(|check| (check.to_string(), check)));
            }
        }
        checks.into_values().collect()
    }

    /// Has rustc confirm that each derive which the analysis has read applies to its type arguments.
    pub(super) fn derive_checks(&mut self, errors: &mut Vec<syn::Error>) -> Vec<TokenStream> {
        let mut checks = BTreeMap::new();
        for (of, derive) in std::mem::take(&mut self.instances.unseen_bounds) {
            let name = Ident::new(derive.name(), Span::call_site());
            let Some(spelt) = Speller::new(self, &Scope::default()).exact(&of) else {
                let of = self.program.type_name(&of);
                let message = format!(
                    "the analysis cannot see that `{of}: {name}`, which the derive on a type that \
                     holds it needs: derive `{name}` on `{of}`, or name that type in this item"
                );
                errors.push(syn::Error::new(Span::call_site(), message));
                continue;
            };
            let check = quote!({
                fn a_derive_needs_this<T: ::hamsaz::__private::a_trait_of_yours_cannot_have_the_name_of_one_of_std::#name>() {}
                a_derive_needs_this::<#spelt>();
            });
            checks.insert(check.to_string(), check);
        }
        checks.into_values().collect()
    }

    /// A statement for each trait in the header of a marked impl that is taken to be std's, or marked.
    pub(super) fn trait_checks(&self) -> Vec<TokenStream> {
        let Definition::Impl(block) = &self.sources[super::EXPANDED].definition else {
            return Vec::new();
        };
        let Some(of_trait) = &block.of_trait else { return Vec::new() };
        let bounds = predicates(&block.generics).into_iter().flat_map(|(_, bounds)| bounds);
        let bounds = bounds.filter_map(|bound| match bound {
            syn::TypeParamBound::Trait(bound) => Some(&bound.path),
            _ => None,
        });
        let check = |path| self.marked_trait_check(path).or_else(|| trait_check(path));
        bounds.chain([of_trait]).filter_map(check).collect()
    }

    /// Compiles only if `path` is the marked trait that was found for it, unless that has parameters.
    fn marked_trait_check(&self, path: &syn::Path) -> Option<TokenStream> {
        let marked = &self.sources[*self.sources[super::EXPANDED].names.get(&item_key(path))?];
        let Definition::Trait(definition) = &marked.definition else { return None };
        let presence = presence_name(&marked.id, path.span());
        let is_plain =
            definition.generics.params.is_empty() && path.segments.last()?.arguments.is_none();
        is_plain.then(|| quote!({ fn check<__T: #path>() { let _ = <__T as #path>::#presence; } }))
    }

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
                let of = self.written_at(source, &alias.generics, &alias.ty);
                Some(self.shape_check(&path.to_token_stream(), &of, &Scope::default()))
            }
            _ => None,
        }
    }
}
