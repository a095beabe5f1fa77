//! Makes the real methods of marked traits and of their impls run generated code on a replica.
//!
//! A generic function, and std itself, can reach a method only through its trait. So the real
//! method asks who is calling, and runs its generated body for a replica.

use super::Phase;
use super::function::argument_names;
use super::names::copy_name;
use crate::lower::source::{Definition, Routine};
use crate::lower::tokens::{has_bound, has_impl_trait, is_named, name_of, parameter_types};
use crate::lower::{EXPANDED, Lowerer, OwnImpls, mentions, traits};
use crate::tree::DefId;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::parse_quote;
use syn::spanned::Spanned;

/// The trait that has the generated bodies of a marked trait's default methods.
fn defaults_name(of_trait: &Ident) -> Ident {
    format_ident!("__HamsazDefaultsOf{}", name_of(of_trait))
}

/// The constant of that trait which says whether a method has a generated body.
fn flag_name(method: &Ident) -> Ident {
    format_ident!("__HAMSAZ_HAS_{}", name_of(method))
}

/// Whether a method can have two bodies. Those of an `impl Trait` would differ in their types.
fn can_have_two_bodies(signature: &syn::Signature) -> bool {
    signature.asyncness.is_none()
        && matches!(signature.safety, syn::Safety::Default)
        && !matches!(&signature.output, syn::ReturnType::Type(_, of) if has_impl_trait(of))
}

fn has_default_body(routine: &Routine) -> bool {
    let is_conditional = routine.attributes.iter().any(|it| it.path().is_ident("cfg"));
    routine.has_body
        && !routine.is_constant
        && !is_conditional
        && can_have_two_bodies(&routine.signature)
}

/// Whether [`Lowerer::hiding_check`] covers a routine. It cannot name one that is generic, nor one
/// whose name another marked routine of the type has.
fn is_checked_for_hiding(routine: &Routine, of_type: &[&Routine]) -> bool {
    let signature = &routine.signature;
    let is_generic = signature.generics.type_params().next().is_some()
        || parameter_types(signature).any(has_impl_trait);
    let has_namesake = of_type.iter().filter(|it| it.name() == routine.name()).count() > 1;
    let is_conditional = signature.generics.where_clause.is_some();
    !(is_generic
        || is_conditional
        || routine.is_constant
        || routine.marks.is_of_escrow
        || has_namesake)
}

/// Puts `first` in front of a method's body. It is given the names of the arguments.
fn prepend(
    signature: &mut syn::Signature,
    block: &mut syn::Block,
    first: impl FnOnce(&[TokenStream]) -> TokenStream,
) {
    let written = signature.clone();
    let names = argument_names(signature);
    let mut patterns = TokenStream::new();
    for ((before, after), name) in written.inputs.iter().zip(&mut signature.inputs).zip(&names) {
        if let syn::FnArg::Typed(syn::PatType { pat, .. }) = before
            && let syn::FnArg::Typed(renamed) = after
        {
            // The pattern may borrow it mutably.
            *renamed.pat = parse_quote!(mut #name);
            renamed.attrs.push(parse_quote!(#[allow(unused_mut)]));
            patterns.extend(quote!(let #pat = #name;));
        }
    }
    let first = first(&names);
    let statements = std::mem::take(&mut block.stmts);
    let allowed = quote!(#[allow(warnings, clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]);
    // The body has a block of its own, so that its imports cannot hide a name in `first`.
    let both = quote!(#allowed { #first } #patterns { #(#statements)* });
    block.stmts = vec![syn::Stmt::Expr(syn::Expr::Verbatim(both), None)];
}

/// The signature of the generated body of a default method, and the names of its arguments.
fn default_signature(written: &syn::Signature) -> (syn::Signature, Vec<TokenStream>) {
    let mut signature = syn::Signature { ident: copy_name(&written.ident), ..written.clone() };
    if let Some(syn::FnArg::Receiver(receiver)) = signature.inputs.first_mut() {
        receiver.mutability = None;
    }
    let names = argument_names(&mut signature);
    (signature, names)
}

/// Has the default methods of a trait call a second trait, and gives the definition of that one.
/// [`Lowerer::default_bodies`] implements it.
pub fn add_to_defaults(definition: &mut syn::ItemTrait) -> Option<TokenStream> {
    if !definition.generics.params.is_empty() {
        return None;
    }
    let mut members = TokenStream::new();
    let defaults = defaults_name(&definition.ident);
    for member in &mut definition.items {
        let syn::TraitItem::Fn(syn::TraitItemFn { attrs, sig, default: Some(block), .. }) = member
        else {
            continue;
        };
        if attrs.iter().any(|it| it.path().is_ident("cfg")) || !can_have_two_bodies(sig) {
            continue;
        }
        let flag = flag_name(&sig.ident);
        let (signature, _) = default_signature(sig);
        members.extend(quote!(const #flag: ::core::primitive::bool; #signature;));
        let copy = &signature.ident;
        let generics: Vec<_> = sig.generics.type_params().map(|it| it.ident.clone()).collect();
        prepend(sig, block, |names| {
            quote!(if <Self as #defaults>::#flag && ::hamsaz::__private::runs_generated_code() {
                return <Self as #defaults>::#copy::<#(#generics),*>(#(#names),*);
            })
        });
    }
    let of_trait = &definition.ident;
    Some(quote! {
        #[allow(warnings, clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
        trait #defaults: #of_trait { #members }
    })
}

impl Lowerer<'_> {
    /// Why a routine of a trait, or of an impl of one, cannot run generated code through the trait.
    pub(in crate::lower) fn dispatch_obstacle(&mut self, function: DefId) -> Option<String> {
        let routine = self.routine(function)?;
        let name = routine.name();
        if !self.is_readable(function) {
            return None;
        }
        if self.is_of_marked_trait(function) && !has_default_body(routine) {
            return Some(format!(
                "the analysis cannot use the trait's own `{name}`: write it in the impl"
            ));
        }
        if !can_have_two_bodies(&routine.signature) {
            return Some(format!(
                "`{name}` cannot be called through its trait: give it a named result type"
            ));
        }
        let unbounded = self
            .saved_parameters(function)
            .into_iter()
            .find(|&it| !self.can_be_saved(function, it))?;
        let scope = &self.declared[function.0].signature.scope;
        let parameter = scope.generics.get(unbounded).map_or("impl Trait", |(name, _)| name);
        Some(format!(
            "`{name}` changes a `{parameter}`, which a replica has to save: add the bounds `Send + 'static` to it"
        ))
    }

    /// Whether the user has given a generic parameter the bounds that saving its values takes.
    fn can_be_saved(&self, function: DefId, parameter: usize) -> bool {
        let (Some((source, _)), Some(routine)) = (self.place_of(function), self.routine(function))
        else {
            return false;
        };
        let Some((name, _)) = self.declared[function.0].signature.scope.generics.get(parameter)
        else {
            return false;
        };
        let mut all = vec![&routine.signature.generics];
        let mut bounds: Vec<&syn::TypeParamBound> = Vec::new();
        match &self.sources[source].definition {
            Definition::Impl(block) => all.push(&block.generics),
            Definition::Trait(definition) if name == "Self" => {
                bounds.extend(&definition.supertraits)
            }
            _ => {}
        }
        for (subject, own) in all.into_iter().flat_map(crate::lower::names::signature::predicates) {
            bounds.extend(own.into_iter().filter(|_| is_named(&subject, name)));
        }
        let is_static = |bound: &&syn::TypeParamBound| matches!(bound, syn::TypeParamBound::Lifetime(it) if it.ident == "static");
        has_bound(bounds.iter().copied(), "Send") && bounds.iter().any(is_static)
    }

    /// std calls some impls by itself, where nothing else could refuse one that runs as written.
    pub(in crate::lower) fn dispatch_errors(&mut self, functions: &[DefId]) -> Vec<syn::Error> {
        if !self.sources[EXPANDED].std_trait().is_some_and(|name| traits::is_called_by_std(&name)) {
            return Vec::new();
        }
        let error = |&function: &DefId| {
            let obstacle = self.dispatch_obstacle(function)?;
            Some(syn::Error::new_spanned(&self.routine(function)?.signature.ident, obstacle))
        };
        functions.iter().filter_map(error).collect()
    }

    pub(super) fn is_dispatched(&mut self, function: DefId) -> bool {
        self.is_readable(function) && self.dispatch_obstacle(function).is_none()
    }

    /// The impl of a trait that is being expanded, as rustc gets it.
    pub(in crate::lower) fn trait_impl(&mut self, functions: &[DefId]) -> Option<syn::ItemImpl> {
        let source = &self.sources[EXPANDED];
        let Definition::Impl(block) = &source.definition else { return None };
        let mut plain = block.plain.clone()?;
        // clippy would see the body as it is rewritten below.
        plain.attrs.push(parse_quote!(#[allow(clippy::non_canonical_partial_ord_impl, clippy::non_canonical_clone_impl)]));
        // A sorted collection must keep one order, whoever compares its keys.
        let is_comparison = source.std_trait().is_some_and(|name| traits::is_comparison(&name));
        for member in &mut plain.items {
            let name = match member {
                syn::ImplItem::Fn(method) => name_of(&method.sig.ident),
                syn::ImplItem::Const(constant) => name_of(&constant.ident),
                _ => continue,
            };
            let found = functions.iter().copied().find(|&it| self.name_of(it) == name);
            let Some(function) = found.filter(|&it| self.is_dispatched(it)) else { continue };
            match member {
                syn::ImplItem::Fn(method) => {
                    prepend(&mut method.sig, &mut method.block, |names| {
                        let body =
                            self.generated(function, names, Phase::Replica).map(|it| it.code);
                        if is_comparison {
                            return quote!(if true { return ::hamsaz::__private::as_generated(|| { #body }); });
                        }
                        quote!(if ::hamsaz::__private::runs_generated_code() { return { #body }; })
                    });
                }
                syn::ImplItem::Const(syn::ImplItemConst { attrs, expr, .. }) => {
                    let value = self.generated(function, &[], Phase::Const).map(|it| it.code);
                    *expr = syn::Expr::Verbatim(quote!(if true { #value } else { #expr }));
                    attrs.push(parse_quote!(#[allow(warnings, clippy::all, clippy::pedantic)]));
                }
                _ => {}
            }
        }
        Some(plain)
    }

    /// The generated bodies of the default methods of the trait that is being expanded.
    pub(in crate::lower) fn default_bodies(&mut self, functions: &[DefId]) -> Option<TokenStream> {
        let Definition::Trait(definition) = &self.sources[EXPANDED].definition else { return None };
        if !definition.generics.params.is_empty() {
            return None;
        }
        let mut members = TokenStream::new();
        for (routine, &function) in definition.routines.iter().zip(functions) {
            if !has_default_body(routine) {
                continue;
            }
            let (signature, names) = default_signature(&routine.signature);
            let is_generated = self.is_dispatched(function);
            let body =
                match self.generated(function, &names, Phase::Replica).filter(|_| is_generated) {
                    Some(body) => body.code,
                    None => quote!(::core::unreachable!()),
                };
            let flag = flag_name(&routine.signature.ident);
            members.extend(
                quote!(const #flag: ::core::primitive::bool = #is_generated; #signature { #body }),
            );
        }
        let of_trait = &definition.ident;
        let defaults = defaults_name(of_trait);
        Some(quote! {
            #[allow(warnings, clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
            impl<__T: #of_trait + ?::core::marker::Sized> #defaults for __T { #members }
        })
    }

    /// The routines of an impl, and those that it leaves to the defaults of its marked trait.
    pub(super) fn routines_with_defaults(&self, source: usize) -> impl Iterator<Item = &Routine> {
        let own = self.sources[source].routines();
        let of_trait = self.sources[source].marked_trait().into_iter();
        let defaults = of_trait.flat_map(|it| self.sources[it].routines());
        own.iter().chain(defaults.filter(|it| own.iter().all(|own| own.name() != it.name())))
    }

    /// A method that compiles only if no unmarked method of the type hides one of the impl being
    /// expanded. A direct call would run that one, and a replica the trait's.
    pub(in crate::lower) fn hiding_check(&self) -> Option<TokenStream> {
        let source = &self.sources[EXPANDED];
        let of_trait = source.of_trait().filter(|it| !mentions::is_std_trait(it))?;
        let impls = OwnImpls::around(self.sources, EXPANDED)?;
        let of_type: Vec<_> = impls.iter().flat_map(|it| self.routines_with_defaults(it)).collect();
        let routines = self.routines_with_defaults(EXPANDED);
        let check = |routine: &Routine| {
            let name = &routine.signature.ident;
            quote_spanned!(name.span()=> let _ = ::hamsaz::__private::the_real(<Self as #of_trait>::#name, Self::#name);)
        };
        let checks = routines.filter(|it| is_checked_for_hiding(it, &of_type)).map(check);
        let mut import = of_trait.clone();
        import.segments.last_mut()?.arguments = syn::PathArguments::None;
        let name = source.copy_name(&format_ident!("is_not_hidden"));
        Some(quote!(fn #name() { use #import as _; #(#checks)* }))
    }

    /// Compiles only if the trait of the impl being expanded is the one of std that it seems to be.
    pub(in crate::lower) fn std_trait_check(&self) -> Option<TokenStream> {
        let source = &self.sources[EXPANDED];
        let name = source.std_trait()?;
        let mut written = source.of_trait()?.clone();
        written.segments.last_mut()?.arguments = syn::PathArguments::None;
        let real = traits::std_path(&name);
        let argument = traits::takes_argument(&name).then(|| quote!(<()>));
        Some(quote_spanned! {written.span()=> {
            fn as_written<T: #written #argument>() { of_std::<T>() }
            fn of_std<T: #real #argument>() { as_written::<T>() }
        }})
    }
}
