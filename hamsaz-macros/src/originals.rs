//! Has the compiler check that a function is the marked one that was found for it.
//!
//! Items are found in the namespace of macros, and an unmarked function hides a marked one from a
//! glob among values alone. So a marked function also goes by a second name that nothing can hide.
//! That name travels through the same globs, and whoever sees both has the compiler compare them.

use hamsaz_core::lower::tokens::{has_impl_trait, name_of};
use hamsaz_core::lower::{Definition, EXPANDED, Routine, Source};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;

fn second_name(id: &str) -> Ident {
    format_ident!("__hamsaz_original_{id}")
}

/// A module with all that its parent has, in which importing each of `names` cannot fail. A plain
/// `use` of a function that hides another would be ambiguous.
fn mirror(module: &Ident, parent: &TokenStream, names: &[&Ident]) -> TokenStream {
    quote! {
        #[allow(unused_imports, unreachable_pub, hidden_glob_reexports, ambiguous_glob_reexports)]
        #[allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
        mod #module { pub use #parent::*; #(pub use ::core::primitive::u8 as #names;)* }
    }
}

/// Gives a marked function its second name.
pub fn export(function: &Routine, id: &Ident) -> TokenStream {
    let visibility = &function.visibility;
    let name = &function.signature.ident;
    let second = second_name(&id.to_string());
    let module = format_ident!("__hamsaz_mirror_{id}");
    let mirror = mirror(&module, &quote!(super), &[name]);
    quote! {
        #mirror
        #[doc(hidden)]
        #[allow(unused_imports, unreachable_pub, deprecated)]
        #visibility use #module::#name as #second;
    }
}

/// A statement for each marked function that the item being expanded names.
pub fn checks(sources: &[Source]) -> Vec<TokenStream> {
    let own = &sources[EXPANDED];
    let checks = own.mentions().into_iter().filter_map(|(key, mention)| {
        let found = &sources[*own.names.get(&key)?];
        let Definition::Routine(function) = &found.definition else { return None };
        let generics = &function.signature.generics;
        let is_generic = generics.type_params().next().is_some()
            || generics.const_params().next().is_some()
            || function.parameters().any(|typed| has_impl_trait(&typed.ty));
        match second_name(&found.id) {
            _ if function.is_constant => None,
            second if is_generic => Some(by_imports(mention.path.get_ident()?, &second)),
            second => Some(by_types(&mention.path, &second)),
        }
    });
    checks.collect()
}

/// Each function has a type of its own. Where the second name is out of sight, the variable stands.
fn by_types(path: &syn::Path, second: &Ident) -> TokenStream {
    let colon = path.leading_colon;
    let modules: Vec<_> = path.segments.iter().take(path.segments.len() - 1).collect();
    let (home, glob) = match modules.last() {
        None => (None, quote!(self)),
        Some(last) if ["self", "super", "crate", "$crate"].iter().any(|it| last.ident == it) => {
            (None, quote!(#(#modules)::*))
        }
        // The glob may bring in the name that its own path starts with.
        Some(_) => {
            (Some(quote!(use #colon #(#modules)::* as __hamsaz_home;)), quote!(__hamsaz_home))
        }
    };
    let written = Ident::new("__hamsaz_written", path.span());
    let compare =
        quote_spanned!(path.span()=> ::hamsaz::__private::is_the_marked(#written, #second));
    quote! {
        #[allow(deprecated)]
        {
            #home
            let #written = #path;
            let #second = #written;
            { use #glob::*; #compare; }
        }
    }
}

/// A generic function is no value until its arguments are known. But two globs may bring in one
/// name only if both mean the same item, and the compiler's error then shows that name.
fn by_imports(name: &Ident, second: &Ident) -> TokenStream {
    let clash =
        format_ident!("mark_the_{}_that_hides_a_replicated_one", name_of(name), span = name.span());
    let mirror = mirror(&format_ident!("scope"), &quote!(super::super), &[name, second]);
    quote! {
        const _: () = {
            #[allow(deprecated)]
            mod __hamsaz_check {
                #mirror
                mod written { pub use super::scope::#name as #clash; }
                mod marked { pub use super::scope::#second as #clash; }
                mod both { pub use super::{marked::*, written::*}; }
                use self::both::#clash as _;
            }
        };
    }
}
